"""Stages that add outliers which no scene could hold: impulses and hot pixels.

Marks that could belong to the scene are in `marks.py`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

import ungrain
from training.simulation.example import Example, expected_variance
from training.simulation.sampling import (
    Pixels,
    blur,
    chance,
    grey,
    log_uniform,
    quantise,
)
from ungrain.blind.features import NoiseTraits
from ungrain.noise.photographic import demosaic


def _impulsive_example(clean: Pixels, noise: Pixels) -> Example:
    """Make an example of impulse noise, whose variance everywhere is the noise's mean square."""
    return Example(
        clean, noise, np.full_like(clean, np.square(noise).mean()), NoiseTraits(impulsive=1)
    )


def with_outliers(example: Example, outliers: Pixels) -> Example:
    """Add outliers to the noise, and their mean square to its variance.

    Without the extra variance, the denoiser would get a low sigma for an otherwise quiet picture,
    and would leave the outliers in.
    """
    variance = expected_variance(example) + np.square(outliers).mean()
    return Example(example.clean, example.noise + outliers, variance, NoiseTraits(impulsive=1))


def hot_pixels(rng: Generator, example: Example) -> Example:
    """Add lone bright samples, each in one channel, as a sensor's faulty sites give them."""
    return _with_spikes(rng, example, example.noise.shape)


def fireflies(rng: Generator, example: Example) -> Example:
    """Add lone bright pixels, equal in all channels, as a path tracer leaves them."""
    return _with_spikes(rng, example, (*example.noise.shape[:2], 1))


def _with_spikes(rng: Generator, example: Example, shape: tuple[int, ...]) -> Example:
    """Raise random samples far above the rest. With one channel in `shape`, all rise together."""
    hit = rng.random(shape, np.float32) < log_uniform(rng, 3e-4, 1.5e-2)
    spikes = np.float32(hit * log_uniform(rng, 100, 400) * rng.uniform(0.25, 1, shape))
    traits = example.traits._replace(gaussian=0, independent=0, impulsive=1)
    return Example(example.clean, example.noise + spikes, expected_variance(example), traits)


def hot_sites(rng: Generator, example: Example) -> Example:
    """Add hot pixels as demosaicing spreads them: small blots of one colour.

    A grey example is returned unchanged, since a blot with no colour could be a star.
    """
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
    return with_outliers(example, np.float32(spikes))


def impulses(rng: Generator, example: Example) -> Example:
    """Replace up to 38% of the samples by random values, or by black and white.

    A grey picture gets at least 2%, since fewer could be stars. In colour each impulse has one
    channel to itself, as no star does, so there may be far fewer.
    """
    x = example.clean
    amount = rng.uniform(0.15 if x.shape[2] == 1 else 0.04, 0.62) ** 2
    values = rng.random(x.shape, np.float32)
    values = 255 * (values if chance(rng, 0.8 if amount > 0.02 else 0.3) else np.rint(values))
    noise = np.where(rng.random(x.shape) < amount, values - x, example.noise)
    return _impulsive_example(x, noise)


def repaired(rng: Generator, example: Example) -> Example:
    """Add salt and pepper to the noisy picture, and fill it in again with `repair`.

    The filled samples follow the noise around them, and their errors become part of the noise.
    """
    amount = log_uniform(rng, 0.02, 0.3)
    spec = f"salt-pepper:amount={amount}"
    salted = ungrain.add_noise(np.uint8(quantise(example.noisy)), spec, int(rng.integers(2**31)))
    filled = ungrain.denoise(salted, f"repair:amount={amount}", jobs=1)
    return replace(example, noise=np.float32(filled) - example.clean)
