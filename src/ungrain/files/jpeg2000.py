"""JPEG 2000, as JP2 or a bare codestream. It is written without loss unless given a quality.

OpenJPEG codes the pixels; the boxes round them are handled here (ITU-T T.800, annex I).
"""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

from ungrain.files import isobmff
from ungrain.files.base import CutShort, WriteOptions, check_size, codecs, inexact_alpha, stray
from ungrain.files.format import EVERY_MODEL, Format, whole_bits
from ungrain.files.isobmff import Box
from ungrain.files.metadata import exif
from ungrain.image.depth import Depth
from ungrain.image.page import Metadata, Model, Page, Resolution
from ungrain.image.stack import Stack

JP2_OPENING = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 ")]
START, END_OF_CODESTREAM = b"\xff\x4f\xff\x51", b"\xff\xd9"
EXIF_ID, XMP_ID = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
JP2_ENCODING = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", *isobmff.PADDING)
HEADERS = (b"ihdr", b"bpcc", b"colr", b"pclr", b"cmap", b"cdef", b"res ")
SPACES: dict[Model, int] = {"cmyk": 12, "rgb": 16, "grey": 17, "bands": 17}
SYCC = 18
ENUMERATED, PROFILED = b"\1\0\0", b"\2\0\0"
COLOUR_KIND, OPACITY_KIND, PREMULTIPLIED_KIND, NO_KIND = 0, 1, 2, 65535
COARSEST_DB, DB_PER_QUALITY = 20, 0.3
"""The line that maps a quality to the PSNR in dB that OpenJPEG aims at. It makes a quality of 90
about as faithful as JPEG's."""


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    data = file.read()
    found, lost = ([(b"jp2c", data)], ()) if data.startswith(START) else isobmff.split(data)
    first = dict(reversed(found))
    stream, header = first.get(b"jp2c", b""), isobmff.inside(first.get(b"jp2h", b""))
    if END_OF_CODESTREAM not in stream:
        raise CutShort
    right, bottom, left, top, count = struct.unpack_from(">8x4I16xH", stream)
    check_size(right - left, bottom - top, max_pixels)
    lost += stray(stream[stream.rindex(END_OF_CODESTREAM) + len(END_OF_CODESTREAM) :])
    lost += ("the further pictures in the source",) * ([k for k, _ in found].count(b"jp2c") > 1)
    parts = dict(reversed(header))
    colour = parts.get(b"colr", b"")
    space = int.from_bytes(colour[3:7]) if colour[:1] == ENUMERATED[:1] else None
    if space not in (None, 0, SYCC, *SPACES.values()):
        raise NotImplementedError(f"colour space {space}")
    if header:
        # imagecodecs would convert the samples through a profile, which is to be kept instead.
        unprofiled = (
            colour if space in (SYCC, SPACES["rgb"], SPACES["grey"]) else ENUMERATED + bytes(4)
        )
        bare = [(k, unprofiled if k == b"colr" else body) for k, body in reversed(parts.items())]
        stream = isobmff.packed([*JP2_OPENING, (b"jp2h", isobmff.packed(bare)), (b"jp2c", stream)])
    pixels = codecs().jpeg2k_decode(stream, planar=False, numthreads=1)
    sizes = parts[b"pclr"][3:4] if b"pclr" in parts else first[b"jp2c"][42 : 42 + 3 * count : 3]
    bits = max(sizes) % 128 + 1
    if len(set(sizes)) > 1:
        raise NotImplementedError("channels of different depths")
    maxval = 2**bits - 1 if pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize else None
    page = Page.of(pixels, maxval=maxval, metadata=_metadata(found, header)).noting(
        *lost, bits=bits
    )
    return [_with_meanings(page, parts.get(b"cdef", b""), space) if header else page]


def _with_meanings(page: Page, definitions: bytes, space: int | None) -> Page:
    """Set the page's colour model and alpha from the cdef box and the colour space's number.

    Only a channel definition can make a channel alpha (T.800, I.5.3.6). Other extra channels are
    data.
    """
    icc, channels = page.metadata.icc or b"", page.raster.channels
    kinds = {index: kind for index, kind, _ in struct.iter_unpack(">3H", definitions[2:])}
    alpha = kinds.get(channels - 1) in (OPACITY_KIND, PREMULTIPLIED_KIND) and channels > 1
    usual: dict[int, Model] = {1: "grey", 3: "bands" if space == SPACES["grey"] else "rgb"}
    usual |= {4: "cmyk"} if space == SPACES["cmyk"] or icc[16:20] == b"CMYK" else {}
    page = page.noting(
        premultiplied=kinds.get(channels - 1) == PREMULTIPLIED_KIND,
        **{"jp2 rgb": space in (SYCC, SPACES["rgb"])},
    )
    return replace(page, model=usual.get(channels - alpha, "bands"), alpha=alpha)


