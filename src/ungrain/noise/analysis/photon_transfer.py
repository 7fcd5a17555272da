"""A sensor's gain and read noise, estimated from one raw picture by how noise grows with light."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array

BLOCK_SIDE, MOST_BRIGHTNESS_BINS, LEAST_BLOCKS_PER_BIN = 8, 16, 12
CALM_QUANTILE, CALM_VARIANCE = 0.25, 0.745
"""The quantile of the blocks' variances that stands for noise alone, since texture only adds; and
its ratio to the true variance in pure noise, from χ² with 16 degrees of freedom.
"""
ROUNDING_VARIANCE = 1 / 12
"""The variance of the error of rounding to whole numbers."""


@frozen
class SensorNoise:
    """The noise of a linear sensor, in the units of its samples."""

    gain: float
    """How much one electron adds to a sample."""
    read_variance: float
    """The variance where there is no light."""

    def sigma(self, above_black: Array) -> Array:
        """The standard deviation of samples whose mean lies this far above black."""
        return np.sqrt(self.gain * np.maximum(above_black, 0) + self.read_variance)


def fit_sensor_noise(parts: Iterable[Array], period: int, span: float) -> SensorNoise:
    """Fit variance = gain × mean + read variance to the calmest blocks of each brightness.

    `parts` are rectangles of rows × columns × channels, less their black level. Sites that lie
    `period` apart have the same colour. Samples saturate at `span`.
    """
    from scipy.optimize import nnls

    pairs = [
        _block_statistics(part[y::period, x::period, channel], span)
        for part in parts
        for y, x, channel in itertools.product(range(period), range(period), range(part.shape[2]))
    ]
    means, variances = np.concatenate(pairs, axis=1)
    if not (count := min(len(means) // LEAST_BLOCKS_PER_BIN, MOST_BRIGHTNESS_BINS)):
        return SensorNoise(0.0, ROUNDING_VARIANCE)
    bins = np.array_split(np.argsort(means, kind="stable"), count)
    mean = np.array([max(np.median(means[each]), 0) for each in bins])
    variance = (
        np.array([np.quantile(variances[each], CALM_QUANTILE) for each in bins]) / CALM_VARIANCE
    )
    # Dividing by the variance makes the errors relative, so that dark bins count as bright ones do.
    rows = np.transpose([mean, np.ones(count)]) / np.maximum(variance, ROUNDING_VARIANCE)[:, None]
    gain, read_variance = nnls(rows, np.ones(count))[0].tolist()
    # Where no part of the picture is dark, the read noise cannot be seen. An electron is typical.
    return SensorNoise(gain, max(read_variance, gain**2, ROUNDING_VARIANCE))


def _block_statistics(plane: Array, span: float) -> Array:
    """Return 2 × blocks: each unsaturated block's mean, and its diagonal Haar variance."""
    rows, columns = (side // BLOCK_SIDE for side in plane.shape)
    plane = plane[: rows * BLOCK_SIDE, : columns * BLOCK_SIDE]
    blocks = plane.reshape(rows, BLOCK_SIDE, columns, BLOCK_SIDE).swapaxes(1, 2)
    blocks = blocks[blocks.max(axis=(2, 3), initial=0) < 0.95 * span]
    across = blocks[:, :, ::2] - blocks[:, :, 1::2]
    detail = (across[:, ::2] - across[:, 1::2]) / 2
    return np.array([blocks.mean(axis=(1, 2)), np.square(detail).mean(axis=(1, 2))])
