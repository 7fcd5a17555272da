"""WebP, still or animated. It is written without loss unless a quality is asked for.

Pillow codes the pixels. The container is handled here: libwebp's would merge equal frames.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

from ungrain.files import pillow
from ungrain.files.base import CutShort, WriteOptions, alike, check_size, stray
from ungrain.files.format import PHOTOGRAPHIC, Format
from ungrain.files.metadata import exif
from ungrain.files.png.chunks import Chunk
from ungrain.image.page import Metadata, Page
from ungrain.image.stack import Stack

PIXEL_CHUNKS = (b"ALPH", b"VP8 ", b"VP8L")
CODED = (b"VP8X", b"ANIM", b"ANMF", *PIXEL_CHUNKS)
NOTES = (b"ICCP", b"EXIF", b"XMP ")
ANIMATED, HAS_XMP, HAS_EXIF, HAS_ALPHA, HAS_ICC = 2, 4, 8, 16, 32
NO_BLENDING = 2
BACKGROUND = "WEBP background colour"
DEFAULT_BACKGROUNDS = (bytes(4), b"\xff" * 4)
"""The animation backgrounds whose loss is not reported: transparent black and opaque white."""
LOSSLESS_EFFORT = 25
LONGEST_FRAME, MOST_LOOPS = 2**24 - 1, 2**16 - 1


def _chunks(data: bytes) -> Iterator[Chunk]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, at)
        if at + 8 + size > len(data):
            raise CutShort
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + size % 2


def _packed(*chunks: Chunk) -> bytes:
    return b"".join(
        struct.pack("<4sI", kind, len(body)) + body + bytes(len(body) % 2) for kind, body in chunks
    )


def _three(*numbers: int) -> bytes:
    """Pack each number as a 24-bit little-endian integer."""
    return b"".join(number.to_bytes(3, "little") for number in numbers)


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    data = file.read()
    end = 8 + int.from_bytes(data[4:8], "little")
    chunks = list(_chunks(data[12:end]))
    first = dict(reversed(chunks))
    if canvas := first.get(b"VP8X"):
        width, height = (1 + int.from_bytes(canvas[i : i + 3], "little") for i in (4, 7))
        check_size(width, height, max_pixels)
    coded = b"WEBP" + _packed(*(chunk for chunk in chunks if chunk[0] in CODED))
    picture = pillow.open_picture(_packed((b"RIFF", coded)), "WebP")
    check_size(*picture.size, max_pixels)
    metadata = _metadata(chunks, stray(data[end:]))
    if b"ANIM" not in first:
        return [pillow.page_of(picture, metadata)]
    if end > len(data):
        raise CutShort
    loops, pages = int.from_bytes(first[b"ANIM"][4:6], "little"), []
    for index, frame in enumerate(body for kind, body in chunks if kind == b"ANMF"):
        picture.seek(index)
        timing = (int.from_bytes(frame[12:15], "little"), loops)
        pages.append(pillow.page_of(picture, replace(metadata, timing=timing)))
    return pages


def _metadata(chunks: list[Chunk], lost: tuple[str, ...]) -> Metadata:
    first = dict(reversed(chunks))
    icc, data, xmp = (first.get(kind) or None for kind in NOTES)
    data = data and data.removeprefix(exif.PREFIX)
    native: dict[str, list[Chunk]] = {}
    for kind, body in chunks:
        name = f"{kind.decode('latin-1').strip()} chunk"
        if kind == b"C2PA":
            lost += ("content credentials, which fit only the old pixels",)
        elif kind in NOTES and body != first[kind]:
            lost += (f"a second {name}",)
        elif kind == b"ANMF" and any(inner not in PIXEL_CHUNKS for inner, _ in _chunks(body[16:])):
            lost += ("unknown chunks in the frames",)
        elif kind not in (*CODED, *NOTES):
            native.setdefault(f"WEBP {name}", []).append((kind, body))
    background = first.get(b"ANIM", bytes(4))[:4]
    native |= {} if background in DEFAULT_BACKGROUNDS else {BACKGROUND: []}
    return Metadata(
        icc,
        data,
        xmp,
        exif.orientation_in(exif.parse(data)),
        native=native,
        layout={"webp background": background},
        unreadable=tuple(dict.fromkeys(lost)),
    )


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    def coded(page: Page) -> list[Chunk]:
        quality, lossless = options.quality or LOSSLESS_EFFORT, not options.quality
        data = pillow.encoded(page, "WEBP", exact=True, lossless=lossless, quality=quality)
        return [chunk for chunk in _chunks(data[12:]) if chunk[0] in PIXEL_CHUNKS]

    first = pages[0]
    metadata, size = first.metadata, _three(first.raster.width - 1, first.raster.height - 1)
    if metadata.timing:
        background = metadata.layout.get("webp background", bytes(4))
        chunks = [(b"ANIM", background + struct.pack("<H", min(metadata.timing[1], MOST_LOOPS)))]
        for page in alike(pages):
            duration = min(round((page.metadata.timing or (0, 0))[0]), LONGEST_FRAME)
            control = _three(0, 0) + size + _three(duration) + bytes([NO_BLENDING])
            chunks.append((b"ANMF", control + _packed(*coded(page))))
    else:
        chunks = coded(first)
    icc, data, xmp = (
        [(kind, body)] if body else []
        for kind, body in zip(NOTES, (metadata.icc, metadata.exif, metadata.xmp), strict=True)
    )
    others = [chunk for kept in metadata.native_to("WEBP").values() for chunk in kept]
    chunks = [*icc, *chunks, *data, *xmp, *others]
    if len(chunks) > 1:
        flags = HAS_ICC * len(icc) | HAS_EXIF * len(data) | HAS_XMP * len(xmp)
        flags |= HAS_ALPHA * first.alpha | ANIMATED * bool(metadata.timing)
        chunks.insert(0, (b"VP8X", struct.pack("<I", flags) + size))
    file.write(_packed((b"RIFF", b"WEBP" + _packed(*chunks))))
    return []


FORMATS = [
    Format(
        "webp",
        (".webp",),
        rb"RIFF....WEBP",
        read,
        write,
        models=("rgb",),
        alpha=("rgb",),
        pages="frames",
        holds=PHOTOGRAPHIC,
        longest_side=16383,
    )
]
