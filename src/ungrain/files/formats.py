"""The list of formats, and the ways to find one."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from ungrain.errors import UsageError
from ungrain.files.format import Format
from ungrain.files.streams import is_zarr_store
from ungrain.specs.registry import nearest

# The first whose signature fits wins: raw files look like TIFF, and AVIF like HEIF.
MODULES = (
    "netpbm", "png", "jpeg", "raw", "tiff", "npy", "webp", "bmp", "gif", "avif", "heif", "jpegxl",
    "jpeg2000", "exr", "fits", "y4m", "dicom", "nifti", "mrc", "zarr",
)  # fmt: skip
HEAD_BYTES = 1024


def _each() -> Iterator[Format]:
    """Yield every format, importing each module only when it is reached, to keep start-up quick."""
    for name in MODULES:
        yield from importlib.import_module(f"ungrain.files.{name}").FORMATS


class _ByName(Mapping[str, Format]):
    """A mapping from name to format, which imports the formats' modules only as needed."""

    def __getitem__(self, name: str) -> Format:
        for format in _each():
            if format.name == name:
                return format
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return (format.name for format in _each())

    def __len__(self) -> int:
        return sum(1 for _ in _each())


FORMATS = _ByName()


def head_of(file: BinaryIO) -> bytes:
    """Read the file's first `HEAD_BYTES` bytes, by which its format is recognised."""
    file.seek(0)
    return file.read(HEAD_BYTES)


def format_of_content(file: BinaryIO) -> Format | None:
    """Identify a file's format from its bytes; None if no format matches."""
    head = head_of(file)
    # A DICOM file may start with anything, and is often made to pass for a TIFF as well.
    if head[128:132] == b"DICM":
        return FORMATS["dicom"]
    return next((format for format in _each() if format.recognises(head, file)), None)


def split_extension(path: str) -> tuple[str, str]:
    """Split a path into stem and extension, keeping a double one such as `.nii.gz` whole."""
    stem, extension = os.path.splitext(path.rstrip("/" + os.sep) or path)
    if extension.lower() == ".gz":
        stem, inner = os.path.splitext(stem)
        return stem, inner + extension
    return stem, extension


def format_of_name(path: str) -> Format | None:
    """Identify a format from a path's extension; None if the extension is unknown.

    A path that ends in a slash matches only a format that is written as a folder, which is Zarr.
    """
    if not (extension := split_extension(path)[1].lower()):
        return None
    format = next((format for format in _each() if extension in format.extensions), None)
    names_a_folder = path.endswith(("/", os.sep))
    return None if names_a_folder and not (format and format.write_folder) else format


def format_of_folder(path: str, series: bool = False) -> Format | None:
    """Identify the format of a folder that is one image; None for any other folder.

    A Zarr store always counts as one image, and a DICOM series only if `series` is true.
    """
    from ungrain.files import dicom

    if is_zarr_store(path):
        return FORMATS["zarr"]
    return FORMATS["dicom"] if series and dicom.is_one_series(path) else None


def format_named(name: str) -> Format:
    """Return the writable format with this name or extension, or raise `UsageError`."""
    format = format_of_name(f"x.{name.lstrip('.')}") or FORMATS.get(name.lower())
    if format is None or not format.writable:
        names = [each.name for each in _each() if each.writable]
        hint = f"{'' if format else nearest(name.lower(), names)} Choose from {', '.join(names)}."
        raise UsageError(f"ungrain cannot write the format '{name}'.{hint}")
    return format
