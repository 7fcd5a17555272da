"""Converts TIFF's palette, YCbCr and Lab pixels to RGB, keeping any extra channels."""

from __future__ import annotations

import numpy as np

from ungrain.files.metadata.ifd import Directory
from ungrain.files.tiff import codes
from ungrain.image.depth import Depth
from ungrain.image.page import LUMA
from ungrain.image.raster import Array, Raster

D50 = np.array([0.96422, 1, 0.82521])
XYZ_TO_SRGB = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.033454],
        [0.0719453, -0.2289914, 1.4052427],
    ]
)
"""The matrix from CIE XYZ with a D50 white to linear sRGB, using Bradford's adaptation."""


def through_palette(raster: Raster, tags: Directory) -> Raster:
    """Convert palette indices to RGB: 8-bit if the palette allows, and otherwise 16-bit."""
    table = np.array(tags[codes.COLOUR_MAP].numbers).astype(np.uint16).reshape(3, -1).T
    # Most palettes hold 8-bit colours, which writers widen by 257, by 256 or not at all.
    for factor in (257, 256, 1):
        if not (table % factor).any() and (table // factor).max() < 256:
            table = (table // factor).astype(np.uint8)
            break
    depth, stored = Depth(table.dtype), Depth(raster.dtype).scale
    return raster.map(
        lambda x: np.dstack(
            [table.take(x[:, :, 0], 0, mode="clip"), depth.store(x[:, :, 1:], stored)]
        )
    )


def from_ycbcr(raster: Raster, tags: Directory, depth: Depth) -> Raster:
    """Convert a full-resolution YCbCr raster to RGB (TIFF 6.0, sections 20 and 21)."""

    def given(code: int, default: list[float]) -> Array:
        numbers = tags[code].numbers if code in tags else []
        return np.array(numbers if len(numbers) == len(default) and any(numbers) else default)

    white = depth.limits[1]
    middle = (white + 1) // 2
    red, green, blue = given(codes.LUMA_WEIGHTS, list(LUMA))
    low, high = given(codes.REFERENCE_LEVELS, [0, white, *[middle, white] * 2]).reshape(3, 2).T
    if not green or (low == high).any():
        raise ValueError("its YCbCr tags make no sense")
    gains = np.array([white, middle - 1, middle - 1]) / (high - low)

    def convert(pixels: Array) -> Array:
        y, cb, cr = np.moveaxis((pixels[:, :, :3] - low) * gains, 2, 0)
        r, b = y + cr * (2 - 2 * red), y + cb * (2 - 2 * blue)
        rgb = np.dstack([r, (y - red * r - blue * b) / green, b])
        return np.dstack([depth.quantise(rgb), pixels[:, :, 3:]])

    return raster.map(convert)


def from_lab(raster: Raster, signed: bool) -> Raster:
    """Convert a CIE Lab raster to sRGB at the same depth (TIFF 6.0, section 23).

    `signed` says that a and b are stored in two's complement.
    """
    depth = Depth(raster.dtype)
    white, middle = depth.limits[1], (depth.limits[1] + 1) // 2
    if raster.dtype.kind != "u" or raster.channels < 3:
        raise NotImplementedError("Lab that is not three unsigned integers")

    def convert(pixels: Array) -> Array:
        a, b = (((pixels[:, :, i] ^ middle * signed) / middle - 1) * 128 for i in (1, 2))
        y = (pixels[:, :, 0] / white * 100 + 16) / 116
        roots = np.dstack([y + a / 500, y, y - b / 200])
        xyz = D50 * np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
        light = np.clip(xyz @ XYZ_TO_SRGB.T, 0, 1)
        rgb = np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
        return np.dstack([depth.quantise(rgb * white), pixels[:, :, 3:]])

    return raster.map(convert)
