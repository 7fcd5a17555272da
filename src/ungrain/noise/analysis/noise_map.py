"""The noise's strength by place and channel, from the first look's cells.

One cell cannot always tell noise from texture, and says how unsure it is. So each is weighed
against a reading of the whole picture, which counts for as much as the sure cells agree. Texture
only ever adds to a reading, so a rough cell that reads high yields to the calm ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network import inputs
from ungrain.network.inputs import SIGMA_OFFSET, Character
from ungrain.noise.analysis.first_look import (
    CELL,
    Cells,
    brightness_of,
    cells_of,
    in_cells,
    sampled_cells,
)
from ungrain.noise.analysis.kinds import TILES, Kind
from ungrain.noise.analysis.neighbourhoods import calm_sigma, smear
from ungrain.noise.analysis.plateaus import drawing
from ungrain.noise.analysis.spectrum import quick_sigma
from ungrain.specs.survey import Side, Survey
from ungrain.windows import enlarged, inner

LEAST_DOUBT = 0.03
"""No cell's log sigma is surer than this: 256 samples give their own deviation no better."""
SURE, CALM_SAY = 0.07, 12
"""It is this sure of any noise that it knows well. Beyond that, plain statistics get a say."""
CORRELATED = 0.2
"""The coarseness of noise blurred by half a pixel."""
FINISHED_ODDS, FINISHED_SIGMA = 4.0, 6.0
"""A camera's own smoothing leaves wide blotches that the network reads too low. Coarse noise in
colour gets this much more odds, and sigma, for the square of its coarseness."""
CALM_CELLS, LINE_SLACK = 0.1, 0.05
"""At least this share of a mosaic's cells holds noise alone; they read that much below the mean."""
SENSOR_GROWTHS = 0, 0.1, 0.2, 0.3, 0.4, 0.5
"""From read noise alone to photons alone."""
ALIASED, LEAST_UNALIASED = 6.0, 0.64
"""Every second pixel of a sharp picture has detail that reads as noise of about this sigma. At
least that share of the variance stands."""
FAINT, FAINT_ODDS = 3.5, 3.0
"""With no colour to betray it, noise this faint is as often the picture's own grain. It needs
this much more in log odds, and from twice the strength none."""
ROUGHEST = 0.045
"""Grass and fur hold detail that looks like white noise of up to this share of the contrast."""
MIDDLE_SLACK = 1.15
"""A cell's 64 samples at half size give noise alone up to this much too much power."""
SMEAR_COARSENESS, CHANCE_SMEAR = 4.0, 0.04
"""The coarseness that stands for a smear, beyond the little that texture may show."""
RARE_SPIKES = 0.15
"""The first look gives up to this chance of impulses to noise that has none."""
EXCEPTION = 5
"""A cell this many deviations from the rest, as in a caption or an inset, is not like them."""
SPIKES_EXCESS = 0.17
"""Impulses are easier to remove than their power suggests, by this share of sigma."""
LEAST_GROWTH = 0.2
"""Even noise seems to grow or fall by up to this, since textures are light or dark."""
GAUSSIAN_EXCESS = 0.04
"""The ridge step follows Gaussian noise, and does best from a guess that is this much gentler."""
NEARLY = 0.9
UNEVENNESSES = np.geomspace(0.01, 2, 24)
CERTAIN, LOCAL_SAY = 20.0, 0.5
"""Log odds that leave no doubt; and how far a cell's own odds count against the picture's."""
GAUSSIAN_ODDS, GAUSSIAN_SHARPNESS = -0.8, 4.0
"""Shot noise looks Gaussian up close, so a true Gaussian gets about even odds and others less."""


