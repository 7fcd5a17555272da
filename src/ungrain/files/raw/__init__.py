"""Camera raw files. LibRaw reads them, to be developed to sRGB or to be written again as DNG."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import BinaryIO

from ungrain.files.base import WriteOptions
from ungrain.files.format import PHOTOGRAPHIC, Format
from ungrain.files.raw import directories
from ungrain.files.raw.directories import TIFF
from ungrain.files.tiff import codes
from ungrain.image.depth import WORD
from ungrain.image.page import Page
from ungrain.image.stack import Stack

MAKERS_EXTENSIONS = (
    ".nef .nrw .cr2 .cr3 .crw .arw .sr2 .srf .orf .rw2 .rwl .raf .pef .srw .mrw .3fr .fff "
    ".iiq .erf .kdc .dcr .mef .mos"
)
OWN_SIGNATURES = (
    rb"II\*\0....(CR\x02|IIII)|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II.{4}HEAPCCDR|\0MRM"
)


def _confirm(file: BinaryIO) -> bool:
    """Whether a file that matches the signature is a camera's raw file, and not an ordinary TIFF.

    Most raw files are TIFFs whose first picture is a thumbnail.
    """
    file.seek(0)
    signature = re.match(OWN_SIGNATURES, head := file.read(32), re.DOTALL)
    if not re.match(TIFF, head):
        return True
    found = directories.read(file)
    # A plain TIFF's samples may start where a maker's mark would be, and spell it by chance.
    starts = (tags[code].numbers for tags in found for code, _ in codes.DATA if code in tags)
    if signature and not any(0 < start < signature.end() for each in starts for start in each):
        return True
    return any(directories.is_dng(tags) or directories.holds_sensor_data(tags) for tags in found)


def _read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    from ungrain.files.raw import libraw

    return [libraw.read_developed(file, max_pixels)]


def _read_undeveloped(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    from ungrain.files.raw import developing, reading

    return [developing.developed(reading.read_sensor(file, max_pixels))]


def _write_dng(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    from ungrain.files.raw import dng

    return dng.write(file, pages[0], options)


RAW = Format(
    "raw",
    tuple(MAKERS_EXTENSIONS.split()),
    OWN_SIGNATURES + b"|" + TIFF,
    _read,
    confirm=_confirm,
)
DNG = Format(
    "dng", (".dng",), None, _read_undeveloped, _write_dng, lambda *_: WORD, holds=PHOTOGRAPHIC
)
"""The format that keeps a raw file undeveloped. Every raw file is recognised as `RAW`. Read as
`DNG` instead, its page carries the sensor's own samples, and only such a page can be written as
DNG."""
FORMATS = [RAW, DNG]
