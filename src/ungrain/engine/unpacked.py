"""From a page's samples to the planes that filters see."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ungrain.depth import Scale
from ungrain.engine import colour, holes
from ungrain.engine.colour import Channels
from ungrain.engine.picture import Picture
from ungrain.errors import UsageError
from ungrain.page import Page
from ungrain.raster import Array


class Source:
    def __init__(self, page: Page, scale: Scale, channels: Channels) -> None:
        if channels != "rgb" and page.model not in ("grey", "rgb"):
            raise UsageError(f"--channels {channels} is for RGB images; leave it out")
        self.page, self.scale, self.channels = page, scale, channels
        self._typical = holes.background(page.raster, page.colours, page.alpha)
        self.colours = self._colours()
        self.selected = self._selected()

    @property
    def has_holes(self) -> bool:
        return self._typical is not None

    def holes(self, pixels: Array) -> Array:
        return holes.find(pixels, self.page.colours, self.page.alpha)

    def mostly_visible(self, rows: slice, columns: slice) -> bool:
        return not self.has_holes or self.holes(self.page.raster.read(rows, columns)).mean() < 0.1

    def _colours(self) -> Picture:
        """The page's colours, with holes filled, and as one plane if all three are equal."""
        raster, precision = self.page.raster, np.result_type(self.page.raster.dtype, np.float32)
        count = 1 if _is_grey_in_rgb(self.page) else self.page.colours

        def read(rows: slice, columns: slice) -> Array:
            pixels = raster.read(rows, columns)
            if self.has_holes:
                floats = pixels[:, :, : self.page.colours].astype(precision)
                pixels = np.where(self.holes(pixels), np.nan, floats)
            planes = pixels[:, :, :count].transpose(2, 0, 1)
            return planes if raster.channels == 1 else np.ascontiguousarray(planes)

        shape = (count, raster.height, raster.width)
        picture = Picture(read, shape, raster.dtype, self.scale.level)
        if self._typical is None:
            return picture
        fill = functools.partial(holes.fill, typical=self._typical[:count])
        return replace(picture, dtype=precision).filtered(fill, holes.REACH, "nearest")

    def _selected(self) -> Picture:
        if self.channels == "rgb":
            return self.colours
        middle = self.scale.black + self.scale.peak / 2
        select = functools.partial(colour.select, channels=self.channels, middle=middle)
        shape = (1 if self.channels == "luma" else 2, *self.colours.shape[1:])
        return self.colours.in_domain("floats").map(select, shape=shape)


def _is_grey_in_rgb(page: Page) -> bool:
    def is_grey(pixels: Array) -> bool:
        return all(np.array_equal(pixels[:, :, 0], pixels[:, :, i], equal_nan=True) for i in (1, 2))

    # The first row settles nearly every colour image at no cost.
    if page.model != "rgb" or not is_grey(page.raster.read(slice(0, 1))):
        return False
    return all(map(is_grey, page.raster.bands()))
