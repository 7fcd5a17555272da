"""Noise as the fine detail of the flattest 8×8 blocks.

Blocks are chosen by their coarse cosine coefficients and measured by their fine ones. For
Gaussian noise the two are independent, so the choice does not bias the measure (Ponomarenko and
others, "An Automatic Approach to Lossy Compression of AVIRIS Images", 2007).
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ungrain.raster import Array

SIDE = 8
FLAT_SHARE = 0.15
MOST_BINS, LEAST_PER_BIN = 8, 100
MOST_CLIPPED = 0.65
ENOUGH_BLOCKS = 1200

_COSINES = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE)
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
_FREQUENCY = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()


def cut_blocks(tiles: Array, side: int, stride: int) -> Array:
    windows = sliding_window_view(tiles, (side, side), axis=(-2, -1))
    return windows[..., ::stride, ::stride, :, :].reshape(-1, side, side)


def _clipped_variance(below: float, above: float) -> float:
    """The variance of a unit Gaussian with these shares clipped at its two ends."""
    normal = NormalDist()
    mean, square = 0.0, 1.0
    for share, sign in ((below, -1), (above, 1)):
        if share > 0:
            edge = normal.inv_cdf(1 - share)
            mean += sign * (share * edge - normal.pdf(edge))
            square += share * (edge**2 - 1) - edge * normal.pdf(edge)
    return square - mean**2


@dataclass(frozen=True)
class Curve:
    """The noise's variance at a few grey levels, each standing for as many pixels."""

    levels: Array
    variances: Array

    @property
    def constant(self) -> float:
        """The best single variance. Texture only ever adds, so the lower bins are trusted."""
        low = np.quantile(self.variances, 0.25, method="lower")
        return float(self.variances[self.variances <= 1.25 * low].mean())

    @property
    def exponent(self) -> float:
        """p of variance ∝ level^p, as the median slope between bins; 0 if nothing shows it."""
        x, y = np.log(np.maximum(self.levels, 1)), np.log(np.maximum(self.variances, 1e-12))
        run, rise = np.subtract.outer(x, x), np.subtract.outer(y, y)
        apart = run > max(0.15, 0.3 * run.max())
        return float(np.median(rise[apart] / run[apart])) if apart.any() else 0.0


class Bands(NamedTuple):
    """The power of flat blocks by frequency. White noise has the same at all."""

    coarse: float
    middle: float
    fine: float
    falloff: float
    """By what factor the power still falls within the finest frequencies."""

    @property
    def has_white_floor(self) -> bool:
        return self.middle < (5 if self.falloff < 1.6 else 2.2) * self.fine


class Spectrum:
    def __init__(self, tiles: Array, black: float, white: float) -> None:
        stride = SIDE if tiles.size >= ENOUGH_BLOCKS * SIDE**2 else SIDE // 2
        blocks = cut_blocks(tiles, SIDE, stride)
        samples = blocks.reshape(len(blocks), -1)
        clipped = np.stack([(samples == end).mean(axis=1) for end in (black, white)], axis=1)
        varies = (samples != samples[:, :1]).any(axis=1)
        self.blank_share = 1 - float(varies.mean())
        usable = varies & (clipped.sum(axis=1) < MOST_CLIPPED)
        self.clipped = clipped[usable]
        rows = blocks[usable].astype(np.float64) @ _COSINES.T
        coefficients = (_COSINES @ rows).reshape(-1, SIDE**2)
        self.means, self.power = coefficients[:, 0] / SIDE, coefficients**2

    def __len__(self) -> int:
        return len(self.means)

    def band(self, lowest: int, highest: int = 2 * SIDE) -> Array:
        """Each block's mean power over the frequencies whose two indices sum to these."""
        return self.power[:, (lowest <= _FREQUENCY) & (highest >= _FREQUENCY)].mean(axis=1)

    def flattest(self, roughness: Array) -> list[Array]:
        """The flattest blocks of each brightness, so that noise that grows with it is seen."""
        count = int(np.clip(len(self) // LEAST_PER_BIN, 1, MOST_BINS))
        bins = np.array_split(np.argsort(self.means, kind="stable"), count)
        ranked = (members[np.argsort(roughness[members], kind="stable")] for members in bins)
        return [members[: max(4, int(FLAT_SHARE * len(members)))] for members in ranked]

    def curve(self) -> Curve:
        fine, groups = self.band(8), self.flattest(self.band(1, 7))
        variances = [
            fine[g].mean() / _clipped_variance(*self.clipped[g].mean(axis=0)) for g in groups
        ]
        return Curve(np.array([self.means[g].mean() for g in groups]), np.array(variances))

    def bands(self) -> Bands:
        groups = self.flattest(self.band(1, 1))
        powers = (self.band(2, 3), self.band(4, 6), self.band(8))
        coarse, middle, fine = (np.median([np.median(p[g]) for g in groups]) for p in powers)
        flat = np.concatenate(groups)
        falloff = np.median(self.band(7, 8)[flat] / np.maximum(self.band(10)[flat], 1e-30))
        return Bands(float(coarse), float(middle), float(fine), float(falloff))

    def white_power(self) -> float:
        """The noise's mean square whatever its tails, from the blocks that it dominates."""
        fine = self.band(8)
        tilt = self.band(1, 3) / np.maximum(self.band(4, 7), 1e-12)
        return float(fine[tilt <= max(np.quantile(tilt, 0.3), 1.5)].mean())
