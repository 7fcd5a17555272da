"""Image files: the only code that touches them. One module a format."""

from ungrain.files.base import MAX_PIXELS, WriteOptions
from ungrain.files.format import Format
from ungrain.files.formats import FORMATS, format_named, format_of_name
from ungrain.files.reading import (
    ImageFile,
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
    replacing,
    write_bytes,
)
from ungrain.files.writing import copy, depth_loss, hole_loss, save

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
    "depth_loss",
    "format_named",
    "format_of_file",
    "format_of_name",
    "hole_loss",
    "is_stream",
    "load",
    "looks_like_image",
    "open_image",
    "open_undeveloped_if_possible",
    "replacing",
    "save",
    "write_bytes",
]
