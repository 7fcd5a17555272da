"""The first look's reading of a picture, checked by plain statistics where it is known to slip."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ungrain.blind.estimator import CELL, sampled_cells
from ungrain.blind.kinds import TILES, Kind
from ungrain.blind.pooling import (
    CORRELATED,
    NEARLY,
    RARE_SPIKES,
    Reading,
    coarsely,
    fineness,
    pooled,
)
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network.inputs import Character
from ungrain.noise.analysis.neighbourhoods import calm_sigma, smear
from ungrain.noise.analysis.plateaus import drawing
from ungrain.noise.analysis.spectrum import quick_sigma
from ungrain.specs.survey import Survey

CERTAIN = 20.0
"""Log odds that leave no doubt."""
SURE, CALM_SAY = 0.07, 12
"""It is this sure of any noise that it knows well. Beyond that, plain statistics get a say."""
FAINT, FAINT_ODDS = 3.5, 3.0
"""With no colour to betray it, noise this faint is as often the picture's own grain. It needs
this much more in log odds, and from twice the strength none."""
SPIKES_EXCESS = 0.17
"""Impulses are easier to remove than their power suggests, by this share of sigma."""
SMEAR_COARSENESS, CHANCE_SMEAR = 4.0, 0.04
"""The coarseness that stands for a smear, beyond the little that texture may show."""
ALIASED, LEAST_UNALIASED = 6.0, 0.64
"""Every second pixel of a sharp picture has detail that reads as noise of about this sigma. At
least that share of the variance stands."""


def reading_of(survey: Survey, kind: Kind) -> Reading:
    """The noise of a picture of this kind. `survey` must be that of its view."""

    def answer() -> Reading:
        # In colour, the channels tell the network which is texture.
        contrast = 0 if kind.joint else _contrast(survey)
        reading = pooled(sampled_cells(survey, kind), contrast, kind.view.mosaic)
        # A lone photon is noise for certain, and no hot pixel, however much it looks like one.
        if kind.view.counts:
            return replace(reading, character=Character(), odds=CERTAIN)
        if not kind.joint:
            faint = min(max(2 - reading.sigma / FAINT, 0), 1)
            reading = replace(reading, odds=reading.odds - FAINT_ODDS * faint)
        checks = [_toned] * kind.joint + [_among_calm_pixels, _on_plateaus, _smeared]
        for check in checks + [_unaliased] * kind.view.mosaic:
            if reading.sigma and min(survey.picture.shape[1:]) >= CELL:
                reading = check(reading, survey.sample(20))
        return _believed(reading, 1 - SPIKES_EXCESS * reading.character.spikes)

    return survey.shared(("reading", kind), answer)


def _contrast(survey: Survey) -> float:
    """The span of a picture, which a stretch may have taken beyond the range."""
    low, high = np.quantile(survey.sample(TILES).ravel()[::7], (0.001, 0.999)).tolist()
    return max(high - low, LEVELS)


def _toned(reading: Reading, tiles: Array) -> Reading:
    """The network is shown grey as colour, so it calls a toned print's grain plain Gaussian too."""
    if reading.character.gaussian < 1 - NEARLY:
        return reading
    red, green, _ = tiles
    own = min(quick_sigma(red - green) / reading.sigma, 1)
    gaussian = coarsely(own * reading.character.gaussian)
    return replace(reading, character=replace(reading.character, gaussian=gaussian))


def _among_calm_pixels(reading: Reading, tiles: Array) -> Reading:
    """Hard lettering has the power of noise, and can fool the network. Calm pixels tell.

    They may lower its sigma as far as it doubts it. They know nothing of grain or of impulses.
    """
    leeway = CALM_SAY * (reading.doubt - SURE) * (1 - reading.character.spikes)
    leeway *= fineness(reading.character.coarseness)
    if leeway <= 0:
        return reading
    calm = calm_sigma(tiles)
    return _believed(reading, np.clip(calm / reading.sigma, np.exp(-leeway), 1))


def _on_plateaus(reading: Reading, tiles: Array) -> Reading:
    """A drawing shows its noise between its steps, better than the network can read it there."""
    chance, sigma = drawing(tiles)
    # Impulses make steps too.
    chance *= min(max(2 - 2 * reading.character.spikes / RARE_SPIKES, 0), 1)
    say = chance * min(2 * fineness(reading.character.coarseness), 1) * min(reading.doubt / SURE, 1)
    odds = reading.odds + say * (CERTAIN - reading.odds)
    reading = replace(reading, drawn=coarsely(chance), odds=odds)
    return _believed(reading, (sigma / reading.sigma) ** say)


def _smeared(reading: Reading, tiles: Array) -> Reading:
    """A laser scanner's amplifier spreads noise along its lines, which the network can miss."""
    found = coarsely(SMEAR_COARSENESS * (smear(tiles, reading.sigma) - CHANCE_SMEAR))
    coarseness = max(reading.character.coarseness, min(found, CORRELATED))
    return replace(reading, character=replace(reading.character, coarseness=coarseness))


def _unaliased(reading: Reading, _: Array) -> Reading:
    return _believed(reading, max(1 - (ALIASED / reading.sigma) ** 2, LEAST_UNALIASED) ** 0.5)


def _believed(reading: Reading, share: float) -> Reading:
    share = coarsely(share)
    sigmas = tuple(share * sigma for sigma in reading.sigmas)
    return replace(reading, sigmas=sigmas, belief=share * reading.belief)
