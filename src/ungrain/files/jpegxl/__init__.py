"""JPEG XL, still or animated. It is written without loss unless a quality is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ungrain.files import isobmff
from ungrain.files.base import Unfit, WriteOptions, alike, check_size, codecs
from ungrain.files.format import PHOTOGRAPHIC, Format, whole_bits
from ungrain.files.isobmff import Box
from ungrain.files.jpegxl import fallback
from ungrain.files.metadata import exif
from ungrain.image.depth import FLOAT, Depth
from ungrain.image.page import Metadata, Page
from ungrain.image.stack import Stack

JXL_OPENING = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
CODESTREAM = (b"jxlc", b"jxlp")
# The boxes that describe only the encoding, and so are not copied. They include the codestream's
# level, its index, and the data for rebuilding the JPEG that it came from.
JXL_ENCODING = (b"JXL ", b"ftyp", *CODESTREAM, b"jxll", b"jxli", b"jbrd", *isobmff.PADDING)
VOID_BOXES = {
    b"jhgm": "the gain map",
    b"jumb": "content credentials, which fit only the old pixels",
}
ALPHA_CHANNEL, BLACK = 0, 4
JXL_SRGB = (1, 1, 13)
"""JPEG XL's numbers for the white point, the primaries and the transfer curve of sRGB."""
JXL_PRIMARIES, JXL_TRANSFERS = {1: 1, 9: 9, 12: 11}, (1, 8, 13, 16, 17, 18)
"""JPEG XL's number for each set of ITU-T H.273 primaries that it can name, and the H.273 transfer
curves that it can name. Only Display P3 has a different number."""
EXPONENT_BITS = 8
LONGEST_NOTE = 1 << 26


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    from ungrain.files.jpegxl import libjxl

    data = file.read()
    metadata = _metadata(*isobmff.split(data)) if data[4:8] == b"JXL " else Metadata()
    if not libjxl.is_reachable():
        return [fallback.read(data, _codestream(data), metadata, max_pixels)]
    picture = libjxl.decode(data, lambda width, height: check_size(width, height, max_pixels))
    info, colour = picture.info, picture.colour
    if BLACK in picture.extras:
        raise Unfit("ungrain does not read CMYK from JPEG XL; convert it to TIFF")
    is_srgb = colour and (colour.white_point, colour.primaries or 1, colour.transfer) == JXL_SRGB
    metadata = replace(metadata, icc=None if is_srgb else picture.icc)
    lost = ["the extra channels"] * (len(picture.extras) > (ALPHA_CHANNEL in picture.extras))
    layout = {
        "bits": info.bits,
        "turned": True,
        "premultiplied": bool(info.premultiplied),
        "jxl colour": (picture.icc, colour and bytes(colour)),
        "jxl intensity": info.intensity_target,
    }
    pages = []
    for pixels, ticks in zip(picture.frames, picture.durations, strict=True):
        timing = (1000 * ticks * info.seconds / info.ticks, info.loops) if info.animation else None
        maxval = Depth.unsigned(2**info.bits - 1).maxval if pixels.dtype.kind == "u" else None
        page = Page.of(pixels, maxval=maxval, metadata=replace(metadata, timing=timing))
        pages.append(page.noting(*lost, **layout))
    return pages


def _codestream(data: bytes) -> bytes:
    """Return the start of the codestream: a bare file, or the first jxlc or jxlp box."""
    if data[4:8] != b"JXL ":
        return data
    kind, body = next(box for box in isobmff.inside(data) if box[0] in CODESTREAM)
    return body if kind == b"jxlc" else body[4:]


def _write_without_libjxl(
    file: BinaryIO, pages: Stack, options: WriteOptions, effort: int
) -> list[str]:
    page, metadata = pages[0].upright(), pages[0].metadata
    if len(pages) > 1:
        raise Unfit(fallback.NEEDS_LIBJXL.format("an animation in"))
    if metadata.layout.get("premultiplied"):
        page = page.with_colours(lambda colour, opacity: colour / np.where(opacity > 0, opacity, 1))
    file.write(_with_notes(fallback.encoded(page, options, effort), metadata))
    return ["the colour profile (installing libjxl would keep it)"] * bool(
        metadata.icc or metadata.cicp
    )


