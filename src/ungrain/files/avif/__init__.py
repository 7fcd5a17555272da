"""AVIF, still or animated. It is written without loss unless a quality is asked for.

libavif codes the pixels. imagecodecs passes no metadata either way, so that is done here.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ungrain.files import heif_items, isobmff
from ungrain.files.avif import av1, container, tracks
from ungrain.files.base import CutShort, WriteOptions, alike, check_size, codecs
from ungrain.files.format import PHOTOGRAPHIC, Format, video_depth
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

LOSSLESS_AV1, TWELVE_BITS = 100, 0x20
SPEED = 8
"""libavif's speed setting, out of 10. Slower ones take many times as long, and save a few
percent."""


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    data = file.read()
    top, lost = isobmff.split(data)
    found, main = heif_items.parse(dict(top).get(b"meta", b""), data)
    track = tracks.read(dict(top).get(b"moov", b"")) if data[8:12] != b"avif" else None
    if not track and main not in found:
        raise CutShort
    picture = found.get(main) or (track.picture if track else found[main])
    width, height = (track.picture if track else picture).size()
    check_size(width, height, max_pixels)
    notes = {n: item for n, item in found.items() if (b"cdsc", main) in item.links}
    notes = {n: x for n, x in notes.items() if x.kind == b"Exif" or heif_items.XMP_TYPE in x.label}
    metadata = heif_items.metadata_of(picture, list(notes.values()), "AVIF")
    # A grid leaves the details of its coding to its tiles.
    coded = next((found[n] for kind, n in picture.links if kind == b"dimg"), picture)
    if not any(kind == b"colr" for kind, _ in picture.properties):
        numbers = av1.colour_numbers(coded.property(b"av1C")[4:] + coded.data)
        metadata = replace(metadata, cicp=heif_items.cicp_of(*numbers))
    lost += (*heif_items.left_over(top, found, {main, *notes}), *(track.lost if track else ()))
    lost += ("the animation",) * (b"moov" in dict(top) and not track)
    count = len(track.durations) if track else 1
    pixels = codecs().avif_decode(data).reshape(count, height, width, -1)
    bits = 8 if pixels.dtype == np.uint8 else 12 if coded.property(b"av1C")[2] & TWELVE_BITS else 10

    def page(index: int) -> Page:
        timing = (track.durations[index], track.plays) if track else None
        shown, maxval = _cropped(pixels[index], picture), None if bits == 8 else 2**bits - 1
        made = Page.of(shown, maxval=maxval, metadata=replace(metadata, timing=timing))
        return made.noting(*lost, bits=bits)

    return [page(index) for index in range(count)]


def _cropped(pixels: Array, picture: heif_items.HeifItem) -> Array:
    """Crop the pixels to the picture's clean aperture (clap), if it has a valid one.

    The aperture's offset is from centre to centre. An invalid one is ignored, as viewers do.
    """
    numbers = struct.unpack(">4IiIiI", picture.property(b"clap") or bytes(32))
    if not all(numbers[1::2]):
        return pixels
    wide, tall, right, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    top, left = int(down + (len(pixels) - tall) / 2), int(right + (pixels.shape[1] - wide) / 2)
    part = pixels[top : top + int(tall), left : left + int(wide)]
    return part if min(top, left) >= 0 and part.size and part.shape[:2] == (tall, wide) else pixels


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    first = pages[0]
    metadata, frames = first.metadata, [page.loaded() for page in alike(pages)]
    unstated = (heif_items.UNSPECIFIED,) * 2 if metadata.icc else heif_items.SRGB_CICP
    primaries, transfer = metadata.cicp or unstated
    data = codecs().avif_encode(
        np.stack([page.raster.whole() for page in frames]),
        # A quality selects 4:2:0, which phones need. That cannot be lossless, so 100 becomes 99.
        min(options.quality, LOSSLESS_AV1 - 1) if options.quality else LOSSLESS_AV1,
        pixelformat=codecs().AVIF.PIXEL_FORMAT.YUV420 if options.quality else None,
        speed=SPEED,
        bitspersample=first.depth.bits,
        primaries=primaries,
        transfer=transfer,
        numthreads=1,
    )
    durations = [(page.metadata.timing or (0, 0))[0] for page in frames]
    file.write(container.with_metadata(data, metadata, durations))
    return []


FORMATS = [
    Format(
        "avif",
        (".avif", ".avifs"),
        rb"....ftyp(....){0,9}avi[fs]",
        read,
        write,
        video_depth,
        alpha=("grey", "rgb"),
        pages="frames",
        holds=PHOTOGRAPHIC | {"cicp"},
        longest_side=32768,
        lossy=True,
    )
]
