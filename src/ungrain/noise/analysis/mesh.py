"""Measures a mesh: a pattern that repeats across and down, such as picture generators leave."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.survey import Survey, Tile
from ungrain.windows import total, window_sum

LONGEST_MESH, MESH_TILES, MESH_TILE_SIDE = 64, 16, 192
GENERATORS_PERIOD = 8
"""The period, in pixels, of the mesh that diffusion models leave. They decode their pictures from a
grid that is this many times coarser.
"""
CALM_LEVELS = 1.0
"""The standard deviation, in grey levels, below which all cells get about the same weight."""
VISIBLE_MESH, LEAST_MESH_AGREEMENT = 0.4, 0.8
"""The least standard deviation of a mesh, in grey levels, and the least correlation between the
meshes of separate parts of the picture, for `has_mesh`.
"""


def measure_mesh(survey: Survey, period: int, less: Callable[[slice, slice], Array]) -> Array:
    """Estimate the cell that repeats over the picture, as channels × period × period of mean 0.

    `less` draws any pattern that is known already, for given rows and columns. That is subtracted
    first.
    """

    def sums(rows: slice, columns: slice) -> Array:
        x = survey.picture.padded(rows, columns, 0) - less(rows, columns)
        return _weighted_sums(x, period)

    places = survey.sampler.places(MESH_TILES, max(MESH_TILE_SIDE, 4 * period), period)
    weights, weighted, uncertainty = total(survey.sampler.each(sums, places))
    spectrum = np.fft.fft2(weighted / (weights + 1e-30))
    # What the picture's own detail leaves in the mean is shrunk away, frequency by frequency.
    chance = 2 * np.sum(uncertainty / (weights**2 + 1e-30), axis=(1, 2), keepdims=True)
    spectrum *= np.maximum(1 - chance / (np.abs(spectrum) ** 2 + 1e-30), 0)
    spectrum[:, 0, 0] = 0
    return np.fft.ifft2(spectrum).real.astype(np.float32)


def has_mesh(survey: Survey) -> bool:
    """Whether all parts of the picture show one faint mesh at the generators' period."""
    side = min(*(n // 2 for n in survey.picture.shape[1:]), MESH_TILE_SIDE // 2)
    if side < 6 * GENERATORS_PERIOD:
        return False
    cells = []
    for place in _tiles_in_quarters(survey.picture.shape[1:], side):
        x = survey.picture.padded(*place, 0).mean(axis=0, keepdims=True)
        weights, weighted, _ = _weighted_sums(x, GENERATORS_PERIOD)
        cell = weighted / weights
        # A camera's mosaic and a doubling of size leave patterns of 2 and 4, which are noise.
        cells.append((cell - np.tile(cell.reshape(2, 4, 2, 4).mean(axis=(0, 2)), (2, 2))).ravel())
    if np.std(cells, axis=1).min() < VISIBLE_MESH:
        return False
    agreements = np.corrcoef(cells)[np.triu_indices(len(cells), 1)]
    return bool(np.median(agreements) > LEAST_MESH_AGREEMENT)


def _tiles_in_quarters(shape: Sequence[int], side: int) -> list[Tile]:
    """A square in the middle of each quarter of a picture, starting on the generators' grid."""
    tops, lefts = (
        [(n * odd // 4 - side // 2) // GENERATORS_PERIOD * GENERATORS_PERIOD for odd in (1, 3)]
        for n in shape
    )
    return [(slice(y, y + side), slice(x, x + side)) for y in tops for x in lefts]


def _weighted_sums(x: Array, period: int) -> Array:
    """Sum a tile's detail over its cells, with weights. Returns 3 × channels × period × period.

    The three are the sums of the weights, of the weighted detail, and of its squares. `x` starts
    where a cell does. Calm cells weigh most, since there a mesh is all the detail.
    """
    rows, columns = (side // period - 2 for side in x.shape[1:])
    if min(rows, columns) < 1:
        return np.zeros((3, len(x), period, period))
    # A mean over one whole period holds none of the mesh.
    means, start = window_sum(x.astype(np.float64), period) / period**2, period - period // 2
    detail = x[:, period:, period:][:, : rows * period, : columns * period]
    detail = detail - means[:, start:, start:][:, : rows * period, : columns * period]
    cells = detail.reshape(len(x), rows, period, columns, period).swapaxes(2, 3)
    weights = 1 / (cells.var(axis=(3, 4), keepdims=True) + CALM_LEVELS**2)
    terms = weights + 0 * cells, weights * cells, np.square(weights * cells)
    return np.sum(terms, axis=(2, 3))
