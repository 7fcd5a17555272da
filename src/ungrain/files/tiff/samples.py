"""Reads a TIFF directory's samples as they are stored, decoding with tifffile where it can."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import tifffile

from ungrain.files.base import CutShort, OnDisk, Unfit, codecs, length_of, read_at
from ungrain.files.tiff import codes
from ungrain.image.raster import Array, InMemory, Raster

MOST_SAMPLES_PER_BYTE = 1 << 20
"""The most samples that a header may claim for each byte of the file. No compression comes near it,
so a greater claim would only waste memory."""


def read(file: BinaryIO, source: tifffile.TiffPage, plane: int) -> Raster:
    """Return one plane of a directory's samples, without colour conversion.

    `plane` is 0 unless the directory holds a volume or a stack. Uncompressed, contiguous samples
    are read on demand.
    """
    shape = (source.imagelength, source.imagewidth, source.samplesperpixel)
    if source.dtype is None or source.dtype.kind not in "buif":
        raise Unfit("its samples are neither integers nor real numbers; save it as either")
    ycbcr = source.photometric == codes.YCBCR and source.compression not in codes.JPEGS
    blocked = ycbcr and source.shaped[0] == 1 and (source.subsampling or (2, 2)) != (1, 1)
    # Some writers store every sample, and leave out the tag that would say so.
    blocked = blocked and (bool(source.subsampling) or _is_short(file, source))
    if source.is_final and source.shaped[0] == 1 and source.bitspersample >= 8 and not blocked:
        start = source.dataoffsets[0] + plane * math.prod(shape) * source.dtype.itemsize
        return OnDisk(file, start, shape, source.dtype.newbyteorder(source.parent.byteorder))
    _check_present(file, source)
    if blocked:
        return InMemory(_from_blocks(file, source))
    if plane >= source.imagedepth:
        # This plane follows the one that the directory lists, and stores its channels separately.
        start = source.dataoffsets[0] + plane * source.nbytes
        stored = source.dtype.newbyteorder(source.parent.byteorder)
        pixels = OnDisk(file, start, (shape[2] * shape[0], shape[1], 1), stored).whole()
        return InMemory(np.moveaxis(pixels.reshape(shape[2], *shape[:2]), 0, -1))
    pixels = np.moveaxis(_decoded(file, source)[:, plane], 0, -1).reshape(shape)
    return InMemory(pixels.astype(np.uint8) if pixels.dtype == bool else pixels)


def _check_present(file: BinaryIO, source: tifffile.TiffPage) -> None:
    """Raise `CutShort` if any strip or tile is missing, which tifffile would silently fill in."""
    ends = map(sum, zip(source.dataoffsets, source.databytecounts, strict=False))
    listed = min(len(source.dataoffsets), len(source.databytecounts))
    sparse = 0 in source.databytecounts
    if (
        max(ends, default=math.inf) > length_of(file)
        or (listed < math.prod(source.chunked) and source.compression != codes.JPEGS[0])
        or (source.size > MOST_SAMPLES_PER_BYTE * length_of(file) and not sparse)
    ):
        raise CutShort


def _decoded(file: BinaryIO, source: tifffile.TiffPage) -> Array:
    """Decode a directory to separate channels × depth × rows × columns × interleaved channels."""
    if source.compression not in tifffile.TIFF.DECOMPRESSORS and isinstance(source.index, int):
        try:
            pixels = codecs().tiff_decode(read_at(file, 0, length_of(file)), source.index)
        except RuntimeError:
            raise NotImplementedError(f"compression {int(source.compression)}") from None
        return pixels.reshape(source.shaped)
    pixels = source.asarray(squeeze=False, maxworkers=1)
    if source.compression == codes.LERC and pixels.dtype.kind == "f":
        # LERC keeps NaN in a mask, which tifffile ignores.
        for channel, rows, columns, data in _segments(file, source):
            if data and (valid := codecs().lerc_decode(data, masks=True)[1]) is not None:
                part = pixels[channel, 0, rows, columns]
                part[~valid.reshape(valid.shape[-2:])[: len(part), : part.shape[1]]] = np.nan
    return pixels


def _segments(
    file: BinaryIO, source: tifffile.TiffPage
) -> Iterator[tuple[int, slice, slice, bytes]]:
    """Yield the channel, rows, columns and compressed bytes of each strip or tile."""
    tall, wide = source.tilelength or source.rowsperstrip, source.tilewidth or source.imagewidth
    places = itertools.product(
        range(source.shaped[0]),
        range(0, source.imagelength, tall),
        range(0, source.imagewidth, wide),
    )
    for (channel, top, left), *span in zip(
        places, source.dataoffsets, source.databytecounts, strict=False
    ):
        yield channel, slice(top, top + tall), slice(left, left + wide), read_at(file, *span)


def _inflated(source: tifffile.TiffPage, data: bytes) -> Array:
    return np.frombuffer(tifffile.TIFF.DECOMPRESSORS[source.compression](data), np.uint8)


def _is_short(file: BinaryIO, source: tifffile.TiffPage) -> bool:
    """Whether the first strip or tile has too few bytes for samples that are not subsampled."""
    return len(_inflated(source, next(_segments(file, source))[3])) < math.prod(source.chunks)


def _from_blocks(file: BinaryIO, source: tifffile.TiffPage) -> Array:
    """Unpack subsampled 8-bit YCbCr to rows × columns × 3, repeating the chroma.

    The file stores blocks of pixels: each block's lumas, and then one Cb and one Cr.
    """
    if source.bitspersample != 8 or source.predictor != 1:
        raise NotImplementedError("subsampled YCbCr with a predictor, or not of 8 bits")
    across, down = source.subsampling or (2, 2)
    pixels = np.empty((source.imagelength, source.imagewidth, 3), np.uint8)
    for _, rows, columns, data in _segments(file, source):
        part = pixels[rows, columns]
        shape = (
            -(-len(part) // down),
            -(-(columns.stop - columns.start) // across),
            across * down + 2,
        )
        blocks = _inflated(source, data)[: math.prod(shape)].reshape(shape)
        luma = blocks[:, :, :-2].reshape(*shape[:2], down, across).swapaxes(1, 2)
        chroma = blocks[:, :, -2:].repeat(down, axis=0).repeat(across, axis=1)
        part[:] = np.dstack([luma.reshape(chroma.shape[:2]), chroma])[: len(part), : part.shape[1]]
    return pixels