@dataclass(frozen=True)
class Reading:
    """The noise of a whole picture, in the grey levels that it was seen in."""

    strength: tuple[float, ...]
    unevenness: float
    """The deviation of log sigma from place to place."""
    doubt: float
    odds: float
    cell_odds: float
    """The mean of the cells' own, before any was added or taken away."""
    character: Character
    sigmas: tuple[float, ...]
    """Each channel's root mean square, if there is noise."""
    growth: float
    """The power of the brightness that sigma follows: ½ for photons, and 1 for speckle."""
    roughest: float
    """The most variance that a cell's finest texture may have added to its reading."""
    ceiling: tuple[float, float] | None = None
    """For `Cells.under`."""
    drawn: float = 0.0
    """The chance that the picture is flat areas with hard steps between them."""
    belief: float = 1.0
    """The share of the network's sigmas that stands. It is already in `sigmas`."""

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.sigmas))))

    @property
    def textbook(self) -> bool:
        """Whether it is plain, even Gaussian noise. The networks of `learned` know that best."""
        plain = self.character.gaussian > NEARLY and not self.drawn
        even = self.unevenness < LEAST_DOUBT and min(self.sigmas) > NEARLY * self.sigma
        return plain and even and self.sigma > inputs.TOLD_FLOOR

    @property
    def chance(self) -> float:
        """That there is any noise."""
        return float(logistic(self.odds))


def logistic(odds: Array | float) -> Array:
    return 0.5 + 0.5 * np.tanh(np.divide(odds, 2))


def fineness(coarseness: float) -> float:
    """From 1 for noise that no neighbours share, to 0 for noise that is `CORRELATED`."""
    return max(1 - coarseness / CORRELATED, 0)


def _rounded(value: float | Array) -> float:
    """Coarse enough that the last bits of the network's sums rarely reach a spec or a table."""
    return round(float(np.mean(value)), 3)


def reading_of(survey: Survey, kind: Kind) -> Reading:
    """The noise of a picture of this kind. `survey` must be that of its view."""

    def answer() -> Reading:
        cells = sampled_cells(survey, kind)
        ceiling = _sensor_line(cells) if kind.view.mosaic else None
        # In colour, the channels tell the network which is texture.
        reading = _pooled(cells.under(ceiling), 0 if kind.joint else _contrast(survey))
        reading = replace(reading, ceiling=ceiling)
        # A lone photon is noise for certain, and no hot pixel, however much it looks like one.
        if kind.view.counts:
            return replace(reading, character=Character(), odds=CERTAIN)
        if kind.joint:
            reading = _toned(reading, survey)
        else:
            faint = min(max(2 - reading.sigma / FAINT, 0), 1)
            reading = replace(reading, odds=reading.odds - FAINT_ODDS * faint)
        reading = _believed(_checked(reading, survey), 1 - SPIKES_EXCESS * reading.character.spikes)
        reading = _smeared(_on_plateaus(reading, survey), survey)
        if not kind.view.mosaic or not reading.sigma:
            return reading
        return _believed(reading, max(1 - (ALIASED / reading.sigma) ** 2, LEAST_UNALIASED) ** 0.5)

    return survey.shared(("reading", kind), answer)


def _sensor_line(cells: Cells) -> tuple[float, float]:
    """A sensor's noise depends on the light alone. All above the calm cells' line is picture."""

    def fit(slope: float) -> tuple[float, float, float]:
        heights = cells.strength - slope * cells.brightness
        heights = heights[cells.weight >= cells.weight.max()]
        line = np.quantile(heights, CALM_CELLS)
        misfit = np.mean((heights - line) * (CALM_CELLS - (heights < line)))
        return float(misfit), _rounded(line + LINE_SLACK), slope

    return min(map(fit, SENSOR_GROWTHS))[1:]


def _contrast(survey: Survey) -> float:
    """The span of a picture, which a stretch may have taken beyond the range."""
    low, high = np.quantile(survey.sample(TILES).ravel()[::7], (0.001, 0.999)).tolist()
    return max(high - low, LEVELS)


