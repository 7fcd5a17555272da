"""Detects impulse noise: how many samples it hits, and how noisy the others are."""

from __future__ import annotations

import functools

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.neighbourhoods import LEAST_TRIALS, Neighbourhoods
from ungrain.noise.analysis.spectrum import QUARTILE, cut_blocks
from ungrain.windows import window

FAR_FROM_END, NEAR_TO_END = 0.36, 0.11
"""The distances from an end of the range, as shares of it, beyond which a pixel's neighbours are
far from that end, and within which the pixel is close to it.
"""
LEAST_HITS = 6
"""The fewest isolated extreme pixels that count as evidence of impulses."""
FEWEST_VALUES = 64
"""The fewest quantisation steps in the range for random-valued impulses to be detectable."""
HALO_RANK = 0.85
"""The share of all pixels whose surroundings must be darker than a typical lone white pixel's, for
those to count as stars.
"""
OWN_DETAIL = 0.5
"""The ratio of the picture's own clipped pixels to impulses from which repair gains nothing."""


@frozen
class Impulses:
    """The shares of the samples that impulses set to black, to white, and to a random value."""

    pepper: float = 0.0
    salt: float = 0.0
    uniform: float = 0.0

    @property
    def fraction(self) -> float:
        return self.pepper + self.salt + self.uniform


def _count_at_ends(centre: Array, least: Array, most: Array, low: float, high: float) -> Array:
    """Count isolated extreme pixels. Returns 3 × 2 counts, with a column each for `low` and `high`.

    The rows count the pixels whose neighbours are far from that end, those of them that lie on it,
    and those that lie close but not on it. `least` and `most` are the neighbours' low and high
    values.
    """
    span = high - low
    ends = (
        centre[least > low + FAR_FROM_END * span] - low,
        high - centre[most < high - FAR_FROM_END * span],
    )
    counts = np.array(
        [[np.sum(gaps <= share * span) for gaps in ends] for share in (1, 1e-6, NEAR_TO_END)]
    )
    counts[2] -= counts[1]
    return counts


def find_impulses(around: Neighbourhoods, low: float, high: float, quantum: float) -> Impulses:
    """Estimate the shares of the samples hit by pepper, by salt and by random-valued impulses.

    It counts the pixels at `low` or `high` whose neighbours are all far from that end. Salt and
    pepper lands on the end itself, a random impulse as often just short of it, and a clipped tail
    does some of both.
    """
    span = high - low
    trials, on, short = _count_at_ends(around.centre, around.ring[0], around.ring[7], low, high)
    tested = trials >= LEAST_TRIALS
    if not tested.any():
        return Impulses()
    mostly_flat = np.mean(around.tiles[..., 1:] == around.tiles[..., :-1]) > 0.45
    drawn = mostly_flat or around.is_drawing()
    if drawn and (
        _lined_up(around, low, high)
        or not _scattered(around.tiles, low, high, (on + short) / np.maximum(trials, 1))
    ):
        return Impulses()
    spiked = tested & (on >= LEAST_HITS) & (short < 0.07 * on + np.minimum(2e-4 * trials, 0.2 * on))
    if spiked.tolist() == [False, True] and _has_halos(around, low, high):
        return Impulses()
    if spiked.any():
        rates = spiked * on / np.maximum(trials, 1)
        rates = np.where(tested, rates, rates.max())
        dithered = rates.max() > 0.15 and not np.any((around.tiles > low) & (around.tiles < high))
        if dithered or not (drawn or _independent(around, low, high, rates)):
            return Impulses()
        return Impulses(*rates.tolist())
    uniform = float(short.sum() / trials.sum() / NEAR_TO_END)
    enough = span >= FEWEST_VALUES * quantum and short.sum() >= 2 * LEAST_HITS
    if enough and on.sum() < 0.11 * short.sum() and 0.008 < uniform < 0.8:
        return Impulses(uniform=uniform)
    return Impulses()


