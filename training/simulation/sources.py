"""The sources of noise, each with its own dependence on the signal and its own distribution.

A source takes a clean picture `x` and a strength `sigma` in grey levels, and returns an `Example`.
"""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

from training.simulation.demosaicing import edge_directed
from training.simulation.example import Example
from training.simulation.sampling import (
    Pixels,
    blur,
    chance,
    grey,
    hills,
    log_uniform,
    normal,
    pick,
    rms,
)
from ungrain.blind.features import NoiseTraits
from ungrain.noise.photographic import demosaic, photograph, to_levels, to_light

TAILS = {"uniform": 8, "laplace": 6, "student": 8, "contaminated": 18, "skewed": 12}
"""The relative shares of the non-Gaussian distributions that noise is drawn from."""


def _independent(
    clean: Pixels, noise: Pixels, variance: Pixels | float, **traits: float
) -> Example:
    """Make an example whose noise is independent from sample to sample, and of known variance."""
    variance = np.broadcast_to(np.float32(variance), clean.shape)
    return Example(clean, np.float32(noise), variance, NoiseTraits(independent=1, **traits))


def _above_black(rng: Generator, x: Pixels) -> Pixels:
    """Return the picture less a random black level, which is from 0 to its darkest value."""
    return np.maximum(x - x.min() * rng.choice((0, rng.uniform(0, 1), rng.uniform(0.8, 1))), 0)


def _unit_noise(rng: Generator, x: Pixels, normal_share: float = 60) -> Pixels:
    """Draw white noise in the shape of `x`, of mean 0 and variance 1, from a random distribution.

    `normal_share` is the Gaussian's share, on the scale of `TAILS`.
    """
    tails = pick(rng, {"normal": normal_share, **TAILS})
    if tails == "uniform":
        return (rng.random(x.shape, np.float32) - 0.5) * 12**0.5
    if tails == "laplace":
        return rng.laplace(0, 0.5**0.5, x.shape)
    if tails == "student":
        freedom = log_uniform(rng, 3, 12)
        return rng.standard_t(freedom, x.shape) * (1 - 2 / freedom) ** 0.5
    if tails == "contaminated":
        share = rng.uniform(0.05, 0.35)
        noise = normal(rng, x) * np.where(rng.random(x.shape) < share, 1 / share, 1)
    elif tails == "skewed":  # Speckle through a logarithm, a root or neither.
        noise = rng.gamma(log_uniform(rng, 0.8, 20), 1, x.shape) ** rng.choice((0.02, 0.25, 0.5, 1))
    else:
        return normal(rng, x)
    return (noise - noise.mean()) / noise.std()


def _speckle_power(rng: Generator, x: Pixels, looks: int, across: float, down: float) -> Pixels:
    """Draw the intensity of speckle, rows × columns, on an arbitrary scale.

    It is the summed power of one blurred complex Gaussian field for each look. `across` and `down`
    are the blur's standard deviations in pixels.
    """
    fields = rng.standard_normal((2 * looks, *x.shape[:2]), np.float32)
    return sum(cv2.GaussianBlur(each, (0, 0), across, sigmaY=down) ** 2 for each in fields)


# The sources. Each makes noise whose root mean square is about `sigma`.


