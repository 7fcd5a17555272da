"""Reads a TIFF's pictures as pages, noting what each channel means and how it was stored."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ungrain.files.base import Unfit
from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.tiff import axes, codes, colours, descriptions, geometry, samples
from ungrain.files.tiff import tags as notes
from ungrain.files.tiff.contents import DirectoryEntry, survey
from ungrain.image.depth import Depth
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Model, Page
from ungrain.image.raster import ALL, Array, Raster
from ungrain.image.stack import Stack

GREYS = (codes.WHITE_IS_ZERO, codes.BLACK_IS_ZERO, codes.MASK)
LABS = (codes.CIE_LAB, codes.ICC_LAB)
READABLE = (*GREYS, *LABS, codes.RGB, codes.PALETTE, codes.SEPARATED, codes.YCBCR)

logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(file: BinaryIO, max_pixels: int) -> Stack:
    pictures, lost = survey(file, max_pixels)
    file.seek(0)
    # tifffile wants a name, and a nameless file has none.
    tiff = tifffile.TiffFile(tifffile.FileHandle(file, "rb", name="image.tif"), is_ome=False)
    places = [(entry, plane) for entry in pictures for plane in range(entry.planes)]

    def directory(entry: DirectoryEntry) -> tifffile.TiffPage:
        if entry.index is not None:
            return tiff.pages[entry.index].aspage()
        tiff.filehandle.seek(entry.offset)
        return tifffile.TiffPage(tiff, (0, 0))

    def page(index: int) -> Page:
        (entry, plane), reader = places[index], ifd.Reader(file)
        source, tags = directory(entry), reader.directory(entry.offset)[0]
        if entry.thumbnail:
            shared = reader.directory(entry.thumbnail.offset)[0]
            tags = {c: tag for c, tag in shared.items() if c in notes.OF_THE_FILE} | tags
        metadata = Metadata() if plane else notes.read(tags, reader.order, reader.damaged)
        made = _page(samples.read(file, source, plane), source, tags, metadata)
        if entry.mask:
            mask = directory(entry.mask)
            made = _masked(made, samples.read(file, mask, 0), mask.bitspersample)
        form = (
            (*made.raster.shape[:2], source.samplesperpixel + ("mask" in made.metadata.layout)),
            len(places),
        )
        made = replace(made, metadata=replace(made.metadata, spacing=spacing, channel_names=names))
        return made.noting(*lost, form=form)

    first_tags = ifd.Reader(file).directory(pictures[0].offset)[0]
    texts = descriptions.texts(first_tags)
    spacing, names = geometry.read(first_tags, tiff)
    named = filter(None, (axes.read(text, len(places)) for text in texts))
    return Stack(Lazy(len(places), page), next(named, {}))


def _page(raster: Raster, source: tifffile.TiffPage, tags: Directory, metadata: Metadata) -> Page:
    """Make a page of a directory's stored samples, converting palette, YCbCr and Lab to RGB."""
    # Where PhotometricInterpretation is missing, guess it as libtiff does.
    guess = codes.RGB if raster.channels in (3, 4) else codes.BLACK_IS_ZERO
    stated = codes.PHOTOMETRIC in tags or source.compression in (2, 3, 4, *codes.JPEGS)
    photometric, bits = source.photometric if stated else guess, source.bitspersample
    if photometric == codes.PALETTE and codes.COLOUR_MAP not in tags:
        photometric = guess
    if photometric not in READABLE:
        name = getattr(photometric, "name", photometric)
        raise Unfit(f"ungrain does not filter {name} TIFF; convert it to RGB or grey")
    packed = isinstance(bits, int) and raster.dtype.kind == "u" and bits < 8 * raster.dtype.itemsize
    depth = Depth(raster.dtype, 2**bits - 1 if packed else None)
    page = Page(raster, maxval=depth.maxval, metadata=metadata, nodata=notes.nodata_in(tags))
    page = page.noting(**_storage(source), photometric=photometric, depth=depth)
    if photometric == codes.PALETTE:
        lost = ["which index means no data"] * (page.nodata is not None)
        page = Page(colours.through_palette(raster, tags), metadata=page.metadata)
        page = page.noting(*lost, depth=None, bits=None)
    elif photometric == codes.YCBCR and source.compression not in codes.JPEGS:
        page = replace(page, raster=colours.from_ycbcr(raster, tags, depth))
    elif photometric in LABS:
        raster = colours.from_lab(raster, signed=photometric == codes.CIE_LAB)
        page = Page(raster, metadata=replace(page.metadata, icc=None)).noting("Lab (now sRGB)")
    page = _with_meanings(page, photometric, tags)
    if photometric != codes.WHITE_IS_ZERO:
        return page
    # Floats are only flagged as negative, since subtracting small ones from 1 would lose them.
    return page.noting(negative=True) if depth.is_float else page.inverted()


