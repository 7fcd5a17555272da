"""BMP. Pillow reads palettes and runs; bit fields and the newer headers are handled here."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ungrain.files import pillow
from ungrain.files.base import CutShort, Unfit, WriteOptions, check_size, stray
from ungrain.files.format import Format
from ungrain.image.depth import BYTE, Depth
from ungrain.image.page import Metadata, Page, Resolution
from ungrain.image.stack import Stack

FILE_HEADER, CORE, INFO, OS2, VERSION_4, VERSION_5 = 14, 12, 40, 64, 108, 124
"""The sizes in bytes of the file header, and of each version of the information header."""
UNCOMPRESSED, BITFIELDS, JPEG, PNG, ALPHA_BITFIELDS = 0, 3, 4, 5, 6
"""Values of the header's compression field."""
SRGB_MARK, EMBEDDED, LINKED = b"BGRs", b"DEBM", b"KNIL"
PERCEPTUAL = 4
BGRA = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
RGB555 = (0x7C00, 0x3E0, 0x1F, 0)
DENSEST_BMP = 1 << 14
"""The most pixels that a file may claim for each byte. In run-length coding, four bytes can skip
255 rows."""


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    data = file.read()
    start, size = struct.unpack_from("<II", data, 10)
    info = data[FILE_HEADER : FILE_HEADER + size].ljust(VERSION_5, b"\0")
    if size == CORE:
        info = struct.pack("<4xiiHH", *struct.unpack_from("<4x4H", info)).ljust(VERSION_5, b"\0")
    width, height, bits, coding, coded_bytes = struct.unpack_from("<4xii2xHII", info)
    check_size(width, abs(height), max_pixels)
    if coding in (JPEG, PNG) and size != OS2:
        from ungrain.files import jpeg, png

        return (jpeg if coding == JPEG else png).read(io.BytesIO(data[start:]), max_pixels)
    row_bytes, fields = (width * bits + 31) // 32 * 4, coding in (BITFIELDS, ALPHA_BITFIELDS)
    length = (
        row_bytes * abs(height) if fields or coding == UNCOMPRESSED else coded_bytes or len(data)
    )
    # Some writers leave the last row's padding out.
    cut = (fields or coding == UNCOMPRESSED) and start + length - 3 > len(data)
    if cut or width * abs(height) > DENSEST_BMP * len(data):
        raise CutShort
    metadata = _metadata(data, info, start + length)
    if not (bits == 16 or (bits == 32 and fields)):
        return [pillow.page_of(pillow.open_picture(data, "Bmp"), metadata)]
    masks = struct.unpack_from("<4I", data.ljust(70), FILE_HEADER + INFO) if fields else RGB555
    has_alpha = masks[3] and (size >= INFO + 16 or coding == ALPHA_BITFIELDS)
    rows = np.frombuffer(data[start : start + length].ljust(length, b"\0"), f"<u{bits // 8}")
    words = rows.reshape(abs(height), -1)[:: -1 if height > 0 else 1, :width].astype(np.uint32)
    return [replace(_unpacked(words, masks[: 4 if has_alpha else 3]), metadata=metadata)]


def _unpacked(words: np.ndarray, masks: Sequence[int]) -> Page:
    """Split rows × columns of packed pixels into a page with one channel for each bit mask.

    Every channel is scaled to the depth of the widest mask, and to at least 8 bits.
    """
    shifts = [max((mask & -mask).bit_length() - 1, 0) for mask in masks]
    tops = [mask >> shift for mask, shift in zip(masks, shifts, strict=True)]
    if any(top & (top + 1) for top in tops) or not any(tops):
        raise Unfit("its bit fields are empty or have gaps; save it again")
    depth = Depth.unsigned(max(*tops, BYTE.limits[1]))
    planes = [
        depth.quantise((words >> shift & top) * (depth.limits[1] / max(top, 1)))
        for shift, top in zip(shifts, tops, strict=True)
    ]
    return Page.of(np.dstack(planes), maxval=depth.maxval)


def _metadata(data: bytes, info: bytes, end: int) -> Metadata:
    """Read the resolution and profile from the header `info`. The pixels end at offset `end`."""
    x, y, space, ends, place, size = struct.unpack_from("<24xii24x4s48s4xII", info)
    profile, lost = b"", []
    if space in (EMBEDDED, LINKED):
        profile = data[FILE_HEADER + place :][:size]
        end = max(end, FILE_HEADER + place + size)
    if space == LINKED or (space == EMBEDDED and len(profile) < size):
        profile, lost = b"", ["the ICC profile, which the source only points to"]
    elif space == bytes(4) and any(ends[4:]):
        lost = ["the calibrated primaries and gamma"]
    resolution = Resolution.stated(x / 100, y / 100, "cm")
    return Metadata(profile or None, resolution=resolution, unreadable=(*lost, *stray(data[end:])))


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    page = pages[0]
    (height, width, channels), metadata = page.raster.shape, page.metadata
    density = metadata.resolution and metadata.resolution.per_metre()
    rows = page.raster.whole()[::-1, :, [2, 1, 0, 3][:channels] if channels > 1 else [0]]
    samples = np.pad(rows.reshape(height, -1), ((0, 0), (0, -width * channels % 4))).tobytes()
    greys = bytes(level for level in range(256) for level in (level,) * 3 + (0,)) * (channels == 1)
    profile = metadata.icc or b""
    # Use the oldest header that will do. Viewers ignore alpha under the 40-byte one.
    size = VERSION_5 if profile else VERSION_4 if page.alpha else INFO
    start = FILE_HEADER + size + len(greys)
    if start + len(samples) + len(profile) >= 2**32:
        raise Unfit("BMP holds at most 4 GiB; write TIFF")
    coding, masks = (BITFIELDS, BGRA) if page.alpha else (UNCOMPRESSED, (0,) * 4)
    info = struct.pack("<IiiHHII", size, width, height, 1, 8 * channels, coding, len(samples))
    info += struct.pack("<iiI4x4I", *(density or (0, 0)), len(greys) // 4, *masks)
    place = start - FILE_HEADER + len(samples)
    info += struct.pack(
        "<4s48x3I4x", EMBEDDED if profile else SRGB_MARK, PERCEPTUAL, place, len(profile)
    )
    head = struct.pack("<2sI4xI", b"BM", start + len(samples) + len(profile), start)
    file.writelines([head, info[:size], greys, samples, profile])
    return ["the resolution"] * bool(metadata.resolution and not density)


FORMATS = [
    Format(
        "bmp",
        (".bmp",),
        rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0",
        read,
        write,
        alpha=("rgb",),
        holds=frozenset({"icc", "resolution"}),
    )
]
