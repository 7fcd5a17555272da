"""Brightness and colour differences (Y, Cb and Cr of BT.601), to filter one or the other."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ungrain.image.page import LUMA
from ungrain.image.raster import Array

Channels = Literal["rgb", "luma", "chroma"]
RED, GREEN, BLUE = LUMA


def select(planes: Array, channels: Channels, middle: float) -> Array:
    """Convert RGB planes to one of luma (Y), or to two of chroma (Cb, Cr) centred on `middle`.

    A single input plane stands for three equal ones.
    """
    r, g, b = np.broadcast_to(planes, (3, *planes.shape[1:]))
    y = g + RED * (r - g) + BLUE * (b - g)
    if channels == "luma":
        return y[None]
    return np.stack([(b - y) / (2 - 2 * BLUE), (r - y) / (2 - 2 * RED)]) + middle


def to_rgb(change: Array, channels: Channels) -> Array:
    """Convert a change in luma or in chroma to the change in RGB that leaves the other alone.

    For luma it is one plane, which applies to all three colours.
    """
    if channels == "luma":
        return change
    b, r = change[0] * (2 - 2 * BLUE), change[1] * (2 - 2 * RED)
    return np.stack([r, -(RED * r + BLUE * b) / GREEN, b])
