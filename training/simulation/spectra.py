"""A family of noise power spectra, and noise shaped by them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft

from training.simulation.sampling import Pixels, chance, log_uniform, pick

FORMS = {
    "gaussian": 20,
    "octaves": 16,
    "cutoff": 24,
    "knots": 14,
    "kernel": 14,
    "band": 5,
    "line": 7,
}
"""The relative shares of the shapes of power spectrum that `amplitude` draws."""


def amplitude(rng: Generator, side: int, widest: float) -> Pixels:
    """Draw a frequency response that keeps white noise's variance, for a square of `side` pixels.

    It is laid out as `rfft2`'s result: `side` × (`side` // 2 + 1) × 1. `widest` bounds the size of
    the grain, as the standard deviation of a Gaussian blur in pixels.
    """
    fy, fx = np.float32(fft.fftfreq(side))[:, None], np.float32(fft.rfftfreq(side))
    u, v = fx, fy
    if chance(rng, 0.25):
        angle, ratio = rng.choice((0, rng.uniform(0, np.pi))), rng.lognormal(0, 0.35)
        cosine, sine = float(np.cos(angle)), float(np.sin(angle))
        u, v = (fx * cosine + fy * sine) * ratio, (fy * cosine - fx * sine) / ratio
    f2, width = u * u + v * v, log_uniform(rng, 0.35, widest)

    def blurred(sigma: float) -> Pixels:
        power = np.exp(np.maximum(-4 * (np.pi * sigma) ** 2 * f2, -40))
        return power / power.mean()

    form = pick(rng, FORMS)
    if form == "gaussian":
        power = blurred(width)
    elif form == "octaves":
        tilt = rng.uniform(0.1, 0.9)
        shares = (tilt**k * rng.lognormal(0, 0.4) for k in range(4))
        power = sum(share * blurred(0.55 * width * 2.1**k) for k, share in enumerate(shares))
    elif form == "cutoff":  # An aperture or a back-projection: level or rising, then a steep fall.
        radius2 = f2 if chance(rng, 0.65) else np.maximum(u * u, v * v)
        fall = (radius2 / rng.uniform(0.17, 0.42) ** 2) ** rng.uniform(1.8, 6)
        power = (f2 + 0.002) ** rng.normal(0.05, 0.25) / (1 + fall)
    elif form == "knots":
        heights = -np.cumsum(rng.normal(0.5 * width + 0.25, 0.5, 8))
        knots = 0.015, 0.04, 0.08, 0.15, 0.25, 0.35, 0.45, 0.65
        power = np.exp(np.interp(np.sqrt(f2), knots, heights))
    elif form == "kernel" and chance(rng, 0.3):  # A box filter.
        size = int(rng.integers(2, 5))
        power = np.square(np.sinc(size * fx) * np.sinc(size * fy) / np.sinc(fx) / np.sinc(fy))
    elif form == "kernel":  # Interpolation, as in demosaicing or registration.
        along = [1 - rng.uniform(0.3, 1) * np.sin(np.pi * f) ** 2 for f in (fx, fy)]
        power = (along[0] * along[1]) ** int(rng.integers(1, 3))
    elif form == "band":  # Sharpening.
        power = f2 ** rng.uniform(0.3, 0.8) * blurred(min(width + 0.1, 1.2))
    else:  # A slow amplifier smears noise along the scanned lines.
        memory, along = rng.uniform(0.05, 0.6), fx if chance(rng, 0.6) else fy
        power = 1 / (1 + memory**2 - 2 * memory * np.cos(2 * np.pi * along)) + 0 * f2
    power = power / power.mean() + chance(rng, 0.35) * log_uniform(rng, 0.005, 0.5)
    return np.sqrt(power / power.mean()).astype(np.float32)[:, :, None]


def shaped(rng: Generator, noise: Pixels, widest: float) -> Pixels:
    """Filter a square of white noise with a random response from `amplitude`.

    The variance is kept. `widest` bounds the size of the grain, in pixels.
    """
    return _filtered(noise, lambda side: amplitude(rng, side, widest)[:, :, 0])


def along_line(rng: Generator, noise: Pixels) -> Pixels:
    """Blur a square of white noise along one random direction, and keep its variance."""
    angle = rng.choice((0, np.pi / 2, rng.uniform(0, np.pi)), p=(0.4, 0.15, 0.45))
    width, floor = log_uniform(rng, 0.55, 3), chance(rng, 0.4) * log_uniform(rng, 0.02, 0.4)
    if angle in (0, np.pi / 2) and chance(rng, 0.35):  # A readout that drifts along each line.
        width, floor = log_uniform(rng, 4, 25), log_uniform(rng, 0.5, 4)

    def response(side: int) -> Pixels:
        along = fft.rfftfreq(side) * np.cos(angle) + fft.fftfreq(side)[:, None] * np.sin(angle)
        box = np.sinc(12**0.5 * width * along) ** 2
        power = box if chance(rng, 0.4) else np.exp(-4 * (np.pi * width * along) ** 2)
        return np.float32(np.sqrt((power / power.mean() + floor) / (1 + floor)))

    return _filtered(noise, response)


def high_passed(rng: Generator, noise: Pixels) -> Pixels:
    """Filter a square of white noise to a wide band of high frequencies, and keep its variance."""
    centre, width = (
        rng.permutation([rng.uniform(0.35, 0.5), rng.uniform(0, 0.5)]),
        rng.uniform(0.1, 0.25, 2),
    )
    width[np.argmin(centre)] *= rng.choice((1, 10))

    def response(side: int) -> Pixels:
        down, across = ((np.abs(fft.fftfreq(side)) - centre[:, None]) / width[:, None]) ** 2
        power = np.exp(-np.add.outer(down, across))[:, : side // 2 + 1]
        return np.float32(np.sqrt(power / power.mean()))

    return _filtered(noise, response)


def back_projected(rng: Generator, noise: Pixels) -> Pixels:
    """Give a square of white noise the spectrum of filtered back-projection, at the same variance.

    The rays that crossed the most matter are the noisiest, which draws streaks along them.
    """
    cutoff, order, ramp = rng.uniform(0.14, 0.45), rng.uniform(2, 5), rng.uniform(0.3, 1.3)
    angle, floor = rng.choice((0, rng.uniform(0, np.pi))), log_uniform(rng, 0.02, 1)
    sharpness = log_uniform(rng, 2, 60)

    def response(side: int) -> Pixels:
        fy, fx = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
        radius = np.hypot(fy, fx) + 0.005
        rays = floor + np.abs(np.sin(np.arctan2(fy, fx) - angle)) ** sharpness
        power = rays**2 * radius**ramp * np.exp(-((radius / cutoff) ** order))
        return np.float32(np.sqrt(power / power.mean()))

    return _filtered(noise, response)


def _filtered(noise: Pixels, response: Callable[[int], Pixels]) -> Pixels:
    """Multiply the spectrum of a square of noise by a frequency response, in each channel.

    The noise is first padded, so that it does not wrap around. `response` is given the padded side,
    and returns gains in the layout of `rfft2`.
    """
    side, padded = len(noise), fft.next_fast_len(len(noise) + 8, True)
    planes = np.pad(
        np.float32(noise).transpose(2, 0, 1), ((0, 0), *[(0, padded - side)] * 2), "reflect"
    )
    filtered = fft.irfft2(fft.rfft2(planes) * response(padded), (padded,) * 2)
    return np.ascontiguousarray(filtered[:, :side, :side].transpose(1, 2, 0))
