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
"""The weights of red, green and blue in luma, from Rec. 601."""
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
    """Draw a value log-uniformly from one of the intervals between `knots`, all equally likely."""
    return float(np.exp(np.interp(rng.random(), np.linspace(0, 1, len(knots)), np.log(knots))))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def chance(rng: Generator, probability: float) -> bool:
    """Return True with this probability. As a factor, the result switches a term on or off."""
    return rng.random() < probability


def pick(rng: Generator, shares: Mapping[str, float]) -> str:
    """Draw one key of `shares`, with a probability in proportion to its value."""
    bounds = np.cumsum(list(shares.values()))
    return list(shares)[np.searchsorted(bounds, rng.random() * bounds[-1], "right")]


def normal(rng: Generator, like: Pixels) -> Pixels:
    """Draw standard normal noise in the shape of `like`."""
    return rng.standard_normal(like.shape, np.float32)


def hills(rng: Generator, side: int, spread: float, channels: int = 1) -> Pixels:
    """Draw a smooth random field, `side` × `side` × `channels`, of standard deviation about 1.

    It interpolates independent values that lie up to `2 * spread` pixels apart.
    """
    knots = rng.standard_normal((*[round(side / spread / 2) + 3] * 2, channels), np.float32)
    field = cv2.resize(knots, (side, side), interpolation=cv2.INTER_CUBIC)
    return np.asarray(field).reshape(side, side, channels)


def area(rng: Generator, side: int) -> Pixels:
    """Draw a mask of 0 and 1, `side` × `side` × 1, in the shape of blobs, corners or bars.

    It is 1 on 15% to 90% of the picture.
    """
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
    """Cut a square of `side` pixels from a random place in the picture."""
    top, left = (rng.integers(extent - side + 1) for extent in image.shape[:2])
    return image[top : top + side, left : left + side]


def turn(rng: Generator, image: Pixels) -> Pixels:
    """Flip and rotate the picture at random, by one of the square's eight symmetries."""
    return np.rot90(image[:, :: rng.choice((1, -1))], rng.integers(4))


def blur(image: Pixels, sigma: float) -> Pixels:
    """Blur each channel with a Gaussian whose standard deviation is `sigma` pixels."""
    return np.asarray(cv2.GaussianBlur(np.float32(image), (0, 0), sigma)).reshape(image.shape)


def resize(image: Pixels, factor: float, method: int | None = None) -> Pixels:
    """Scale the picture by `factor`: by default with area means to reduce, and cubic to enlarge."""
    if method is None:
        method = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
    image = np.ascontiguousarray(image, np.float32)
    return np.atleast_3d(cv2.resize(image, None, fx=factor, fy=factor, interpolation=method))


def grey(image: Pixels) -> Pixels:
    """Return the luma of an RGB picture as one channel, or a grey picture as it is."""
    return (image @ LUMA)[:, :, None] if image.shape[2] == 3 else image


def quantise(image: Pixels) -> Pixels:
    """Round and clip to whole numbers from 0 to 255, still as float32."""
    return np.clip(np.rint(image), 0, 255).astype(np.float32)


def rms(values: Pixels) -> float:
    """Return the root mean square, plus a tiny constant so that it is safe to divide by."""
    return float(np.sqrt(np.square(values).mean())) + 1e-9


def planes(image: Pixels, rim: int = 0) -> Pixels:
    """Convert a picture to channels × rows × columns, mirrored out by `rim` pixels on each side."""
    return np.pad(np.float32(image).transpose(2, 0, 1), ((0, 0), (rim, rim), (rim, rim)), "reflect")
