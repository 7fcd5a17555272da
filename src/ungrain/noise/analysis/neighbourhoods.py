"""Noise as the gap between a pixel and what its neighbours predict.

Pixels are picked by their neighbours alone, so a pixel's own noise cannot bias the choice.
"""

from __future__ import annotations

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import QUARTILE, cut_blocks
from ungrain.windows import ranked, total, window

LEAST_TRIALS = 150
CALM_SHARE = 0.25
SMEAR_SIDE, MOSTLY_NOISE = 48, 3.5
"""Noise alone gives a squared gap of twice its variance; a block may have up to this multiple."""


def calm_sigma(tiles: Array) -> float:
    """Noise that no neighbours share, as the calmest runs of five pixels show it.

    Even dense lettering has such runs, along its strokes and between its lines.
    """
    gaps, unrests = [], []
    for x in (tiles, tiles.swapaxes(-1, -2)):
        run = [x[..., i : x.shape[-1] - 4 + i].ravel() for i in range(5)]
        centre = run.pop(2)
        # Only gaps that point away from the nearer end count, since those are not clipped.
        guess = total(run) / 4
        gaps.append((centre - guess) * np.sign(LEVELS / 2 - guess))
        unrests.append(np.maximum.reduce(run) - np.minimum.reduce(run))
    gap, unrest = np.concatenate(gaps), np.concatenate(unrests)
    calm = unrest <= np.quantile(unrest[::7], CALM_SHARE / 2)
    return max(float(np.quantile(gap[calm], 0.75)), 0) / QUARTILE / 1.25**0.5


def smear(tiles: Array, sigma: float) -> float:
    """How much more noise neighbours share along one axis than along the other, nearly everywhere.

    A picture's gaps grow evenly with distance. Shared noise makes the first one smaller. Only
    blocks that hold little but noise of this sigma count.
    """
    side, shares = min(SMEAR_SIDE, *tiles.shape[-2:]), []
    blocks = cut_blocks(tiles, side, side)
    for x in (blocks, blocks.swapaxes(1, 2)):
        one, two, three = (np.square(x[:, n:] - x[:, :-n]).mean(axis=(1, 2)) for n in (1, 2, 3))
        calm = two < MOSTLY_NOISE * sigma**2
        shares.append((two - one - np.abs(three - two)) / (two + 1e-12) * calm)
    across, along = sorted(shares, key=np.median)
    return max(float(np.quantile(along - np.maximum(across, 0), CALM_SHARE)), 0)


class Neighbourhoods:
    """Each pixel beside its eight neighbours in rising order."""

    def __init__(self, tiles: Array) -> None:
        self.tiles, ring = tiles, window(tiles, 3)
        self.centre = ring.pop(4)
        self.ring = ranked(ring, range(8))

    def is_drawing(self) -> bool:
        """Whether exactly flat spots lie among the detail, as in text. Strong noise leaves none."""
        flat = (self.ring[0] == self.ring[7]) & (self.ring[0] == self.centre)
        side = min(8, *flat.shape[-2:])
        shares = cut_blocks(flat, side, side).mean(axis=(1, 2))
        return bool(np.sum((shares > 0) & (shares < 1)) > 0.35 * np.sum(shares < 1))

    def tail_ratio(self, black: float, white: float, exponent: float) -> float:
        """The 95th percentile of the residuals over their median: 2.9 for Gaussian noise.

        Only residuals that point away from the nearer end count, since those are not clipped.
        """
        guess = total(self.ring[1:7]).ravel() / 6
        unit = np.maximum(guess - black, 0.05 * (white - black)) ** (exponent / 2)
        unrest = (self.ring[6] - self.ring[1]).ravel() / unit
        inside = ((self.ring[1] > black) & (self.ring[6] < white)).ravel()
        if inside.sum() < LEAST_TRIALS:
            return 2.9
        calm = inside & (unrest <= np.quantile(unrest[inside][::7], CALM_SHARE))
        guess, unit = guess[calm], unit[calm]
        inward = (self.centre.ravel()[calm] - guess) * np.sign((black + white) / 2 - guess) / unit
        if np.sum(inward > 0) < LEAST_TRIALS:
            return 2.9
        median, tail = np.quantile(inward[inward > 0], (0.5, 0.95))
        return float(tail / median)
