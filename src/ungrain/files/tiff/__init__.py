"""TIFF's pixels, through tifffile: every depth, layout and usual compression, a page at a time."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ungrain.files import tiff_tags
from ungrain.files.base import (
    CutShort,
    LazyPages,
    OnDisk,
    Unfit,
    WriteOptions,
    check_size,
    length_of,
)
from ungrain.page import Metadata, Model, Page
from ungrain.raster import Array, InMemory, Raster

CLASSIC_LIMIT = 2**32 - 2**26
MODELS: dict[int, tuple[Model, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("rgb", 3),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.YCBCR: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
PHOTOMETRICS = {"grey": "minisblack", "bands": "minisblack", "rgb": "rgb", "cmyk": "separated"}
KEPT_COMPRESSIONS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)

logging.getLogger("tifffile").addHandler(logging.NullHandler())


def _named(file: BinaryIO, mode: Any) -> tifffile.FileHandle:
    """tifffile wants a name, and a nameless file has none."""
    return tifffile.FileHandle(file, mode, name="image.tif")


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    tiff = tifffile.TiffFile(_named(file, "rb"), is_ome=False)
    count = len(tiff.pages)
    # tifffile stops without an error where the chain of pages leaves the file.
    file.seek(tiff.pages.next_page_offset or 0)
    if not count or any(file.read(tiff.tiff.offsetsize)):
        raise CutShort
    first = tiff.pages.first
    # ImageJ gives a very large stack one directory, and lays the other pictures after the first.
    unlisted = count == 1 and first.is_final and (tiff.imagej_metadata or {}).get("images", 1)
    slices = max(int(unlisted), first.imagedepth)
    if slices > 1:
        if count > 1:
            raise Unfit("ungrain cannot keep several volumes whole; save it as a plain stack")
        return LazyPages(slices, lambda index: _page(file, first, max_pixels, index))
    return LazyPages(count, lambda index: _page(file, tiff.pages[index].aspage(), max_pixels))


def _samples(file: BinaryIO, source: tifffile.TiffPage, index: int) -> Raster:
    shape = (source.imagelength, source.imagewidth, source.samplesperpixel)
    ends = map(sum, zip(source.dataoffsets, source.databytecounts, strict=True))
    if max(ends, default=math.inf) > length_of(file):
        raise CutShort
    if source.dtype is None or source.dtype.kind not in "buif":
        raise Unfit("its samples are neither integers nor real numbers; save it as either")
    if source.is_final and source.shaped[0] == 1 and source.bitspersample >= 8:
        start = source.dataoffsets[0] + index * math.prod(shape) * source.dtype.itemsize
        return OnDisk(file, start, shape, source.dtype.newbyteorder(source.parent.byteorder))
    pixels = source.asarray(squeeze=False, maxworkers=1)[:, index]
    pixels = np.moveaxis(pixels, 0, -1).reshape(shape)
    return InMemory(pixels.astype(np.uint8) if pixels.dtype == bool else pixels)


def _page(file: BinaryIO, source: tifffile.TiffPage, max_pixels: int, index: int = 0) -> Page:
    check_size(source.imagewidth, source.imagelength, max_pixels)
    photometric, bits = source.photometric, source.bitspersample
    if photometric not in MODELS:
        name = getattr(photometric, "name", photometric)
        raise Unfit(f"ungrain does not filter {name} TIFF; convert it to RGB or grey")
    raster, (model, colours) = _samples(file, source, index), MODELS[photometric]
    packed = isinstance(bits, int) and raster.dtype.kind == "u" and bits < 8 * raster.dtype.itemsize
    maxval = 2**bits - 1 if packed else None
    if photometric == PHOTOMETRIC.PALETTE:
        raster, maxval = _through_palette(raster, source.colormap), None
    elif photometric == PHOTOMETRIC.YCBCR and source.compression not in (6, 7):
        raster = raster.map(_from_ycbcr)
    extra = source.extrasamples[0] if source.extrasamples else None
    alpha = raster.channels > colours and (
        extra in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
        or (extra is None and model == "rgb")
    )
    if raster.channels > colours and not alpha:
        model = "bands"
    metadata = tiff_tags.read(file, source) if not index else Metadata()
    layout = {
        "bits": bits,
        "photometric": photometric,
        "premultiplied": alpha and extra == EXTRASAMPLE.ASSOCALPHA,
        "compression": source.compression,
        "predictor": source.predictor,
        "planar": source.shaped[0] > 1,
        "tile": (source.tilelength, source.tilewidth) if source.is_tiled else None,
        "byte order": source.parent.byteorder,
        "big": source.parent.is_bigtiff,
        "subfile": source.subfiletype,
    }
    page = Page(raster, model, alpha, maxval, replace(metadata, layout=layout))
    return _inverted(page) if photometric == PHOTOMETRIC.MINISWHITE else page


def _through_palette(raster: Raster, colormap: Any) -> Raster:
    table = np.asarray(colormap).T
    # Most palettes hold 8-bit colours, which writers widen by 257, by 256 or not at all.
    for factor in (257, 256, 1):
        if not (table % factor).any() and (table // factor).max() < 256:
            table = (table // factor).astype(np.uint8)
            break
    top = np.iinfo(table.dtype).max // np.iinfo(raster.dtype.name).max
    return raster.map(
        lambda x: np.dstack([table[x[:, :, 0]], x[:, :, 1:].astype(table.dtype) * top])
    )


def _from_ycbcr(pixels: Array) -> Array:
    from PIL import Image

    return np.asarray(
        Image.frombytes("YCbCr", pixels.shape[1::-1], pixels.tobytes()).convert("RGB")
    )


def _inverted(page: Page) -> Page:
    ends = sum(page.depth.limits)

    def invert(pixels: Array) -> Array:
        return np.dstack([ends - pixels[:, :, : page.colours], pixels[:, :, page.colours :]])

    return replace(page, raster=page.raster.map(invert))


def write(file: BinaryIO, pages: Sequence[Page], name: str, options: WriteOptions) -> list[str]:
    first = pages[0]
    layout = first.metadata.layout
    size = len(pages) * math.prod(first.raster.shape) * first.raster.dtype.itemsize
    order, big = layout.get("byte order", "<"), layout.get("big") or size > CLASSIC_LIMIT
    # ImageJ finds a stack's pictures by counting bytes from the first.
    contiguous = dict(first.metadata.text).get("Description", "").startswith("ImageJ=")
    losses, directories = [], []
    with tifffile.TiffWriter(_named(file, "wb"), bigtiff=big, byteorder=order, ome=False) as writer:
        for page in pages:
            tags, lost = tiff_tags.for_writing(page)
            writer.write(
                **_storage(page, options, order, contiguous), **tags, metadata=None, maxworkers=1
            )
            losses += lost
            directories.append(page.metadata.exif)
    if any(directories):
        file.seek(0)
        written = tifffile.TiffFile(_named(file, "rb"), is_ome=False)
        for target, data in zip(written.pages, directories, strict=True):
            tiff_tags.attach_exif(file, target.aspage(), data)
    return losses


def _storage(page: Page, options: WriteOptions, order: str, contiguous: bool) -> dict[str, Any]:
    """tifffile's arguments for the pixels, stored as in the source where that loses nothing."""
    layout, bits = page.metadata.layout, page.depth.bits
    photometric: Any = PHOTOMETRICS[page.model]
    source = layout.get("photometric")
    if source == PHOTOMETRIC.MINISWHITE:
        page, photometric = _inverted(page), source
    elif page.model == "bands" and source in (PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED):
        photometric = source
    raster = page.raster
    compression = layout.get("compression", COMPRESSION.NONE)
    if options.compression is not None:
        compression = COMPRESSION.ADOBE_DEFLATE if options.compression else COMPRESSION.NONE
    elif compression not in KEPT_COMPRESSIONS:
        compression = COMPRESSION.ADOBE_DEFLATE
    packed = bool(page.maxval) and bits > 1
    if packed:
        compression = COMPRESSION.NONE
    named = {"rgb": 3, PHOTOMETRIC.RGB: 3, "separated": 4, PHOTOMETRIC.SEPARATED: 4}.get(
        photometric, 1
    )
    extras = [EXTRASAMPLE.UNSPECIFIED] * (raster.channels - named)
    if page.alpha:
        kind = EXTRASAMPLE.ASSOCALPHA if layout.get("premultiplied") else EXTRASAMPLE.UNASSALPHA
        extras[page.colours - named] = kind
    planar, tile = layout.get("planar"), None if page.maxval else layout.get("tile")
    predicted = layout.get("predictor", 1) != 1 and compression not in (1, COMPRESSION.PACKBITS)
    arguments = {
        "photometric": photometric,
        "planarconfig": None if raster.channels == 1 else "separate" if planar else "contig",
        "extrasamples": extras or None,
        "compression": compression,
        "compressionargs": {"level": options.compression}
        if options.compression and not packed
        else None,
        "predictor": predicted and not page.maxval and bits <= 32,
        "tile": tile,
        "bitspersample": bits if packed else None,
        "subfiletype": layout.get("subfile"),
    }
    shape = raster.shape[: 2 if raster.channels == 1 else 3]
    plain = compression == COMPRESSION.NONE and not (tile or page.maxval)
    # Given bands, tifffile would fill a contiguous page with zeros.
    if plain and not (planar or contiguous):
        stored = raster.dtype.newbyteorder("<" if order == "<" else ">")
        bands = (band.astype(stored, copy=False).tobytes() for band in raster.bands())
        return {**arguments, "data": bands, "shape": shape, "dtype": raster.dtype}
    pixels = raster.whole().reshape(shape).astype(bool if bits == 1 else raster.dtype, copy=False)
    pixels = np.moveaxis(pixels, 2, 0) if planar else pixels
    return {**arguments, "data": pixels, "contiguous": plain and contiguous}
