"""Measures noise as the fine detail of the flattest 8×8 blocks.

Blocks are chosen by their coarse cosine coefficients and measured by their fine ones. For
Gaussian noise the two are independent, so the choice does not bias the measure (Ponomarenko and
others, "An Automatic Approach to Lossy Compression of AVIRIS Images", 2007).
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise import clipping

DCT_SIDE = 8
"""The side, in pixels, of the blocks of the cosine transform, as in a JPEG."""
FLAT_SHARE = 0.15
"""The share of the blocks of each brightness, the flattest, in which noise is measured."""
MOST_BINS, FEWEST_BLOCKS_PER_BIN = 8, 100
MOST_CLIPPED = 0.65
"""The share of clipped samples from which a block is left out."""
ENOUGH_BLOCKS = 1200
"""The number of blocks below which they are cut to overlap by half, to give more."""
QUARTILE = 0.6745
"""The median absolute value of a unit Gaussian."""


def _cosine_power(blocks: Array) -> tuple[Array, Array]:
    """Return the blocks' squared DCT coefficients, as blocks × side², and each column's frequency.

    A coefficient's frequency is the sum of its two indices.
    """
    index = np.arange(side := blocks.shape[-1])
    cosines = np.cos(np.pi * np.outer(index, index + 0.5) / side)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    coefficients = (cosines @ (blocks.astype(np.float64) @ cosines.T)).reshape(-1, side**2)
    return coefficients**2, np.add.outer(index, index).ravel()


def cut_blocks(tiles: Array, side: int, stride: int) -> Array:
    """Cut the last two axes into squares, `stride` pixels apart. Returns blocks × side × side."""
    windows = sliding_window_view(tiles, (side, side), axis=(-2, -1))
    return windows[..., ::stride, ::stride, :, :].reshape(-1, side, side)


def _clipped_variance(shares: Array) -> Array:
    """Return the variance that a unit Gaussian keeps after clipping, for each row of `shares`.

    A row holds the shares of the samples that are clipped at the low end and at the high end.
    """
    rooms = [[NormalDist().inv_cdf(1 - s) if s else np.inf for s in end] for end in shares.T]
    return clipping.variance(*np.array(rooms))


def quick_sigma(tiles: Array) -> float:
    """Estimate the noise's standard deviation from the flattest blocks, whatever its kind."""
    if min(tiles.shape[-2:]) < DCT_SIDE:
        steps = np.abs(np.concatenate([np.diff(tiles, axis=axis).ravel() for axis in (-2, -1)]))
        return rounded(float(np.median(steps)) / QUARTILE / math.sqrt(2)) if steps.size else 0.0
    spectrum = BlockSpectra(tiles, 0, LEVELS)
    return rounded(math.sqrt(np.median(spectrum.curve().variances))) if len(spectrum) else 0.0


def rounded(value: float) -> float:
    """Round to four significant digits: short enough for a spec, and above any sum's last bits."""
    return float(f"{value:.4g}")


@frozen
class NoiseLevelFunction:
    """The noise's variance at a few grey levels, each standing for an equal share of pixels."""

    levels: Array
    variances: Array

    @property
    def constant(self) -> float:
        """The best single variance for all levels: a mean of the lowest, as texture only adds."""
        low = np.quantile(self.variances, 0.25, method="lower")
        return float(self.variances[self.variances <= 1.25 * low].mean())

    @property
    def exponent(self) -> float:
        """The exponent p in variance ∝ level^p, or 0 if the levels are too close to show it.

        It is the median slope between bins, on logarithmic axes.
        """
        x, y = np.log(np.maximum(self.levels, 1)), np.log(np.maximum(self.variances, 1e-12))
        run, rise = np.subtract.outer(x, x), np.subtract.outer(y, y)
        apart = run > max(0.15, 0.3 * run.max())
        return float(np.median(rise[apart] / run[apart])) if apart.any() else 0.0


class BlockSpectra:
    """The mean and the DCT power spectrum of each 8×8 block that is not flat or mostly clipped."""

    def __init__(self, tiles: Array, black: float, white: float) -> None:
        stride = DCT_SIDE if tiles.size >= ENOUGH_BLOCKS * DCT_SIDE**2 else DCT_SIDE // 2
        blocks = cut_blocks(tiles, DCT_SIDE, stride)
        samples = blocks.reshape(len(blocks), -1)
        clipped = np.stack([(samples == end).mean(axis=1) for end in (black, white)], axis=1)
        varies = (samples != samples[:, :1]).any(axis=1)
        usable = varies & (clipped.sum(axis=1) < MOST_CLIPPED)
        self.clipped = clipped[usable]
        self.means = samples[usable].mean(axis=1, dtype=np.float64)
        self.power, self.frequency = _cosine_power(blocks[usable])

    def __len__(self) -> int:
        return len(self.means)

    def band(self, lowest: int, highest: int = 2 * DCT_SIDE) -> Array:
        """Return each block's mean power over the coefficients whose index sum is in this range.

        Both ends of the range are included.
        """
        return self.power[:, (lowest <= self.frequency) & (highest >= self.frequency)].mean(axis=1)

    def _by_brightness(self) -> list[Array]:
        """Return the blocks' indices, split into equally large bins from dark to bright."""
        count = int(np.clip(len(self) // FEWEST_BLOCKS_PER_BIN, 1, MOST_BINS))
        return np.array_split(np.argsort(self.means, kind="stable"), count)

    def unevenness(self) -> float:
        """Return how many times rougher the median block is than a calm one of like brightness.

        Noise alone gives 1.3.
        """
        fine = np.sqrt(self.band(8)) + 1e-6
        calm, usual = np.array([np.quantile(fine[x], (0.05, 0.5)) for x in self._by_brightness()]).T
        return float(np.median(usual / calm))

    def flattest(self, roughness: Array) -> list[Array]:
        """Return the indices of the least rough blocks in each bin of brightness.

        Choosing within bins lets noise that grows with brightness be measured.
        """
        bins = self._by_brightness()
        ranked = (members[np.argsort(roughness[members], kind="stable")] for members in bins)
        return [members[: max(4, int(FLAT_SHARE * len(members)))] for members in ranked]

    def curve(self) -> NoiseLevelFunction:
        """Estimate the noise level function from the flattest blocks, allowing for clipping."""
        fine, groups = self.band(8), self.flattest(self.band(1, 7))
        left = _clipped_variance(np.array([self.clipped[g].mean(axis=0) for g in groups]))
        levels, powers = np.array([(self.means[g].mean(), fine[g].mean()) for g in groups]).T
        return NoiseLevelFunction(levels, powers / left)

    def mean_square(self) -> float:
        """Estimate the noise's mean square, whatever its tails, from blocks that it dominates."""
        fine = self.band(8)
        tilt = self.band(1, 3) / np.maximum(self.band(4, 7), 1e-12)
        return float(fine[tilt <= max(np.quantile(tilt, 0.3), 1.5)].mean())