def _storage(source: tifffile.TiffPage) -> dict[str, Any]:
    """Return the `layout` entries that tell the writer how this directory was stored."""
    return {
        "bits": source.bitspersample,
        "compression": source.compression,
        "predictor": source.predictor,
        "planar": source.shaped[0] > 1,
        "tile": (source.tilelength, source.tilewidth) if source.is_tiled else None,
        "byte order": source.parent.byteorder,
        "big": source.parent.is_bigtiff,
        "subfile": source.subfiletype & ~(codes.REDUCED | codes.IS_MASK),
    }


def _with_meanings(page: Page, photometric: int, tags: Directory) -> Page:
    """Set the page's colour model and alpha from its tags, moving alpha next to the colours."""
    channels = page.raster.channels
    extras = tags[codes.EXTRA_SAMPLES].numbers if codes.EXTRA_SAMPLES in tags else []
    model: Model = "grey" if photometric in GREYS else "rgb"
    named = 1 if model == "grey" else 3
    if photometric == codes.SEPARATED:
        process = number(tags, codes.INK_SET, 1) == 1 and channels >= 4
        model, named = ("cmyk", 4) if process else ("bands", max(channels - len(extras), 1))
    if channels < named:
        raise ValueError(f"{channels} channels cannot be RGB")
    unstated = [codes.ALPHA] if model == "rgb" else []
    extras = [*(extras or unstated), *[codes.SPARE] * channels][: channels - named]
    alphas = [i for i, kind in enumerate(extras) if kind in (codes.PREMULTIPLIED, codes.ALPHA)]
    page = page.noting(extras=extras)
    if not alphas:
        return replace(page, model="bands" if extras else model)
    # Further bands and then straight alpha is how GDAL stores a multispectral picture.
    if model == "grey" and alphas[0] and extras[alphas[0] :] == [codes.ALPHA]:
        model = "bands"
    order = list(range(channels))
    order.insert(channels if model == "bands" else named, order.pop(named + alphas[0]))
    raster = page.raster if order == sorted(order) else page.raster.map(lambda x: x[:, :, order])
    page = page.noting(order=order, premultiplied=extras[alphas[0]] == codes.PREMULTIPLIED)
    return replace(page, raster=raster, model=model, alpha=True)


def _masked(page: Page, mask: Raster, bits: int) -> Page:
    """Attach a TIFF mask to the page as alpha, so that hidden pixels spoil no neighbours.

    A mask that cannot be attached is noted as a loss.
    """
    if page.alpha or mask.channels > 1 or mask.dtype != np.uint8:
        return page.noting("the mask")
    return replace(page, raster=_WithAlpha(page, mask, 2**bits - 1), alpha=True).noting(mask=bits)


class _WithAlpha(Raster):
    """A page's raster with a mask appended as alpha. `opaque` is the mask's greatest value."""

    def __init__(self, page: Page, mask: Raster, opaque: int) -> None:
        super().__init__((*page.raster.shape[:2], page.raster.channels + 1), page.raster.dtype)
        self.page, self.mask, self.opaque = page, mask, opaque

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        depth = self.page.depth
        alpha = depth.quantise(self.mask.read(rows, columns) / self.opaque * depth.limits[1])
        return np.dstack([self.page.raster.read(rows, columns), alpha])
