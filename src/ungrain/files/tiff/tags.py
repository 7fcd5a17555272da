"""TIFF's metadata: its tags to a `Metadata`, and back."""

from __future__ import annotations

import os
import re
import struct
from typing import Any, BinaryIO

import tifffile

from ungrain.files import exif
from ungrain.page import Metadata, Page, Resolution

TEXT_TAGS = {"Title": 269, "Description": 270, "Software": 305, "Author": 315, "Copyright": 33432}
CAMERA_TAGS = (271, 272, 306)
XMP, ICC = 700, 34675
# How the samples were stored, and tags that point into the old file.
STORAGE_TAGS = {
    *range(254, 267), 273, 274, *range(277, 285), *range(288, 294), 296, 317, *range(320, 331),
    *range(338, 342), 347, 400, *range(512, 533), XMP, 32997, 32998, ICC, *exif.DIRECTORIES,
    *range(33628, 33632), 34412, exif.INTEROPERABILITY,
}  # fmt: skip
UNITS: dict[int, Any] = {1: "none", 2: "inch", 3: "cm"}
OME_TYPES = {"float32": "float", "float64": "double"}
OTHER_TAGS = "TIFF tags"
LONG = 4


def _raw(file: BinaryIO, tag: tifffile.TiffTag) -> bytes:
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)


def _decoded(data: bytes) -> str:
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0").decode("latin-1")


def read(file: BinaryIO, page: tifffile.TiffPage) -> Metadata:
    tags, names = page.tags, {code: name for name, code in TEXT_TAGS.items()}
    icc, xmp = (_raw(file, tags[code]) if code in tags else None for code in (ICC, XMP))
    text = tuple((names[tag.code], _decoded(_raw(file, tag))) for tag in tags if tag.code in names)
    others = [
        (tag.code, tag.dtype, tag.count, _raw(file, tag))
        for tag in tags
        if tag.code not in STORAGE_TAGS and tag.code not in names and tag.dtype not in (13, 18)
    ]
    data = _read_exif(file, page)
    if data:
        others = [tag for tag in others if tag[0] not in CAMERA_TAGS]
    orientation = int(tags.valueof(exif.ORIENTATION, 1))
    return Metadata(
        icc=icc,
        exif=data,
        xmp=xmp,
        orientation=orientation if 1 <= orientation <= 8 else 1,
        resolution=_resolution(page),
        text=tuple(pair for pair in text if pair[1]),
        native={OTHER_TAGS: others} if others else {},
        unreadable=("the source's reduced-size copies",) * bool(page.subifds),
    )


def _resolution(page: tifffile.TiffPage) -> Resolution | None:
    (x, x_per), (y, y_per) = (page.tags.valueof(code, (0, 1))[:2] for code in (282, 283))
    if not (x and y and x_per and y_per):
        return None
    resolution = Resolution(x / x_per, y / y_per, UNITS.get(page.tags.valueof(296, 2), "none"))
    return None if resolution == Resolution(1, 1, "none") else resolution


def _read_exif(file: BinaryIO, page: tifffile.TiffPage) -> bytes | None:
    if not any(code in page.tags for code in (*exif.DIRECTORIES, *CAMERA_TAGS[:2])):
        return None
    source, kept = exif.parse(None), exif.parse(None)
    source.bigtiff, source.endian = page.parent.is_bigtiff, page.parent.byteorder
    source.load_from_fp(file, page.offset)
    kept.update({code: source[code] for code in CAMERA_TAGS if code in source})
    kept.update(exif.directories(source))
    return kept.tobytes().removeprefix(exif.PREFIX)


def for_writing(page: Page) -> tuple[dict[str, Any], list[str]]:
    """tifffile's arguments for the page's metadata, and what of it TIFF has no tag for."""
    metadata = page.metadata
    tags: list[tuple[Any, ...]] = list(metadata.native.get(OTHER_TAGS, ()))
    strings, losses = [], []
    for key, value in metadata.text:
        if key == "Description" and "<OME" in value:
            name = OME_TYPES.get(page.raster.dtype.name, page.raster.dtype.name)
            value = re.sub(r'(<(?:\w+:)?Pixels\b[^>]*?\sType=")\w+', rf"\g<1>{name}", value)
        if code := TEXT_TAGS.get("Description" if key == "Comment" else key):
            strings.append((code, value))
        else:
            losses.append(f"the text '{key}'")
    if metadata.exif:
        source = exif.parse(metadata.exif)
        taken = {code for code, _ in strings}
        codes = (code for code in (*CAMERA_TAGS, *TEXT_TAGS.values()) if code not in taken)
        strings += [(code, source[code]) for code in codes if isinstance(source.get(code), str)]
        # tifffile refuses the pointers' own codes, so each starts as the unused code before it.
        tags += [(code - 1, LONG, 1, 0) for code in exif.directories(source)]
    tags += [(code, 2, 0, value.encode() + b"\0") for code, value in strings]
    if metadata.orientation != 1:
        tags.append((exif.ORIENTATION, 3, 1, metadata.orientation))
    if metadata.xmp:
        tags.append((XMP, 1, len(metadata.xmp), metadata.xmp))
    arguments: dict[str, Any] = {
        "iccprofile": metadata.icc,
        "software": False,
        "extratags": [(*tag, True) for tag in tags],
    }
    if resolution := metadata.resolution:
        unit = next(code for code, name in UNITS.items() if name == resolution.unit)
        arguments |= {"resolution": (resolution.x, resolution.y), "resolutionunit": unit}
    return arguments, losses


def attach_exif(file: BinaryIO, page: tifffile.TiffPage, data: bytes | None) -> None:
    """Append the EXIF and GPS directories, and turn the stand-in tags into pointers to them."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    order, big = page.parent.byteorder, page.parent.is_bigtiff
    file.seek(0)
    header = file.read(16 if big else 8)
    for code, entries in exif.directories(exif.parse(data)).items():
        if code - 1 not in page.tags:
            continue
        directory = ImageFileDirectory_v2(header, group=code)
        directory.update(entries)
        file.write(bytes(file.seek(0, os.SEEK_END) % 2))
        start = file.tell()
        file.write(directory.tobytes(start))
        stand_in = page.tags[code - 1]
        file.seek(stand_in.offset)
        file.write(struct.pack(f"{order}H", code))
        file.seek(stand_in.valueoffset)
        file.write(struct.pack(f"{order}I", start))