def _metadata(found: list[Box], header: list[Box]) -> Metadata:
    fields: dict[str, Any] = {}
    native: dict[str, list[Box]] = {}
    for kind, body in found:
        if kind == b"uuid" and body.startswith(EXIF_ID):
            fields["exif"] = body[16:].removeprefix(exif.PREFIX)
            fields["orientation"] = exif.orientation_in(exif.parse(fields["exif"]))
        elif kind == b"uuid" and body.startswith(XMP_ID):
            fields["xmp"] = body[16:]
        elif kind not in JP2_ENCODING:
            native.setdefault(f"JP2 {kind.decode().strip()} box", []).append((kind, body))
    for kind, body in header:
        if kind == b"colr" and body[:1] != ENUMERATED[:1]:
            fields.setdefault("icc", body[3:])
        elif kind == b"res " and len(numbers := isobmff.inside(body)[-1][1]) == 10:
            y, y_per, x, x_per, y_power, x_power = struct.unpack(">4H2b", numbers)
            x, y = x / (x_per or math.inf) * 10.0**x_power, y / (y_per or math.inf) * 10.0**y_power
            fields["resolution"] = Resolution.stated(x / 100, y / 100, "cm")
    lost = tuple(f"the {kind.decode()} box" for kind, _ in header if kind not in HEADERS)
    return Metadata(**fields, native=native, unreadable=lost)


def write(boxed: bool, file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    """Write the first page, as JP2 if `boxed` and otherwise as a bare codestream.

    Returns the names of what is lost.
    """
    page = pages[0]
    metadata, (height, width, channels) = page.metadata, page.raster.shape
    level = options.quality and COARSEST_DB + DB_PER_QUALITY * options.quality
    stream = codecs().jpeg2k_encode(
        page.raster.whole(),
        level and round(level),
        codecformat="j2k",
        planar=False,
        bitspersample=page.depth.bits,
        reversible=not level,
        mct=page.model == "rgb",
        numthreads=1,
    )
    if not boxed:
        file.write(stream)
        return inexact_alpha(page, options)
    # An aerial picture's first three bands may be colours.
    space = "rgb" if page.model == "bands" and metadata.layout.get("jp2 rgb") else page.model
    colour = PROFILED + metadata.icc if metadata.icc else ENUMERATED + SPACES[space].to_bytes(4)
    header = [(b"ihdr", struct.pack(">IIHBB2x", height, width, channels, stream[42], 7))]
    header.append((b"colr", colour))
    if channels not in (1, 3) or page.model == "bands":
        colours = {"rgb": 3, "cmyk": 4}.get(space, 1)
        kinds = [
            (i, COLOUR_KIND, i + 1) if i < colours else (i, NO_KIND, NO_KIND)
            for i in range(channels)
        ]
        if page.alpha:
            kinds[-1] = channels - 1, OPACITY_KIND, 0
        header.append(
            (b"cdef", channels.to_bytes(2) + b"".join(struct.pack(">3H", *k) for k in kinds))
        )
    resolution = metadata.resolution
    sized = resolution and resolution.per_metre()
    if resolution and sized:
        (*x, x_power), (*y, y_power) = map(_scientific, resolution.per("metre"))
        numbers = struct.pack(">4H2b", *y, *x, y_power, x_power)
        header.append((b"res ", isobmff.packed([(b"resc", numbers)])))
    notes = [(b"uuid", EXIF_ID + metadata.exif)] if metadata.exif else []
    notes += [(b"uuid", XMP_ID + metadata.xmp)] if metadata.xmp else []
    notes += [box for kept in metadata.native_to("JP2").values() for box in kept]
    file.write(
        isobmff.packed([*JP2_OPENING, (b"jp2h", isobmff.packed(header)), *notes, (b"jp2c", stream)])
    )
    return ["the resolution"] * bool(resolution and not sized) + inexact_alpha(page, options)


def _scientific(value: float) -> tuple[int, int, int]:
    """Express a value as a 16-bit numerator, a 16-bit denominator and an exponent of ten.

    The exponent is negative only where that cannot be avoided.
    """
    power = math.ceil(math.log10(value / 65535))
    divisor = min(max(-power, 0), 4)
    return round(value / 10**power), 10**divisor, power + divisor


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    return depth if depth.dtype.kind == "i" and depth.bits <= 16 else whole_bits(depth, page)


FORMATS = [
    Format(
        "jp2",
        (".jp2", ".jpf", ".jpx"),
        rb"\0\0\0\x0cjP  ",
        read,
        functools.partial(write, True),
        _nearest_depth,
        models=EVERY_MODEL,
        alpha=("grey", "rgb", "cmyk"),
        holds=frozenset({"icc", "exif", "xmp", "resolution"}),
        lossy=True,
    ),
    Format(
        "j2k",
        (".j2k", ".j2c", ".jpc"),
        START,
        read,
        functools.partial(write, False),
        _nearest_depth,
        alpha=("grey", "rgb"),
        lossy=True,
    ),
]