def none(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Return the picture as an example with no noise."""
    return Example(x, 0 * x, 0 * x)


def gaussian(rng: Generator, x: Pixels, sigma: float) -> Example:
    return _independent(x, sigma * normal(rng, x), sigma**2, gaussian=1)


def additive(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add white noise of one strength everywhere, from a random non-Gaussian distribution."""
    return _independent(x, sigma * _unit_noise(rng, x, normal_share=0), sigma**2)


def signal_dependent(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add white noise whose strength depends on the brightness.

    The noise level function is a power of the light, or a random curve, as after a tone curve.
    """
    if chance(rng, 0.6):
        light = _above_black(rng, x)
        level = (light / (light.mean() + 1) + log_uniform(rng, 0.03, 1)) ** rng.uniform(-0.4, 1)
    else:
        knots = np.linspace(x.min(), x.max() + 20, 5)
        level = np.exp(np.interp(x, knots, rng.normal(0, 0.3, 5).cumsum()))
    level = np.float32(level * sigma / rms(level))
    return _independent(x, level * _unit_noise(rng, x), level * level)


def multiplicative(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add white noise in proportion to the brightness, with a relative strength of at most 0.6."""
    level = x * min(sigma / rms(x), 0.6)
    return _independent(x, level * _unit_noise(rng, x), level * level)


def photons(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add Poisson shot noise, at times with a photomultiplier's uneven gain and with read noise."""
    light = _above_black(rng, x)
    typical = light.mean() if chance(rng, 0.6) else np.quantile(light[::2, ::2], 0.98)
    gain = min(sigma**2 / (typical + 0.5), 130 if chance(rng, 0.25) else 30)
    counts, excess = rng.poisson(light / gain).astype(np.float32), 1.0
    if chance(rng, 0.35):
        pulses = log_uniform(rng, 1, 10)
        counts, excess = rng.gamma(counts * pulses + 1e-6, 1 / pulses), 1 + 1 / pulses
    read = chance(rng, 0.6) * sigma * log_uniform(rng, 0.03, 0.9)
    noise = counts * gain - light + read * normal(rng, x)
    return _independent(x, noise, excess * gain * light + read**2)


def coherent(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Multiply the picture by the speckle of a laser, radar or ultrasound, of one to eight looks.

    The picture and its target are dimmed if the noise would otherwise be stronger than `sigma`.
    """
    width, looks = rng.uniform(0.4, 1.3), round(log_uniform(rng, 1, 8))
    stretch = rng.lognormal(0, 0.4) ** chance(rng, 0.4)
    power = _speckle_power(rng, x, looks, width * stretch, width)
    gain = np.atleast_3d(power) ** rng.choice((0.5, 0.5, 1))
    gain /= gain.mean()
    x = np.float32(x * min(sigma / (gain.std() * rms(x)), 1))
    return Example(x, np.float32(x * (gain - 1)), np.float32(x * x * gain.var()))


def radar(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Simulate a radar amplitude image: speckle of a few looks, and very bright buildings.

    The buildings are added to the target too. The number of looks sets the strength of the noise,
    so `sigma` is not used.
    """
    side, looks = len(x), round(log_uniform(rng, 0.7, 9))
    width = rng.choice((0.1, rng.uniform(0.4, 0.9)))
    power = np.atleast_3d(_speckle_power(rng, x, looks, width, width))
    echo = np.zeros((side, side, 1), np.float32)
    town = hills(rng, side, log_uniform(rng, 6, 40))[:, :, 0] > rng.uniform(-1, 1.5)
    places = np.argwhere(town & (rng.random(town.shape) < log_uniform(rng, 3e-4, 2e-2)))
    typical, largest = x.mean() * log_uniform(rng, 2.5, 10), rng.integers(2, 6)
    for top, left in places:
        tall, wide = rng.integers(1, largest + 1, 2)
        echo[top : top + tall, left : left + wide] = typical * rng.lognormal(0, 0.5)
    echo = blur(echo, max(width, 0.3))
    gain = np.sqrt(power)
    gain /= gain.mean()
    clean = np.hypot(x, echo)
    # One strong reflector in a pixel gives a steady echo. Many weaker ones give speckle.
    speckled = clean if chance(rng, 0.5) else x * x / (clean + 1e-3) + 0.15 * echo
    exposure = min(rng.uniform(35, 90) / (x.mean() + 1), 1)
    clean, speckled = np.float32(clean * exposure), np.float32(speckled * exposure)
    traits = NoiseTraits(independent=float(width < 0.2))
    return Example(clean, speckled * (gain - 1), np.square(speckled) * gain.var(), traits)


def echoes(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add speckle as ultrasound shows it: on a logarithmic scale, and wider than it is deep."""
    depth, looks = rng.uniform(0.45, 1.2), round(log_uniform(rng, 0.6, 4))
    width = depth * log_uniform(rng, 1, 3.5)
    power = _speckle_power(rng, x, looks, width, depth)
    speckle = np.atleast_3d(np.log(power / power.mean() + log_uniform(rng, 0.003, 0.3)))
    level = (x / (x.mean() + 1) + 0.1) ** (chance(rng, 0.5) * rng.uniform(0, 0.7))
    level = np.float32(level * sigma / rms(level))
    return Example(x, np.float32(level * (speckle - speckle.mean()) / speckle.std()), level * level)


def bayer(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add the noise of a Bayer sensor, demosaiced and developed with no noise reduction.

    The demosaicing is linear or edge-directed, and at times the result is sharpened.
    """

    def interpolate(error: Pixels, sites: Pixels, mosaic: Pixels) -> Pixels:
        if chance(rng, 0.4):
            return demosaic(error, sites, rng.uniform(0, 1.3))
        smoothing = rng.uniform(0.5, 1.5) if chance(rng, 0.7) else 0.1
        noise = edge_directed(error, sites, mosaic, rng.uniform(0.3, 1.5), smoothing)
        noise = blur(noise, rng.uniform(0.2, 0.65))
        detail = grey(noise) - blur(grey(noise), rng.uniform(0.7, 2))
        return noise + chance(rng, 0.5) * rng.uniform(0, smoothing) * detail

    balance = rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.6)
    count, read = (180 / sigma) ** 2, log_uniform(rng, 0.2, 2)
    colours = np.ascontiguousarray(np.broadcast_to(x, (*x.shape[:2], 3)))
    noisy = photograph(colours, rng, count, read, balance, rng.uniform(1, 2), interpolate)
    return Example(x, np.float32(noisy if x.shape[2] == 3 else grey(noisy)) - x)


def path_traced(rng: Generator, x: Pixels, sigma: float) -> Example:
    """Add the Monte Carlo noise of a render with few rays a pixel.

    The channels share most of the noise, and the luckiest pixels are fireflies.
    """
    encoded = chance(rng, 0.5)
    light = np.float32(to_light(x)) if encoded else x / 255
    spread = min(sigma / (x.mean() + 5) * (2 if encoded else 1), 1.2)
    rays = ((grey(light) + 0.02) / (light.mean() + 0.02)) ** rng.uniform(0, 1) / spread**2
    form = pick(rng, {"rare hits": 3, "uneven paths": 4, "common hits": 3})
    if form == "common hits":  # Most rays find the light, so the unlucky pixels stand out.
        hit = rng.uniform(0.5, 0.92)
        count = np.maximum(np.rint(rays * (1 - hit) / hit), 1).astype(int)
        luck = rng.binomial(count, hit) / (count * hit)
        luck += 0.4 * np.sqrt(luck / rays) * normal(rng, rays)
    else:
        luck = rng.poisson(rays) / rays if form == "rare hits" else rng.gamma(rays, 1 / rays)
    tint = 1 + spread * log_uniform(rng, 0.03, 0.6) * normal(rng, x)
    light = light * np.maximum(luck, 0) * np.maximum(tint, 0)
    return Example(x, np.float32(to_levels(light) if encoded else 255 * light) - x)


SOURCES = {
    each.__name__: each
    for each in (
        none,
        gaussian,
        additive,
        signal_dependent,
        multiplicative,
        photons,
        coherent,
        radar,
        echoes,
        bayer,
        path_traced,
    )
}
