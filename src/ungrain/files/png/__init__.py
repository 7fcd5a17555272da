"""PNG. libpng decodes the pixels; chunks are handled here, since no library keeps them all."""

from __future__ import annotations

import itertools
import logging
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ungrain.files import exif
from ungrain.files.base import CutShort, Unfit, WriteOptions, check_size
from ungrain.page import Metadata, Page, Resolution
from ungrain.raster import Array

SIGNATURE = b"\x89PNG\r\n\x1a\n"
FAST_LEVEL = 1
MOST_INFLATION = 1032
LONGEST_TEXT = 1 << 26
XMP_KEY = "XML:com.adobe.xmp"
COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
NAMED_CHUNKS = {
    b"gAMA": "gamma",
    b"cHRM": "chromaticities",
    b"sRGB": "sRGB intent",
    b"tIME": "time",
}
# These describe how the samples were stored, and are made anew or no longer hold.
STORAGE_CHUNKS = (
    b"IHDR",
    b"PLTE",
    b"IDAT",
    b"IEND",
    b"tRNS",
    b"sBIT",
    b"hIST",
    b"acTL",
    b"fcTL",
    b"fdAT",
    b"iDOT",
)

Chunk = tuple[bytes, bytes]

logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    import imagecodecs

    data = file.read()
    chunks = list(_chunks(data))
    width, height, bits, colour_type = struct.unpack(">IIBB", chunks[0][1][:10])
    check_size(width, height, max_pixels)
    if width * height * bits // 8 > MOST_INFLATION * len(data):
        raise CutShort
    metadata = _metadata(chunks, bits, colour_type)
    if any(kind == b"acTL" for kind, _ in chunks):
        from ungrain.files import pillow

        if bits == 16:
            raise Unfit("ungrain cannot keep a 16-bit animation whole; split it into frames")
        frames = pillow.read_frames(file, "PNG", max_pixels)
        return [
            replace(page, metadata=replace(metadata, timing=page.metadata.timing))
            for page in frames
        ]
    pixels = imagecodecs.png_decode(data)
    if bits < 8 and pixels.ndim == 2:
        maxval = 2**bits - 1
        return [Page.of(pixels // (255 // maxval), maxval=maxval, metadata=metadata)]
    return [Page.of(pixels, metadata=metadata)]


def _chunks(data: bytes) -> Iterator[Chunk]:
    at, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        length, kind = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
        if at + length + 12 > len(data):
            raise CutShort
        yield kind, b"" if kind in (b"IDAT", b"fdAT") else data[at + 8 : at + 8 + length]
        at += length + 12


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, LONGEST_TEXT)
    if not inflater.eof:
        raise ValueError("cut short or too long")
    return result


def _text(kind: bytes, body: bytes) -> tuple[str, str]:
    key, _, value = body.partition(b"\0")
    if kind == b"iTXt":
        compressed, value = value[0], value[2:].split(b"\0", 2)[2]
        return key.decode("latin-1"), (_inflate(value) if compressed else value).decode(
            errors="replace"
        )
    return key.decode("latin-1"), (_inflate(value[1:]) if kind == b"zTXt" else value).decode(
        "latin-1"
    )


def _metadata(chunks: list[Chunk], bits: int, colour_type: int) -> Metadata:
    fields: dict[str, Any] = {}
    text, text_chunks, unreadable = [], [], []
    native: dict[str, list[Chunk]] = {}
    for kind, body in chunks:
        name = NAMED_CHUNKS.get(kind, f"{kind.decode('latin-1')} chunk")
        try:
            if kind == b"iCCP":
                fields["icc"] = _inflate(body.partition(b"\0")[2][1:])
            elif kind == b"eXIf":
                fields["exif"] = body.removeprefix(exif.PREFIX)
                fields["orientation"] = exif.orientation_of(body)
            elif kind == b"pHYs":
                x, y, metric = struct.unpack(">IIB", body)
                fields["resolution"] = (
                    Resolution(x / 100, y / 100, "cm") if metric else Resolution(x, y, "none")
                )
            elif kind in TEXT_CHUNKS and body.startswith(XMP_KEY.encode()):
                fields["xmp"] = _text(kind, body)[1].encode()
            elif kind in TEXT_CHUNKS:
                text.append(_text(kind, body))
                text_chunks.append((kind, body))
            elif kind not in STORAGE_CHUNKS:
                if kind == b"bKGD" and colour_type == 3:
                    body = struct.pack(">3H", *dict(chunks)[b"PLTE"][3 * body[0] :][:3])
                native.setdefault(f"PNG {name}", []).append((kind, body))
        except (ValueError, LookupError, struct.error, zlib.error):
            unreadable.append(f"a damaged {name}")
    layout = {
        "png bits": 8 if colour_type == 3 else bits,
        "png text": dict(zip(text, text_chunks, strict=True)),
    }
    return Metadata(
        **fields, text=tuple(text), native=native, layout=layout, unreadable=tuple(unreadable)
    )


def write(file: BinaryIO, pages: Sequence[Page], name: str, options: WriteOptions) -> list[str]:
    def put(kind: bytes, body: bytes) -> None:
        file.write(struct.pack(">I4s", len(body), kind))
        file.write(body)
        file.write(struct.pack(">I", zlib.crc32(body, zlib.crc32(kind))))

    first = pages[0]
    height, width, channels = first.raster.shape
    file.write(SIGNATURE)
    put(b"IHDR", struct.pack(">IIBB3x", width, height, first.depth.bits, COLOUR_TYPES[channels]))
    for chunk in _metadata_chunks(first):
        put(*chunk)
    if first.metadata.timing:
        put(b"acTL", struct.pack(">II", len(pages), first.metadata.timing[1]))
    level = FAST_LEVEL if options.compression is None else options.compression
    sequence = itertools.count()
    for index, page in enumerate(pages):
        if timing := page.metadata.timing:
            delay = (round(timing[0]), 1000) if timing[0] < 65535 else (round(timing[0] / 1000), 1)
            put(b"fcTL", struct.pack(">III8xHH2x", next(sequence), width, height, *delay))
        for block in _deflated(page, level):
            put(*((b"fdAT", next(sequence).to_bytes(4) + block) if index else (b"IDAT", block)))
    put(b"IEND", b"")
    return []


def _metadata_chunks(page: Page) -> Iterator[Chunk]:
    metadata = page.metadata
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if data := exif.bytes_for(metadata):
        yield b"eXIf", data
    if resolution := metadata.resolution:
        x, y = (min(round(value), 2**31 - 1) for value in resolution.per("metre"))
        yield b"pHYs", struct.pack(">IIB", x, y, resolution.unit != "none")
    if metadata.xmp:
        yield b"iTXt", XMP_KEY.encode() + bytes(5) + metadata.xmp
    for key, value in metadata.text:
        plain = value.isascii()
        body = key.encode("latin-1") + bytes(1 if plain else 5) + value.encode()
        yield metadata.layout.get("png text", {}).get(
            (key, value), (b"tEXt" if plain else b"iTXt", body)
        )
    for kind, body in (
        c for name, kept in metadata.native.items() if name.startswith("PNG") for c in kept
    ):
        if kind == b"bKGD":
            factor = page.depth.limits[1] / (2 ** metadata.layout["png bits"] - 1)
            body = np.rint(np.frombuffer(body, ">u2") * factor).astype(">u2").tobytes()
        yield kind, body


def _row_bytes(band: Array, bits: int) -> Array:
    if bits < 8:
        spread = np.unpackbits(band, axis=2)[:, :, -bits:]
        return np.packbits(spread.reshape(len(band), -1), axis=1)
    return (
        np.ascontiguousarray(band, band.dtype.newbyteorder(">"))
        .reshape(len(band), -1)
        .view(np.uint8)
    )


def _deflated(page: Page, level: int) -> Iterator[bytes]:
    """The rows, each less the one above it, in blocks that do not depend on the bands' sizes."""
    deflater, above, pending = zlib.compressobj(level), None, bytearray()
    for band in page.raster.bands():
        rows = _row_bytes(band, page.depth.bits)
        lines = np.full((len(rows), rows.shape[1] + 1), 2, np.uint8)
        lines[0, 1:] = rows[0] if above is None else rows[0] - above
        np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
        above = rows[-1]
        for line in lines:
            pending += deflater.compress(line)
            if len(pending) >= 1 << 20:
                yield bytes(pending)
                pending.clear()
    yield bytes(pending + deflater.flush())
