"""Colour filter arrays: which colour each site of a sensor measures, and how to get the rest."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from ungrain.image.raster import Array

Pattern = tuple[tuple[int, ...], ...]
"""The square of colours that repeats over a sensor, row by row: 0 is red, 1 green and 2 blue."""

DEMOSAIC_REACH = 2
"""`demosaic` reads this many sites on each side of a pixel."""
# A simple model of photographs, from which the interpolation's weights follow. Brightness is shared
# by the three colours, and each colour adds a smoother part of its own.
BRIGHTNESS_CORRELATION, COLOUR_CORRELATION, COLOUR_VARIANCE = 0.9, 0.98, 3.0


def repeated(tile: Array, rows: slice, columns: slice) -> Array:
    """Cut a rectangle from the endless plane that copies of `tile` cover, starting at (0, 0)."""
    across = tile.take(np.arange(columns.start, columns.stop) % tile.shape[1], axis=1)
    return across.take(np.arange(rows.start, rows.stop) % len(tile), axis=0)


def remosaic(rgb: Array, pattern: Pattern, top: int = 0, left: int = 0) -> Array:
    """Reduce RGB pixels to a 2-D mosaic, keeping the one colour that each sensor site measures.

    `top` and `left` are the place of the first pixel on the sensor.
    """
    period, mosaic = len(pattern), np.empty(rgb.shape[:2], rgb.dtype)
    for y, x in itertools.product(range(period), repeat=2):
        colour = pattern[(top + y) % period][(left + x) % period]
        mosaic[y::period, x::period] = rgb[y::period, x::period, colour]
    return mosaic


def demosaic(mosaic: Array, pattern: Pattern, top: int = 0, left: int = 0) -> Array:
    """Interpolate RGB from a white-balanced mosaic, losing `DEMOSAIC_REACH` pixels on each side.

    Measured samples stay as they are, so `remosaic` undoes this exactly. The interpolation is
    linear, so that it makes no false detail out of noise. `top` and `left` are the place on the
    sensor of the first pixel inside the margin.
    """
    period = len(pattern)
    height, width = (side - 2 * DEMOSAIC_REACH for side in mosaic.shape)
    rgb = np.empty((height, width, 3), np.float32)
    for y, x in itertools.product(range(period), repeat=2):
        weights = _weights(pattern, (top + y) % period, (left + x) % period)
        sums = np.zeros((3, *rgb[y::period, x::period].shape[:2]), np.float32)
        for down, across in np.ndindex(weights.shape[1:]):
            near = mosaic[down : down + height, across : across + width][
                y::period, x::period
            ].copy()
            for colour in np.flatnonzero(weights[:, down, across]):
                sums[colour] += weights[colour, down, across] * near
        rgb[y::period, x::period] = sums.transpose(1, 2, 0)
    return rgb


@functools.cache
def _weights(pattern: Pattern, row: int, column: int) -> Array:
    """The 3 × 5 × 5 weights that estimate red, green and blue at one site from those round it.

    They have the least squared error under the model of photographs above, among the weights that
    leave any flat colour unchanged. That is ordinary co-kriging, and it serves every pattern.
    """
    side = 2 * DEMOSAIC_REACH + 1
    offsets = np.indices((side, side)).reshape(2, -1).T - DEMOSAIC_REACH
    colours = np.array(pattern)[tuple((np.add(offsets, (row, column)) % len(pattern)).T)]
    is_colour = np.equal.outer(colours, range(3))

    def covariance(distance: Array, same_colour: Array) -> Array:
        own = same_colour * COLOUR_VARIANCE * COLOUR_CORRELATION**distance
        return BRIGHTNESS_CORRELATION**distance + own

    apart = np.linalg.norm(offsets[:, None] - offsets, axis=2)
    among_sites = covariance(apart, np.equal.outer(colours, colours))
    with_centre = covariance(np.linalg.norm(offsets, axis=1)[:, None], is_colour)
    system = np.block([[among_sites, is_colour], [is_colour.T, np.zeros((3, 3))]])
    weights = np.linalg.solve(system, np.vstack([with_centre, np.eye(3)]))[:-3]
    return np.round(weights.T, 7).astype(np.float32).reshape(3, side, side)
