"""Adds metadata to a file that libavif has just written, whose layout is therefore known."""

from __future__ import annotations

import struct

from ungrain.files import heif_items, isobmff
from ungrain.files.avif import tracks
from ungrain.files.isobmff import Box
from ungrain.image.page import Metadata

PICTURE_ITEM, FIRST_FREE = 1, 3
"""The ID of the picture's item, and the first ID free for metadata. Item 2 is the picture's
alpha."""
ESSENTIAL_FLAG, TRANSFORMS = 0x80, (b"irot", b"imir")
# The boxes that hold others, and the number of bytes before the first child of each.
CONTAINERS = {b"stsd": 8, b"av01": tracks.ENTRY_HEAD} | dict.fromkeys(
    (b"moov", b"trak", b"edts", *tracks.SAMPLE_TABLE), 0
)


def with_metadata(data: bytes, metadata: Metadata, durations: list[float]) -> bytes:
    """Return libavif's output `data` with metadata and the frames' durations (in ms) added."""
    top, properties = dict(isobmff.inside(data)), _properties(metadata)
    notes = [(b"Exif\0", bytes(4) + metadata.exif)] if metadata.exif else []
    notes += [(b"mime\0%b\0" % heif_items.XMP_TYPE, metadata.xmp)] if metadata.xmp else []

    def head(shift: int) -> bytes:
        """Build the boxes before mdat, for image data that has moved `shift` bytes later."""
        spans, at = {}, len(data) + shift
        for number, (_, note) in enumerate(notes, FIRST_FREE):
            spans[number], at = (at, len(note)), at + len(note)

        def in_movie(box: Box) -> Box:
            """Update a box of the movie, and its children, with offsets, timing and metadata."""
            kind, body = box
            if kind == b"stco":
                offsets = (at + shift for (at,) in struct.iter_unpack(">I", body[8:]))
                return kind, body[:8] + b"".join(at.to_bytes(4) for at in offsets)
            if kind not in CONTAINERS:
                return tracks.retimed(box, durations, (metadata.timing or (0, 0))[1])
            inner = [in_movie(each) for each in isobmff.inside(body[CONTAINERS[kind] :])]
            if kind == b"av01" and b"auxi" not in dict(inner):
                inner += properties
            if kind == b"trak" and b"tref" not in dict(inner) and notes:
                own = {b"hdlr": isobmff.find(top[b"meta"][4:], b"hdlr"), b"iinf": bytes(6)}
                inner.append((b"meta", _meta(_listed(own, spans, notes))))
            return kind, body[: CONTAINERS[kind]] + isobmff.packed(inner)

        parts = dict(isobmff.inside(top[b"meta"][4:]))
        old = {
            n: (at + shift, size)
            for n, (_, [(at, size)]) in heif_items.locations(parts[b"iloc"]).items()
        }
        links = [(b"cdsc", struct.pack(">3H", number, 1, PICTURE_ITEM)) for number in spans]
        parts |= {b"iref": parts.get(b"iref", bytes(4)) + isobmff.packed(links)} if links else {}
        parts[b"iprp"] = _associated(parts[b"iprp"], properties)
        movie = [in_movie((b"moov", top[b"moov"]))] if b"moov" in top else []
        meta = _meta(_listed(parts, old | spans, notes))
        return isobmff.packed([(b"ftyp", top[b"ftyp"]), (b"meta", meta), *movie])

    samples = isobmff.packed([(b"mdat", top[b"mdat"] + b"".join(note for _, note in notes))])
    return head(len(head(0)) - (len(data) - len(top[b"mdat"]) - 8)) + samples


def _properties(metadata: Metadata) -> list[Box]:
    """Make the property boxes for the ICC profile, the HDR light levels and the orientation."""
    mirror, turns = next(
        (mirror, row.index(metadata.orientation))
        for mirror, row in heif_items.ORIENTATIONS.items()
        if metadata.orientation in row
    )
    found = [(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    found += [box for kept in metadata.native_to("AVIF").values() for box in kept]
    found += [(b"irot", bytes([turns]))] if turns else []
    return found + ([] if mirror is None else [(b"imir", bytes([mirror]))])


def _meta(parts: dict[bytes, bytes]) -> bytes:
    """Pack child boxes, given by type, into the body of a meta box."""
    return bytes(4) + isobmff.packed(parts.items())


def _listed(
    parts: dict[bytes, bytes], spans: dict[int, tuple[int, int]], notes: list[tuple[bytes, bytes]]
) -> dict[bytes, bytes]:
    """Return a meta box's children with `notes` added to iinf, and iloc rebuilt from `spans`.

    `spans` has each item's offset and length by ID. Each note is a label and its EXIF or XMP bytes.
    """
    places = b"".join(struct.pack(">3H2I", n, 0, 1, *span) for n, span in spans.items())
    entries = [
        (b"infe", struct.pack(">B3xH2x", 2, number) + label)
        for number, (label, _) in enumerate(notes, FIRST_FREE)
    ]
    return parts | {
        b"iloc": struct.pack(">4xBxH", 0x44, len(spans)) + places,
        b"iinf": struct.pack(">4xH", len(spans)) + parts[b"iinf"][6:] + isobmff.packed(entries),
    }


def _associated(body: bytes, properties: list[Box]) -> bytes:
    """Return an iprp box's body with `properties` added, and associated with the picture.

    The picture must be the first item in the ipma table.
    """
    known, table = isobmff.inside(isobmff.find(body, b"ipco")), isobmff.find(body, b"ipma")
    places = bytes(
        place | ESSENTIAL_FLAG * (kind in TRANSFORMS)
        for place, (kind, _) in enumerate(properties, len(known) + 1)
    )
    end = 11 + table[10]
    table = table[:10] + bytes([table[10] + len(places)]) + table[11:end] + places + table[end:]
    return isobmff.packed([(b"ipco", isobmff.packed(known + properties)), (b"ipma", table)])
