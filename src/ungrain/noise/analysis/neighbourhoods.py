"""Measures noise as the difference between a pixel and what its neighbours predict.

Pixels are picked by their neighbours alone, so a pixel's own noise cannot bias the choice.
"""

from __future__ import annotations

import numpy as np

from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import cut_blocks
from ungrain.windows import ranked, total, window

LEAST_TRIALS = 150
"""The fewest pixels from which a statistic is trusted."""
CALM_SHARE = 0.25
"""The share of the pixels, those whose neighbours agree best, that `tail_ratio` measures."""


class Neighbourhoods:
    """The 3×3 neighbourhoods of sampled tiles: each pixel, and its eight neighbours sorted.

    `centre` holds the pixels, and `ring[k]` their neighbours of rank k, from the darkest.
    """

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
        """Measure the noise's tails: the residuals' 95th percentile over their median.

        Gaussian noise gives 2.9, which is also returned if there are too few pixels. The noise's
        variance is taken to grow as brightness to the power `exponent`. Only residuals that point
        away from the nearer of `black` and `white` count, since those are not clipped.
        """
        guess = total(self.ring[1:7]).ravel() / 6
        unit = np.maximum(guess - black, 0.05 * (white - black)) ** (exponent / 2)
        unrest = (self.ring[6] - self.ring[1]).ravel() / unit
        inside = ((self.ring[1] > black) & (self.ring[6] < white)).ravel()
        if inside.sum() < LEAST_TRIALS:
            return 2.9
        calm = np.flatnonzero(inside & (unrest <= np.quantile(unrest[inside][::7], CALM_SHARE)))
        guess, unit = guess[calm], unit[calm]
        inward = (self.centre.ravel()[calm] - guess) * np.sign((black + white) / 2 - guess) / unit
        if len(inward := inward.compress(inward > 0)) < LEAST_TRIALS:
            return 2.9
        median, tail = np.quantile(inward, (0.5, 0.95))
        return float(tail / median)