def _independent(around: Neighbourhoods, low: float, high: float, rates: Array) -> bool:
    """Whether extreme pixels are about as rare beside other extremes as they are alone.

    That holds for impulses, and not for saturated detail. `rates` has the rates of isolated ones.
    """
    trials, on, _ = _count_at_ends(around.centre, around.ring[3], around.ring[4], low, high)
    return bool(on.sum() < (1 + OWN_DETAIL) * (trials @ rates))


def _has_halos(around: Neighbourhoods, low: float, high: float) -> bool:
    """Whether lone white pixels have brighter surroundings than most, as saturated stars do.

    Salt noise hits pixels at random, so its surroundings are no brighter than any others. `low` and
    `high` are the picture's black and white, in grey levels.
    """
    trials = around.ring[7] < high - FAR_FROM_END * (high - low)
    surroundings = around.ring[5][trials]
    of_hits = surroundings[around.centre[trials] >= high - 1e-6 * (high - low)]
    return bool(np.mean(surroundings < np.median(of_hits)) > HALO_RANK)


def _lined_up(around: Neighbourhoods, low: float, high: float) -> bool:
    """Whether lone dots crowd into some rows far more than chance allows, as full stops do."""
    reach = FAR_FROM_END * (high - low)
    dark, bright = around.ring[0] > low + reach, around.ring[7] < high - reach
    for trials, hits in ((dark, around.centre <= low), (bright, around.centre >= high)):
        found = (trials & hits).sum(axis=-1)
        expected = trials.sum(axis=-1) * found.sum() / max(trials.sum(), 1)
        if np.square(found - expected).sum() > 1.4 * found.sum() + LEAST_HITS:
            return True
    return False


def _scattered(tiles: Array, low: float, high: float, rates: Array) -> bool:
    """Whether lone dots are as common far from other extremes as near them.

    That holds for impulses, whereas the dots of text keep near letters.
    """
    verdicts = []
    for size in (5, 7):
        ring = window(tiles, size)
        centre = ring.pop(size * size // 2)
        ends = (functools.reduce(pick, ring) for pick in (np.minimum, np.maximum))
        trials, on, short = _count_at_ends(centre, next(ends), next(ends), low, high)
        if (expected := trials @ rates) >= 2 * LEAST_HITS:
            verdicts.append((on + short).sum() > expected - max(0.3 * expected, 2 * expected**0.5))
    return bool(verdicts) and all(verdicts)


def sigma_between_impulses(tiles: Array, impulses: Impulses, low: float, high: float) -> float:
    """Estimate the noise's sigma, in grey levels, on the samples that impulses did not hit.

    Differences grow with distance in a picture but not in noise, so they are taken at one and two
    pixels' distance in calm blocks and extrapolated to a distance of 0.
    """
    blocks = cut_blocks(tiles, min(16, *tiles.shape[-2:]), 16)
    if not impulses.uniform:
        blocks = np.where((blocks <= low) | (blocks >= high), np.nan, blocks)
        # On a page of text, what is neither black nor white is the letters' edges.
        if np.isfinite(blocks).mean() < 0.35 * (1 - impulses.fraction):
            return 0.0
    intact_share = (1 - impulses.uniform) ** 2

    def spread(lag: int) -> Array:
        """Estimate each block's sigma robustly, from differences between pixels `lag` apart."""
        gaps = (blocks[:, lag:] - blocks[:, :-lag], blocks[:, :, lag:] - blocks[:, :, :-lag])
        ordered = np.sort(np.abs(np.hstack([gap.reshape(len(blocks), -1) for gap in gaps])))
        known = np.isfinite(ordered).sum(axis=1)
        # The mean round the median, since the median of whole numbers moves in steps.
        places = (np.outer(known * intact_share, np.linspace(0.3, 0.7, 9))).astype(np.intp)
        middle = np.take_along_axis(ordered, places, axis=1).mean(axis=1)
        return np.where(known >= 6, middle / QUARTILE / np.sqrt(2), np.nan)

    near, far, farthest = spread(1), spread(2), spread(3)
    known = np.isfinite(near + far + farthest)
    if not known.any():
        return 0.0
    calm = known & (farthest <= np.quantile(farthest[known], 0.35))
    return float(np.sqrt(max(2 * np.mean(near[calm] ** 2) - np.mean(far[calm] ** 2), 0)))
