"""DNG's opcodes: corrections that an editor applies as it develops (DNG 1.7, chapter 7)."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, Tag

FIX_BAD_PIXELS_CONSTANT, MAP_POLYNOMIAL = 4, 8
ON_STORED_VALUES = 7, MAP_POLYNOMIAL, 10, 11
"""The IDs of MapTable, MapPolynomial, DeltaPerRow and DeltaPerColumn. In OpcodeList1 their
parameters are in the units of the stored samples, so those samples must not be rescaled."""
_HEAD = struct.Struct(">IIII")


class Opcode(NamedTuple):
    number: int
    version: int
    flags: int
    parameters: bytes
    """The opcode's parameters as big-endian bytes, whatever the file's byte order."""


def parse(tags: Directory, code: int) -> list[Opcode]:
    """Parse the opcode list in the tag `code`; [] if there is no such tag."""
    data, found, at = tags[code].data if code in tags else b"", list[Opcode](), 4
    while at + _HEAD.size <= len(data) and len(found) < int.from_bytes(data[:4]):
        number, version, flags, length = _HEAD.unpack_from(data, at)
        at += _HEAD.size + length
        found.append(Opcode(number, version, flags, data[at - length : at]))
    return found


def replace(tags: Directory, code: int, opcodes: list[Opcode]) -> None:
    """Store `opcodes` in the tag `code`, in place. An empty list removes the tag."""
    tags.pop(code, None)
    if opcodes:
        packed = (_HEAD.pack(*each[:3], len(each.parameters)) + each.parameters for each in opcodes)
        tags[code] = Tag(ifd.UNDEFINED, len(opcodes).to_bytes(4) + b"".join(packed))


def bad_pixel_value(opcode: Opcode) -> int | None:
    """Return the sample value that marks dead photosites; None if this opcode declares none."""
    is_declared = opcode.number == FIX_BAD_PIXELS_CONSTANT
    return int.from_bytes(opcode.parameters[:4]) if is_declared else None


def with_bad_pixel_value(opcode: Opcode, value: int) -> Opcode:
    return opcode._replace(parameters=value.to_bytes(4) + opcode.parameters[4:])
