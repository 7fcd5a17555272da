"""Simulated noises: each turns a clean patch into a noisy one, neither rounded nor clipped."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator
from scenes import Pixels, hills, log_uniform

from ungrain.noise.photographic import mottle, photograph

LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def normal(rng: Generator, like: Pixels) -> Pixels:
    return rng.standard_normal(like.shape, np.float32)


def blur(image: Pixels, sigma: float) -> Pixels:
    return np.asarray(cv2.GaussianBlur(image, (0, 0), sigma)).reshape(image.shape)


def additive(rng: Generator, x: Pixels) -> Pixels:
    noise = normal(rng, x) if rng.random() < 0.7 else rng.uniform(-1.73, 1.73, x.shape)
    return x + noise * log_uniform(rng, 2, 60) * rng.uniform(0.7, 1.3, x.shape[2])


def shot(rng: Generator, x: Pixels) -> Pixels:
    gain = 255 / log_uniform(rng, 6, 800)
    black = rng.uniform(0, 1) * x.min() * (rng.random() < 0.3)
    read = rng.uniform(0, 8) * (rng.random() < 0.4)
    return rng.poisson((x - black) / gain) * gain + black + read * normal(rng, x)


def speckle(rng: Generator, x: Pixels) -> Pixels:
    noise = normal(rng, x) if rng.random() < 0.7 else rng.uniform(-1.73, 1.73, x.shape)
    return x * (1 + log_uniform(rng, 0.04, 0.45) * noise)


def heavy_tailed(rng: Generator, x: Pixels) -> Pixels:
    if rng.random() < 0.25:
        return x + rng.laplace(0, log_uniform(rng, 3, 35), x.shape)
    share = rng.uniform(0.05, 0.35)
    spread = np.where(rng.random(x.shape) < share, 1 / share, 1)
    return x + log_uniform(rng, 2.5, 24) * spread * normal(rng, x)


def impulse(rng: Generator, x: Pixels) -> Pixels:
    hit = rng.random(x.shape) < rng.uniform(0.1, 0.65) ** 2
    return np.where(hit, rng.uniform(0, 255, x.shape), x)


def salt_pepper(rng: Generator, x: Pixels, most: float = 0.85) -> Pixels:
    hit = rng.random(x.shape) < most * rng.uniform(0.05, 1) ** 1.5
    salt = 0.5 if rng.random() < 0.85 else rng.integers(2)
    return np.where(hit, np.float32(255) * (rng.random(x.shape) < salt), x)


def mixed(rng: Generator, x: Pixels) -> Pixels:
    noisy = x + log_uniform(rng, 3, 35) * normal(rng, x) if rng.random() < 0.8 else shot(rng, x)
    return salt_pepper(rng, noisy, 0.35) if rng.random() < 0.7 else impulse(rng, noisy)


def unequal(rng: Generator, x: Pixels) -> Pixels:
    """Each channel at its own strength, as under a warm lamp."""
    return x + normal(rng, x) * [log_uniform(rng, 1.5, 45) for _ in range(x.shape[2])]


def skewed(rng: Generator, x: Pixels) -> Pixels:
    """Radar speckle and a renderer's noise, through a root or a logarithm."""
    looks, power = log_uniform(rng, 0.8, 30), rng.choice((0.02, 0.33, 0.5, 1))
    noise = rng.gamma(looks, 1 / looks, x.shape) ** power
    return x + log_uniform(rng, 5, 40) * (noise - noise.mean()) / noise.std()


def photons(rng: Generator, x: Pixels) -> Pixels:
    """So few that each one shows."""
    gain = max(x.mean(), 1) / log_uniform(rng, 0.1, 6)
    return rng.poisson(x / gain) * gain


def hot_pixels(rng: Generator, x: Pixels) -> Pixels:
    """Lone bright samples: a sensor's, which strike one channel, or a renderer's fireflies."""
    shape = x.shape if rng.random() < 0.5 else (*x.shape[:2], 1)
    hit = rng.random(shape) < log_uniform(rng, 4e-4, 1e-2)
    return x + hit * rng.uniform(40, 300, shape)


def octaves(rng: Generator, x: Pixels, finest: float, coarsest: float) -> Pixels:
    """Unit noise whose blurs double from about `finest`, with shares that tilt at random."""
    blurs = log_uniform(rng, finest, coarsest) * 2.1 ** np.arange(4)
    shares = rng.uniform(0.15, 0.9) ** np.arange(4) * rng.lognormal(0, 0.4, 4)
    return mottle(rng, x.shape, dict(zip(blurs, shares, strict=True)))