def _texture_error(cells: Cells, roughest: float) -> Array:
    """The square of how far log sigma would fall, were texture as strong at the finest size."""
    variance = np.exp(2 * cells.strength)
    texture = np.clip(cells.middle - MIDDLE_SLACK * variance, 0, roughest)
    return np.square(np.log(np.maximum(1 - texture / variance, 0.1)) / 2)


def _checked(reading: Reading, survey: Survey) -> Reading:
    """Hard lettering has the power of noise, and can fool the network. Calm pixels tell.

    They may lower its sigma as far as it doubts it. They know nothing of grain or of impulses.
    """
    leeway = CALM_SAY * (reading.doubt - SURE) * (1 - reading.character.spikes)
    leeway *= fineness(reading.character.coarseness)
    if leeway <= 0 or not reading.sigma or min(survey.picture.shape[1:]) < CELL:
        return reading
    calm = calm_sigma(survey.sample(20))
    return _believed(reading, np.clip(calm / reading.sigma, np.exp(-leeway), 1))


def _toned(reading: Reading, survey: Survey) -> Reading:
    """The network is shown grey as colour, so it calls a toned print's grain plain Gaussian too."""
    if reading.character.gaussian < 1 - NEARLY or not reading.sigma:
        return reading
    red, green, _ = survey.sample(20)
    own = min(quick_sigma(red - green) / reading.sigma, 1)
    gaussian = _rounded(own * reading.character.gaussian)
    return replace(reading, character=replace(reading.character, gaussian=gaussian))


def _on_plateaus(reading: Reading, survey: Survey) -> Reading:
    """A drawing shows its noise between its steps, better than the network can read it there."""
    if not reading.sigma or min(survey.picture.shape[1:]) < CELL:
        return reading
    chance, sigma = drawing(survey.sample(20))
    # Impulses make steps too.
    chance *= min(max(2 - 2 * reading.character.spikes / RARE_SPIKES, 0), 1)
    say = chance * min(2 * fineness(reading.character.coarseness), 1) * min(reading.doubt / SURE, 1)
    odds = reading.odds + say * (CERTAIN - reading.odds)
    reading = replace(reading, drawn=_rounded(chance), odds=odds)
    return _believed(reading, (sigma / reading.sigma) ** say)


def _smeared(reading: Reading, survey: Survey) -> Reading:
    """A laser scanner's amplifier spreads noise along its lines, which the network can miss."""
    if min(survey.picture.shape[1:]) < 2 * CELL:
        return reading
    found = _rounded(SMEAR_COARSENESS * (smear(survey.sample(20), reading.sigma) - CHANCE_SMEAR))
    coarseness = max(reading.character.coarseness, min(found, CORRELATED))
    return replace(reading, character=replace(reading.character, coarseness=coarseness))


def _believed(reading: Reading, share: float) -> Reading:
    share = _rounded(share)
    sigmas = tuple(share * sigma for sigma in reading.sigmas)
    return replace(reading, sigmas=sigmas, belief=share * reading.belief)


