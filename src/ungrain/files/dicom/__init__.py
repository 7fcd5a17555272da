"""DICOM: single files, multi-frame files, and a folder as a series. pydicom parses them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import BinaryIO

from ungrain.files.base import WriteOptions
from ungrain.files.format import MEASURED, Format, byte_or_word
from ungrain.image.depth import BYTE, Depth
from ungrain.image.page import Page
from ungrain.image.stack import Stack

DICOM_MARK = rb".{128}DICM|\x08\0[\0\x05\x08\x16]\0([A-Z]{2}.\0|.\0\0\0)"
"""A pattern for DICOM's "DICM" mark or, in old files that have no preamble, for the first tag."""


def _read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    from ungrain.files.dicom import reading

    return reading.read(file, max_pixels)


def _read_folder(path: str, max_pixels: int) -> Stack:
    from ungrain.files.dicom import series

    return series.read(_files_in(path), max_pixels)


def _write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    from ungrain.files.dicom import writing

    return writing.write(file, pages, options)


def is_dicom(path: str) -> bool:
    """Whether this is a regular file with DICOM's mark, other than a DICOMDIR index."""
    if not os.path.isfile(path) or os.path.basename(path).upper() == "DICOMDIR":
        return False
    try:
        with open(path, "rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def _files_in(folder: str) -> list[str]:
    return list(filter(is_dicom, (os.path.join(folder, x) for x in sorted(os.listdir(folder)))))


def is_one_series(folder: str) -> bool:
    """Whether a folder has at least two DICOM files, and all of them are slices of one series."""
    if len(slices := _files_in(folder)) < 2:
        return False
    from ungrain.files.dicom import series

    return [len(each) for each in series.grouped(slices)] == [len(slices)]


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    """Keep a DICOM source's depth, and choose 8 or 16 bits for any other page.

    A source's rescale and window fit only its own depth.
    """
    if stored := page.metadata.layout.get("dicom depth"):
        return stored
    if page.model != "grey":
        return BYTE
    return depth if depth.dtype.name == "int16" else byte_or_word(depth, page)


FORMATS = [
    Format(
        "dicom",
        (".dcm", ".dicom", ".ima"),
        DICOM_MARK,
        _read,
        _write,
        _nearest_depth,
        pages="many",
        holds=MEASURED | {"nodata"},
        longest_side=65535,
        read_folder=_read_folder,
    )
]
