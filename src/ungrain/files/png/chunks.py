"""Splits a PNG into chunks, as forgivingly as libpng does, and packs chunks again."""

from __future__ import annotations

import struct
import zlib

from ungrain.files.base import CutShort, Unfit, stray

SIGNATURE = b"\x89PNG\r\n\x1a\n"
CRITICAL = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
LONGEST_CHUNK = 1 << 22
"""The most bytes to put in an IDAT chunk for decoding, since libpng limits a chunk's length."""

Chunk = tuple[bytes, bytes]
"""A chunk's four-letter type and its body."""


def packed(kind: bytes, body: bytes) -> bytes:
    """Serialise one chunk, with its length and checksum."""
    check = zlib.crc32(body, zlib.crc32(kind))
    return b"".join([struct.pack(">I4s", len(body), kind), body, check.to_bytes(4)])


def data_chunks(stream: bytes) -> list[bytes]:
    """Cut compressed image data into serialised IDAT chunks that are short enough for libpng."""
    return [
        packed(b"IDAT", stream[i : i + LONGEST_CHUNK]) for i in range(0, len(stream), LONGEST_CHUNK)
    ]


def split(data: bytes) -> tuple[list[Chunk], list[str]]:
    """Return a PNG's intact chunks before IEND, and the names of damaged chunks and stray bytes."""
    found: list[Chunk] = []
    at, lost = len(SIGNATURE), []
    while at + 8 <= len(data) and (kind := data[at + 4 : at + 8]).isalpha():
        end = at + 12 + int.from_bytes(data[at : at + 4])
        if kind == b"IEND":
            at += 12
            break
        if end > len(data):
            raise CutShort
        body = data[at + 8 : end - 4]
        sound = zlib.crc32(body, zlib.crc32(kind)).to_bytes(4) == data[end - 4 : end]
        if kind[:1].isupper() and kind not in CRITICAL:
            raise Unfit(
                f"it needs the chunk {kind.decode()}, which is not in the PNG standard; "
                "convert it with the program that made it"
            )
        if sound:
            found.append((kind, body))
        elif kind in (*CRITICAL, b"fcTL", b"fdAT"):
            raise ValueError(f"wrong checksum in {kind.decode()}")
        else:
            lost.append(f"a damaged {kind.decode()} chunk")
        at = end
    if not found or found[0][0] != b"IHDR":
        raise CutShort
    return found, [*lost, *stray(data[at:])]
