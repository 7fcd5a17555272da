"""Reads and writes image file directories (IFDs): the tables of tags in TIFF and in EXIF.

Each value keeps its bytes, whatever type the standard wants, so odd tags survive a copy.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

import numpy as np

BYTE_TYPE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 13, 16, 18
SIGNED_RATIONAL, UTF8 = 10, 129
# The NumPy type of each TIFF field type, and how many such numbers make one value.
FIELD_TYPES = {
    BYTE_TYPE: ("u1", 1), ASCII: ("u1", 1), SHORT: ("u2", 1), LONG: ("u4", 1), RATIONAL: ("u4", 2),
    6: ("i1", 1), UNDEFINED: ("u1", 1), 8: ("i2", 1), 9: ("i4", 1), 10: ("i4", 2), 11: ("f4", 1),
    12: ("f8", 1), IFD: ("u4", 1), LONG8: ("u8", 1), 17: ("i8", 1), IFD8: ("u8", 1),
    UTF8: ("u1", 1),
}  # fmt: skip
SETTINGS, GPS, INTEROPERABILITY, MAKER_NOTE = 34665, 34853, 40965, 37500
"""The codes of EXIF's nested tags. `SETTINGS` points to the Exif IFD, with the camera's
settings."""
INNER = {0: (SETTINGS, GPS, INTEROPERABILITY), SETTINGS: (INTEROPERABILITY,)}
"""The tags that point to a subdirectory, keyed by the tag of their own directory (0 at the top)."""
LONGEST_EXIF = 1 << 16


class Tag(NamedTuple):
    """The value of one TIFF tag, with its field type. Its code is its key in a `Directory`."""

    type: int
    data: bytes
    """The value's bytes in little-endian order, whatever the file's byte order."""
    offset: int = 0
    """The value's offset in the source file; 0 if it was stored in the directory entry itself."""
    inner: Directory | None = None
    """The subdirectory that the tag points to, if any."""
    twin: Tag | None = None
    """A second tag with this code, as tifffile writes for a second description."""

    @classmethod
    def of(cls, type: int, *numbers: float) -> Tag:
        """Make a tag of this field type. A rational takes a numerator and a denominator."""
        return cls(type, np.array(numbers, "<" + FIELD_TYPES[type][0]).tobytes())

    @classmethod
    def ratio(cls, value: float) -> Tag:
        """Make a RATIONAL tag that approximates a non-negative value."""
        from fractions import Fraction

        most = 2**32 - 1
        near = Fraction(min(value, most)).limit_denominator(max(int(most / (value + 1)), 1))
        return cls.of(RATIONAL, near.numerator, near.denominator)

    @classmethod
    def of_fractions(cls, type: int, values: Iterable[float], denominator: int) -> Tag:
        """A tag of RATIONAL or SIGNED_RATIONAL numbers that share one denominator."""
        return cls.of(
            type, *(part for x in values for part in (round(x * denominator), denominator))
        )

    @classmethod
    def of_text(cls, text: str) -> Tag:
        return cls(ASCII, text.encode() + b"\0")

    @property
    def length(self) -> int:
        """The number of values in the tag, which TIFF calls its count."""
        name, parts = FIELD_TYPES[self.type]
        return len(self.data) // (int(name[1]) * parts)

    @property
    def numbers(self) -> list[float]:
        """The tag's values as numbers. A rational with a zero denominator gives 0."""
        name, parts = FIELD_TYPES[self.type]
        values = np.frombuffer(self.data, "<" + name).tolist()
        if parts == 1:
            return values
        return [a / b if b else 0 for a, b in zip(values[::2], values[1::2], strict=True)]

    @property
    def text(self) -> str:
        try:
            return self.data.rstrip(b"\0").decode()
        except UnicodeDecodeError:
            return self.data.rstrip(b"\0").decode("latin-1")


Directory = dict[int, Tag]


def number(tags: Directory, code: int, default: float = 0) -> float:
    """Return the first value of the tag `code`, or `default` if the tag is missing or empty."""
    return (tags[code].numbers or [default])[0] if code in tags else default


def _swapped(data: bytes, type: int, order: str) -> bytes:
    """Convert a value's bytes between little-endian and the byte order `order`, either way."""
    return data if order == "<" else np.frombuffer(data, FIELD_TYPES[type][0]).byteswap().tobytes()


def _layouts(order: str, big: bool) -> tuple[struct.Struct, struct.Struct, struct.Struct]:
    """Return the structs for a directory's entry count, one entry, and an offset.

    `big` selects BigTIFF's sizes.
    """
    count, entry, offset = ("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I")
    return struct.Struct(order + count), struct.Struct(order + entry), struct.Struct(order + offset)


