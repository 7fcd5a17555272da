"""One reading of a picture's noise, from the first look's cells.

One cell cannot always tell noise from texture, and says how unsure it is. So each is weighed
against a reading of the whole picture, which counts for as much as the sure cells agree. Texture
only ever adds to a reading, so a rough cell that reads high yields to the calm ones.
"""

from __future__ import annotations

import numpy as np

from ungrain.blind.estimator import Cells
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.network import inputs
from ungrain.network.inputs import SIGMA_OFFSET, Character

LEAST_DOUBT = 0.03
"""No cell's log sigma is surer than this: 256 samples give their own deviation no better."""
CORRELATED = 0.2
"""The coarseness of noise blurred by half a pixel."""
RARE_SPIKES = 0.15
"""The first look gives up to this chance of impulses to noise that has none."""
NEARLY = 0.9
"""A chance or a ratio from which it is as good as 1."""
CALM_CELLS, LINE_SLACK = 0.1, 0.05
"""At least this share of a mosaic's cells holds noise alone; they read that much below the mean."""
SENSOR_GROWTHS = 0, 0.1, 0.2, 0.3, 0.4, 0.5
"""From read noise alone to photons alone."""
ROUGHEST = 0.045
"""Grass and fur hold detail that looks like white noise of up to this share of the contrast."""
MIDDLE_SLACK = 1.15
"""A cell's 64 samples at half size give noise alone up to this much too much power."""
EXCEPTION = 5
"""A cell this many deviations from the rest, as in a caption or an inset, is not like them."""
LEAST_GROWTH = 0.2
"""Even noise seems to grow or fall by up to this, since textures are light or dark."""
UNEVENNESSES = np.geomspace(0.01, 2, 24)
GAUSSIAN_ODDS, GAUSSIAN_SHARPNESS = -0.8, 4.0
"""Shot noise looks Gaussian up close, so a true Gaussian gets about even odds and others less."""


@frozen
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
    ceiling: tuple[float, float] | None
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


def coarsely(value: float | Array) -> float:
    """Coarse enough that the last bits of the network's sums rarely reach a spec or a table."""
    return round(float(np.mean(value)), 3)


def pooled(cells: Cells, contrast: float, raw: bool) -> Reading:
    """`contrast` bounds what may be texture. Noise that is `raw` depends on the light alone."""
    ceiling = _sensor_line(cells) if raw else None
    cells = cells.under(ceiling)
    weight = cells.weight if cells.weight.any() else np.ones_like(cells.weight)
    error = np.square(cells.doubt) + LEAST_DOUBT**2

    def mean(values: Array, say: Array | float = 1) -> float:
        return float(np.average(values, weights=weight * say))

    coarseness = max(mean(cells.coarseness, 1 / error), 0)
    roughest = coarsely((ROUGHEST * contrast) ** 2 * fineness(coarseness))
    rough = _texture_error(cells, roughest)

    def fit(unevenness: float) -> tuple[float, float, Array]:
        """How ill the cells agree with one strength that varies this much, and that strength."""
        variance = error + rough + unevenness**2
        centre = np.average(cells.strength, 1, weight / variance, keepdims=True)
        variance = error + rough * (cells.strength > centre) + unevenness**2
        misfit = np.square(cells.strength - centre) / variance + np.log(variance)
        return float((weight * misfit).sum()), unevenness, centre

    _, unevenness, centre = min(map(fit, UNEVENNESSES), key=lambda found: found[0])
    sigma = np.maximum(np.exp(weighed(cells, centre, unevenness, roughest)) - SIGMA_OFFSET, 0)
    gaussian = logistic(GAUSSIAN_SHARPNESS * (mean(cells.gaussian) - GAUSSIAN_ODDS))
    say = 1 / (error + rough)
    lighter = cells.brightness - np.average(cells.brightness, 1, weight * say, keepdims=True)
    spread = mean(np.square(lighter), say) + LEAST_DOUBT
    growth = min(mean(lighter * (cells.strength - centre), say) / spread, 1)
    return Reading(
        tuple(map(coarsely, centre)),
        coarsely(unevenness),
        coarsely(mean(cells.doubt, 1 / error)),
        coarsely(mean(cells.odds)),
        coarsely(mean(cells.odds)),
        Character(coarsely(gaussian), coarsely(coarseness), coarsely(logistic(mean(cells.spikes)))),
        tuple(map(coarsely, np.sqrt(np.average(np.square(sigma), 1, weight)))),
        coarsely(growth * fineness(coarseness) if growth > LEAST_GROWTH else 0),
        roughest,
        ceiling,
    )


def weighed(cells: Cells, centre: Array, unevenness: float, roughest: float) -> Array:
    """Each cell's likeliest strength, given the whole picture's. An exception keeps its own."""
    error = np.square(cells.doubt) + LEAST_DOUBT**2
    error += _texture_error(cells, roughest) * (cells.strength > centre)
    surprise = np.square(cells.strength - centre) - EXCEPTION**2 * (error + unevenness**2)
    variance = unevenness**2 + np.maximum(surprise, 0)
    say = cells.weight * variance / (variance + error)
    return centre + say * (cells.strength - centre)


def _texture_error(cells: Cells, roughest: float) -> Array:
    """The square of how far log sigma would fall, were texture as strong at the finest size."""
    variance = np.exp(2 * cells.strength)
    texture = np.clip(cells.middle - MIDDLE_SLACK * variance, 0, roughest)
    return np.square(np.log(np.maximum(1 - texture / variance, 0.1)) / 2)


def _sensor_line(cells: Cells) -> tuple[float, float]:
    """A sensor's noise depends on the light alone. All above the calm cells' line is picture."""

    def fit(slope: float) -> tuple[float, float, float]:
        heights = cells.strength - slope * cells.brightness
        heights = heights[cells.weight >= cells.weight.max()]
        line = np.quantile(heights, CALM_CELLS)
        misfit = np.mean((heights - line) * (CALM_CELLS - (heights < line)))
        return float(misfit), coarsely(line + LINE_SLACK), slope

    return min(map(fit, SENSOR_GROWTHS))[1:]
