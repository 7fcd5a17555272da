"""NIfTI-1 and NIfTI-2, gzipped or not. nibabel reads and writes the header.

A page is one slice, with the first axis across it. Its samples are the stored ones, unscaled.
"""

from __future__ import annotations

import io
import math
import re
from typing import Any, BinaryIO

import numpy as np

from ungrain.files import gzipped, units
from ungrain.files.base import (
    OnDisk,
    Unfit,
    WriteOptions,
    alike,
    check_size,
    length_of,
    library,
    read_at,
    stray,
    write_rows,
)
from ungrain.files.format import MEASURED, Format, among
from ungrain.image.depth import BYTE, Depth
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page, Spacing
from ungrain.image.stack import Stack

NIFTI_MARK = rb".{344}n\+1\0|....n\+2\0"
NIFTI_HEADER = "NIFTI header, with the orientation"
NIFTI_SCALING = "NIFTI scaling of the stored values"
FIRST_CIFTI_INTENT, LONGEST_NIFTI_1_SIDE = 3000, 32767
RGB_CODES = {3: 128, 4: 2304}
"""NIfTI's datatype for pixels of three and of four bytes."""


def _nibabel() -> Any:
    return library("nibabel", "NIfTI", "nifti")


def _parsed(start: bytes) -> Any:
    """Parse the NIfTI header that starts these bytes, without nibabel's checks, which alter it."""
    kind = _nibabel().Nifti2Header if start[4:7] == b"n+2" else _nibabel().Nifti1Header
    return kind(start[: kind.sizeof_hdr], check=False)


def read(file: BinaryIO, max_pixels: int) -> Stack:
    header = _parsed(gzipped.head(file, 544))
    width, height, *others = (*header.get_data_shape(), 1, 1, 1)[: max(header["dim"][0], 4)]
    check_size(width, height, max_pixels)
    dtype, channels = header.get_data_dtype(), 1
    if colours := dtype.names:
        dtype, channels = BYTE.dtype, len(colours)
    if dtype.kind not in "uif" or dtype.itemsize > 8 or header["intent_code"] >= FIRST_CIFTI_INTENT:
        raise NotImplementedError("its samples are complex numbers, or no picture")
    if min(others) < 1:
        raise Unfit(f"its shape is {header.get_data_shape()}, so it holds no picture")
    start = max(int(header["vox_offset"]), header.single_vox_offset)
    count, page_bytes = math.prod(others), width * height * channels * dtype.itemsize
    end = start + count * page_bytes
    content = gzipped.Content(file, end)

    native = {NIFTI_HEADER: read_at(content.file, 0, start)}
    if _scaling(header) != (1, 0):
        native[NIFTI_SCALING] = b""
    zooms, (length_unit, time_unit) = header["pixdim"][1:5].tolist(), header.get_xyzt_units()
    seconds = zooms[3] * (units.seconds(time_unit) or 0) if others[1] > 1 else None
    # Viewers take a length with no unit for millimetres.
    unit = units.metres(length_unit) or units.MILLIMETRE
    metadata = Metadata(
        spacing=Spacing.stated(dict(zip("xyz", map(abs, zooms), strict=False)), unit, seconds),
        native=native,
        layout={"content": tuple(native), "gzipped": content.was_gzipped},
        unreadable=stray(read_at(content.file, end, length_of(content.file) - end)),
    )

    def page(index: int) -> Page:
        raster = OnDisk(content.file, start + index * page_bytes, (height, width, channels), dtype)
        raster.keeps_open = content
        return Page.of(raster, metadata=metadata)

    lengths = zip(("z", "t", "c", "axis 6", "axis 7"), others, strict=False)
    return Stack(Lazy(count, page), {name: n for name, n in reversed(list(lengths)) if n > 1})


def _scaling(header: Any) -> tuple[float, float]:
    """The slope and the intercept that take stored values to physical ones."""
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    return (slope, intercept) if slope and math.isfinite(slope + intercept) else (1, 0)


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    first = pages[0]
    start = first.metadata.native.get(NIFTI_HEADER)
    header = _parsed(start) if start else None
    shape = first.raster.width, first.raster.height, len(pages)
    if start and header is not None and _shape_of(header) == shape:
        _fit_to_depth(header, first, options)
        start = header.binaryblock + start[header.sizeof_hdr :]
    else:
        pages, header = _with_new_header(pages)
        header.write_to(written := io.BytesIO())
        start = written.getvalue()
    name = options.name.lower()
    # A pipe has no name to say it, and then follows the source.
    as_source = not name.endswith(".nii") and bool(first.metadata.layout.get("gzipped"))
    with gzipped.writing(file, name.endswith(".gz") or as_source, options.compression) as output:
        output.write(start)
        for page in alike(pages):
            write_rows(output, page.raster, header.endianness)
    return []


def _shape_of(header: Any) -> tuple[int, int, int]:
    """Return the width, the height and the number of pages that a header describes."""
    shape = tuple(header.get_data_shape())
    return shape[0], math.prod(shape[1:2]), math.prod(shape[2:])


def _fit_to_depth(header: Any, page: Page, options: WriteOptions) -> None:
    """If the samples have a new depth, give the header the scaling that keeps physical values."""
    old = header.get_data_dtype()
    if old.names or old.newbyteorder("=") == page.raster.dtype:
        return
    old_depth, (slope, intercept) = Depth(old.newbyteorder("=")), _scaling(header)
    header.set_data_dtype(page.raster.dtype)
    if not (old_depth.is_float and page.depth.is_float):
        before, after = options.source_scale or old_depth.scale, page.depth.scale
        ratio = before.peak / after.peak
        header["scl_slope"] = slope * ratio
        header["scl_inter"] = intercept + slope * (before.black - ratio * after.black)


def _with_new_header(pages: Stack) -> tuple[Stack, Any]:
    """Return the pages in NIfTI's order, with channels slowest, and a new header for them."""
    ordered, (times, depths, channels) = pages.in_standard_order()
    order = np.arange(len(pages)).reshape(times * depths, channels).T.ravel()
    first = pages[0]
    shape = [first.raster.width, first.raster.height, depths, times, channels]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    is_long = max(shape) > LONGEST_NIFTI_1_SIDE
    header = (_nibabel().Nifti2Header if is_long else _nibabel().Nifti1Header)(endianness="<")
    header.set_data_shape(shape)
    header.set_data_dtype(RGB_CODES.get(first.raster.channels, first.raster.dtype))
    spacing = first.metadata.spacing or Spacing({})
    sizes = spacing.in_units(units.MILLIMETRE)
    zooms = [*(sizes.get(axis, 1) for axis in "xyz"), spacing.seconds or 1, 1]
    header.set_zooms(zooms[: len(shape)])
    header["pixdim"][3] = zooms[2]
    header.set_xyzt_units("mm" if sizes else "unknown", "sec" if spacing.seconds else "unknown")
    return ordered.with_each(lambda index: ordered[int(order[index])]), header


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    types = among("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
    return BYTE if page.model != "grey" else types(depth, page)


FORMATS = [
    Format(
        "nifti",
        (".nii", ".nii.gz"),
        NIFTI_MARK + b"|" + gzipped.GZIP,
        read,
        write,
        _nearest_depth,
        alpha=("rgb",),
        pages="many",
        holds=MEASURED,
        confirm=lambda file: bool(re.match(NIFTI_MARK, gzipped.head(file, 348), re.DOTALL)),
    )
]
