"""The stages of noise that strike few samples, and those hard."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator

import ungrain
from training.noise_family import Example, expected_variance
from training.sampling import RESAMPLING, Pixels, blur, chance, grey, log_uniform, quantise
from ungrain.blind.features import NoiseShape
from ungrain.noise.photographic import demosaic


def _replaced(clean: Pixels, noise: Pixels) -> Example:
    return Example(
        clean, noise, np.full_like(clean, np.square(noise).mean()), NoiseShape(impulsive=1)
    )


def _with_outliers(example: Example, outliers: Pixels) -> Example:
    """They count towards sigma, or the denoiser would be told to leave a calm picture alone."""
    variance = expected_variance(example) + np.square(outliers).mean()
    return Example(example.clean, example.noise + outliers, variance, NoiseShape(impulsive=1))


def hot_pixels(rng: Generator, example: Example) -> Example:
    """Lone bright samples: a sensor's, which strike one channel, or a renderer's fireflies."""
    shape = example.noise.shape if chance(rng, 0.4) else (*example.noise.shape[:2], 1)
    hit = rng.random(shape, np.float32) < log_uniform(rng, 3e-4, 1.5e-2)
    spikes = np.float32(hit * log_uniform(rng, 100, 400) * rng.uniform(0.25, 1, shape))
    variance = expected_variance(example)
    shape = example.shape._replace(gaussian=0, independent=0, impulsive=1)
    return Example(example.clean, example.noise + spikes, variance, shape)


def hot_sites(rng: Generator, example: Example) -> Example:
    """A sensor's hot pixels after demosaicing: small blots of one colour. White ones are stars."""
    side, channels = example.noise.shape[1:]
    if channels == 1:
        return example
    hit = rng.random((side, side)) < log_uniform(rng, 5e-4, 2e-2)
    spikes = np.float32(hit * log_uniform(rng, 60, 300) * rng.uniform(0.2, 1, hit.shape))
    if chance(rng, 0.55):
        colour = np.add.outer(*((np.arange(side) + start) % 2 for start in rng.integers(2, size=2)))
        spikes = demosaic(spikes, np.float32(colour[:, :, None] == np.arange(3)), rng.random() ** 2)
    else:
        width, colour = rng.uniform(0.4, 1), rng.integers(3, size=(side, side, 1))
        spikes = blur(spikes[:, :, None] * (colour == np.arange(3)), width) * 5 * width**2
    spikes = spikes + chance(rng, 0.4) * rng.uniform(0, 0.4) * (grey(spikes) - spikes)
    return _with_outliers(example, np.float32(spikes))


def snow(rng: Generator, example: Example) -> Example:
    """Impulses, light and dark, that a lens or a narrow band has since blurred."""
    shape = *example.noise.shape[:2], rng.choice((1, example.noise.shape[2]))
    hit, width = rng.random(shape) < log_uniform(rng, 0.005, 0.04), log_uniform(rng, 0.45, 1.2)
    heights = rng.choice((-1, 1), shape) * (1 - chance(rng, 0.6) * rng.random(shape))
    spikes = blur(hit * heights, width) * 2 * np.pi * width**2 * log_uniform(rng, 50, 160)
    return _with_outliers(example, np.float32(spikes))


def impulses(rng: Generator, example: Example) -> Example:
    """Samples replaced by random values, or by black and white."""
    x, amount = example.clean, rng.uniform(0.15, 0.62) ** 2
    values = rng.random(x.shape, np.float32)
    values = 255 * (values if chance(rng, 0.8) else np.rint(values))
    noise = np.where(rng.random(x.shape) < amount, values - x, example.noise)
    return _replaced(x, noise)


def blots(rng: Generator, example: Example) -> Example:
    """Impulses a few pixels wide, as in an enlarged picture. All white, they would be stars."""
    if chance(rng, 0.25):
        return dashes(rng, example)
    width = rng.choice((2, log_uniform(rng, 1.1, 3)))
    return _inked(rng, example, (width, width), white=0.5)


def dashes(rng: Generator, example: Example) -> Example:
    """Short runs of one line, as from a worn tape or a bad link."""
    return _inked(rng, example, (1, rng.uniform(2, 9)), white=rng.beta(0.3, 0.3))


def _inked(rng: Generator, example: Example, sizes: tuple[float, float], white: float) -> Example:
    x, side, method = example.noisy, len(example.noise), int(rng.choice(RESAMPLING))
    shape = *(round(side / size) for size in sizes), rng.choice((1, x.shape[2]))
    hit = np.float32(rng.random(shape) < log_uniform(rng, 0.012, 0.15))
    values = rng.random(shape, np.float32)
    values = 255 * np.float32(values < white if chance(rng, 0.7) else values)
    cover, ink = (
        np.atleast_3d(cv2.resize(each, (side, side), interpolation=method))
        for each in (hit, hit * values)
    )
    return _replaced(example.clean, x * (1 - cover) + ink - example.clean)


def repaired(rng: Generator, example: Example) -> Example:
    """Salt and pepper on top, filled in by `repair`, whose guesses follow the other noise."""
    amount = log_uniform(rng, 0.02, 0.3)
    spec = f"salt-pepper:amount={amount}"
    salted = ungrain.add_noise(np.uint8(quantise(example.noisy)), spec, int(rng.integers(2**31)))
    filled = ungrain.denoise(salted, f"repair:amount={amount}", jobs=1)
    return replace(example, noise=np.float32(filled) - example.clean)
