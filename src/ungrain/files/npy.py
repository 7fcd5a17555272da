"""NumPy's .npy: any integer or float array that is shaped like an image or a stack of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from ungrain.errors import UsageError
from ungrain.files.base import (
    CutShort,
    OnDisk,
    Unfit,
    WriteOptions,
    alike,
    check_size,
    length_of,
    read_at,
    stray,
    write_rows,
)
from ungrain.files.format import Format
from ungrain.image.arrays import page_axes, page_shape, stacked_shape
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import InMemory, Raster
from ungrain.image.stack import Stack


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    try:
        count, height, width, channels = page_shape(shape, dtype)
    except UsageError as error:
        raise Unfit(str(error)) from None
    check_size(width, height, max_pixels)
    start, page_bytes = file.tell(), height * width * channels * dtype.itemsize
    if (end := start + count * page_bytes) > length_of(file):
        raise CutShort
    stored = np.dtype(np.uint8) if dtype.kind == "b" else dtype
    metadata = Metadata(
        layout={"shape": shape, "boolean": dtype.kind == "b"},
        unreadable=stray(read_at(file, end, length_of(file) - end)),
    )
    stack = None
    if fortran:
        samples = np.fromfile(file, stored, count * height * width * channels)
        stack = samples.reshape(shape, order="F").reshape(count, height, width, channels)

    def page(index: int) -> Page:
        raster: Raster
        if stack is None:
            raster = OnDisk(file, start + index * page_bytes, (height, width, channels), stored)
        else:
            raster = InMemory(stack[index])
        return Page.of(raster, maxval=1 if dtype.kind == "b" else None, metadata=metadata)

    return Stack(Lazy(count, page), page_axes(shape))


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    first = pages[0]
    layout = first.metadata.layout
    boolean = layout.get("boolean") and first.maxval == 1
    shape = layout.get("shape")
    if not shape or page_shape(shape, first.raster.dtype) != (len(pages), *first.raster.shape):
        shape = stacked_shape(first, len(pages))
    descr = "|b1" if boolean else first.raster.dtype.newbyteorder("<").str
    npy.write_array_header_1_0(file, {"descr": descr, "fortran_order": False, "shape": shape})
    for page in alike(pages):
        write_rows(file, page.raster, "<")
    return [f"the maxval of {first.maxval}"] if first.maxval and not boolean else []


FORMATS = [
    Format(
        "npy",
        (".npy",),
        rb"\x93NUMPY",
        read,
        write,
        lambda depth, _: depth,
        alpha=("grey", "rgb"),
        pages="many",
    )
]
