"""Writes TIFF a strip at a time, stored as the source was where that loses nothing.

All the samples come first and the directories last, since ImageJ and tifffile find a stack's
pictures by counting bytes from the first. No library's writer does that and keeps each page's tags.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ungrain.files.base import WriteOptions, codecs
from ungrain.files.metadata import exif, ifd
from ungrain.files.metadata.ifd import Directory, Tag
from ungrain.files.tiff import codes, geometry, tags
from ungrain.image.frozen import frozen
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import Array, InMemory, Raster
from ungrain.image.stack import Stack

CLASSIC_LIMIT = 2**32 - 2**26
"""The bytes of samples above which BigTIFF is written. It leaves room for the directories."""
LONGEST_HEADER = 16
STRIP_BYTES = 1 << 18
KEPT_COMPRESSIONS = (codes.NONE, codes.LZW, codes.PACKBITS, codes.ZSTD)
USUAL_LEVEL = 6
PHOTOMETRICS = {"grey": codes.BLACK_IS_ZERO, "rgb": codes.RGB, "cmyk": codes.SEPARATED}
SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}
OFFSETS = (codes.STRIP_OFFSETS, codes.STRIP_COUNTS, codes.TILE_OFFSETS, codes.TILE_COUNTS)


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    pages = geometry.described(pages, options.name)
    metadata = pages[0].metadata
    # Keep the source's byte order, since a maker note uses that of the file that contains it.
    order = metadata.layout.get("byte order") or exif.order_of(metadata.exif)
    directories: list[Directory] = []
    losses: list[str] = []
    for index, page in enumerate(pages):
        notes, lost = tags.write(page, pages, index, options)
        if not index:
            start, placed = ifd.opening(notes, LONGEST_HEADER)
            file.write(start)
        picture, *masks = (_samples(file, each, order, options) for each in _apart(page))
        directories += [notes | picture, *masks]
        losses += lost
    big = metadata.layout.get("big") or file.tell() > CLASSIC_LIMIT
    file.write(bytes(file.tell() % 2))
    header = ifd.header(order, file.tell(), big)
    for index, directory in enumerate(directories, 1):
        for code in directory.keys() & OFFSETS if not big else ():
            directory[code] = Tag.of(ifd.LONG, *directory[code].numbers)
        file.write(ifd.pack(directory, file.tell(), order, big, index < len(directories), placed))
    file.seek(0)
    file.write(header)
    return losses


def _apart(page: Page) -> list[Page]:
    """Split a page into its colours and a mask page, if its alpha came from a TIFF mask.

    Any other page is returned as a list of one.
    """
    layout = page.metadata.layout
    if not (page.alpha and (bits := layout.get("mask"))):
        return [page]
    page, kept = page.loaded(), {key: layout[key] for key in ("compression", "tile")}
    shares = page.raster.whole()[:, :, -1:] / page.depth.limits[1]
    mask = Page(
        InMemory(np.rint(shares * (2**bits - 1)).astype(np.uint8)),
        maxval=None if bits == 8 else 2**bits - 1,
        metadata=Metadata(layout=kept | {"subfile": codes.IS_MASK}),
    )
    return [replace(page, raster=page.raster.map(lambda x: x[:, :, :-1]), alpha=False), mask]


def _meanings(page: Page) -> tuple[Raster, int, list[int]]:
    """Return the raster to store, its PhotometricInterpretation, and its ExtraSamples values.

    The source's channel order and white-is-zero polarity are restored.
    """
    layout, channels = page.metadata.layout, page.raster.channels
    source, photometric = (
        layout.get("photometric"),
        PHOTOMETRICS.get(page.model, codes.BLACK_IS_ZERO),
    )
    if source == codes.WHITE_IS_ZERO:
        page, photometric = page if layout.get("negative") else page.inverted(), source
    elif layout.get("subfile") == codes.IS_MASK:
        photometric = codes.MASK
    elif source == codes.SEPARATED:
        photometric = codes.SEPARATED
    elif page.model == "bands" and source not in (None, codes.BLACK_IS_ZERO, codes.MASK):
        photometric = codes.RGB
    if "extras" in layout:
        back = np.argsort(layout.get("order", range(channels)))
        moved = (back != np.arange(channels)).any()
        raster = page.raster.map(lambda x: x[:, :, back]) if moved else page.raster
        return raster, photometric, layout["extras"]
    named = {codes.RGB: 3, codes.SEPARATED: 4}.get(photometric, 1)
    extras = [codes.SPARE] * (channels - named)
    if page.alpha:
        kind = codes.PREMULTIPLIED if layout.get("premultiplied") else codes.ALPHA
        extras[page.colours - named] = kind
    return page.raster, photometric, extras


def _samples(file: BinaryIO, page: Page, order: str, options: WriteOptions) -> Directory:
    """Write a page's strips or tiles, and return the tags that describe and locate them."""
    layout, coder = page.metadata.layout, _Coder.of(page, order, options)
    raster, photometric, extras = _meanings(page)
    height, width, channels = raster.shape
    planar, tile = bool(layout.get("planar")), layout.get("tile")
    rows = max(STRIP_BYTES // (width * channels * raster.dtype.itemsize), 1)
    tall, wide = tile or (min(rows, height), width)
    planes = map(InMemory, np.moveaxis(raster.whole(), 2, 0)) if planar else [raster]
    offsets, counts = [], []
    for strip in (strip for plane in planes for strip in _strips(plane, tall)):
        if tile:
            strip = np.pad(strip, ((0, tall - len(strip)), (0, -width % wide), (0, 0)))
        for left in range(0, width, wide):
            offsets.append(file.tell())
            counts.append(file.write(coder.encode(strip[:, left : left + wide])))
    shorts = {
        codes.BITS: [coder.bits] * channels,
        codes.COMPRESSION: [coder.compression],
        codes.PHOTOMETRIC: [photometric],
        codes.SAMPLES: [channels],
        codes.PLANAR: [1 + planar],
        codes.PREDICTOR: [coder.predictor] * (coder.predictor > 1),
        codes.EXTRA_SAMPLES: extras,
        codes.SAMPLE_FORMAT: [SAMPLE_FORMATS[raster.dtype.kind]]
        * channels
        * (raster.dtype.kind != "u"),
    }
    longs = {codes.WIDTH: width, codes.HEIGHT: height, codes.SUBFILE: layout.get("subfile")}
    longs |= (
        {codes.TILE_HEIGHT: tall, codes.TILE_WIDTH: wide} if tile else {codes.ROWS_PER_STRIP: tall}
    )
    places = zip(OFFSETS[2:] if tile else OFFSETS[:2], (offsets, counts), strict=True)
    return (
        {code: Tag.of(ifd.SHORT, *values) for code, values in shorts.items() if values}
        | {code: Tag.of(ifd.LONG, value) for code, value in longs.items() if value}
        | {code: Tag.of(ifd.LONG8, *values) for code, values in places}
    )


def _strips(raster: Raster, rows: int) -> Iterator[Array]:
    """Yield the raster in strips of `rows` rows, of which the last may be shorter.

    The raster's own bands will not do, since their height depends on the number of threads.
    """
    held = np.empty((0, *raster.shape[1:]), raster.dtype)
    for band in raster.bands():
        held = np.concatenate([held, band]) if len(held) else band
        while len(held) >= rows:
            yield held[:rows]
            held = held[rows:]
    if len(held):
        yield held


@frozen
class _Coder:
    """Encodes a strip or tile with one bit depth, byte order, predictor and compression."""

    bits: int
    order: Any
    compression: int
    predictor: int
    level: int

    @classmethod
    def of(cls, page: Page, order: str, options: WriteOptions) -> _Coder:
        """Choose a page's coding: the source's if it is in `KEPT_COMPRESSIONS`, or else Deflate.

        `options.compression` overrides this with Deflate at that level, or with none if it is 0.
        """
        layout, depth = page.metadata.layout, page.depth
        compression = layout.get("compression", codes.NONE)
        if options.compression is not None:
            compression = codes.DEFLATE if options.compression else codes.NONE
        elif compression not in KEPT_COMPRESSIONS:
            compression = codes.DEFLATE
        useful = compression not in (codes.NONE, codes.PACKBITS) and not depth.maxval
        predicted = layout.get("predictor", 1) != 1 and useful and depth.bits <= 32
        predictor = 1 if not predicted else 3 if depth.is_float else 2
        return cls(depth.bits, order, compression, predictor, options.compression or USUAL_LEVEL)

    def encode(self, block: Array) -> Any:
        rows = self._row_bytes(np.ascontiguousarray(block))
        if self.compression == codes.NONE:
            return rows.data
        if self.compression == codes.DEFLATE:
            return zlib.compress(rows.data, self.level)
        if self.compression == codes.PACKBITS:
            return codecs().packbits_encode(rows, axis=-1)
        return (codecs().lzw_encode if self.compression == codes.LZW else codecs().zstd_encode)(
            rows.tobytes()
        )

    def _row_bytes(self, block: Array) -> Array:
        """Convert a block to rows × bytes, applying the bit packing, predictor and byte order."""
        if self.bits < 8 * block.itemsize:
            packed = codecs().packints_encode(block, self.bits, runlen=block[0].size)
            block = np.frombuffer(packed, np.uint8).reshape(len(block), -1)
        elif self.predictor == 3:
            block = codecs().floatpred_encode(block, axis=-2)
        else:
            if self.predictor == 2:
                block = np.diff(block, axis=1, prepend=np.zeros_like(block[:, :1]))
            block = block.astype(block.dtype.newbyteorder(self.order), copy=False)
        return block.reshape(len(block), -1).view(np.uint8)
