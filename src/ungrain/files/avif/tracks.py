"""Reads and writes an AVIF animation's timing, which is stored as a video's (ISO/IEC 14496-12)."""

from __future__ import annotations

import struct

from ungrain.files import isobmff
from ungrain.files.base import CutShort
from ungrain.files.heif_items import HeifItem
from ungrain.files.isobmff import Box, Fields
from ungrain.image.frozen import frozen

SAMPLE_TABLE = (b"mdia", b"minf", b"stbl")
ENTRY_HEAD = 78
"""The bytes of a visual sample entry that come before its boxes."""
TICKS = 1000
"""The time scale that is written, in ticks a second."""
FOR_EVER = 2**64 - 1
MOST_PLAYS = 1 << 31
"""The number of plays from which an animation counts as endless. No other format can count more."""


@frozen
class Track:
    """An animation's picture properties, frame durations in ms, plays (0 for ever) and losses."""

    picture: HeifItem
    durations: list[float]
    plays: int
    lost: tuple[str, ...]


def _after_dates(body: bytes) -> tuple[Fields, int]:
    """Skip the two dates that start an mdhd or tkhd box.

    Returns a reader at the next field, and the size of the box's time fields: 4 or 8 bytes.
    """
    fields = Fields(body)
    wide = 8 if fields.version() else 4
    fields.take(2 * wide)
    return fields, wide


def read(movie: bytes) -> Track | None:
    """Parse the first picture track, other than alpha, in a moov box; None if there is none."""
    found = [body for kind, body in isobmff.inside(movie) if kind == b"trak"]
    kinds = [isobmff.find(track, b"mdia", b"hdlr")[8:12] for track in found]
    main = [each for each, kind in zip(found, kinds, strict=True) if kind in (b"pict", b"vide")]
    main = [track for track in main if not isobmff.find(track, b"tref", b"auxl")]
    if not main:
        return None
    table = isobmff.find(main[0], *SAMPLE_TABLE)
    entry = isobmff.find(isobmff.find(table, b"stsd")[8:], b"av01")
    size = struct.pack(">4xII", *struct.unpack_from(">24xHH", entry))
    rate = _after_dates(isobmff.find(main[0], b"mdia", b"mdhd"))[0].take(4) or TICKS
    runs = list(struct.iter_unpack(">II", isobmff.find(table, b"stts")[8:]))
    if sum(count for count, _ in runs) > len(movie):
        raise CutShort
    return Track(
        HeifItem(properties=[(b"ispe", size), *isobmff.inside(entry[ENTRY_HEAD:])]),
        [1000 * ticks / rate for count, ticks in runs for _ in range(count)],
        _plays(main[0]),
        ("the source's other tracks",) * (len(main) > 1 or b"soun" in kinds),
    )


def _plays(track: bytes) -> int:
    """Return how many times a track plays, or 0 for ever.

    A track with no edit list plays for ever, as it does in browsers.
    """
    edits = isobmff.find(track, b"edts", b"elst")
    if not edits or not edits[3] & 1:
        return int(bool(edits))
    once = int.from_bytes(edits[8 : 16 if edits[0] else 12])
    fields, wide = _after_dates(isobmff.find(track, b"tkhd"))
    fields.take(8)
    whole = fields.take(wide)
    plays = 0 if whole == 256**wide - 1 or not once else -(-whole // once)
    return plays if plays < MOST_PLAYS else 0


def retimed(box: Box, durations: list[float], plays: int) -> Box:
    """Put the frames' durations (in ms) and the number of plays into a box that holds timing.

    The box must come from libavif, whose times have 64 bits. Other boxes are returned unchanged.
    """
    kind, body = box
    ticks = [max(round(duration * TICKS / 1000), 1) for duration in durations]
    whole = sum(ticks) * plays or FOR_EVER
    if kind in (b"mvhd", b"mdhd"):
        length = whole if kind == b"mvhd" else sum(ticks)
        body = body[:20] + struct.pack(">IQ", TICKS, length) + body[32:]
    elif kind == b"tkhd":
        body = body[:28] + whole.to_bytes(8) + body[36:]
    elif kind == b"elst":
        body = body[:3] + bytes([plays != 1]) + body[4:8] + sum(ticks).to_bytes(8) + body[16:]
    elif kind == b"stts":
        body = struct.pack(">4xI", len(ticks)) + b"".join(struct.pack(">II", 1, t) for t in ticks)
    return kind, body
