"""Converts between a TIFF directory's tags and `Metadata`."""

from __future__ import annotations

import json
import math
import re
import struct

from ungrain.files.base import WriteOptions
from ungrain.files.metadata import exif, ifd, photoshop
from ungrain.files.metadata.ifd import Directory, Tag
from ungrain.files.tiff import codes, descriptions
from ungrain.image.page import Metadata, Page
from ungrain.image.stack import Stack

TEXT_TAGS = {"Title": 269, "Description": 270, "Software": 305, "Author": 315, "Copyright": 33432}
OF_A_CAMERA = (271, 272, ifd.SETTINGS, ifd.GPS)
"""The tags that show a camera made the picture: its make and model, and the Exif and GPS IFDs."""
# The tags that move to EXIF if a camera made the picture. Besides the camera's own, they are the
# date, the computer, and Windows' ratings and labels.
OF_EXIF = (*OF_A_CAMERA, 306, 316, 18246, 18249, *range(40091, 40096))
OF_THE_FILE = (*OF_EXIF, 269, 305, 315, 33432, codes.XMP)
"""The tags that describe the whole file, which a picture inherits from a thumbnail before it."""
# The tags that are never copied as they are: those for the samples' storage and range, and those
# that become fields of `Metadata`.
STORAGE_TAGS = {
    *range(254, 267), 273, 274, *range(277, 285), *range(288, 294), 296, 317, *range(320, 331),
    *range(338, 342), 347, *range(512, 533), codes.XMP, 32997, 32998, codes.ICC, 50674,
    codes.GDAL_NODATA, ifd.INTEROPERABILITY,
}  # fmt: skip
# These tags point into the old file or vouch for it, so each is dropped and reported by this name.
VOID_TAGS = {
    400: "the global parameters tag",
    **dict.fromkeys(range(33628, 33632), "MetaMorph's tags"),
    34412: "the LSM tag",
    52545: "content credentials, which fit only the old pixels",
}
# The tags that depend on the samples' depth: TransferFunction, DotRange and TransferRange.
IN_SAMPLE_UNITS = (codes.TRANSFER_FUNCTION, 336, 342)
OTHERS, LOOK_UP = "TIFF tags", "TIFF look-up table"


def read(tags: Directory, order: str, damaged: list[int]) -> Metadata:
    """Convert a directory's tags to metadata.

    `order` is the file's byte order, and `damaged` has the codes of the unreadable tags.
    """
    names = {code: name for name, code in TEXT_TAGS.items()}
    found = [
        (names[code], each)
        for code, tag in tags.items()
        for each in (tag, tag.twin)
        if code in names and each and each.text
    ]
    shapes = [tag.text for _, tag in found if descriptions.says_only_shape(tag.text)]
    camera = any(code in tags for code in OF_A_CAMERA)
    moved = {code: tags[code] for code in OF_EXIF if code in tags and camera}
    others = {code: tags[code] for code in tags.keys() - STORAGE_TAGS - names.keys() - moved.keys()}
    void = {
        code: VOID_TAGS.get(code, f"the directory behind tag {code}")
        for code, tag in sorted(others.items())
        if code in VOID_TAGS or tag.type in (ifd.IFD, ifd.IFD8)
    }
    native = {OTHERS: {code: tag for code, tag in others.items() if code not in void}}
    if codes.COLOUR_MAP in tags and ifd.number(tags, codes.PHOTOMETRIC) != codes.PALETTE:
        native[LOOK_UP] = {codes.COLOUR_MAP: tags[codes.COLOUR_MAP]}
    icc, xmp = (tags[code].data if code in tags else None for code in (codes.ICC, codes.XMP))
    return Metadata(
        icc=icc,
        exif=exif.build(moved, order) if moved else None,
        xmp=xmp,
        orientation=exif.orientation_in(tags),
        resolution=exif.resolution_in(tags),
        text=tuple((name, tag.text) for name, tag in found if tag.text not in shapes),
        native={name: kept for name, kept in native.items() if kept},
        layout={"shapes": shapes, "tiff text": {tag.text: tag.data for _, tag in found}},
        unreadable=(*void.values(), *(f"the damaged tag {code}" for code in damaged)),
    )


def nodata_in(tags: Directory) -> float | None:
    """Return the no-data value in GDAL's tag; None if it is missing or not a number."""
    try:
        return float(tags[codes.GDAL_NODATA].text.replace(",", "."))
    except (KeyError, ValueError):
        return None


