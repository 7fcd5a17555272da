"""Converts between `Metadata` and a JPEG's application segments, comments and trailing bytes."""

from __future__ import annotations

import io
import math
import struct
from typing import Any

from ungrain.files.base import stray
from ungrain.files.jpeg.segments import APP0, APP14, COMMENT, JFIF, SOI, Segment, jfif, packed
from ungrain.files.metadata import exif, ifd, photoshop
from ungrain.image.page import Metadata, Page, Resolution

APP1, APP2, APP11, APP13 = 0xE1, 0xE2, 0xEB, 0xED
EXIF = (APP1, b"Exif\0")
XMP_SEGMENT = (APP1, b"http://ns.adobe.com/xap/1.0/\0")
ICC_SEGMENT = (APP2, b"ICC_PROFILE\0")
PICTURE_INDEX = (APP2, b"MPF\0")
PHOTOSHOP_SEGMENT = (APP13, b"Photoshop 3.0\0")
NAMED_SEGMENTS = {
    (APP1, b"http://ns.adobe.com/xmp/extension/\0"): "JPEG extended XMP",
    PHOTOSHOP_SEGMENT: "JPEG IPTC and Photoshop data",
}
# These segments are written afresh, or describe only the old encoding, as thumbnails do.
ENCODING_SEGMENTS = ((APP0, JFIF), (APP0, b"JFXX\0"), (APP14, b"Adobe"))
# These segments would be untrue of new pixels, so each is dropped and reported under this name.
VOID_SEGMENTS = {
    (APP11, b"JP"): "content credentials or JPEG XT layers, which fit only the old pixels",
    (APP2, b"urn:iso:std:iso:ts:21496"): "the gain map",
    PICTURE_INDEX: "the further pictures embedded in the source",
}
VIDEO, TRAILER = "JPEG motion photo's video", "JPEG trailing data"
PICTURE_LIST = 0xB002
LONGEST_SEGMENT = 65533
ICC_PART = LONGEST_SEGMENT - len(ICC_SEGMENT[1]) - 2
DENSEST = 65535
"""The greatest pixel density that JFIF's 16-bit fields can hold."""


def read(segments: list[Segment], trailer: bytes) -> Metadata:
    """Collect the metadata in a JPEG's application and comment segments, and in its trailer."""

    def bodies(kind: Segment) -> list[bytes]:
        """Return the bodies of the segments with this marker and prefix, without the prefix."""
        marker, name = kind
        return [b[len(name) :] for m, b in segments if m == marker and b.startswith(name)]

    # Some cameras let a long EXIF run on through further segments.
    first, *rest = [body[1:] for body in bodies(EXIF)] or [b""]
    data = first + b"".join(part for part in rest if not part.startswith((b"II*", b"MM\0")))
    tags, packets, parts = exif.parse(data), bodies(XMP_SEGMENT), sorted(set(bodies(ICC_SEGMENT)))
    whole = all(tuple(part[:2]) == (number, len(parts)) for number, part in enumerate(parts, 1))
    lost = [name for kind, name in VOID_SEGMENTS.items() if bodies(kind)]
    lost += ["a damaged ICC profile"] * (not whole)
    lost += ["a second EXIF segment"] * (len(data) < len(first) + sum(map(len, rest)))
    native: dict[str, Any] = {}
    others = _others(segments) + [(APP1, XMP_SEGMENT[1] + packet) for packet in packets[1:]]
    for segment in others:
        known = (name for kind, name in NAMED_SEGMENTS.items() if _is(segment, kind))
        name = next(known, f"JPEG APP{segment[0] - APP0} segment")
        native.setdefault(name, []).append(segment)
    trailer = _without_pictures(trailer, bodies(PICTURE_INDEX))
    if stray(trailer):
        native[VIDEO if b"ftyp" in trailer else TRAILER] = trailer
    comments = [ifd.Tag(ifd.ASCII, body).text for body in bodies((COMMENT, b""))]
    return Metadata(
        icc=b"".join(part[2:] for part in parts) or None if whole else None,
        exif=data or None,
        xmp=packets[0] if packets else None,
        orientation=exif.orientation_in(tags),
        resolution=_resolution(bodies((APP0, JFIF)), tags),
        text=tuple(("Comment", comment) for comment in comments),
        native=native,
        unreadable=tuple(lost),
    )


def _is(segment: Segment, kind: Segment) -> bool:
    """Whether a segment has the marker of `kind`, and starts with its identifying prefix."""
    return segment[0] == kind[0] and segment[1].startswith(kind[1])