def _metadata(found: list[Box], lost: tuple[str, ...]) -> Metadata:
    data = xmp = None
    native: dict[str, list[Box]] = {}
    for kind, body in found:
        if kind == b"brob":
            try:
                kind, body = body[:4], bytes(codecs().brotli_decode(body[4:], out=LONGEST_NOTE))
            except RuntimeError:
                lost += ("a damaged box of metadata",)
                continue
        if kind == b"Exif" and not data:
            data = body[4 + int.from_bytes(body[:4]) :].removeprefix(exif.PREFIX)
        elif kind == b"xml " and not xmp:
            xmp = body
        elif kind in VOID_BOXES:
            lost += (VOID_BOXES[kind],)
        elif kind not in JXL_ENCODING:
            native.setdefault(f"JXL {kind.decode('latin-1').strip()} box", []).append((kind, body))
    return Metadata(exif=data or None, xmp=xmp, native=native, unreadable=lost)


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    from ungrain.files.jpegxl import libjxl

    if not libjxl.is_reachable():
        return _write_without_libjxl(file, pages, options, libjxl.EFFORT)
    first = pages[0]
    metadata, depth, layout = first.metadata, first.depth, first.metadata.layout
    exponent_bits = EXPONENT_BITS * depth.is_float
    quality = None if options.quality == 100 else options.quality
    info = libjxl.Info(
        width=first.raster.width,
        height=first.raster.height,
        bits=depth.bits,
        exponent_bits=exponent_bits,
        intensity_target=layout.get("jxl intensity", 0),
        original_profile=not quality,
        animation=bool(metadata.timing),
        orientation=metadata.orientation,
        colours=first.colours,
        extras=first.alpha,
        alpha_bits=depth.bits * first.alpha,
        alpha_exponent_bits=exponent_bits * first.alpha,
        premultiplied=layout.get("premultiplied", False),
        ticks=1000,
        seconds=1,
        loops=(metadata.timing or (0, 0))[1],
    )
    # If the ICC profile only stands in for a colour space that the source named, name it again.
    stand_in, named = layout.get("jxl colour", (None, None))
    colour = libjxl.Colour.from_buffer_copy(named) if named and stand_in == metadata.icc else None
    srgb = libjxl.srgb(grey=first.colours == 1)
    colour = colour if metadata.icc else srgb
    primaries, transfer = metadata.cicp or (0, 0)
    if numbered := primaries in JXL_PRIMARIES and transfer in JXL_TRANSFERS:
        colour = libjxl.srgb(grey=first.colours == 1)
        colour.primaries, colour.transfer = JXL_PRIMARIES[primaries], transfer
    picture = libjxl.JxlPicture(info, colour, metadata.icc or b"")
    for page in alike(pages):
        picture.frames.append(page.raster.whole())
        # A frame of no duration would be merged into the next.
        picture.durations.append(max(round(t[0]), 1) if (t := page.metadata.timing) else 0)
    try:
        data, losses = libjxl.encode(picture, quality), []
    except RuntimeError:
        # It refuses a profile that is damaged, or is for other channels.
        data, losses = libjxl.encode(replace(picture, colour=srgb), quality), ["the ICC profile"]
    file.write(_with_notes(data, metadata))
    return losses + ["the colour space"] * bool(metadata.cicp and not numbered)


def _with_notes(data: bytes, metadata: Metadata) -> bytes:
    """Return a JPEG XL file with EXIF, XMP and the source's other boxes added before the pixels."""
    notes = [(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
    notes += [(b"xml ", metadata.xmp)] if metadata.xmp else []
    notes += [box for kept in metadata.native_to("JXL").values() for box in kept]
    if not notes:
        return data
    found = isobmff.inside(data) if data[4:8] == b"JXL " else [*JXL_OPENING, (b"jxlc", data)]
    first = next(index for index, (kind, _) in enumerate(found) if kind in CODESTREAM)
    return isobmff.packed([*found[:first], *notes, *found[first:]])


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    # libjxl changes half floats below 6e-5, even without loss. As full floats they are safe.
    return FLOAT if depth.is_float else whole_bits(depth, page)


FORMATS = [
    Format(
        "jxl",
        (".jxl",),
        rb"\xff\n|\0\0\0\x0cJXL ",
        read,
        write,
        _nearest_depth,
        alpha=("grey", "rgb"),
        pages="frames",
        holds=PHOTOGRAPHIC | {"cicp", "premultiplied"},
        lossy=True,
    )
]