class Reader:
    """Reads the directories of a TIFF or BigTIFF, skipping unreadable tags and recording them."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.length = file, file.seek(0, os.SEEK_END)
        file.seek(0)
        head = file.read(16).ljust(16, b"\0")
        self.order, big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
        self.count, self.entry, self.offset = _layouts(self.order, big)
        self.first: int = self.offset.unpack_from(head, self.offset.size)[0]
        """The offset of the first directory."""
        self.end = 0
        """The offset just past the furthest directory or value that has been read so far."""
        self.damaged: list[int] = []
        """The codes of the tags that could not be read."""

    def directory(self, at: int, parent: int = 0) -> tuple[Directory, int]:
        """Read the directory at offset `at`. Returns its tags and the next one's offset, or 0.

        `parent` is the code of the tag that points to this directory, or 0 at the top level.
        """
        head = self._bytes(at, self.count.size) if at >= 8 else None
        if head is None:
            self.damaged.append(parent)
            return {}, 0
        at += len(head)
        count = min(self.count.unpack(head)[0], (self.length - at) // self.entry.size, 2**16)
        table = self._bytes(at, count * self.entry.size) or b""
        tags: Directory = {}
        # Limit the total size, or overlapping values could take far more memory than the file.
        room = 2 * self.length
        for code, type, values, field in self.entry.iter_unpack(table):
            tag = self._tag(type, values, field, room)
            if tag is None:
                self.damaged.append(code)
                continue
            room -= len(tag.data)
            if code in tags:
                tags[code] = tags[code]._replace(twin=tag)
            elif code not in INNER.get(parent, ()):
                tags[code] = tag
            elif tag.type not in (LONG, IFD, LONG8, IFD8) or not tag.data:
                self.damaged.append(code)
            else:
                tags[code] = Tag(LONG, b"", inner=self.directory(int(tag.numbers[0]), code)[0])
        link = self._bytes(at + len(table), self.offset.size)
        tags = {code: tag for code, tag in tags.items() if tag.inner != {}}
        return tags, self.offset.unpack(link)[0] if link else 0

    def _tag(self, type: int, count: int, field: bytes, room: int) -> Tag | None:
        """Read one entry's value; None if it is damaged or needs more than `room` bytes."""
        if type not in FIELD_TYPES:
            return None
        size = count * int(FIELD_TYPES[type][0][1]) * FIELD_TYPES[type][1]
        if size <= len(field):
            return Tag(type, _swapped(field[:size], type, self.order))
        at = self.offset.unpack(field)[0]
        data = self._bytes(at, size) if size <= room else None
        return None if data is None else Tag(type, _swapped(data, type, self.order), at)

    def _bytes(self, at: int, size: int) -> bytes | None:
        if at + size > self.length:
            return None
        self.end = max(self.end, at + size)
        self.file.seek(at)
        data = self.file.read(size)
        return data if len(data) == size else None


def header(order: str, first: int, big: bool = False) -> bytes:
    """Return a TIFF header, or BigTIFF if `big`, whose first directory is at offset `first`."""
    numbers = struct.pack(f"{order}HHHQ", 43, 8, 0, first) if big else None
    return (b"II" if order == "<" else b"MM") + (numbers or struct.pack(f"{order}HI", 42, first))


def opening(tags: Directory, length: int) -> tuple[bytes, Tag | None]:
    """Return the first bytes of a new TIFF, and the maker note placed in them, if any.

    At least `length` zero bytes are left for the header. The maker note keeps its old offset, since
    many cameras fill it with offsets from the file's start.
    """
    note = (tags[SETTINGS].inner or {}).get(MAKER_NOTE) if SETTINGS in tags else None
    if note and note.type == UNDEFINED and length <= note.offset < LONGEST_EXIF:
        return bytes(note.offset) + note.data + bytes((note.offset + len(note.data)) % 2), note
    return bytes(length), None


def pack(
    tags: Directory,
    at: int,
    order: str,
    big: bool = False,
    followed: bool = False,
    placed: Tag | None = None,
) -> bytes:
    """Serialise a directory, with its values and subdirectories, to be written at offset `at`.

    `placed` is a tag whose value is already in the file, from `opening`. If `followed` is true, the
    directory links to a next one that starts where these bytes end. `big` selects BigTIFF.
    """
    count, entry, offset = _layouts(order, big)
    listed = [
        (code, each) for code, tag in sorted(tags.items()) for each in (tag, tag.twin) if each
    ]
    table, values = bytearray(count.pack(len(listed))), bytearray()
    start = at + count.size + len(listed) * entry.size + offset.size
    for code, tag in listed:
        here = start + len(values)
        if tag.inner is not None:
            table += entry.pack(code, LONG8 if big else LONG, 1, offset.pack(here))
            values += pack(tag.inner, here, order, big, placed=placed)
            continue
        field = _swapped(tag.data, tag.type, order)
        if len(field) > offset.size and tag is placed:
            field = offset.pack(tag.offset)
        elif len(field) > offset.size:
            values += field + bytes(len(field) % 2)
            field = offset.pack(here)
        table += entry.pack(code, tag.type, tag.length, field)
    return bytes(table + offset.pack(start + len(values) if followed else 0) + values)
