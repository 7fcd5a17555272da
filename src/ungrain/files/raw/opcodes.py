"""DNG's opcodes: corrections that an editor applies as it develops (DNG 1.7, chapter 7)."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, Tag

FIX_BAD_PIXELS_CONSTANT, MAP_POLYNOMIAL = 4, 8
ON_STORED_VALUES = 7, MAP_POLYNOMIAL, 10, 11
"""MapTable, MapPolynomial, DeltaPerRow and DeltaPerColumn. In the first list their parameters are
in the units of the stored samples, so those must not be rescaled."""
_HEAD = struct.Struct(">IIII")


class Opcode(NamedTuple):
    number: int
    version: int
    flags: int
    parameters: bytes
    """Big-endian, whatever the file's byte order."""


def parse(tags: Directory, code: int) -> list[Opcode]:
    """The opcodes of the list with this tag; none if there is no such tag."""
    data, found, at = tags[code].data if code in tags else b"", list[Opcode](), 4
    while at + _HEAD.size <= len(data) and len(found) < int.from_bytes(data[:4]):
        number, version, flags, length = _HEAD.unpack_from(data, at)
        at += _HEAD.size + length
        found.append(Opcode(number, version, flags, data[at - length : at]))
    return found


def replace(tags: Directory, code: int, opcodes: list[Opcode]) -> None:
    """Make these the opcodes of the list with this tag. An empty list is left out."""
    tags.pop(code, None)
    if opcodes:
        packed = (_HEAD.pack(*each[:3], len(each.parameters)) + each.parameters for each in opcodes)
        tags[code] = Tag(ifd.UNDEFINED, len(opcodes).to_bytes(4) + b"".join(packed))


def bad_pixel_value(opcode: Opcode) -> int | None:
    """The sample that marks a dead site, if this opcode declares one."""
    is_declared = opcode.number == FIX_BAD_PIXELS_CONSTANT
    return int.from_bytes(opcode.parameters[:4]) if is_declared else None


def with_bad_pixel_value(opcode: Opcode, value: int) -> Opcode:
    return opcode._replace(parameters=value.to_bytes(4) + opcode.parameters[4:])
