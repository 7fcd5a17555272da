"""Takes a JPEG apart (ITU-T T.81, annex B), and checks that no part of the picture is missing."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, field

from ungrain.files.base import CutShort, Unfit

SOI, EOI = b"\xff\xd8", b"\xff\xd9"
APP0, APP14, COMMENT, SCAN, RESTART_INTERVAL = 0xE0, 0xEE, 0xFE, 0xDA, 0xDD
FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
JFIF = b"JFIF\0"
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")

Segment = tuple[int, bytes]
"""The second byte of a segment's marker, and its body."""


def packed(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


@dataclass
class Parts:
    """A JPEG taken apart: its coded picture, its metadata, and the fields of its frame header."""

    coded: bytes = b""
    """The bytes that a decoder needs, without SOI and EOI, and with no metadata to upset it."""
    notes: list[Segment] = field(default_factory=list)
    """The application and comment segments."""
    trailer: bytes = b""
    """The bytes after the EOI marker."""
    ended: bool = False
    """Whether the EOI marker was found."""
    process: int = 0
    """The coding process, as the low four bits of the SOF marker."""
    bits: int = 0
    height: int = 0
    width: int = 0
    sampling: dict[int, tuple[int, int]] = field(default_factory=dict)
    """Each component's sampling factors by its ID: its blocks across and down in one MCU."""
    scans: list[bytes] = field(default_factory=list)
    """The header of each scan."""

    @property
    def arithmetic(self) -> bool:
        return bool(self.process & 8)

    @property
    def lossless(self) -> bool:
        return self.process & 3 == 3

    @property
    def lacks_detail(self) -> bool:
        """Whether the JPEG is progressive and ends before every coefficient has its last bit."""
        finished = {
            (component, coefficient)
            for scan in self.scans
            if not scan[-1] & 15
            for component in scan[1:-3:2]
            for coefficient in range(scan[-3], scan[-2] + 1)
        }
        return self.process & 3 == 2 and len(finished) < 64 * len(self.sampling)

    @property
    def lacks_scans(self) -> bool:
        """Whether a component has no scan, or an unfinished progressive JPEG has no EOI marker."""
        unseen = self.sampling.keys() - {each for scan in self.scans for each in scan[1:-3:2]}
        return bool(unseen) or (self.lacks_detail and not self.ended)

    def units_in(self, scan: bytes) -> int:
        """Count the minimum coded units (MCUs) in the scan that has this header."""
        widest, tallest = map(max, zip(*self.sampling.values(), strict=True))
        across, down = self.sampling.get(scan[1], (1, 1)) if scan[0] == 1 else (1, 1)
        side = 1 if self.lossless else 8
        columns = -(-self.width * across // (side * widest))
        return columns * -(-self.height * down // (side * tallest))


def split(data: bytes) -> Parts:
    """Take a JPEG file apart, raising `CutShort` if a segment or a restart interval is missing."""
    parts, coded, interval = Parts(), [], 0
    found = _MARKER.search(data, len(SOI))
    while found and found[0] != EOI:
        marker, start = found[0][1], found.end() + 2
        end = start + max(int.from_bytes(data[found.end() : start]) - 2, 0)
        if end > len(data):
            raise CutShort
        body, found = data[start:end], _MARKER.search(data, end)
        if marker >= APP0:
            parts.notes.append((marker, body))
            coded.append(_colour_hint(marker, body))
            continue
        coded.append(packed(marker, body))
        if marker in FRAMES:
            parts.process = marker & 15
            parts.bits, parts.height, parts.width = struct.unpack_from(">BHH", body)
            parts.sampling = {body[i]: divmod(body[i + 1], 16) for i in range(6, len(body), 3)}
        elif marker == RESTART_INTERVAL:
            interval = int.from_bytes(body)
        elif marker == SCAN:
            parts.scans.append(body)
            coded.append(data[end : found.start() if found else None].rstrip(b"\xff"))
            if interval and interval * (len(_RESTART.findall(coded[-1])) + 1) < parts.units_in(
                body
            ):
                raise CutShort
    if not parts.scans:
        raise CutShort
    if parts.process & 4:
        raise Unfit("it is a hierarchical JPEG, which libjpeg does not read; convert it to PNG")
    parts.coded, parts.ended = b"".join(coded), bool(found)
    parts.trailer = data[found.end() :] if found else b""
    return parts


def jfif(unit: int = 0, x: int = 1, y: int = 1) -> bytes:
    """Serialise a JFIF segment with this pixel density. `unit` is 0 for none, 1 inch or 2 cm."""
    return packed(APP0, JFIF + struct.pack(">3B2H2x", 1, 1, unit, x, y))


def _colour_hint(marker: int, body: bytes) -> bytes:
    """Return a well-formed copy of a JFIF or Adobe segment; b"" for any other segment.

    These two tell the decoder whether the components are YCbCr.
    """
    if marker == APP0 and body.startswith(JFIF):
        return jfif()
    return packed(marker, body) if marker == APP14 and re.match(rb"(?s)Adobe.{7}", body) else b""
