"""EXIF, kept as the bytes of a small TIFF, and rewritten only where it no longer fits."""

from __future__ import annotations

import io

from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, Tag
from ungrain.image.page import Page, Resolution

PREFIX = b"Exif\0\0"
IMAGE_WIDTH, IMAGE_HEIGHT, ORIENTATION = 256, 257, 274
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
PIXEL_WIDTH, PIXEL_HEIGHT = 40962, 40963
UNITS = {1: "none", 2: "inch", 3: "cm"}


def parse(data: bytes | None) -> Directory:
    """Parse EXIF bytes into the tags that can be read.

    Damaged EXIF is common, and no reason to refuse a picture.
    """
    return _parsed(data)[0]


def _parsed(data: bytes | None) -> tuple[Directory, bool, bool]:
    """Parse EXIF into its tags, whether a thumbnail follows them, and whether any was damaged."""
    if not data or not data.startswith((b"II*\0", b"MM\0*")):
        return {}, False, bool(data)
    reader = ifd.Reader(io.BytesIO(data))
    tags, following = reader.directory(reader.first)
    return tags, bool(following), bool(reader.damaged)


def damage(data: bytes | None) -> list[str]:
    """List what parsing and rebuilding this EXIF would lose: its damaged tags, if it has any."""
    return ["damaged EXIF tags"] * _parsed(data)[2]


def order_of(data: bytes | None) -> str:
    """Return the byte order of EXIF or TIFF bytes: ">" or, by default, "<"."""
    return ">" if data and data.startswith(b"MM") else "<"


def build(tags: Directory, order: str) -> bytes:
    """Serialise tags as EXIF bytes in the byte order "<" or ">", without the `PREFIX`."""
    start, placed = ifd.opening(tags, 8)
    packed = ifd.pack(tags, len(start), order, placed=placed)
    return ifd.header(order, len(start)) + start[8:] + packed


def orientation_in(tags: Directory) -> int:
    """Return the EXIF orientation, from 1 to 8; 1 if the tag is missing or invalid."""
    value = ifd.number(tags, ORIENTATION)
    return int(value) if value in range(1, 9) else 1


def resolution_in(tags: Directory) -> Resolution | None:
    x, y = (ifd.number(tags, code) for code in (X_RESOLUTION, Y_RESOLUTION))
    unit = ifd.number(tags, RESOLUTION_UNIT, 2)
    return Resolution.stated(x, y, "inch" if unit == 2 else "cm" if unit == 3 else "none")


def resolution_tags(resolution: Resolution) -> Directory:
    unit = next(code for code, name in UNITS.items() if name == resolution.unit)
    return {
        X_RESOLUTION: Tag.ratio(resolution.x),
        Y_RESOLUTION: Tag.ratio(resolution.y),
        RESOLUTION_UNIT: Tag.of(ifd.SHORT, unit),
    }


def fitted(page: Page, keep_thumbnail: bool) -> tuple[bytes | None, list[str]]:
    """Return the page's EXIF with its size and orientation brought up to date, and the losses.

    The thumbnail survives only if `keep_thumbnail` is true and no tag has to change.
    """
    metadata, size = page.metadata, (page.raster.width, page.raster.height)
    old, thumbnail, _ = _parsed(metadata.exif)
    tags = _with_size(old, (IMAGE_WIDTH, IMAGE_HEIGHT), size)
    if ifd.SETTINGS in tags:
        inner = _with_size(tags[ifd.SETTINGS].inner or {}, (PIXEL_WIDTH, PIXEL_HEIGHT), size)
        tags[ifd.SETTINGS] = tags[ifd.SETTINGS]._replace(inner=inner)
    if orientation_in(tags) != metadata.orientation:
        tags[ORIENTATION] = Tag.of(ifd.SHORT, metadata.orientation)
    if tags == old and (keep_thumbnail or not thumbnail):
        return metadata.exif, []
    return build(tags, order_of(metadata.exif)), damage(metadata.exif)


def _with_size(tags: Directory, codes: tuple[int, int], size: tuple[int, int]) -> Directory:
    """Return the tags with the width and height at `codes` set to `size`, if they are present."""
    return tags | {
        code: Tag.of(ifd.LONG, side)
        for code, side in zip(codes, size, strict=True)
        if ifd.number(tags, code, side) != side
    }
