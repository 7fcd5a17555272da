"""Runs the blind model's denoiser over a picture, given the estimate of its noise."""

from __future__ import annotations

import functools

import numpy as np

from ungrain.blind import features
from ungrain.blind.estimator import NoiseMap, by_group
from ungrain.blind.features import CELL, FEATURE_MARGIN
from ungrain.blind.kinds import DataKind
from ungrain.blind.model import BlindModel
from ungrain.errors import MethodError
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE
from ungrain.specs.survey import LazyPlanes, PlaneFactory
from ungrain.windows import enlarged, inner, ranked, varies, window

TALL_SPIKE, STEEPEST_STAR = 100, 6
"""The test for a hot pixel: it exceeds its neighbours by `TALL_SPIKE` grey levels plus
`STEEPEST_STAR` times their spread.

Even a star little more than a pixel wide lifts its neighbours more than that.
"""
WILDEST_CHANGE = 20
"""The largest believable change, as a multiple of the greatest sample plus 255. A larger one means
that the weights are damaged.
"""
TALLEST_SPOT, SPOT_REACH = 150, 3
"""The height, in grey levels above its surroundings, to which `spots=remove` first lowers a spot
above white; and the radius, in pixels, of the largest spot that it lowers.
"""


def run_denoiser(
    planes: PlaneFactory,
    noisy: LazyPlanes,
    estimate: NoiseMap,
    kind: DataKind,
    model: BlindModel,
) -> LazyPlanes:
    """Return `noisy` less the noise that the denoiser network predicts, as lazy planes.

    Exactly flat areas are left as they are.
    """
    margin = model.denoiser.design.margin

    def on_tile(x: Array, sigma: Array, cells: Array) -> Array:
        surplus = CELL - FEATURE_MARGIN - 1
        x = (
            with_spots_lowered(inner(x, surplus - 2 * SPOT_REACH))
            if model.removes_spots
            else inner(x, surplus)
        )
        x = without_hot_pixels(x, inner(sigma, surplus))
        x, sigma = (
            x.astype(np.float32, copy=False),
            inner(sigma, CELL).astype(np.float32, copy=False),
        )
        result = inner(x, margin + FEATURE_MARGIN).copy()
        for group, code in zip(kind.groups, by_group(cells, kind).code, strict=True):
            inputs = features.denoiser_inputs(
                features.picture_inputs(x[group]), sigma[group], enlarged(code, CELL // 2)
            )
            unit = features.output_unit(inner(sigma[group], margin))
            noise = model.for_channels(len(unit)).denoiser(inputs)
            # The network gives three channels, even for a grey picture.
            noise = unit * (noise if len(unit) == 3 else noise.mean(axis=0))
            # The comparison is false for NaN too.
            if not np.abs(noise).max() < WILDEST_CHANGE * (np.abs(x).max() + LEVELS):
                raise MethodError("the model overflows, so its file is damaged; train it again")
            result[group] = inner(x[group], margin + FEATURE_MARGIN) - noise
        # An area that is exactly flat, and wider than a JPEG's block, holds no noise.
        return np.where(
            varies(x, margin + FEATURE_MARGIN, 2 * CELL + 1),
            result,
            inner(x, margin + FEATURE_MARGIN),
        )

    # One cell more of margin, to interpolate the code.
    inputs = noisy, estimate.sigma, estimate.cells
    return planes.filtered(on_tile, inputs, margin + CELL, CELL, NETWORK_TILE)


def without_hot_pixels(x: Array, sigma: Array) -> Array:
    """Replace hot pixels with a neighbour's value. The result is one pixel smaller on each side.

    The network cannot cancel a lone sample this far above white.
    """
    c, sigma = inner(x, 1), inner(sigma, 1)
    if c.max() <= LEVELS:
        return c
    # The third brightest of nine, so that two side by side are found too.
    low, high = ranked(window(x, 3), [0, 6])
    spread = np.maximum(high - low - 3 * sigma, 0)
    lone = (c > LEVELS) & (c - high > TALL_SPIKE + STEEPEST_STAR * spread) & (sigma > 1)
    return np.where(lone, high, c)


def with_spots_lowered(x: Array) -> Array:
    """Cut small spots far above white down to a height that the network can cancel.

    Lines and corners stay, because a spot's background is the highest of four morphological
    openings, each by a short line. The result is 2 × `SPOT_REACH` pixels smaller on each side.
    """
    centre, reach = inner(x, 2 * SPOT_REACH), range(-SPOT_REACH, SPOT_REACH + 1)
    if centre.max() <= LEVELS:
        return centre

    def opened(down: int, across: int) -> Array:
        result = x
        for extreme in np.minimum, np.maximum:
            shifted = (inner(result, SPOT_REACH, i * down, i * across) for i in reach)
            result = functools.reduce(extreme, shifted)
        return result

    ground = functools.reduce(
        np.maximum, (opened(*way) for way in ((0, 1), (1, 0), (1, 1), (1, -1)))
    )
    return np.minimum(centre, np.maximum(ground + TALLEST_SPOT, LEVELS))
