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


@frozen
class Panel:
    pixels: Array
    shrink: Literal["cut", "average", "sample"] = "cut"
    """How it is made to fit. Averaging hides noise, so only an overview may do it."""
    mark: Crop | None = None

    def fitted(self, side: int) -> Image.Image:
        """No larger than `side`; enlarged only by a whole factor, so that pixels stay square."""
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
    """The size of a panel, where there is room."""


def balanced(count: int, most: int) -> int:
    """How many go across, so that the last row is not left nearly empty."""
    return -(-count // -(-count // max(most, 1)))
