"""Random draws and small image operations that the scenes and the noises share.

Pictures are float32, rows × columns × channels, on the 0–255 scale.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Pixels = NDArray[np.float32]
SIDE = 256
"""The side of a generated scene, and of the largest picture that training draws."""
LUMA = np.array([0.299, 0.587, 0.114], np.float32)
RESAMPLING = cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4


class Streams:
    """A separate random generator for each named stage of one simulated picture.

    A stage's draws depend only on the seed and its name. So adding, removing or editing one stage
    leaves the draws of the others as they were, and two recipes can be compared like for like.
    """

    def __init__(self, *seed: int) -> None:
        self.seed = seed

    def __getitem__(self, stage: str) -> Generator:
        """A new generator, at the start of this stage's stream."""
        return np.random.default_rng([zlib.crc32(stage.encode()), *self.seed])


def between(rng: Generator, knots: Sequence[float]) -> float:
    """A draw that is as likely between any two neighbouring knots, and log-uniform there."""
    return float(np.exp(np.interp(rng.random(), np.linspace(0, 1, len(knots)), np.log(knots))))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def chance(rng: Generator, probability: float) -> bool:
    return rng.random() < probability


def pick(rng: Generator, shares: Mapping[str, float]) -> str:
    bounds = np.cumsum(list(shares.values()))
    return list(shares)[np.searchsorted(bounds, rng.random() * bounds[-1], "right")]


def normal(rng: Generator, like: Pixels) -> Pixels:
    return rng.standard_normal(like.shape, np.float32)


def hills(rng: Generator, side: int, spread: float, channels: int = 1) -> Pixels:
    """A smooth random field of deviation about 1."""
    knots = rng.standard_normal((*[round(side / spread / 2) + 3] * 2, channels), np.float32)
    field = cv2.resize(knots, (side, side), interpolation=cv2.INTER_CUBIC)
    return np.asarray(field).reshape(side, side, channels)


def area(rng: Generator, side: int) -> Pixels:
    """1 in a random part of the picture, up to nine tenths of it: a blob, a corner or bars."""
    y, x = np.float32(np.indices((side, side, 1))[:2]) / side
    form = rng.integers(3)
    if form == 0:
        field = hills(rng, side, log_uniform(rng, 12, 80))
    elif form == 1:
        field = np.hypot(y - rng.random(), x - rng.random())
    else:
        field = np.abs((y if chance(rng, 0.5) else x) - rng.choice((0, 0.5)))
    return np.float32(field > np.quantile(field[::4, ::4], rng.uniform(0.1, 0.85)))


def crop(rng: Generator, image: Pixels, side: int) -> Pixels:
    top, left = (rng.integers(extent - side + 1) for extent in image.shape[:2])
    return image[top : top + side, left : left + side]


def turn(rng: Generator, image: Pixels) -> Pixels:
    """One of the square's eight symmetries."""
    return np.rot90(image[:, :: rng.choice((1, -1))], rng.integers(4))


def blur(image: Pixels, sigma: float) -> Pixels:
    return np.asarray(cv2.GaussianBlur(np.float32(image), (0, 0), sigma)).reshape(image.shape)


def resize(image: Pixels, factor: float, method: int | None = None) -> Pixels:
    if method is None:
        method = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
    image = np.ascontiguousarray(image, np.float32)
    return np.atleast_3d(cv2.resize(image, None, fx=factor, fy=factor, interpolation=method))


def grey(image: Pixels) -> Pixels:
    return (image @ LUMA)[:, :, None] if image.shape[2] == 3 else image


def quantise(image: Pixels) -> Pixels:
    return np.clip(np.rint(image), 0, 255).astype(np.float32)


def rms(values: Pixels) -> float:
    return float(np.sqrt(np.square(values).mean())) + 1e-9


def planes(image: Pixels, rim: int = 0) -> Pixels:
    """Channels first, as the networks take them, with a mirrored rim."""
    return np.pad(np.float32(image).transpose(2, 0, 1), ((0, 0), (rim, rim), (rim, rim)), "reflect")
