"""JPEG, written at a high quality and without chroma subsampling."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ungrain.files import pillow
from ungrain.files.base import CutShort, WriteOptions, check_size, codecs
from ungrain.files.format import RICH, Format
from ungrain.files.jpeg import notes, segments
from ungrain.files.jpeg.segments import EOI, SOI
from ungrain.image.page import Metadata, Page
from ungrain.image.stack import Stack

QUALITY = 95
DENSEST_JPEG = 8 * 64
"""The most pixels that one byte can encode: Huffman coding spends at least a bit on a block."""
FILLER = bytes(range(1, 255))
"""Bytes that are appended to the last scan, to test whether the decoder reads past its end."""


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    parts = segments.split(file.read())
    check_size(parts.width, parts.height, max_pixels)
    too_few_bytes = parts.width * parts.height > DENSEST_JPEG * len(parts.coded)
    if parts.lacks_scans or (too_few_bytes and not parts.arithmetic):
        raise CutShort
    metadata = notes.read(parts.notes, parts.trailer)
    if parts.lacks_detail:
        gone = "fine detail whose scans are missing from the source, which may be cut short"
        metadata = replace(metadata, unreadable=(*metadata.unreadable, gone))
    page = _decoded(parts, EOI, metadata)
    if _may_have_run_dry(parts, page):
        # Decoding a complete scan never reads the bytes after it, so filler must change nothing.
        probe = _decoded(parts, FILLER + EOI, metadata)
        if not np.array_equal(page.raster.whole(), probe.raster.whole()):
            raise CutShort
    return [page]


def _may_have_run_dry(parts: segments.Parts, page: Page) -> bool:
    """Whether the decoder may have run out of data, so that the file needs a closer check.

    libjpeg takes missing data for zeros, so a truncated single scan ends in mid-grey.
    """
    if parts.arithmetic:
        return not parts.ended
    corner = page.raster.whole()[-1, -1].astype(int)
    grey = np.abs(corner - page.depth.limits[1] / 2).max() < 1
    return grey or not parts.ended or len(parts.scans) > 1 or parts.lossless


def _decoded(parts: segments.Parts, ending: bytes, metadata: Metadata) -> Page:
    """Decode the JPEG into a page, with the bytes `ending` placed after its last scan."""
    data = SOI + parts.coded + ending
    if parts.bits == 8:
        return pillow.page_of(pillow.open_picture(data, "Jpeg"), metadata)
    pixels = codecs().jpeg8_decode(data)
    maxval = None if parts.bits == 16 else 2**parts.bits - 1
    model = {"model": "cmyk", "alpha": False} if pixels.shape[2:] == (4,) else {}
    return Page.of(pixels, maxval=maxval, metadata=metadata, **model)


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    page = pages[0]
    data = pillow.encoded(page, "JPEG", quality=options.quality or QUALITY, subsampling=0)
    # The encoder's own JFIF segment gives way to ours.
    start = 4 + struct.unpack_from(">H", data, 4)[0] if data[3] == segments.APP0 else len(SOI)
    head, trailer, losses = notes.write(page)
    file.writelines([SOI, head, data[start:], trailer])
    return losses


FORMATS = [
    Format(
        "jpeg",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        read,
        write,
        models=("grey", "rgb", "cmyk"),
        holds=RICH,
        longest_side=65500,
        lossy=True,
    )
]
