"""Patches an EXR's header bytes, for valid attributes that OpenEXR's Python binding rejects.

The binding fails on text that is not UTF-8, and on empty lists. Such an attribute is given a type
name that the binding does not know, so that it is carried as plain bytes. No length changes, since
the file's offsets are absolute.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from ungrain.files.base import CutShort

DISGUISES = {b"string": b"strinG", b"stringvector": b"stringvectoR", b"floatvector": b"floatvectoR"}
MULTIPART_FLAG = 0x10
ATTRIBUTE_HEAD = re.compile(rb"([^\0]+)\0([^\0]+)\0(.{4})", re.DOTALL)


def _attributes(data: bytes) -> Iterator[tuple[re.Match[bytes], bytes]]:
    """Yield each attribute of every header, as a match of `ATTRIBUTE_HEAD` and its value."""
    at = 8
    while found := ATTRIBUTE_HEAD.match(data, at):
        if (at := found.end() + int.from_bytes(found[3], "little")) >= len(data):
            raise CutShort
        yield found, data[found.end() : at]
        at += bool(data[5] & MULTIPART_FLAG and not data[at])


def _is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text


def disguised(data: bytes, known_compressions: int) -> tuple[bytes, list[str]]:
    """Patch a file's headers so that the binding can read them. Returns the file and the losses.

    `known_compressions` is the number of compression methods that the installed library supports.
    """
    result, lost = bytearray(data), []
    for found, value in _attributes(data):
        name, kind = found[1], found[2]
        if kind == b"compression" and value[0] >= known_compressions:
            raise NotImplementedError(f"compression {value[0]}, which needs a newer OpenEXR")
        names = [found.span(1)] + [(found.end(), found.end() + len(value))] * (name == b"name")
        if kind == b"chlist":
            listed = re.finditer(rb"([^\0]+)\0.{16}", value, re.DOTALL)
            names += [(found.end() + each.start(1), found.end() + each.end(1)) for each in listed]
        for start, end in (span for span in names if not _is_utf8(data[slice(*span)])):
            result[start:end] = re.sub(rb"[\x80-\xff]", b"~", data[start:end])
            lost = ["the accents in names that are not UTF-8"]
        if (
            kind in DISGUISES
            and name != b"name"
            and not (_is_utf8(value) and (value or kind == b"string"))
        ):
            result[slice(*found.span(2))] = DISGUISES[kind]
    return bytes(result), lost


def undisguised(data: bytes) -> bytearray:
    """Return the file with the attribute types that `disguised` renamed put back."""
    result, kinds = bytearray(data), {disguise: kind for kind, disguise in DISGUISES.items()}
    for found, _ in _attributes(data):
        result[slice(*found.span(2))] = kinds.get(found[2], found[2])
    return result
