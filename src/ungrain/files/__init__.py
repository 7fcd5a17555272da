"""Reads and writes image files, with one module for each format. No other code touches them."""

from ungrain.files.base import MAX_PIXELS, WriteOptions
from ungrain.files.format import Format
from ungrain.files.formats import (
    FORMATS,
    format_named,
    format_of_folder,
    format_of_name,
    split_extension,
)
from ungrain.files.reading import (
    ImageFile,
    decoding,
    display_name,
    format_of_file,
    load,
    looks_like_image,
    open_image,
    open_undeveloped_if_possible,
)
from ungrain.files.streams import (
    STANDARD,
    check_writable,
    cleaning_up,
    is_stream,
    is_zarr_store,
    replacing,
    write_bytes,
)
from ungrain.files.writing import copy, depth_loss, encode, hole_loss, loss_warnings, save

__all__ = [
    "FORMATS",
    "MAX_PIXELS",
    "STANDARD",
    "Format",
    "ImageFile",
    "WriteOptions",
    "check_writable",
    "cleaning_up",
    "copy",
    "decoding",
    "depth_loss",
    "display_name",
    "encode",
    "format_named",
    "format_of_file",
    "format_of_folder",
    "format_of_name",
    "hole_loss",
    "is_stream",
    "is_zarr_store",
    "load",
    "looks_like_image",
    "loss_warnings",
    "open_image",
    "open_undeveloped_if_possible",
    "replacing",
    "save",
    "split_extension",
    "write_bytes",
]
