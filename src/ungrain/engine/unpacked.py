"""Converts a page's stored samples to the planes that filters see."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ungrain.engine import colour, filling
from ungrain.engine.colour import Channels
from ungrain.engine.planes import Planes
from ungrain.errors import UsageError
from ungrain.image.depth import Scale
from ungrain.image.page import Page
from ungrain.image.raster import Array


class Unpacked:
    """A page's colours as planes: holes filled, alpha set aside, and the channels selected."""

    def __init__(
        self, page: Page, scale: Scale, channels: Channels, kept_channels: Channels = "rgb"
    ) -> None:
        part = kept_channels if channels == "rgb" else channels
        if part != "rgb" and page.model not in ("grey", "rgb"):
            raise UsageError(f"--channels {part} is for RGB images; leave it out")
        self.page, self.scale, self.channels = page, scale, channels
        self.kept_channels = kept_channels
        self._typical = filling.background(page)
        self.colours = self._colours()
        self.selected = self._selected()
        self.quantum = 0 if page.depth.is_float else 1 / scale.level
        """The step between the page's values, in grey levels."""
        self.group_values: dict[Hashable, Any] | None = None
        """The estimates that this page shares with pages like it; None until one is asked for."""

    @property
    def has_holes(self) -> bool:
        return self._typical is not None

    @property
    def valid(self) -> Planes | None:
        """A boolean plane that is true where no channel has a hole; None if there are no holes."""
        page = self.page

        def read(rows: slice, columns: slice) -> Array:
            return ~page.holes(page.raster.read(rows, columns)).max(axis=2)[None]

        shape = 1, page.raster.height, page.raster.width
        return Planes(read, shape, np.dtype(bool)) if self.has_holes else None

    def _colours(self) -> Planes:
        """The page's colours, with holes filled, and as one plane if all three are equal."""
        page, raster, has_holes = self.page, self.page.raster, self.has_holes
        precision = np.result_type(raster.dtype, np.float32)
        count = 1 if _is_grey_in_rgb(page) else page.colours

        def read(rows: slice, columns: slice) -> Array:
            pixels = raster.read(rows, columns)
            if has_holes:
                floats = pixels[:, :, : page.colours].astype(precision)
                pixels = np.where(page.holes(pixels), np.nan, floats)
            planes = pixels[:, :, :count].transpose(2, 0, 1)
            return planes if raster.channels == 1 else np.ascontiguousarray(planes)

        shape = (count, raster.height, raster.width)
        picture = Planes(read, shape, raster.dtype, self.scale)
        if self._typical is None:
            return picture
        fill = functools.partial(filling.fill, typical=self._typical[:count])
        return replace(picture, dtype=precision).filtered(fill, filling.FILL_REACH, "nearest")

    def _selected(self) -> Planes:
        """The planes to filter: all the colours, or only their luma or their chroma."""
        if self.channels == "rgb":
            return self.colours
        middle = self.scale.black + self.scale.peak / 2
        select = functools.partial(colour.select, channels=self.channels, middle=middle)
        shape = (1 if self.channels == "luma" else 2, *self.colours.shape[1:])
        return self.colours.in_domain("floats").map(select, shape=shape)


def _is_grey_in_rgb(page: Page) -> bool:
    """Whether a page is RGB with its three channels equal everywhere."""

    def is_grey(pixels: Array) -> bool:
        return all(np.array_equal(pixels[:, :, 0], pixels[:, :, i], equal_nan=True) for i in (1, 2))

    # The first row settles nearly every colour image at no cost.
    if page.model != "rgb" or not is_grey(page.raster.read(slice(0, 1))):
        return False
    return all(map(is_grey, page.raster.bands()))
