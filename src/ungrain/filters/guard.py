"""Checks on a sample that what `blind` would remove looks like noise, and not like the picture."""

from __future__ import annotations

import numpy as np

from ungrain.blind.kinds import Kind
from ungrain.blind.pooling import CORRELATED, RARE_SPIKES
from ungrain.blind.reading import reading_of
from ungrain.filters import blind
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import cut_blocks
from ungrain.specs.survey import Survey, Tile
from ungrain.windows import blur, inner

PLACES, SIDE = 12, 96
SMALL = 1 << 20
"""Up to this many pixels, the sample is cut from the real run, which is then not repeated."""
HARMLESS = 1.0
"""A change of this many grey levels, as the networks see them, is not worth a warning."""
EXCESS = 2
"""If it removes this many times the noise's power, more than half of that is picture."""
SHIFT = 0.6
"""In sigmas. Clipping moves the mean of noise by up to 0.4, and that is rightly undone."""
BLOCK, CALMEST, CALM = 8, 0.05, 0.25
"""In the calmest twentieth of blocks, true noise leaves less than this share of its own detail."""
CONFIRMED = 0.8
"""Where less of the first look's sigma stands, calm pixels have measured the noise already."""
NOTICEABLE = 0.9
"""Backing off by less would change too little to be worth a warning."""
MOST_DOUBT = 0.2
"""The first look is surer than this of a camera's coarse noise, and less sure of tissue or fur."""
SMOOTH = 0.6
"""The coarseness of noise that is blurred by about a pixel."""
MOST_OF_IT = 0.5
"""Coarse noise with this share of a picture's variance may as well be its subject."""
LEAST_UNCONFIRMED = 0.5
"""Half the change has 3/4 of the gain if it is noise, and 1/4 of the harm if it is not."""


@frozen
class Verdict:
    share: float = 1.0
    """How much of the change to keep."""
    fault: str = ""


def _trial(seen: Survey, kind: Kind, places: list[Tile]) -> list[Array]:
    """The picture, the noise's map and the result, each as channels × tiles × rows × columns."""
    sigma, pilot = blind.first_pass(seen, kind)
    reading, (_, height, width) = reading_of(seen, kind), seen.picture.shape

    def on_tile(rows: slice, columns: slice) -> Array:
        if height * width <= SMALL:
            return np.stack(
                [side.padded(rows, columns, 0) for side in (seen.picture, sigma, pilot)]
            )
        rows, columns = (
            slice(s.start, s.stop + (s.start - s.stop) % blind.GRID) for s in (rows, columns)
        )
        x, told = (side.padded(rows, columns, blind.MARGIN) for side in (seen.picture, sigma))
        result = blind.guess(x, told, kind, reading)
        return np.stack([inner(x, blind.MARGIN), inner(told, blind.MARGIN), result])

    return list(np.stack(seen.each(on_tile, places), axis=2))


def _detail(x: Array) -> Array:
    """The power of the finest detail in each block."""
    return cut_blocks(np.square(inner(x, 1) - blur(x)), BLOCK, BLOCK).mean(axis=(1, 2))


def check(survey: Survey, kind: Kind) -> Verdict:
    seen = survey.seen(kind.view)
    if min(seen.picture.shape[1:]) < 2 * BLOCK or kind.view.counts:
        return Verdict()
    places = seen.places(PLACES, SIDE, blind.GRID)
    # Most pictures pass, and a third of the places shows that. It takes all to find fault.
    if len(places) > PLACES / 2 and not _verdict(seen, kind, places[::4] + places[-1:]).fault:
        return Verdict()
    return _verdict(seen, kind, places)


def _verdict(seen: Survey, kind: Kind, places: list[Tile]) -> Verdict:
    x, sigma, result = _trial(seen, kind, places)
    reading, removed = reading_of(seen, kind), x - result
    power, variance = float(np.square(removed).mean()), float(np.square(sigma).mean())
    if power < HARMLESS**2:
        return Verdict()
    # In grey, nothing but its shape tells coarse noise from a rough surface.
    grainy = 0 if kind.joint else min(max(2 * reading.character.coarseness / SMOOTH - 1, 0), 1)
    verdicts = [Verdict()]
    if reading.belief > CONFIRMED and not reading.drawn:
        unrest = np.quantile(_detail(result), CALMEST) / max(_detail(removed).mean(), 1e-9)
        share = max(CALM / max(float(unrest), CALM), LEAST_UNCONFIRMED * (1 - grainy))
        verdicts.append(Verdict(share, "may be texture, since no calm area shows the noise alone"))
    if reading.character.coarseness > CORRELATED:
        share = max((MOST_DOUBT / max(reading.doubt, MOST_DOUBT)) ** 2, LEAST_UNCONFIRMED)
        verdicts.append(Verdict(share, "may be texture, since it cannot be measured as noise"))
    if reading.character.spikes < RARE_SPIKES:
        if power > EXCESS * variance:
            verdicts.append(Verdict(variance / power, "holds the picture's own structure"))
        if (shift := float(np.abs(removed.mean(axis=(1, 2, 3))).max())) > HARMLESS:
            verdicts.append(Verdict(SHIFT * variance**0.5 / shift, "shifts the picture's level"))
    worst = min(verdicts, key=lambda verdict: verdict.share)
    if worst.share < NOTICEABLE:
        return worst
    nearly_all = grainy * power > MOST_OF_IT * float(x.var(axis=(1, 2, 3)).mean())
    return Verdict(1, "is most of what varies in the picture" if nearly_all else "")
