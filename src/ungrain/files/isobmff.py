"""Splits and packs ISO base media boxes, as used by HEIF, AVIF, JPEG XL and JPEG 2000."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable

from ungrain.files.base import CutShort, stray

Box = tuple[bytes, bytes]
"""A box's four-letter type and its body."""
PADDING = (b"free", b"skip")
ESSENTIAL_BOXES = (b"meta", b"moov", b"mdat", b"jxlc", b"jxlp", b"jp2h", b"jp2c")
"""The boxes whose truncation is an error. Any other truncated box counts as stray bytes."""


def split(data: bytes) -> tuple[list[Box], tuple[str, ...]]:
    """Split bytes into consecutive boxes. Returns them, and a description of any stray bytes."""
    found, at = [], 0
    while at + 8 <= len(data):
        (size, kind), head = struct.unpack_from(">I4s", data, at), 8
        if size == 1:
            size, head = int.from_bytes(data[at + 8 : at + 16]), 16
        size = size or len(data) - at
        if at + size > len(data) and kind in ESSENTIAL_BOXES:
            raise CutShort
        if not head <= size <= len(data) - at or not re.fullmatch(rb"[ -~]{4}", kind):
            break
        found.append((kind, data[at + head : at + size]))
        at += size
    return found, stray(data[at:])


def inside(data: bytes) -> list[Box]:
    """Split a container's body into its boxes, ignoring any stray bytes."""
    return split(data)[0]


def find(data: bytes, *path: bytes) -> bytes:
    """Return the body of the nested box reached by these box types; b"" if there is none.

    The first match is taken at each level. Each container must hold nothing but boxes.
    """
    for wanted in path:
        data = next((body for kind, body in inside(data) if kind == wanted), b"")
    return data


def packed(boxes: Iterable[Box]) -> bytes:
    return b"".join(struct.pack(">I4s", len(body) + 8, kind) + body for kind, body in boxes)


class Fields:
    """Reads big-endian numbers one after another."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, size: int) -> int:
        """Read the next `size` bytes as an unsigned integer, or raise `CutShort`."""
        self.at += size
        if self.at > len(self.data):
            raise CutShort
        return int.from_bytes(self.data[self.at - size : self.at])

    def version(self) -> int:
        """Read the version and flags that start a full box, and return the version."""
        return self.take(4) >> 24

    @property
    def rest(self) -> bytes:
        return self.data[self.at :]
