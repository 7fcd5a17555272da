"""TIFF: every depth, layout and usual compression, a page at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import BinaryIO

from ungrain.files.base import WriteOptions
from ungrain.files.format import EVERY_MODEL, RICH, Format, byte_or_word
from ungrain.image.depth import Depth
from ungrain.image.page import Page
from ungrain.image.stack import Stack


def _read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    from ungrain.files.tiff.reading import read

    return read(file, max_pixels)


def _write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    from ungrain.files.tiff.writing import write

    return write(file, pages, options)


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    # Few programs read other packed depths, so those are written only where the source had them.
    usual = not depth.maxval or (depth.maxval in (1, 3, 15) and page.raster.channels == 1)
    kept = page.metadata.layout.get("bits") == depth.bits
    return depth if usual or kept else byte_or_word(depth, page)


FORMATS = [
    Format(
        "tiff",
        (".tif", ".tiff", ".btf"),
        rb"II[*+]\0|MM\0[*+]",
        _read,
        _write,
        _nearest_depth,
        models=EVERY_MODEL,
        alpha=EVERY_MODEL,
        pages="many",
        holds=RICH | {"spacing", "channel_names", "nodata", "premultiplied", "negative"},
    )
]
