"""How film and digital cameras make noise. The noises and the networks' training share these."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.windows import inner

ONE_PHOTON_SIGMA = 180
"""The noise's sigma at mid-grey, in grey levels, times the square root of the photons at white."""
BALANCE = (2.0, 1.0, 1.7)
"""Typical daylight white-balance gains, for red, green and blue. A sensor's red and blue are the
weaker, and so the noisier.
"""


def mottle(rng: Generator, shape: Sequence[int], octaves: dict[float, float]) -> Array:
    """Draw spatially correlated Gaussian noise of variance 1, as rows × columns × channels.

    `octaves` maps the sigma of a Gaussian blur, in pixels, to its share of the variance.
    """
    from scipy import fft

    height, width = shape[:2]
    frequency = fft.fftfreq(height)[:, None] ** 2 + fft.fftfreq(width) ** 2
    power = np.zeros_like(frequency)
    for blur, share in octaves.items():
        octave = np.exp(-4 * (np.pi * blur) ** 2 * frequency)
        power += share * octave / octave.mean()
    gain = np.sqrt(power / power.mean())[:, : width // 2 + 1, None].astype(np.float32)
    white = fft.rfft2(rng.standard_normal(tuple(shape), np.float32), axes=(0, 1))
    return fft.irfft2(white * gain, (height, width), axes=(0, 1))


def to_light(levels: Array) -> Array:
    """Convert sRGB grey levels, 0–255, to linear light, where white is 1."""
    x = levels / LEVELS
    return np.where(x < 0.04045, x / 12.92, ((np.maximum(x, 0) + 0.055) / 1.055) ** 2.4)


def to_levels(light: Array) -> Array:
    """Convert linear light, where white is 1, to sRGB grey levels, 0–255."""
    curved = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return LEVELS * np.where(light < 0.0031308, 12.92 * light, curved)


def demosaic(mosaic: Array, sites: Array, sharpness: float) -> Array:
    """Interpolate a Bayer mosaic to RGB: bilinear, plus `sharpness` of each site's own fine detail.

    `sites` is rows × columns × 3, with 1 for each pixel's own colour. A `sharpness` of 1 is close
    to H. Malvar, L. He and R. Cutler, "High-Quality Linear Interpolation for Demosaicing of
    Bayer-Patterned Color Images", 2004.
    """

    def spread(values: Array) -> Array:
        x = np.pad(values[:, :, None] * sites, ((1, 1), (1, 1), (0, 0)), "reflect")
        x = x[:-2] + 2 * x[1:-1] + x[2:]
        weights = np.where(sites[:, :, 1:2] > 0, 4, np.array([4, 8, 4], mosaic.dtype))
        return (x[:, :-2] + 2 * x[:, 1:-1] + x[:, 2:]) / weights

    wide = np.pad(mosaic, 2, "reflect")
    around = sum(inner(wide, 2, *offset) for offset in ((2, 0), (-2, 0), (0, 2), (0, -2))) / 4
    between = spread(mosaic) + 0.6 * sharpness * (mosaic - around)[:, :, None]
    return np.where(sites > 0, mosaic[:, :, None], between)


def photograph(
    scene: Array,
    rng: Generator,
    photons: float,
    read: float,
    balance: Sequence[float] = BALANCE,
    saturation: float = 1.5,
    interpolate: Callable[[Array, Array, Array], Array] | None = None,
) -> Array:
    """Add the noise of a raw photograph, developed with no noise reduction, to an sRGB scene.

    The scene and the result are rows × columns × 3, in grey levels. The sensor counts `photons` at
    white through a Bayer mosaic, adds `read` electrons of noise, and clips at black. Its colours
    are paler than the scene's by the factor `saturation`.

    `interpolate` demosaics in place of `demosaic`. It is given the sensor's error, the sites, and
    the noisy mosaic that the error is part of.
    """
    gains = np.array(balance, scene.dtype)
    colour = np.add.outer(np.arange(scene.shape[0]) % 2, np.arange(scene.shape[1]) % 2)
    sites = (colour[:, :, None] == np.arange(3)).astype(scene.dtype)

    def saturated(light: Array, factor: float) -> Array:
        grey = light @ np.array([0.25, 0.5, 0.25], light.dtype)
        return factor * light + (1 - factor) * grey[:, :, None]

    light = to_light(scene)
    sensed = np.maximum((saturated(light, 1 / saturation) * sites / gains).sum(axis=2), 0)
    counts = rng.poisson(np.minimum(sensed * photons, 1e18)) + rng.normal(0, read, sensed.shape)
    error = (np.maximum(counts, 0) / photons - sensed).astype(scene.dtype)
    # Only the error is developed, so that the mosaic costs the scene no sharpness.
    error, mosaic = (each * (sites @ gains) for each in (error, sensed + error))
    noise = interpolate(error, sites, mosaic) if interpolate else demosaic(error, sites, 1.0)
    return to_levels(light + saturated(noise, saturation))
