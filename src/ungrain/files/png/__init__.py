"""PNG. libpng decodes the pixels; chunks are handled here, since no library keeps them all."""

from __future__ import annotations

import itertools
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from ungrain.files.base import CutShort, WriteOptions, alike, check_size, codecs
from ungrain.files.format import RICH, Format, byte_or_word
from ungrain.files.png import animation, chunks, notes
from ungrain.image.depth import Depth
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

FAST_LEVEL = 1
MOST_INFLATION = 1032
"""The greatest factor by which deflated data can expand."""
COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
"""PNG's colour type for each number of channels."""
CHANNEL_COUNTS = {0: 1, 4: 2, 2: 3, 3: 3, 6: 4}
"""The number of decoded channels for each PNG colour type. A palette gives three."""


def _decoded(data: bytes, shape: tuple[int, int, int], bits: int) -> Array:
    """Decode a PNG into a new array of `shape`, without the last axis if there is one channel.

    The array is allocated here because a failure in imagecodecs otherwise drops a reference to
    None, and some thousands of those crash Python 3.11. After a failure imagecodecs still holds on
    to the array, so the array is emptied.
    """
    pixels = np.empty(shape if shape[2] > 1 else shape[:2], "u2" if bits == 16 else "u1")
    try:
        return codecs().png_decode(data, out=pixels)
    except codecs().PngError:
        pixels.resize(0, refcheck=False)
        raise


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    found, lost = chunks.split(file.read())
    header = found[0][1]
    width, height, bits, colour_type = struct.unpack(">IIBB", header[:10])
    check_size(width, height, max_pixels)
    if colour_type not in CHANNEL_COUNTS:
        raise ValueError(f"there is no colour type {colour_type}")
    metadata = notes.read(found, bits, colour_type, lost)
    tables = b"".join(chunks.packed(*chunk) for chunk in found if chunk[0] in (b"PLTE", b"tRNS"))

    def decode(width: int, height: int, stream: bytes) -> Page:
        if width * height * bits // 8 > MOST_INFLATION * len(stream):
            raise CutShort
        first = chunks.packed(b"IHDR", struct.pack(">II", width, height) + header[8:])
        body = [*chunks.data_chunks(stream), chunks.packed(b"IEND", b"")]
        data, channels = (
            b"".join([chunks.SIGNATURE, first, tables, *body]),
            CHANNEL_COUNTS[colour_type],
        )
        try:
            pixels = _decoded(data, (height, width, channels + (b"tRNS" in dict(found))), bits)
        except ValueError:
            # libpng passes over a tRNS chunk that does not suit the picture.
            pixels = _decoded(data, (height, width, channels), bits)
        if bits < 8 and pixels.ndim == 2:
            maxval = 2**bits - 1
            return Page.of(pixels // (255 // maxval), maxval=maxval, metadata=metadata)
        return Page.of(pixels, metadata=metadata)

    still = decode(width, height, b"".join(body for kind, body in found if kind == b"IDAT"))
    return animation.pages(found, still, decode) or [still]


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    def put(kind: bytes, body: bytes) -> None:
        file.write(chunks.packed(kind, body))

    first = pages[0]
    height, width, channels = first.raster.shape
    file.write(chunks.SIGNATURE)
    put(b"IHDR", struct.pack(">IIBB3x", width, height, first.depth.bits, COLOUR_TYPES[channels]))
    kept, losses = notes.write(first)
    for chunk in kept:
        put(*chunk)
    timing, apart = first.metadata.timing, first.metadata.layout.get("still", False)
    played = len(pages) - apart if timing else 0
    if timing and played:
        put(b"acTL", struct.pack(">II", played, timing[1]))
    level = FAST_LEVEL if options.compression is None else options.compression
    sequence = itertools.count()
    for index, page in enumerate(alike(pages)):
        if index >= len(pages) - played:
            delay = animation.delay((page.metadata.timing or (0, 0))[0])
            put(b"fcTL", struct.pack(">III8xHH2x", next(sequence), width, height, *delay))
        for block in _deflated(page, level):
            put(*((b"fdAT", next(sequence).to_bytes(4) + block) if index else (b"IDAT", block)))
    put(b"IEND", b"")
    return losses


def nearest_depth(depth: Depth, page: Page) -> Depth:
    """Keep 1, 2 or 4 bits for grey without alpha, and otherwise choose 8 or 16 bits."""
    packed = depth.maxval in (1, 3, 15) and page.raster.channels == 1
    return depth if packed else byte_or_word(depth, page)


def _row_bytes(band: Array, bits: int) -> Array:
    """Pack a band into rows × bytes as PNG stores them: big-endian, or several samples a byte."""
    if bits < 8:
        spread = np.unpackbits(band, axis=2)[:, :, -bits:]
        return np.packbits(spread.reshape(len(band), -1), axis=1)
    return (
        np.ascontiguousarray(band, band.dtype.newbyteorder(">"))
        .reshape(len(band), -1)
        .view(np.uint8)
    )


def _deflated(page: Page, level: int) -> Iterator[bytes]:
    """Yield the page's compressed image data in blocks, using PNG's Up filter on every row.

    The blocks do not depend on the sizes of the bands in which the page is read.
    """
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


FORMATS = [
    Format(
        "png",
        (".png", ".apng"),
        rb"\x89PNG",
        read,
        write,
        nearest_depth,
        alpha=("grey", "rgb"),
        pages="frames",
        holds=RICH | {"cicp", "still"},
    )
]
