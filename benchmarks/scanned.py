"""Simulated scans for the benchmarks and the tests. They share no code with the training data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from ungrain.image.raster import Array

FINE = 4
"""The factor by which marks and halftone dots are oversampled when they are drawn."""


def as_bytes(values: Array) -> Array:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def with_grain(clean: Array, sigma: float = 4, seed: int = 0) -> Array:
    """Add slightly blurred Gaussian noise of `sigma` grey levels, and round to 8 bits."""
    white = np.random.default_rng(seed).normal(size=clean.shape)
    grain = ndimage.gaussian_filter(white, 0.6, axes=(0, 1))
    return as_bytes(clean + grain * sigma / grain.std())


def cover(shape: Sequence[int], outlines: Sequence[Array], seed: int = 0) -> Array:
    """Place these polygons at random, and return the share of each pixel that they hide, 0 to 1."""
    rng, sheet = np.random.default_rng(seed), Image.new("L", (FINE * shape[1], FINE * shape[0]))
    for points in outlines:
        placed = FINE * points + rng.random(2) * sheet.size
        ImageDraw.Draw(sheet).polygon(placed.ravel().tolist(), 255)
    return ndimage.gaussian_filter(np.asarray(sheet.reduce(FINE)) / 255, 0.5)


def with_dust(film: Array, hidden: Array, tone: float) -> Array:
    """Blend a picture towards the grey level `tone`, by the share `hidden` that `cover` gives."""
    return as_bytes(
        film + (np.float32(tone) - film) * hidden.reshape(film.shape[:2] + (1,) * (film.ndim - 2))
    )


def printed(clean: Array, period: float, angles: Sequence[float] = (15, 75, 0)) -> Array:
    """Simulate an 8-bit scan of `clean` printed in round halftone dots, `period` pixels apart.

    Each channel has its own screen, at its angle in `angles`, in degrees.
    """
    y, x = np.indices(np.multiply(clean.shape[:2], FINE), np.float32) * 2 * np.pi / (FINE * period)
    planes = []
    for plane, angle in zip(
        np.moveaxis(np.atleast_3d(clean), 2, 0), np.radians(angles), strict=False
    ):
        along, across = x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)
        spot = np.cos(along) + np.cos(across)
        heights = np.quantile(spot, np.arange(256) / 255)[plane]
        paper = np.float32(255) * (spot < heights.repeat(FINE, 0).repeat(FINE, 1))
        scan = ndimage.gaussian_filter(paper, 0.6 * FINE)
        planes.append(scan.reshape(len(plane), FINE, -1, FINE).mean(axis=(1, 3)))
    return as_bytes(np.random.default_rng(0).normal(np.dstack(planes).reshape(clean.shape), 2))


def dithered(clean: Array) -> Array:
    """Dither a picture to black and white by Floyd and Steinberg's error diffusion."""
    return np.asarray(Image.fromarray(clean).convert("1").convert("L"))
