"""Small marks that could be defects or could belong to the scene: spots, blots, dashes and snow.

Each function returns the picture with marks on it. Under `spots=keep` training paints them on the
clean scene, so that the model keeps them. Under `spots=remove` it counts them as noise.
"""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

from training.simulation.sampling import RESAMPLING, Pixels, blur, chance, log_uniform


def bright_spots(rng: Generator, x: Pixels) -> Pixels:
    """Add points of light up to a few pixels wide: gamma and cosmic rays, or stars and glints."""
    side = len(x)
    count = 1 + round(side**2 * log_uniform(rng, 3e-4, 1.2e-2))
    heights = log_uniform(rng, 40, 700) * rng.exponential(1, count)
    light, width = np.zeros((side, side), np.float32), log_uniform(rng, 0.4, 1.2)
    places = rng.integers(side, size=(count, 2))
    light[tuple(places.T)] = heights
    for (y, left), height in zip(places[::8] if chance(rng, 0.3) else (), heights, strict=False):
        # A particle that grazes the sensor leaves a short track.
        end = np.int32(rng.normal((left, y), 3)).tolist()
        cv2.line(light, (int(left), int(y)), end, height / 2)
    return x + blur(light[:, :, None], width) * max(2 * np.pi * width**2, 1)


def snow(rng: Generator, x: Pixels) -> Pixels:
    """Add light and dark impulses, blurred as by a lens or a narrow bandwidth."""
    shape = *x.shape[:2], rng.choice((1, x.shape[2]))
    hit, width = rng.random(shape) < log_uniform(rng, 0.005, 0.04), log_uniform(rng, 0.5, 1.2)
    heights = rng.choice((-1, 1), shape) * (1 - chance(rng, 0.6) * rng.random(shape))
    return x + blur(hit * heights, width) * 2 * np.pi * width**2 * log_uniform(rng, 50, 160)


def blots(rng: Generator, x: Pixels) -> Pixels:
    """Paint on impulses a few pixels wide, as in an enlarged picture."""
    width = rng.choice((2, log_uniform(rng, 1.5, 3)))
    return _inked(rng, x, (width, width), white=rng.choice((0.5, 0.5, 0.5, 0, 1)))


def dashes(rng: Generator, x: Pixels) -> Pixels:
    """Paint on short horizontal runs, one pixel tall, as from a worn tape or a bad link."""
    return _inked(rng, x, (1, rng.uniform(2, 9)), white=rng.beta(0.3, 0.3))


def _inked(rng: Generator, x: Pixels, sizes: tuple[float, float], white: float) -> Pixels:
    """Paint over random cells of a grid, whose height and width in pixels are `sizes`.

    Usually the share `white` of them are white and the rest black. At times all take random values.
    """
    side, method = len(x), int(rng.choice(RESAMPLING))
    shape = *(round(side / size) for size in sizes), rng.choice((1, 1, x.shape[2]))
    hit = np.float32(rng.random(shape) < log_uniform(rng, 0.006, 0.12))
    values = rng.random(shape, np.float32)
    values = 255 * np.float32(values < white if chance(rng, 0.7) else values)
    cover, ink = (
        np.atleast_3d(cv2.resize(each, (side, side), interpolation=method))
        for each in (hit, hit * values)
    )
    return x * (1 - cover) + ink


MARKS = {each.__name__: each for each in (bright_spots, snow, blots, dashes)}
