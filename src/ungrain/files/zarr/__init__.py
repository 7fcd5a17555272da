"""OME-Zarr 0.4 and 0.5: a folder of compressed chunks, which zarr-python reads and writes."""

from __future__ import annotations

from typing import BinaryIO, NoReturn

from ungrain.files.base import Unfit, WriteOptions
from ungrain.files.format import EVERY_MODEL, MEASURED, Format
from ungrain.image.stack import Stack


def _read_file(file: BinaryIO, max_pixels: int) -> NoReturn:
    raise Unfit("a Zarr store is a folder, not a file")


def _read_folder(path: str, max_pixels: int) -> Stack:
    from ungrain.files.zarr import images

    return images.read_all(path, max_pixels)


def _write_folder(folder: str, pages: Stack, options: WriteOptions) -> list[str]:
    from ungrain.files.zarr import writing

    return writing.write_new(folder, pages)


FORMATS = [
    Format(
        "zarr",
        (".zarr",),
        None,
        _read_file,
        nearest_depth=lambda depth, _: depth,
        models=EVERY_MODEL,
        alpha=EVERY_MODEL,
        pages="many",
        holds=MEASURED | {"channel_names"},
        read_folder=_read_folder,
        write_folder=_write_folder,
    )
]
