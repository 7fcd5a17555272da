"""Parses the items of a HEIF or AVIF file (ISO/IEC 23008-12): its pictures and their metadata."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

from ungrain.files import isobmff
from ungrain.files.base import CutShort
from ungrain.files.isobmff import Box, Fields
from ungrain.files.metadata import exif
from ungrain.image.page import Metadata, Resolution

XMP_TYPE = b"application/rdf+xml"
SRGB_CICP = (1, 13)
UNSPECIFIED = 2
LIGHT_LEVELS = (b"clli", b"mdcv", b"amve", b"ndwt")
# Properties that are fields of `Metadata`, or are applied to the pixels, or describe their coding.
UNDERSTOOD = (
    b"colr", b"irot", b"imir", b"pasp", b"clap", b"ispe", b"pixi", b"av1C", b"hvcC", b"a1op",
    b"a1lx", b"lsel", b"ccst", b"btrt",
)  # fmt: skip
# EXIF orientations, keyed by the mirroring (none, top to bottom, left to right) and indexed by the
# number of anticlockwise quarter turns that come before it.
ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}


@dataclass
class HeifItem:
    """One item of a HEIF file: a picture, a tile, or a block of metadata."""

    kind: bytes = b""
    label: bytes = b""
    """The item's name and, for a MIME item, its content type."""
    data: bytes = b""
    properties: list[Box] = field(default_factory=list)
    links: list[tuple[bytes, int]] = field(default_factory=list)
    """The item's references to other items: the type of each, and the other item's ID."""

    def property(self, kind: bytes) -> bytes:
        """Return the body of the item's first property of this type; b"" if it has none."""
        return next((body for each, body in self.properties if each == kind), b"")

    def size(self) -> tuple[int, int]:
        """Return the picture's width and height in pixels."""
        return struct.unpack_from(">4xII", self.property(b"ispe"))

    def is_alpha(self) -> bool:
        return self.property(b"auxC")[4:].split(b"\0")[0].endswith((b":alpha", b":auxid:1"))


def locations(body: bytes) -> dict[int, tuple[int, list[tuple[int, int]]]]:
    """Parse an iloc box into each item's construction method and (offset, length) extents, by ID.

    Method 0 counts offsets from the file's start, and method 1 from the idat box.
    """
    fields, found = Fields(body), {}
    version, sizes = fields.version(), fields.take(2)
    offset, length, base, index = (sizes >> shift & 15 for shift in (12, 8, 4, 0))
    wide = 4 if version == 2 else 2
    for _ in range(fields.take(wide)):
        number, origin = fields.take(wide), fields.take(2) & 15 if version else 0
        fields.take(2)
        start, spans = fields.take(base), []
        for _ in range(min(fields.take(2), len(body))):
            fields.take(index if version else 0)
            spans.append((start + fields.take(offset), fields.take(length)))
        found[number] = origin, spans
    return found


def parse(meta: bytes, data: bytes) -> tuple[dict[int, HeifItem], int]:
    """Parse the meta box of the file `data` into its items by ID, and the primary item's ID."""
    parts, items = dict(isobmff.inside(meta[4:])), dict[int, HeifItem]()
    listing = parts.get(b"iinf", bytes(6))
    for _, body in isobmff.inside(listing[8 if listing[0] else 6 :]):
        fields = Fields(body)
        number = fields.take(4 if fields.version() == 3 else 2)
        items[number] = HeifItem(fields.rest[2:6], fields.rest[6:])
    for number, (origin, spans) in locations(parts.get(b"iloc", bytes(8))).items():
        source = parts.get(b"idat", b"") if origin else data
        if any(start + length > len(source) for start, length in spans) and origin < 2:
            raise CutShort
        if number in items and items[number].kind in (b"Exif", b"mime", b"av01"):
            items[number].data = b"".join(
                source[at : at + length if length else None] for at, length in spans
            )
    links = parts.get(b"iref", bytes(4))
    for kind, body in isobmff.inside(links[4:]):
        fields, wide = Fields(body), 4 if links[0] else 2
        item = items.get(fields.take(wide), HeifItem())
        item.links += [(kind, fields.take(wide)) for _ in range(fields.take(2))]
    properties = isobmff.inside(isobmff.find(parts.get(b"iprp", b""), b"ipco"))
    for table in (
        body for kind, body in isobmff.inside(parts.get(b"iprp", b"")) if kind == b"ipma"
    ):
        fields, wide = Fields(table), 1 + (table[3] & 1)
        number_size = 4 if fields.version() else 2
        for _ in range(fields.take(4)):
            item = items.get(fields.take(number_size), HeifItem())
            # The top bit says whether the property is essential.
            places = [fields.take(wide) % (1 << 8 * wide - 1) for _ in range(fields.take(1))]
            item.properties += [properties[place - 1] for place in places if place]
    return items, int.from_bytes(parts.get(b"pitm", b"")[4:])


