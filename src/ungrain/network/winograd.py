"""A network's 3×3 convolution as a few matrix products.

It is Winograd's F(4×4, 3×3), as in A. Lavin and S. Gray, "Fast Algorithms for Convolutional Neural
Networks", 2016, and takes a quarter of the direct method's multiplications.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ungrain.image.raster import Array

WINOGRAD_TILE, SPAN = 4, 6
"""The side of a tile of outputs, and that of the tile of inputs which it is computed from."""
TILES_AT_ONCE = 160
_POINTS = (0, 1, -1, 2, -2)


def _evaluation(terms: int) -> Array:
    """Return the matrix that evaluates a polynomial of `terms` terms at `_POINTS` and infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


def _on_both_axes(matrix: Array) -> Array:
    return np.kron(matrix, matrix).astype(np.float32)


_INPUT = _on_both_axes(np.linalg.inv(_evaluation(SPAN)).T.round(12))
_KERNEL = _on_both_axes(_evaluation(3))
_OUTPUT = _on_both_axes(_evaluation(WINOGRAD_TILE).T)
# The product at the point (1, 1) reaches every output with weight 1, so a bias can enter there.
_BIAS_PLACE = SPAN + 1


def prepare(weight: Array) -> Array:
    """Turn outputs × inputs × 3 × 3 weights into `convolve`'s kernel, 36 × inputs × outputs."""
    outputs, inputs = weight.shape[:2]
    # Not by BLAS, whose rounding would depend on its number of threads.
    taps = weight.transpose(2, 3, 1, 0).reshape(9, -1)
    return np.einsum("pt,tn->pn", _KERNEL, taps).reshape(-1, inputs, outputs)


def convolve(x: Array, kernel: Array, bias: Array, gated: bool = False) -> Array:
    """Apply a 3×3 convolution to rows × columns × channels, losing one pixel on each side.

    `kernel` comes from `prepare`. If `gated`, the result is the first half of the outputs times the
    tanh of the second, computed while both are still in the cache.
    """
    height, width, channels = x.shape[0] - 2, x.shape[1] - 2, x.shape[2]
    if height % WINOGRAD_TILE or width % WINOGRAD_TILE:
        x = np.pad(x, ((0, -height % WINOGRAD_TILE), (0, -width % WINOGRAD_TILE), (0, 0)))
    tiles = sliding_window_view(x, (SPAN, SPAN), axis=(0, 1))[::WINOGRAD_TILE, ::WINOGRAD_TILE]
    down, across = tiles.shape[:2]
    result = np.empty(
        (down, WINOGRAD_TILE, across, WINOGRAD_TILE, len(bias) // (1 + gated)), np.float32
    )
    rows = max(1, TILES_AT_ONCE // across)
    for top in range(0, down, rows):
        values = _INPUT @ tiles[top : top + rows].transpose(3, 4, 0, 1, 2).reshape(SPAN**2, -1)
        products = values.reshape(SPAN**2, -1, channels) @ kernel
        products[_BIAS_PLACE] += bias
        outputs = (_OUTPUT @ products.reshape(SPAN**2, -1)).reshape(
            WINOGRAD_TILE, WINOGRAD_TILE, -1, across, len(bias)
        )
        if gated:
            value, gate = np.split(outputs, 2, axis=-1)
            outputs = np.tanh(np.ascontiguousarray(gate))
            outputs *= value
        result[top : top + rows] = outputs.transpose(2, 0, 3, 1, 4)
    return result.reshape(down * WINOGRAD_TILE, across * WINOGRAD_TILE, -1)[:height, :width]