def grain(rng: Generator, x: Pixels) -> Pixels:
    """Film: neighbours share it, and the channels share some or all of it."""
    size = {rng.uniform(0.1, 1.6): 1.0}
    noise = mottle(rng, (*x.shape[:2], 1), size) * rng.choice((0.3, 1, 3, 1e3, 1e3))
    noise = noise + mottle(rng, x.shape, size)
    if rng.random() < 0.15:
        noise = smeared(rng, noise)
    elif rng.random() < 0.15:
        noise = cv2.blur(normal(rng, x), [int(rng.integers(2, 5))] * 2).reshape(x.shape)
    return x + noise * log_uniform(rng, 2.5, 25) / noise.std()


def smeared(rng: Generator, noise: Pixels) -> Pixels:
    """As strong, but shared along one axis, as a slow amplifier leaves it."""
    widths = rng.permutation([rng.uniform(0.4, 1.3), 0.01]).tolist()
    along = np.asarray(cv2.GaussianBlur(np.float32(noise), (0, 0), widths[0], None, widths[1]))
    return along.reshape(noise.shape) * (noise.std() / along.std())


def jpeg(rng: Generator, x: Pixels, least: int = 68) -> Pixels:
    sampling = rng.choice((0x221111, 0x221111, 0x211111, 0x111111))
    options = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(least, 99))]
    options += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, int(sampling)]
    top, left = rng.integers(8, size=2)
    shifted = np.pad(quantise(x).astype(np.uint8), ((top, 0), (left, 0), (0, 0)), "reflect")
    _, data = cv2.imencode(".jpg", shifted, options)
    decoded = np.asarray(cv2.imdecode(data, cv2.IMREAD_UNCHANGED), np.float32)
    return decoded.reshape(shifted.shape)[top:, left:]


def compressed(rng: Generator, x: Pixels) -> Pixels:
    return jpeg(rng, x + log_uniform(rng, 3, 30) * normal(rng, x))


def raw(rng: Generator, x: Pixels, photons: tuple[float, float] = (25, 4000)) -> Pixels:
    """A raw picture, developed with no noise reduction."""
    balance = rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.6)
    count, read = log_uniform(rng, *photons), log_uniform(rng, 0.2, 2)
    return photograph(x, rng, count, read, balance, rng.uniform(1, 2), rng.uniform(0, 1.3))


def finished(rng: Generator, x: Pixels) -> Pixels:
    """What a camera's own smoothing and sharpening leave, with colour coarser than brightness."""
    if rng.random() < 0.35:
        error = raw(rng, x, (200, 5000)) - x
        luma = (error @ LUMA)[:, :, None]
        chroma = blur(error - luma, log_uniform(rng, 0.5, 4)) * rng.uniform(0.7, 1.6)
        luma = blur(luma, rng.uniform(0.2, 1.0))
        return x + luma + rng.uniform(0, 1.2) * (luma - blur(luma, 1.3)) + chroma
    chroma = octaves(rng, x, 0.8, 2.5)
    chroma -= (chroma @ LUMA)[:, :, None]
    noise = octaves(rng, x[:, :, :1], 0.3, 0.7) + log_uniform(rng, 0.25, 1.3) * chroma
    brightness = blur((x @ LUMA)[:, :, None], 2) / 128 + 0.15
    # Cameras smooth flat areas hardest, so more is left along edges.
    edges = np.tanh(blur(np.abs(x - blur(x, 1.5)).mean(axis=2, keepdims=True), 2) / 6)
    noise *= brightness ** rng.uniform(-0.6, 0.3) * (1 + rng.uniform(0, 1.2) * edges)
    return x + noise * log_uniform(rng, 1.8, 11) / noise.std()


def unevenness(rng: Generator, side: int) -> Pixels:
    """A factor for the noise that drifts across the patch, or jumps."""
    field = hills(rng, side, rng.uniform(30, 80))
    return np.exp(rng.uniform(0.2, 0.8) * (np.sign(field) if rng.random() < 0.5 else field))


def quantise(x: Pixels) -> Pixels:
    return np.clip(np.rint(x), 0, 255).astype(np.float32)
