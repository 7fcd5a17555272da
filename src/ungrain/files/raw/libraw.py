"""Opens a raw file with LibRaw, through rawpy, and lets LibRaw develop it."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ungrain.files.base import CutShort, check_size, hushed, library
from ungrain.files.metadata import exif, profiles
from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.raw import camera_notes, directories
from ungrain.files.tiff import codes
from ungrain.image.page import Page, turned
from ungrain.image.raster import ALL, Array, InMemory

SRGB_CURVE = 2.4, 12.92
"""The exponent and the toe's slope of the sRGB curve, as LibRaw's `gamma` takes them."""
LIBRAW_FLIPS = 1, 2, 4, 3, 5, 8, 6, 7
"""The EXIF orientation for each value of LibRaw's `flip`."""
PANASONIC_LAYOUT = 2, 3, 10, 45, 280
"""RW2's tags for the sensor's width and height, the bits, the coding, and the samples' offset."""
TRACE_OF_CLIPPING = 0.001
"""The share of samples at white above which the user is told that developing clipped them."""


class RawFile(NamedTuple):
    """A raw file that LibRaw has open."""

    raw: Any
    """The `rawpy.RawPy` object."""
    data: bytes
    directories: list[Directory]
    """The file's TIFF directories, from `directories.read`; [{}] if it is not built on TIFF."""

    @property
    def is_dng(self) -> bool:
        return directories.is_dng(self.directories[0])

    @property
    def orientation(self) -> int:
        return LIBRAW_FLIPS[self.raw.sizes.flip & 7]

    def camera_crop(self) -> tuple[slice, slice] | None:
        """Return the camera's crop as rows and columns of the visible area; None if unusable."""
        sizes = self.raw.sizes
        top = sizes.crop_top_margin - sizes.top_margin
        left = sizes.crop_left_margin - sizes.left_margin
        bottom = min(top + sizes.crop_height, sizes.height)
        right = min(left + sizes.crop_width, sizes.width)
        usable = 0 <= top < bottom and 0 <= left < right
        return (slice(top, bottom), slice(left, right)) if usable else None

    def shown_area(self) -> tuple[slice, slice]:
        """Return the rows and columns of the visible area to develop: a DNG's crop, or else all.

        A DNG's pixels outside its default crop serve only the demosaicing (DNG 1.7, chapter 4).
        """
        return (self.is_dng and self.camera_crop()) or (ALL, ALL)


@contextlib.contextmanager
def opened(file: BinaryIO, max_pixels: int) -> Iterator[RawFile]:
    """Open and unpack a raw file with LibRaw, checking that it is complete and not too large."""
    rawpy, data = library("rawpy", "camera raw", "raw"), file.read()
    found = directories.read(file) if re.match(directories.TIFF, data) else [{}]
    # LibRaw fills in what a cut file lacks, and calls a file that is too large unsupported.
    for tags in filter(directories.holds_sensor_data, found):
        width, height = (int(number(tags, code, 1)) for code in (codes.WIDTH, codes.HEIGHT))
        check_size(width, height, max_pixels)
        for offsets, counts in codes.DATA:
            spans = zip(
                *(tags[c].numbers if c in tags else [] for c in (offsets, counts)), strict=False
            )
            if any(start + length > len(data) for start, length in spans):
                raise CutShort
    try:
        with hushed() as complaints, rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            check_size(raw.sizes.width, raw.sizes.height, max_pixels)
            if _is_cut_panasonic(data):
                raise CutShort
            raw.unpack()
            # Its decoders go on past damage, and report it only by printing a line.
            if damage := re.search(rb"data corrupted at \d+|Unexpected end of file", complaints()):
                raise ValueError(damage[0].decode())
            yield RawFile(raw, data, found)
    except rawpy.LibRawError as error:
        if any(number(tags, codes.COMPRESSION) == directories.JPEG_XL for tags in found):
            raise NotImplementedError("LibRaw cannot decode its JPEG XL tiles") from None
        if isinstance(error, rawpy.LibRawFileUnsupportedError):
            raise NotImplementedError(
                "it is cut short, or LibRaw does not know its camera"
            ) from None
        # rawpy's messages are bytes, which would be shown with their quotes.
        raise ValueError(*(x.decode() if isinstance(x, bytes) else x for x in error.args)) from None


def _is_cut_panasonic(data: bytes) -> bool:
    """Whether an RW2 is too short for its sensor. LibRaw would decode it without a word."""
    if not data.startswith(b"IIU\0"):
        return False
    tags = exif.parse(b"II*\0" + data[4:])
    width, height, bits, coding, start = (number(tags, code) for code in PANASONIC_LAYOUT)
    # Each coding up to 7 packs a fixed number of samples in 16 bytes. 14 is the most.
    samples = {5: 128 // bits, 6: 11 if bits == 14 else 14, 7: 128 // bits} if bits else {}
    return coding <= 7 and start + 16 * (width * height // samples.get(int(coding), 14)) > len(data)


def read_developed(file: BinaryIO, max_pixels: int) -> Page:
    """Develop a raw file with LibRaw to upright 16-bit sRGB, with the camera's white balance."""
    with opened(file, max_pixels) as source:
        size, shown = (source.raw.sizes.height, source.raw.sizes.width), source.shown_area()
        orientation, metadata = (
            source.orientation,
            camera_notes.for_developed(source.raw, source.data),
        )
        pixels = source.raw.postprocess(
            use_camera_wb=True, output_bps=16, gamma=SRGB_CURVE, user_flip=0
        )
    # LibRaw resamples a picture whose pixels are not square, and then the crop does not apply.
    pixels = pixels[shown] if pixels.shape[:2] == size else pixels
    metadata = replace(
        metadata,
        icc=profiles.srgb_icc() if pixels.shape[2] == 3 else None,
        layout={"turned": True, "assumed srgb": True},
        remarks=_clipping_remarks(pixels),
    )
    return Page.of(turned(pixels, orientation), metadata=metadata)


def _clipping_remarks(pixels: Array) -> tuple[str, ...]:
    """Return a remark for the user if more than a trace of the 16-bit samples are at white."""
    at_white = sum(np.count_nonzero(band == 65535) for band in InMemory(pixels).bands())
    if (share := at_white / pixels.size) <= TRACE_OF_CLIPPING:
        return ()
    return (f"developing clipped {share:.1%} of its samples; a .dng output keeps the highlights",)
