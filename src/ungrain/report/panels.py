"""Labelled pictures side by side, before a file or a terminal has given them a size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from PIL import Image, ImageDraw

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.report.display import as_image
from ungrain.study.crop import Crop

MARK = "#ff3b30"
"""The red in which a crop is outlined."""


@frozen
class Panel:
    """One 8-bit picture, rows × columns × channels, and how to fit it into a square."""

    pixels: Array
    shrink: Literal["cut", "average", "sample"] = "cut"
    """How a picture that is too large is made to fit: cut to its middle, averaged or subsampled.

    Averaging hides noise, so only an overview may use it.
    """
    mark: Crop | None = None
    """A rectangle to outline in red, in the picture's own pixels."""

    def fitted(self, side: int) -> Image.Image:
        """Return the picture as an RGB image no larger than `side` either way.

        A small picture is enlarged only by a whole factor, so that its pixels stay square.
        """
        height, width = self.pixels.shape[:2]
        if self.shrink == "cut" and max(width, height) > side:
            middle = Crop(0, 0, width, height).resized(side, width, height)
            return as_image(middle.of(self.pixels)).convert("RGB")
        factor = side // max(width, height) or side / max(width, height)
        smooth = factor < 1 and self.shrink == "average"
        image = as_image(self.pixels).resize(
            (max(1, round(width * factor)), max(1, round(height * factor))),
            Image.Resampling.LANCZOS if smooth else Image.Resampling.NEAREST,
        )
        image = image.convert("RGB")
        if box := self.mark:
            corners = np.array([box.left, box.top, box.left + box.width, box.top + box.height])
            inside = np.minimum(corners * factor, np.tile(image.size, 2) - 1)
            ImageDraw.Draw(image).rectangle(inside.tolist(), outline=MARK)
        return image


@frozen
class Column:
    """Panels to show one above another, under a label and a caption."""

    label: str
    caption: str
    panels: Sequence[Panel]


@frozen
class Block:
    """Columns with the same kinds of panel, under one title."""

    title: str
    legend: str
    columns: Sequence[Column]
    side: int
    """The side of a panel in pixels, where there is room."""


def balanced(count: int, most: int) -> int:
    """Return how many of `count` items to put in a row, at most `most`, so that rows are even."""
    return -(-count // -(-count // max(most, 1)))