def metadata_of(item: HeifItem, notes: list[HeifItem], format: str) -> Metadata:
    """Collect a picture's metadata from its properties and from `notes`, its EXIF and XMP items.

    `format` names the format, such as "AVIF", for metadata that only that format can hold.
    """
    colours = {body[:4]: body[4:] for kind, body in item.properties if kind == b"colr"}
    icc = colours.get(b"prof") or colours.get(b"rICC")
    primaries, transfer = struct.unpack_from(">HH", colours.get(b"nclx", b"\0\2\0\2"))
    data = next((note.data for note in notes if note.kind == b"Exif"), b"")
    turns, mirror = (item.property(kind) for kind in (b"irot", b"imir"))
    wide, tall = struct.unpack(">II", item.property(b"pasp") or bytes(8))
    levels = [box for box in item.properties if box[0] in LIGHT_LEVELS]
    return Metadata(
        icc=icc,
        exif=data[4 + int.from_bytes(data[:4]) :].removeprefix(exif.PREFIX) or None,
        xmp=next((note.data for note in notes if XMP_TYPE in note.label), None),
        orientation=ORIENTATIONS[mirror[0] & 1 if mirror else None][turns[0] & 3 if turns else 0],
        resolution=Resolution.stated(tall, wide, "none") if wide != tall else None,
        cicp=None if icc else cicp_of(primaries, transfer),
        native={f"{format} HDR light levels": levels} if levels else {},
        unreadable=unknown_properties(item),
    )


def unknown_properties(item: HeifItem) -> tuple[str, ...]:
    """Name the item's properties that ungrain neither applies nor copies, as losses."""
    unknown = {kind for kind, _ in item.properties} - {*UNDERSTOOD, *LIGHT_LEVELS}
    return tuple(f"the {kind.decode()} property" for kind in sorted(unknown))


def cicp_of(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Return the H.273 numbers (primaries, transfer), or None if they amount to sRGB.

    An unspecified number is replaced by sRGB's, as viewers do.
    """
    given = zip((primaries, transfer), SRGB_CICP, strict=True)
    first, second = (usual if value == UNSPECIFIED else value & 255 for value, usual in given)
    return None if (first, second) == SRGB_CICP else (first, second)


def left_over(top: list[Box], items: dict[int, HeifItem], kept: set[int]) -> list[str]:
    """Name the parts of the file that are lost when only the items with IDs in `kept` are read.

    `top` holds the file's top-level boxes. Tiles, alpha planes and thumbnails are not reported.
    """
    tiles = {
        number
        for item in items.values()
        for kind, number in item.links
        if kind == b"dimg" and item.kind != b"tmap"
    }
    gain_maps = {n for item in items.values() if item.kind == b"tmap" for _, n in item.links}
    lost = []
    for number, item in items.items():
        links, role = {kind for kind, _ in item.links}, item.property(b"auxC").lower()
        if number in kept or number in tiles or b"thmb" in links or item.is_alpha():
            continue
        if item.kind == b"tmap" or number in gain_maps or b"gainmap" in role:
            lost.append("the gain map")
        elif b"depth" in role or b":auxid:2" in role:
            lost.append("the depth map")
        elif role:
            lost.append("auxiliary pictures, such as a matte")
        elif item.property(b"ispe"):
            lost.append("the further pictures in the source")
        elif b"cdsc" not in links or any(n in kept for _, n in item.links):
            lost.append(f"a {item.kind.decode('latin-1').strip()} item")
    for kind, _ in top:
        if kind not in (b"ftyp", b"meta", b"mdat", b"moov", *isobmff.PADDING):
            lost.append(
                "the motion photo's video" if kind == b"mpvd" else f"the {kind.decode()} box"
            )
    return list(dict.fromkeys(lost))
