"""Netpbm: PBM, PGM and PPM (plain and raw), PAM and PFM, any number of pictures a stream."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from ungrain.files.base import (
    CutShort,
    OnDisk,
    Unfit,
    WriteOptions,
    check_size,
    length_of,
    read_at,
    write_rows,
)
from ungrain.files.format import EVERY_MODEL, Format, byte_or_word
from ungrain.image.depth import FLOAT, Depth
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Model, Page
from ungrain.image.raster import Array, InMemory, Raster
from ungrain.image.stack import Stack

_COMMENT = rb"#[^\r\n]*+"
_TOKEN = re.compile(rb"(?:\s|%b)*+([^\s#]{1,40})(?:%b)?\s" % (_COMMENT, _COMMENT))
_PLAIN_BODY = re.compile(rb"(?:[\d\s]++|%b)*+" % _COMMENT)
_BYTE_ORDER_MARK = rb"(?:\xef\xbb\xbf)?"
_NEXT = re.compile(rb"\s*+%b(?:(P[1-7Ff])|\Z)" % _BYTE_ORDER_MARK)
_LINE = re.compile(rb"([^\n]*+)\n")
FIRST_LOOK = 256
"""The number of bytes that are read for the first attempt to match a pattern."""
_TUPLE_TYPES: dict[str, tuple[Model, int]] = {
    "GRAYSCALE": ("grey", 1),
    "BLACKANDWHITE": ("grey", 1),
    "RGB": ("rgb", 3),
    "CMYK": ("cmyk", 4),
}


@dataclass
class _Header:
    magic: bytes
    width: int
    height: int
    channels: int
    maxval: int = 1
    tuple_type: str = ""
    float_scale: float = 0
    """PFM's scale, which is negative for little-endian samples; 0 for the integer formats."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, self.channels

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.float_scale:
            return np.dtype("<f4" if self.float_scale < 0 else ">f4")
        return np.dtype("u1" if self.maxval < 256 else ">u2")

    @property
    def raw_bytes(self) -> int:
        """The number of bytes that the samples take in binary form."""
        if self.magic == b"P4":
            return self.height * -(-self.width // 8)
        return self.height * self.width * self.channels * self.dtype.itemsize


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    makers: list[Callable[..., Page]] = []
    text = _Cursor(file)
    while (found := text.take(_NEXT)) and found[1]:
        header = _header(text, found[1])
        check_size(header.width, header.height, max_pixels)
        makers.append(functools.partial(_page, file, header, *_body(text, header)))
    left = length_of(file) - text.at
    stray = () if found else (f"{left} stray bytes after the last picture",)
    return Lazy(len(makers), lambda index: makers[index](stray))


@dataclass
class _Cursor:
    """Matches patterns along a file that may be too large to hold, and may shrink."""

    file: BinaryIO
    at: int = 0

    def take(self, pattern: re.Pattern[bytes], look: int = FIRST_LOOK) -> re.Match[bytes] | None:
        """Match a pattern at the cursor and move past it; None if it does not match.

        `look` bytes are read at first, and more for as long as they could change the result.
        """
        while True:
            data = read_at(self.file, self.at, look)
            found = pattern.match(data)
            # More bytes could lengthen a match, or complete one that has only had comments.
            open_ended = found.end() == len(data) if found else pattern is not _NEXT
            if len(data) < look or not open_ended:
                self.at += found.end() if found else 0
                return found
            look *= 4

    def expect(self, pattern: re.Pattern[bytes]) -> bytes:
        """Match a pattern at the cursor and return its first group, or raise `CutShort`."""
        if not (found := self.take(pattern)):
            raise CutShort
        return found[1]


def _whole(token: bytes) -> int:
    """Parse a header's token as a whole number, or raise `Unfit`."""
    if not token.isdigit():
        raise Unfit(f"its header has {token[:20]!r} where a number belongs; save it again")
    return int(token)


def _header(text: _Cursor, magic: bytes) -> _Header:
    """Parse the header that follows the magic number, such as b"P6", and move past it."""

    def token() -> bytes:
        return text.expect(_TOKEN)

    if magic == b"P7":
        fields: dict[bytes, bytes] = {}
        while (key := token()) != b"ENDHDR":
            # The token took one space, which may have been the line's end.
            text.at -= 1
            value = text.expect(_LINE).split(b"#")[0].strip()
            fields[key] = (fields.get(key, b"") + b" " + value).strip()
        keys = (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")
        width, height, channels, maxval = (_whole(fields.get(key, b"nothing")) for key in keys)
        tuple_type = fields.get(b"TUPLTYPE", b"").decode("latin-1")
        header = _Header(magic, width, height, channels, maxval, tuple_type)
    else:
        header = _Header(magic, _whole(token()), _whole(token()), 3 if magic[1:] in b"36F" else 1)
        if magic[1:] in b"Ff":
            header.float_scale = float(token())
            if not 0 < abs(header.float_scale) < np.inf:
                raise Unfit("its scale must be a number other than zero; save it again")
        elif magic[1:] not in b"14":
            header.maxval = _whole(token())
    if not 1 <= header.maxval <= 65535 or header.channels < 1:
        raise Unfit("its maxval must be from 1 to 65535, and its depth at least 1; save it again")
    return header


def _body(text: _Cursor, header: _Header) -> tuple[int, int]:
    """Move past a picture's samples, and return the offsets at which they start and end."""
    start = text.at
    if header.magic[1:] in b"123":
        text.take(_PLAIN_BODY, FIRST_LOOK + min(6 * header.raw_bytes, length_of(text.file)))
        return start, text.at
    text.at += header.raw_bytes
    spare = length_of(text.file) - text.at
    if spare < 0:
        raise CutShort
    # If the header ends in CR and LF follows, that LF is a first sample (10) only when the picture
    # would otherwise be a byte short.
    two_bytes = spare and read_at(text.file, start - 1, 2) == b"\r\n"
    if two_bytes and _Cursor(text.file, text.at + 1).take(_NEXT):
        start, text.at = start + 1, text.at + 1
    return start, text.at


def _raster(
    file: BinaryIO, header: _Header, start: int, end: int
) -> tuple[Raster, tuple[str, ...]]:
    """Return the raster stored between two offsets, and a description of any surplus samples."""
    if header.magic[1:] not in b"1234":
        return OnDisk(
            file, start, header.shape, header.dtype, bottom_up=bool(header.float_scale)
        ), ()
    if len(data := read_at(file, start, end - start)) < end - start:
        raise CutShort
    if header.magic == b"P4":
        packed = np.frombuffer(data, np.uint8).reshape(header.height, -1)
        return InMemory(np.unpackbits(~packed, axis=1, count=header.width)), ()
    samples = _plain_samples(re.sub(_COMMENT, b" ", data).strip(), header.magic)
    count = header.height * header.width * header.channels
    if len(samples) < count:
        raise CutShort
    surplus = f"{len(samples) - count} samples more than the header's size takes"
    return InMemory(samples[:count].reshape(header.shape)), (surplus,) * (len(samples) > count)


def _plain_samples(text: bytes, magic: bytes) -> Array:
    """Parse the ASCII samples of P1, P2 or P3 into a flat array. P1 is inverted, so 1 is white."""
    if magic == b"P1":
        return ord("1") - np.frombuffer(b"".join(text.split()), np.uint8)
    return np.fromstring(text, np.float32, sep=" ") if text else np.empty(0)


def _page(file: BinaryIO, header: _Header, start: int, end: int, stray: tuple[str, ...]) -> Page:
    raster, surplus = _raster(file, header, start, end)
    layout = {
        "magic": header.magic,
        "tuple type": header.tuple_type,
        "scale": abs(header.float_scale),
    }
    metadata = Metadata(layout=layout, unreadable=surplus + stray)
    if header.float_scale:
        return Page.of(raster, metadata=metadata)
    depth = Depth.unsigned(header.maxval)
    if depth.maxval or raster.dtype != depth.dtype:
        if (top := max(band.max() for band in raster.bands())) > header.maxval:
            raise Unfit(
                f"it has a sample of {top:.0f}, over its maxval of {header.maxval}; save it again"
            )
        raster = raster.map(lambda samples: samples.astype(depth.dtype, copy=False))
    if header.magic != b"P7" or not header.tuple_type:
        return Page.of(raster, maxval=depth.maxval, metadata=metadata)
    alpha = header.tuple_type.endswith("_ALPHA") and header.channels > 1
    model, colours = _TUPLE_TYPES.get(header.tuple_type.removesuffix("_ALPHA"), ("bands", 0))
    if colours + alpha != header.channels:
        model = "grey" if header.channels == 1 + alpha else "bands"
    return Page(raster, model, alpha, depth.maxval, metadata)


def write(name: str, file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    """Write the pages one after another in the Netpbm format `name`, such as "pgm" or "pfm"."""
    for page in pages:
        raster, maxval, layout = page.raster, page.depth.limits[1], page.metadata.layout
        size, grey = f"{raster.width} {raster.height}", page.model == "grey"
        bitmap = grey and maxval == 1 and layout.get("magic") not in (b"P2", b"P5")
        if name == "pfm":
            file.write(f"P{'f' if grey else 'F'}\n{size}\n-{layout.get('scale') or 1.0}\n".encode())
            start, row_bytes = file.tell(), raster.width * raster.channels * 4
            rows_left = raster.height
            for band in raster.bands():
                rows_left -= len(band)
                file.seek(start + rows_left * row_bytes)
                file.write(band[::-1].astype("<f4").tobytes())
            file.seek(start + raster.height * row_bytes)
        elif name == "pbm" or (name == "pnm" and bitmap):
            file.write(f"P4\n{size}\n".encode())
            write_rows(file, raster.map(lambda band: np.packbits(band == 0, axis=1)), ">")
        else:
            pnm_header = f"P{5 if grey else 6}\n{size}\n{maxval}\n"
            file.write((_pam_header(page) if name == "pam" else pnm_header).encode("latin-1"))
            write_rows(file, raster, ">")
    return []


def _pam_header(page: Page) -> str:
    raster, maxval = page.raster, page.depth.limits[1]
    known = next((name for name, (model, _) in _TUPLE_TYPES.items() if model == page.model), "")
    if known == "GRAYSCALE" and maxval == 1:
        known = "BLACKANDWHITE"
    given = page.metadata.layout.get("tuple type", "").removesuffix("_ALPHA")
    name = given if given and given not in _TUPLE_TYPES else known
    line = f"TUPLTYPE {name}{'_ALPHA' * page.alpha}\n" if name or page.alpha else ""
    size = f"WIDTH {raster.width}\nHEIGHT {raster.height}\nDEPTH {raster.channels}\n"
    return f"P7\n{size}MAXVAL {maxval}\n{line}ENDHDR\n"


def _any_maxval(depth: Depth, page: Page) -> Depth:
    """Keep an unsigned depth of up to 16 bits, whatever its maxval; otherwise use 8 or 16 bits."""
    return depth if depth.dtype.kind == "u" and depth.bits <= 16 else byte_or_word(depth, page)


def _format(name: str, magic: bytes | None, *abilities: Any) -> Format:
    """Make one Netpbm format. `abilities` are the fields `nearest_depth`, `models` and `alpha`."""
    signature, writer = magic and _BYTE_ORDER_MARK + magic, functools.partial(write, name)
    return replace(Format(name, (f".{name}",), signature, read, writer, *abilities), pages="many")


FORMATS = [
    _format("pnm", rb"P[1-6][\s#]", _any_maxval),
    _format("pbm", None, lambda *_: Depth.unsigned(1), ("grey",)),
    _format("pgm", None, _any_maxval, ("grey",)),
    _format("ppm", None, _any_maxval, ("rgb",)),
    _format("pam", rb"P7\s", _any_maxval, EVERY_MODEL, EVERY_MODEL),
    _format("pfm", rb"P[Ff]\s", lambda *_: FLOAT),
]
