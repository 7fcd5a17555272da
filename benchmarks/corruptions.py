"""The panel's simulated faults. They share no code with the noise that training draws.

Each fault takes a clean 8-bit picture and a seed, and returns the corrupted picture in 8 bits.
"""

from __future__ import annotations

import io

import numpy as np
from PIL import Image
from scipy import ndimage

import ungrain
from ungrain.image.raster import Array


def _as_uint8(x: Array) -> Array:
    return np.clip(np.rint(x), 0, 255).astype(np.uint8)


def compressed(codec: str, quality: int, clean: Array, _: int) -> Array:
    """Encode and decode a picture with one of Pillow's lossy codecs."""
    Image.fromarray(clean).save(data := io.BytesIO(), codec, quality=quality)
    return np.asarray(Image.open(data))


def with_noise(spec: str, clean: Array, seed: int) -> Array:
    return ungrain.add_noise(clean, spec, seed)


def noisy_blue(clean: Array, seed: int) -> Array:
    """Add Gaussian noise of sigma 30 to the blue channel, and of sigma 2 to the others."""
    return _as_uint8(np.random.default_rng(seed).normal(clean, (2, 2, 30)))


def fireflies(clean: Array, seed: int) -> Array:
    """Imitate a path tracer: 10% multiplicative noise, and 0.3% of the pixels turned white."""
    rng, shape = np.random.default_rng(seed), (*clean.shape[:2], 1)
    return _as_uint8(clean * rng.gamma(100, 0.01, shape) + 255 * (rng.random(shape) < 0.003))


def hot_blots(clean: Array, seed: int) -> Array:
    """Add faint noise, and hot pixels of one channel, spread out as by demosaicing."""
    rng = np.random.default_rng(seed)
    hot = (rng.random(clean.shape) < 0.001) * rng.uniform(80, 220, clean.shape)
    tent = np.outer(*[(0.5, 1, 0.5)] * 2)[..., None]
    return _as_uint8(rng.normal(clean, 4) + ndimage.convolve(hot, tent))


def dither(clean: Array, _: int) -> Array:
    """Dither to the 216 colours of the early web, by error diffusion."""
    return np.asarray(Image.fromarray(clean).convert("P").convert("RGB"))


def noise_in_a_third(clean: Array, seed: int) -> Array:
    """Add Gaussian noise of sigma 20 to the right-hand third of a grey picture."""
    across = np.linspace(0, 3, clean.shape[1])
    return _as_uint8(np.random.default_rng(seed).normal(clean, 20 * (across > 2)))


def slanted_streaks(clean: Array, seed: int) -> Array:
    """Add Gaussian noise of sigma 14, smeared over three pixels along the diagonal."""
    noise = np.random.default_rng(seed).normal(0, 14, clean.shape)
    return _as_uint8(clean + ndimage.convolve(noise, np.eye(3) / 3**0.5))


def blots(clean: Array, seed: int) -> Array:
    """Add salt and pepper two pixels wide, on 3% of the picture."""
    rows, columns = np.indices(clean.shape) // 2
    draws = np.random.default_rng(seed).random(clean.shape)[rows, columns]
    return _as_uint8(np.where(draws < 0.03, 255 * (draws < 0.015), clean))


def dropouts(clean: Array, seed: int) -> Array:
    """Add white dashes five pixels long, as from a worn tape."""
    starts = np.random.default_rng(seed).random(clean.shape) < 0.004
    return _as_uint8(np.where(ndimage.maximum_filter1d(starts, 5), 255, clean))


def coherent_speckle(clean: Array, seed: int) -> Array:
    """Multiply by the amplitude of single-look speckle, with grains about two pixels wide."""
    fields = np.random.default_rng(seed).normal(size=(2, *clean.shape))
    amplitude = np.hypot(*ndimage.gaussian_filter(fields, (0, 1, 1)))
    return _as_uint8(clean * amplitude / amplitude.mean())


def tomograph_streaks(clean: Array, seed: int) -> Array:
    """Add ramp-filtered noise of sigma 12, most of it in streaks of one direction, as in CT."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, clean.shape), indexing="ij")
    radius = np.hypot(down, across) + 1e-3
    rays = 0.2 + ((0.9 * down + 0.4 * across) / radius) ** 16
    white = np.fft.fft2(np.random.default_rng(seed).normal(size=clean.shape))
    noise = np.fft.ifft2(white * rays * radius**0.5 * np.exp(-((radius / 0.3) ** 2))).real
    return _as_uint8(clean + 12 * noise / noise.std())


def ultrasound(clean: Array, seed: int) -> Array:
    """Add log-compressed speckle of sigma 22, whose grains are far wider than they are deep."""
    fields = np.random.default_rng(seed).normal(size=(2, *clean.shape))
    power = np.square(ndimage.gaussian_filter(fields, (0, 0.8, 2.2))).sum(axis=0)
    speckle = np.log(power / power.mean() + 0.015)
    return _as_uint8(clean + 22 * (speckle - speckle.mean()) / speckle.std())


def green_alone(picture: Array) -> Array:
    return picture[..., 1]


def in_green(picture: Array) -> Array:
    """Put a grey picture in the green channel of a black one, as a microscope exports one stain."""
    return np.dstack([0 * picture, picture, 0 * picture])


IN_COLOUR = noisy_blue, fireflies, hot_blots, dither
"""The faults that are applied to RGB pictures. Those of `IN_GREY` are applied to grey ones."""
IN_GREY = (
    noise_in_a_third,
    slanted_streaks,
    blots,
    dropouts,
    coherent_speckle,
    tomograph_streaks,
    ultrasound,
)
