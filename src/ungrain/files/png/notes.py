"""Converts between a PNG's ancillary chunks and `Metadata`."""

from __future__ import annotations

import struct
import zlib
from typing import Any

import numpy as np

from ungrain.files.metadata import exif
from ungrain.files.png.chunks import CRITICAL, Chunk
from ungrain.image.page import Metadata, Page, Resolution

LONGEST_TEXT = 1 << 26
LARGEST_NUMBER = 2**31 - 1
XMP_KEY = b"XML:com.adobe.xmp\0"
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
NAMED_CHUNKS = {
    b"gAMA": "gamma",
    b"cHRM": "chromaticities",
    b"sRGB": "sRGB intent",
    b"tIME": "time",
}
# These describe how the samples were stored, and are made anew or no longer hold.
STORAGE_CHUNKS = (*CRITICAL, b"tRNS", b"sBIT", b"hIST", b"acTL", b"fcTL", b"fdAT", b"iDOT")
# PNG marks these chunks as unsafe to copy, but they stay true of a denoised picture.
STILL_TRUE = (*NAMED_CHUNKS, b"bKGD", b"cICP", b"mDCV", b"cLLI", b"sPLT", b"pCAL", b"sCAL", b"sTER")
FULL_RANGE_RGB = b"\0\1"
"""The last two bytes of a cICP chunk: no matrix, and samples in the full range."""


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, LONGEST_TEXT)
    if not inflater.eof:
        raise ValueError("cut short or too long")
    return result


def _text(kind: bytes, body: bytes) -> tuple[str, str]:
    """Decode a tEXt, zTXt or iTXt chunk into its keyword and its text."""
    key, _, value = body.partition(b"\0")
    if kind == b"iTXt":
        compressed, value = value[0], value[2:].split(b"\0", 2)[2]
        text = (_inflate(value) if compressed else value).decode(errors="replace")
    else:
        text = (_inflate(value[1:]) if kind == b"zTXt" else value).decode("latin-1")
    return key.decode("latin-1"), text


def read(chunks: list[Chunk], bits: int, colour_type: int, lost: list[str]) -> Metadata:
    """Collect the metadata in a PNG's chunks. `lost` names the parts already found unreadable."""
    fields: dict[str, Any] = {}
    text: list[tuple[tuple[str, str], Chunk]] = []
    native: dict[str, list[Chunk]] = {}
    for kind, body in chunks:
        name = NAMED_CHUNKS.get(kind, f"{kind.decode()} chunk")
        try:
            if kind == b"iCCP":
                fields["icc"] = _inflate(body.partition(b"\0")[2][1:])
            elif kind == b"eXIf":
                fields["exif"] = body.removeprefix(exif.PREFIX)
                fields["orientation"] = exif.orientation_in(exif.parse(fields["exif"]))
            elif kind == b"cICP" and body[2:] == FULL_RANGE_RGB:
                fields["cicp"] = (body[0], body[1])
            elif kind == b"pHYs":
                x, y, metric = struct.unpack(">IIB", body)
                given = Resolution.stated(x / 100, y / 100, "cm")
                fields["resolution"] = given if metric else Resolution.stated(x, y, "none")
            elif kind in TEXT_CHUNKS and body.startswith(XMP_KEY):
                fields["xmp"] = _text(kind, body)[1].encode()
            elif kind in TEXT_CHUNKS:
                text.append((_text(kind, body), (kind, body)))
            elif kind in STILL_TRUE or (kind[3:].islower() and kind not in STORAGE_CHUNKS):
                body = _background(body, chunks, colour_type) if kind == b"bKGD" else body
                native.setdefault(f"PNG {name}", []).append((kind, body))
            elif kind not in STORAGE_CHUNKS:
                lost = [*lost, f"the {name}, which is unsafe to copy to new pixels"]
        except (ValueError, LookupError, struct.error, zlib.error):
            lost = [*lost, f"a damaged {name}"]
    layout = {"png bits": 8 if colour_type == 3 else bits, "png text": dict(text)}
    pairs = tuple(pair for pair, _ in text)
    return Metadata(**fields, text=pairs, native=native, layout=layout, unreadable=tuple(lost))


def _background(body: bytes, chunks: list[Chunk], colour_type: int) -> bytes:
    """Return a bKGD chunk's body as 16-bit samples, converting a palette index to its colour."""
    if colour_type == 3:
        return struct.pack(">3H", *dict(chunks)[b"PLTE"][3 * body[0] :][:3])
    if len(body) != (6 if colour_type & 2 else 2):
        raise ValueError("the wrong length")
    return body


def write(page: Page) -> tuple[list[Chunk], list[str]]:
    """Return the ancillary chunks for a page's metadata, and the names of what PNG cannot hold."""
    metadata, chunks, losses = page.metadata, [], []
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.cicp:
        chunks.append((b"cICP", bytes(metadata.cicp) + FULL_RANGE_RGB))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif))
    if resolution := metadata.resolution:
        metric = resolution.unit != "none"
        numbers = resolution.per_metre() if metric else resolution.aspect(LARGEST_NUMBER)
        if numbers:
            chunks.append((b"pHYs", struct.pack(">IIB", *numbers, metric)))
        else:
            losses.append("the resolution")
    if metadata.xmp:
        chunks.append((b"iTXt", XMP_KEY + bytes(4) + metadata.xmp))
    for key, value in metadata.text:
        is_ascii = value.isascii()
        body = key.encode("latin-1") + bytes(1 if is_ascii else 5) + value.encode()
        made = (b"tEXt" if is_ascii else b"iTXt", body)
        chunks.append(metadata.layout.get("png text", {}).get((key, value), made))
    for name, kept in metadata.native_to("PNG").items():
        factor = page.depth.limits[1] / (2 ** metadata.layout["png bits"] - 1)
        for kind, body in kept:
            if kind == b"bKGD":
                levels = np.minimum(np.frombuffer(body, ">u2") * factor, page.depth.limits[1])
                body = np.rint(levels).astype(">u2").tobytes()
            if kind == b"pCAL" and factor != 1:
                losses.append(name)
            else:
                chunks.append((kind, body))
    return chunks, losses
