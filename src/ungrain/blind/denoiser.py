"""Runs the blind model's denoiser over a picture, given the estimate of its noise."""

from __future__ import annotations

import numpy as np

from ungrain.blind import features
from ungrain.blind.estimator import NoiseEstimate, by_group
from ungrain.blind.features import CELL, RIM
from ungrain.blind.kinds import DataKind
from ungrain.blind.model import BlindModel
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE
from ungrain.specs.survey import LazyPlanes, PlaneFactory
from ungrain.windows import enlarged, inner, ranked, varies, window

TALL_SPIKE, STEEPEST_STAR = 100, 6
"""A hot pixel stands this many grey levels above its neighbours, and this many times their spread.

Even a star little more than a pixel wide lifts its neighbours more than that.
"""


def run_denoiser(
    planes: PlaneFactory,
    noisy: LazyPlanes,
    estimate: NoiseEstimate,
    kind: DataKind,
    model: BlindModel,
) -> LazyPlanes:
    margin = model.denoiser.design.margin

    def on_tile(x: Array, sigma: Array, cells: Array) -> Array:
        x = without_hot_pixels(*(inner(each, CELL - RIM - 1) for each in (x, sigma)))
        x, sigma = (
            x.astype(np.float32, copy=False),
            inner(sigma, CELL).astype(np.float32, copy=False),
        )
        result = inner(x, margin + RIM).copy()
        for group, code in zip(kind.groups, by_group(cells, kind).code, strict=True):
            inputs = features.denoiser_inputs(
                features.picture_inputs(x[group]), sigma[group], enlarged(code, CELL // 2)
            )
            unit = features.output_unit(inner(sigma[group], margin))
            noise = model.for_channels(len(unit)).denoiser(inputs)
            # It gives three channels, even for one.
            noise = unit * (noise if len(unit) == 3 else noise.mean(axis=0))
            result[group] = inner(x[group], margin + RIM) - noise
        # What is exactly flat for longer than a JPEG's block holds no noise.
        return np.where(varies(x, margin + RIM, 2 * CELL + 1), result, inner(x, margin + RIM))

    # One cell more of margin, to interpolate the code.
    inputs = noisy, estimate.sigma, estimate.cells
    return planes.filtered(on_tile, inputs, margin + CELL, CELL, NETWORK_TILE)


def without_hot_pixels(x: Array, sigma: Array) -> Array:
    """Less a margin of 1. The network cannot cancel a lone sample far above the range."""
    c, sigma = inner(x, 1), inner(sigma, 1)
    if c.max() <= LEVELS:
        return c
    # The third brightest of nine, so that two side by side are found too.
    low, high = ranked(window(x, 3), [0, 6])
    spread = np.maximum(high - low - 3 * sigma, 0)
    lone = (c > LEVELS) & (c - high > TALL_SPIKE + STEEPEST_STAR * spread) & (sigma > 1)
    return np.where(lone, high, c)