def write(
    page: Page, pages: Stack, index: int, options: WriteOptions
) -> tuple[Directory, list[str]]:
    """Return the tags for the metadata of page `index`, and the names of what TIFF cannot hold."""
    metadata = page.metadata
    source = exif.parse(metadata.exif)
    tags = {code: tag for code, tag in source.items() if code not in STORAGE_TAGS}
    kept, losses = _still_true(page)
    if not options.untouched and codes.PHOTOSHOP_LAYERS in kept:
        del kept[codes.PHOTOSHOP_LAYERS]
        losses.append("Photoshop's layers, which hold the old pixels")
    strings, lost = _strings(page, pages, index, options)
    losses += lost + exif.damage(metadata.exif)
    for code, values in strings.items():
        held = tags.get(code)
        values += [held.data] if held and held.text.strip() and held.data not in values else []
        # Only the description is ever repeated.
        first, *rest = (Tag(ifd.ASCII, value) for value in values)
        tags[code] = first._replace(
            twin=rest.pop(0) if rest and code == codes.DESCRIPTION else None
        )
        losses += [f"the text '{tag.text[:20]}'" for tag in rest]
    if metadata.orientation != 1:
        tags[exif.ORIENTATION] = Tag.of(ifd.SHORT, metadata.orientation)
    if resolution := metadata.resolution or exif.resolution_in(source):
        tags |= exif.resolution_tags(resolution)
    if metadata.xmp:
        tags[codes.XMP] = Tag(ifd.BYTE_TYPE, metadata.xmp)
    if metadata.icc:
        tags[codes.ICC] = Tag(ifd.UNDEFINED, metadata.icc)
    if page.nodata is not None:
        whole = math.isfinite(page.nodata) and page.nodata % 1 == 0 and abs(page.nodata) < 2**64
        value = int(page.nodata) if whole else float(page.nodata)
        tags[codes.GDAL_NODATA] = Tag(ifd.ASCII, f"{value}\0".encode())
    return tags | kept, losses


def _strings(
    page: Page, pages: Stack, index: int, options: WriteOptions
) -> tuple[dict[int, list[bytes]], list[str]]:
    """Return the NUL-terminated values of each text tag for page `index`, and the losses."""
    layout, losses = page.metadata.layout, []
    shapes = [] if options.strip else layout.get("shapes", [])
    text = [*page.metadata.text, *(("Description", shape) for shape in shapes)]
    if not index and len(pages.axes) > 1 and not {"form", "described"} & layout.keys():
        text.append(("Description", json.dumps(descriptions.shape_of(page, pages))))
    strings: dict[int, list[bytes]] = {}
    for key, value in text:
        code = TEXT_TAGS.get("Description" if key == "Comment" else key)
        if code == codes.DESCRIPTION:
            value, lost = descriptions.fitted(value, page, pages, index, options.name)
            losses += lost
        if code and value:
            data = layout.get("tiff text", {}).get(value) or value.encode() + b"\0"
            strings.setdefault(code, []).append(data)
        elif not code:
            losses.append(f"the text '{key}'")
    return strings, losses


def _still_true(page: Page) -> tuple[Directory, list[str]]:
    """Return the tags kept from the source, less any untrue of the new samples, and the losses."""
    native, losses = page.metadata.native_to("TIFF"), list[str]()
    tags: Directory = native.get(OTHERS, {}) | native.get(LOOK_UP, {})

    def edit(code: int, data: bytes) -> None:
        tags[code] = tags[code]._replace(data=data)

    def drop_items(attribute: bytes) -> int:
        """Remove GDAL's items that have an attribute matching this pattern, and count them."""
        item = rb"\s*<Item\b[^<>]*\s(?:%b)[^<>]*>[^<>]*</Item>" % attribute
        data, count = re.subn(item, b"", tags[codes.GDAL_METADATA].data)
        edit(codes.GDAL_METADATA, data)
        return count

    if codes.PHOTOSHOP in tags and tags[codes.PHOTOSHOP].type in (ifd.BYTE_TYPE, ifd.UNDEFINED):
        edit(codes.PHOTOSHOP, photoshop.without_thumbnails(tags[codes.PHOTOSHOP].data))
    gdal = codes.GDAL_METADATA in tags and tags[codes.GDAL_METADATA].type == ifd.ASCII
    if gdal:
        drop_items(b'name="STATISTICS_')
    if descriptions.same_depth(page):
        return tags, losses
    if gdal and drop_items(b'role="(?:scale|offset)"'):
        losses.append("GDAL's scale and offset of the old samples")
    losses += [
        f"tag {code}, which fits only the old depth" for code in IN_SAMPLE_UNITS if code in tags
    ]
    if codes.IMAGEJ_DATA in tags and codes.IMAGEJ_COUNTS in tags:
        tags |= _without_ranges(tags[codes.IMAGEJ_COUNTS], tags[codes.IMAGEJ_DATA])
    return {code: tag for code, tag in tags.items() if code not in IN_SAMPLE_UNITS}, losses


def _without_ranges(counts: Tag, data: Tag) -> Directory:
    """Return ImageJ's two metadata tags without the display ranges; {} if they are malformed.

    `data` lists kinds of item and how many there are of each, and then holds the items. `counts`
    has the length in bytes of that list and of each item.
    """
    order, lengths = ">" if data.data.startswith(b"IJIJ") else "<", list(map(int, counts.numbers))
    if not lengths or lengths[0] % 8 != 4 or not 0 < lengths[0] <= len(data.data):
        return {}
    head, items, at, rest = data.data[:4], [], lengths[0], lengths[1:]
    for kind, count in struct.iter_unpack(f"{order}II", data.data[4:at]):
        wanted = kind.to_bytes(4) != b"rang"
        head += struct.pack(f"{order}II", kind, count) * wanted
        for length in rest[:count]:
            items += [data.data[at : at + length]] * wanted
            at += length
        rest = rest[count:]
    return {
        codes.IMAGEJ_COUNTS: Tag.of(ifd.LONG, len(head), *map(len, items)),
        codes.IMAGEJ_DATA: Tag(ifd.BYTE_TYPE, head + b"".join(items)),
    }
