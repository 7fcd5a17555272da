"""Rectangular crops of a picture, and the automatic choice of the one most worth showing."""

from __future__ import annotations

import itertools
import re

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Array

CROP_SIDE = 64
PLACES_A_SIDE = 7
"""The candidate crops along each axis. The number is fixed, so a large picture takes no longer."""
POOL = 4
"""The side of the blocks averaged to judge a crop. Their means keep edges and lose most noise."""


@frozen
class Crop:
    """A rectangle in pixels, in the picture as a viewer shows it (after its EXIF orientation)."""

    left: int
    top: int
    width: int
    height: int

    @classmethod
    def parse(cls, text: str, side: int = CROP_SIDE) -> Crop:
        """Parse X,Y,WIDTH,HEIGHT; X,Y,SIDE; WIDTHxHEIGHT+X+Y; or X,Y for a `side` square."""
        if found := re.fullmatch(r"(\d+)x(\d+)\+(\d+)\+(\d+)", text, re.ASCII):
            text = ",".join(found.group(3, 4, 1, 2))
        if not re.fullmatch(r"\d+,\d+(,0*[1-9]\d*){0,2}", text, re.ASCII):
            raise UsageError(f"--crop takes X,Y,WIDTH,HEIGHT in pixels, not '{text}'")
        left, top, *size = map(int, text.split(","))
        size = size or [side]
        return cls(left, top, size[0], size[-1])

    def __str__(self) -> str:
        return f"{self.left},{self.top},{self.width},{self.height}"

    def within(self, width: int, height: int) -> Crop:
        """Return the crop clipped to a picture of this size. Raises if it starts outside."""
        if self.left >= width or self.top >= height:
            raise UsageError(f"--crop starts outside the image, which is {width}×{height}")
        return Crop(
            self.left,
            self.top,
            min(self.width, width - self.left),
            min(self.height, height - self.top),
        )

    def resized(self, side: int, width: int, height: int) -> Crop:
        """A square about the same centre, moved and cut to lie in a picture of this size."""
        left = max(0, min(self.left + (self.width - side) // 2, width - side))
        top = max(0, min(self.top + (self.height - side) // 2, height - side))
        return Crop(left, top, side, side).within(width, height)

    def of(self, pixels: Array) -> Array:
        """Return this part of an array whose first axes are rows and columns, as a view."""
        return pixels[self.top : self.top + self.height, self.left : self.left + self.width]

    def cut(self, page: Page) -> Page:
        """Return this part of a page, turned upright. The rest of the page is not read."""
        orientation, (width, height) = page.metadata.orientation, upright_size(page)
        top = height - self.top - self.height if orientation in (3, 4, 7, 8) else self.top
        left = width - self.left - self.width if orientation in (2, 3, 6, 7) else self.left
        place = slice(top, top + self.height), slice(left, left + self.width)
        return page.with_pixels(
            page.raster.read(*place[:: -1 if orientation >= 5 else 1])
        ).upright()


def upright_size(page: Page) -> tuple[int, int]:
    """Return the page's (width, height) after its EXIF orientation is applied."""
    width, height = page.raster.width, page.raster.height
    return (height, width) if page.metadata.orientation >= 5 else (width, height)


def spread(page: Page, side: int) -> list[Crop]:
    """Return square crops on an even grid over the page, at most `PLACES_A_SIDE` each way."""
    width, height = upright_size(page)
    lefts, tops = (
        dict.fromkeys(np.linspace(0, max(length - side, 0), PLACES_A_SIDE, dtype=int).tolist())
        for length in (width, height)
    )
    return [
        Crop(left, top, side, side).within(width, height)
        for top, left in itertools.product(tops, lefts)
    ]


def _interest(part: Page) -> float:
    """Score how well a crop would show a filter's effect.

    The score is high where detail, which a filter may harm, lies beside a flat area, where noise
    shows.
    """
    pixels = part.raster.whole()
    rows, columns = (length // POOL for length in pixels.shape[:2])
    if min(rows, columns) < 2:
        return 0
    pixels = pixels[: rows * POOL, : columns * POOL]
    # One channel, green if there is one, tells as much as all of them.
    channel = part.colours // 2
    plane = np.where(part.holes(pixels)[:, :, channel], np.nan, pixels[:, :, channel])
    pooled = plane.reshape(rows, POOL, columns, POOL).mean(axis=(1, 3), dtype=np.float64)
    slopes = np.hypot(np.diff(pooled, axis=0)[:, 1:], np.diff(pooled, axis=1)[1:])
    # Holes, and clipped or padded areas, show neither noise nor detail.
    live = slopes[slopes > 0]
    if not live.size:
        return 0
    calm, busy = np.quantile(live, (0.25, 0.9))
    return float((busy - calm) * (live.size / slopes.size) ** 2)


def most_informative(page: Page, side: int) -> Crop:
    """Choose the square crop that best shows both detail and flat, noisy areas."""
    return max(spread(page, side), key=lambda crop: _interest(crop.cut(page)))
