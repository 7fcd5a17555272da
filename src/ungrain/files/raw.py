"""Camera raw files, developed by LibRaw to 16-bit sRGB. They are only read."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from ungrain.files.base import CutShort, check_size, hushed, library
from ungrain.files.format import Format
from ungrain.files.metadata import exif, ifd, xmp
from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.tiff import codes
from ungrain.image.page import Metadata, Page, turned
from ungrain.image.raster import Array

RAW_EXTENSIONS = (
    ".dng .nef .nrw .cr2 .cr3 .crw .arw .sr2 .srf .orf .rw2 .rwl .raf .pef .srw .mrw .3fr .fff "
    ".iiq .erf .kdc .dcr .mef .mos"
)
OWN_SIGNATURES = (
    rb"II\*\0....(CR\x02|IIII)|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II.{4}HEAPCCDR|\0MRM"
)
TIFF = rb"II\*\0|MM\0\*"
DNG_VERSION, DNG_PRIVATE = 50706, 50740
MOSAIC, LINEAR_RAW = 32803, 34892
MAKERS_COMPRESSIONS = (262, 32767, 32769, 32770, 32772, 34713, 65000, 65535)
DESCRIPTIVE = (270, 271, 272, 306, 315, 33432, ifd.SETTINGS, ifd.GPS)
JPEG_XL = 52546
SRGB_CURVE = 2.4, 12.92
LIBRAW_FLIPS = 1, 2, 4, 3, 5, 8, 6, 7
"""The EXIF orientation that each stands for."""
MOSAIC_PATTERN, COLOUR_SPACE, EXIF_GAMMA = 41730, 40961, 42240
MOST_DIRECTORIES = 8
"""Of the main chain. Cameras put the sensor's data among the first few."""


def _directories(file: BinaryIO) -> Iterator[Directory]:
    reader = ifd.Reader(file)
    at = reader.first
    for _ in range(MOST_DIRECTORIES):
        tags, at = reader.directory(at)
        yield tags
        inner = tags[codes.SUB_DIRECTORIES].numbers if codes.SUB_DIRECTORIES in tags else []
        yield from (
            reader.directory(int(start))[0] for start in inner[:MOST_DIRECTORIES] if start > 0
        )
        if not at:
            return


def _holds_sensor_data(tags: Directory) -> bool:
    return (
        number(tags, codes.PHOTOMETRIC) in (MOSAIC, LINEAR_RAW)
        or number(tags, codes.COMPRESSION) in MAKERS_COMPRESSIONS
    )


def _confirm(file: BinaryIO) -> bool:
    """Most raw files are TIFFs whose first picture is only a thumbnail."""
    file.seek(0)
    marked = re.match(OWN_SIGNATURES, head := file.read(32), re.DOTALL)
    if not re.match(TIFF, head):
        return True
    directories = list(_directories(file))
    # A plain TIFF's samples may start where a maker's mark would be, and spell it by chance.
    starts = (tags[code].numbers for tags in directories for code, _ in codes.DATA if code in tags)
    if marked and not any(0 < start < marked.end() for each in starts for start in each):
        return True
    return any(DNG_VERSION in tags or _holds_sensor_data(tags) for tags in directories)


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    rawpy, data = library("rawpy", "camera raw", "raw"), file.read()
    directories = list(_directories(file)) if re.match(TIFF, data) else [{}]
    # LibRaw fills in what a cut file lacks, and calls a file that is too large unsupported.
    for tags in filter(_holds_sensor_data, directories):
        width, height = (int(number(tags, code, 1)) for code in (codes.WIDTH, codes.HEIGHT))
        check_size(width, height, max_pixels)
        for offsets, counts in codes.DATA:
            spans = zip(
                *(tags[c].numbers if c in tags else [] for c in (offsets, counts)), strict=False
            )
            if any(start + length > len(data) for start, length in spans):
                raise CutShort
    try:
        with hushed(), rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            check_size(raw.sizes.width, raw.sizes.height, max_pixels)
            sizes = raw.sizes
            pixels = raw.postprocess(
                use_camera_wb=True, output_bps=16, gamma=SRGB_CURVE, user_flip=0
            )
    except rawpy.LibRawError as error:
        if any(number(tags, codes.COMPRESSION) == JPEG_XL for tags in directories):
            raise NotImplementedError("LibRaw cannot decode its JPEG XL tiles") from None
        if isinstance(error, rawpy.LibRawFileUnsupportedError):
            raise NotImplementedError(
                "it is cut short, or LibRaw does not know its camera"
            ) from None
        raise
    if DNG_VERSION in directories[0]:
        pixels = _default_crop(pixels, sizes)
    return [
        Page.of(
            turned(pixels, LIBRAW_FLIPS[sizes.flip & 7]), metadata=_metadata(directories[0], data)
        )
    ]


def _default_crop(pixels: Array, sizes: Any) -> Array:
    """A DNG's pixels outside this area serve only the demosaicing (DNG 1.7, chapter 4)."""
    top, left = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    part = pixels[top : top + sizes.crop_height, left : left + sizes.crop_width]
    unscaled = pixels.shape[:2] == (sizes.height, sizes.width)
    return part if unscaled and min(top, left) >= 0 and part.size else pixels


def _metadata(tags: Directory, data: bytes) -> Metadata:
    """What stays true of the developed picture, which has been turned upright."""
    kept = {code: tags[code] for code in DESCRIPTIVE if code in tags}
    noted = DNG_PRIVATE in tags
    if ifd.SETTINGS in kept:
        noted |= ifd.MAKER_NOTE in (kept[ifd.SETTINGS].inner or {})
        # A raw file's maker's note holds previews, and offsets into the whole file.
        dropped = (ifd.MAKER_NOTE, MOSAIC_PATTERN, ifd.INTEROPERABILITY, EXIF_GAMMA)
        inner = {c: tag for c, tag in (kept[ifd.SETTINGS].inner or {}).items() if c not in dropped}
        if COLOUR_SPACE in inner:
            # The camera's choice, such as Adobe RGB, was for its own JPEG. 1 is sRGB.
            inner[COLOUR_SPACE] = ifd.Tag.of(ifd.SHORT, 1)
        kept[ifd.SETTINGS] = kept[ifd.SETTINGS]._replace(inner=inner)
    return Metadata(
        exif=exif.build(kept, exif.order_of(data)) if kept else None,
        xmp=xmp.without_colour_space(tags[codes.XMP].data) if codes.XMP in tags else None,
        layout={"turned": True},
        unreadable=("EXIF",) if not kept else ("the maker's notes",) * noted,
    )


FORMATS = [
    Format(
        "raw", tuple(RAW_EXTENSIONS.split()), OWN_SIGNATURES + b"|" + TIFF, read, confirm=_confirm
    )
]