def _pooled(cells: Cells, contrast: float) -> Reading:
    weight = cells.weight if cells.weight.any() else np.ones_like(cells.weight)
    error = np.square(cells.doubt) + LEAST_DOUBT**2

    def mean(values: Array, say: Array | float = 1) -> float:
        return float(np.average(values, weights=weight * say))

    coarseness = max(mean(cells.coarseness, 1 / error), 0)
    roughest = _rounded((ROUGHEST * contrast) ** 2 * fineness(coarseness))
    rough = _texture_error(cells, roughest)

    def fit(unevenness: float) -> tuple[float, float, Array]:
        """How ill the cells agree with one strength that varies this much, and that strength."""
        variance = error + rough + unevenness**2
        centre = np.average(cells.strength, 1, weight / variance, keepdims=True)
        variance = error + rough * (cells.strength > centre) + unevenness**2
        misfit = np.square(cells.strength - centre) / variance + np.log(variance)
        return float((weight * misfit).sum()), unevenness, centre

    _, unevenness, centre = min(map(fit, UNEVENNESSES), key=lambda found: found[0])
    sigma = np.maximum(np.exp(_weighed(cells, centre, unevenness, roughest)) - SIGMA_OFFSET, 0)
    gaussian = logistic(GAUSSIAN_SHARPNESS * (mean(cells.gaussian) - GAUSSIAN_ODDS))
    say = 1 / (error + rough)
    lighter = cells.brightness - np.average(cells.brightness, 1, weight * say, keepdims=True)
    spread = mean(np.square(lighter), say) + LEAST_DOUBT
    growth = min(mean(lighter * (cells.strength - centre), say) / spread, 1)
    return Reading(
        tuple(map(_rounded, centre)),
        _rounded(unevenness),
        _rounded(mean(cells.doubt, 1 / error)),
        _rounded(mean(cells.odds)),
        _rounded(mean(cells.odds)),
        Character(_rounded(gaussian), _rounded(coarseness), _rounded(logistic(mean(cells.spikes)))),
        tuple(map(_rounded, np.sqrt(np.average(np.square(sigma), 1, weight)))),
        _rounded(growth * fineness(coarseness) if growth > LEAST_GROWTH else 0),
        roughest,
    )


def _weighed(cells: Cells, centre: Array, unevenness: float, roughest: float) -> Array:
    """Each cell's likeliest strength, given the whole picture's. An exception keeps its own."""
    error = np.square(cells.doubt) + LEAST_DOUBT**2
    error += _texture_error(cells, roughest) * (cells.strength > centre)
    surprise = np.square(cells.strength - centre) - EXCEPTION**2 * (error + unevenness**2)
    variance = unevenness**2 + np.maximum(surprise, 0)
    say = cells.weight * variance / (variance + error)
    return centre + say * (cells.strength - centre)


def noise_map(survey: Survey, kind: Kind, suspicion: float = 0) -> Side:
    """Each sample's sigma, times the chance of noise there. `suspicion` adds to its log odds."""
    reading, side = reading_of(survey, kind), cells_of(survey, kind)
    centre = np.array(reading.strength, np.float32)[:, None, None]
    finished = kind.joint * reading.character.coarseness**2
    picture, belief = (
        survey.picture,
        reading.belief * (1 - GAUSSIAN_EXCESS * reading.character.gaussian),
    )
    suspicion += FINISHED_ODDS * finished

    def draw(rows: slice, columns: slice) -> Array:
        down, across = in_cells(rows), in_cells(columns)
        cells = Cells.of(side.padded(down, across, 2)).under(reading.ceiling)
        strength = inner(_weighed(cells, centre, reading.unevenness, reading.roughest), 1)
        odds = reading.odds + LOCAL_SAY * inputs.blur(
            cells.weight * (cells.odds - reading.cell_odds)
        )
        sigma = np.maximum(np.exp(strength) - SIGMA_OFFSET, 0)
        sigma = np.hypot(sigma, FINISHED_SIGMA * finished) * logistic(odds + suspicion)
        top, left = rows.start - down.start * CELL, columns.start - across.start * CELL
        sigma = (belief * sigma).astype(np.float32)
        if reading.growth:
            # Within a cell, such noise follows the brightness.
            sigma *= np.exp(-reading.growth * inputs.blur(cells.brightness))
            whole = (slice(CELL * span.start, CELL * span.stop) for span in (down, across))
            near = inputs.blur(
                inputs.halve(inputs.halve(picture.padded(next(whole), next(whole), 8)))
            )
            fine = enlarged(sigma, CELL) * enlarged(np.exp(reading.growth * brightness_of(near)), 4)
        else:
            fine = enlarged(sigma, CELL)
        fine = fine[:, top:, left:]
        return fine[:, : rows.stop - rows.start, : columns.stop - columns.start]

    return survey.drawn(draw, survey.picture.shape)
