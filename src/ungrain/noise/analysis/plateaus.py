"""Flat areas that meet in hard steps, as in print, codes and screenshots.

Two pixels there differ by noise alone or by far more, and hardly ever by something in between.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import QUARTILE, rounded
from ungrain.windows import inner, window, window_sum

SIDE = 5
MARGIN = 2 * (SIDE // 2)
NEAR, FAR = 4.2, 6.0
"""In sigmas: noise alone parts two pixels by less than the first, and a step by more than both."""
STRAYS = 0.003
"""The share of pairs that noise alone puts between the two."""
STEPS_PER_SLOPE = 8
"""A photograph has a few steps for each pair between the two, and a drawing many more."""
FEWEST_STEPS = 0.01
"""The share of pairs from which steps matter; from twice that, it is a drawing for certain."""


class Drawing(NamedTuple):
    chance: float
    sigma: float
    """The noise on its plateaus."""


def drawing(tiles: Array) -> Drawing:
    gaps = np.abs(np.concatenate([np.diff(tiles, axis=axis).ravel() for axis in (-2, -1)]))
    gaps = gaps[:: 1 + gaps.size // 50_000 * 2]
    # Up to half of all pairs may be steps, so it starts low. Rounding would bias a median.
    sigma = float(np.quantile(gaps, 0.4)) / QUARTILE
    for _ in range(4):
        sigma = float(np.sqrt(np.square(gaps[gaps <= NEAR * sigma]).mean() / 2))
    steps, beyond = (float(np.mean(gaps > reach * sigma)) for reach in (FAR, NEAR))
    surplus = steps - STEPS_PER_SLOPE * max(beyond - steps - STRAYS, 0)
    return Drawing(
        rounded(min(max(surplus / FEWEST_STEPS - 1, 0), 1)) * (sigma > 0), rounded(sigma)
    )


def plateau_mean(x: Array, sigma: Array) -> tuple[Array, Array]:
    """The mean of the neighbours near each pixel's value, and how plainly it is beside a step.

    `x` has a margin, and `sigma` has it too.
    """
    centre, unit = inner(x, SIDE // 2), 1 / np.square(inner(sigma, SIDE // 2) + np.float32(1e-6))
    change, weights, slopes, steps = np.zeros((4, *centre.shape), np.float32)
    for neighbour in window(x, SIDE):
        gap = neighbour - centre
        square = np.square(gap) * unit
        weight = np.maximum(1 - np.square(np.minimum(square / NEAR**2, 1)), 0)
        change += weight * gap
        weights += weight
        slopes += square > NEAR**2
        steps += square > FAR**2
    slopes, steps = window_sum(slopes - steps, SIDE), window_sum(steps, SIDE)
    plain = np.clip((steps - STEPS_PER_SLOPE / 2 * slopes) / SIDE**2, 0, 1)
    return inner(centre + change / weights, SIDE // 2), plain