def _others(segments: list[Segment]) -> list[Segment]:
    """Return the segments that are copied uninterpreted, with Photoshop's thumbnails removed."""
    handled = (
        EXIF,
        XMP_SEGMENT,
        ICC_SEGMENT,
        PHOTOSHOP_SEGMENT,
        (COMMENT, b""),
        *ENCODING_SEGMENTS,
        *VOID_SEGMENTS,
    )
    others = [each for each in segments if not any(_is(each, kind) for kind in handled)]
    marker, name = PHOTOSHOP_SEGMENT
    resources = b"".join(each[1][len(name) :] for each in segments if _is(each, PHOTOSHOP_SEGMENT))
    parts = _cut(photoshop.without_thumbnails(resources), LONGEST_SEGMENT - len(name))
    return others + [(marker, name + part) for part in parts]


def _cut(data: bytes, length: int) -> list[bytes]:
    return [data[i : i + length] for i in range(0, len(data), length)]


def _without_pictures(trailer: bytes, indexes: list[bytes]) -> bytes:
    """Remove from the trailer the pictures that a multi-picture index lists (CIPA DC-007)."""
    for index in indexes[:1]:
        reader = ifd.Reader(io.BytesIO(index))
        entries = reader.directory(reader.first)[0].get(PICTURE_LIST, ifd.Tag(0, b"")).data
        for at in range(16, len(entries) - 15, 16):
            if (start := trailer.find(SOI + b"\xff")) >= 0:
                size = struct.unpack_from(f"{reader.order}I", entries, at + 4)[0]
                trailer = trailer[:start] + trailer[start + size :]
    return trailer


def _resolution(headers: list[bytes], tags: ifd.Directory) -> Resolution | None:
    """Choose the resolution from the JFIF `headers` or the EXIF `tags`.

    EXIF's is used if JFIF has none, or has only a rounded copy of it.
    """
    unit, x, y = struct.unpack_from(">2xB2H", b"".join(headers[:1]).ljust(7, b"\0"))
    stated = Resolution.stated(x, y, "inch" if unit == 1 else "cm" if unit == 2 else "none")
    finer = exif.resolution_in(tags)
    if not stated or not finer:
        return stated or finer
    # EXIF holds the fractions and the large numbers that JFIF cannot.
    return finer if _density(finer) == (unit, x, y) else stated


def _density(resolution: Resolution) -> tuple[int, int, int]:
    """Convert a resolution to JFIF's unit, x and y: whole dots an inch, with unit 1.

    If the resolution has no unit or does not fit, the unit is 0 and x and y give the aspect ratio.
    """
    x, y = resolution.per("inch")
    if resolution.unit != "none" and min(x, y) >= 1 and max(x, y) <= DENSEST:
        return 1, round(x), round(y)
    return 0, *resolution.aspect(DENSEST)


def write(page: Page) -> tuple[bytes, bytes, list[str]]:
    """Serialise a page's metadata for a JPEG.

    Returns the segments that go before the picture, the trailer that goes after it, and the names
    of what is lost, such as metadata too long for a segment.
    """
    metadata, losses, head = page.metadata, [], bytearray()
    data = metadata.exif
    if resolution := metadata.resolution:
        density = _density(resolution)
        head += jfif(*density)
        # PNG's whole pixels a metre are rounded already: 300 dpi is 299.9994 there.
        pairs = zip(density[1:], resolution.per("inch"), strict=True)
        exact = density[0] and all(math.isclose(*pair, abs_tol=0.02) for pair in pairs)
        if resolution.unit != "none" and not exact:
            losses += exif.damage(data)
            tags = exif.parse(data) | exif.resolution_tags(resolution)
            data = exif.build(tags, exif.order_of(data))
    elif page.model != "cmyk":
        head += jfif()

    def put(name: str, marker: int, body: bytes) -> None:
        if len(body) > LONGEST_SEGMENT:
            losses.append(name)
        else:
            head.extend(packed(marker, body))

    if data:
        put("EXIF", APP1, exif.PREFIX + data)
    if len(data or b"") + len(exif.PREFIX) > LONGEST_SEGMENT and metadata.orientation != 1:
        upright = {exif.ORIENTATION: ifd.Tag.of(ifd.SHORT, metadata.orientation)}
        put("EXIF", APP1, exif.PREFIX + exif.build(upright, "<"))
    if metadata.xmp:
        put("XMP", APP1, XMP_SEGMENT[1] + metadata.xmp)
    parts = _cut(metadata.icc or b"", ICC_PART)
    losses += ["the ICC profile"] * (len(parts) > 255)
    for number, part in enumerate(parts if len(parts) <= 255 else [], 1):
        put("the ICC profile", APP2, ICC_SEGMENT[1] + bytes([number, len(parts)]) + part)
    kept = metadata.native_to("JPEG")
    trailer = kept.pop(VIDEO, b"") + kept.pop(TRAILER, b"")
    for name, segments in kept.items():
        for segment in segments:
            put(name, *segment)
    for key, value in metadata.text:
        put("text", COMMENT, (value if key == "Comment" else f"{key}: {value}").encode())
    return bytes(head), trailer, losses
