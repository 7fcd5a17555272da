"""The record that describes a format. Each format's module makes its own."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

from ungrain.files.base import WriteOptions
from ungrain.image.depth import BYTE, WORD, Depth
from ungrain.image.page import Model, Page
from ungrain.image.stack import Stack

EVERY_MODEL: tuple[Model, ...] = ("grey", "rgb", "cmyk", "bands")
PHOTOGRAPHIC = frozenset({"icc", "exif", "xmp", "orientation"})
MEASURED = frozenset({"spacing"})
RICH = PHOTOGRAPHIC | {"resolution", "text"}


def byte_or_word(depth: Depth, _: Page) -> Depth:
    return BYTE if depth.bits <= 8 else WORD


def among(*types: str) -> Callable[[Depth, Page], Depth]:
    """For a format that holds these NumPy types: the depth itself, or the first that can hold it.

    If none can, it is the last of them.
    """
    dtypes = [np.dtype(name) for name in types]

    def nearest(depth: Depth, _: Page) -> Depth:
        wider = (each for each in dtypes if np.can_cast(depth.dtype, each))
        return depth if depth.dtype in dtypes else Depth(next(wider, dtypes[-1]))

    return nearest


def whole_bits(depth: Depth, page: Page) -> Depth:
    """For a format that holds any number of bits from 8 to 16."""
    exact = depth.dtype.kind == "u" and depth.limits[1] == 2**depth.bits - 1
    return depth if exact and 8 <= depth.bits <= 16 else byte_or_word(depth, page)


def video_depth(depth: Depth, _: Page) -> Depth:
    """The 8, 10 or 12 bits that video coders take. Phones decode no more than 10."""
    return BYTE if depth.bits <= 8 else Depth.unsigned(1023 if depth.bits <= 10 else 4095)


@dataclass(frozen=True, eq=False)
class Format:
    """How a format is recognised, what it can hold, and how it is read and written.

    Its module must be cheap to import: a library is imported by the function that uses it.
    """

    name: str
    extensions: tuple[str, ...]
    signature: bytes | None
    """A pattern for the file's first bytes. None for a variant that only writing tells apart."""
    read: Callable[[BinaryIO, int], Sequence[Page]]
    """Given the file and the most pixels that a page may have."""
    write: Callable[[BinaryIO, Stack, WriteOptions], list[str]] | None = None
    """Given pages that are fitted to the abilities below, it returns any further losses."""
    nearest_depth: Callable[[Depth, Page], Depth] = lambda *_: BYTE
    models: tuple[Model, ...] = ("grey", "rgb")
    alpha: tuple[Model, ...] = ()
    """The models that may have alpha."""
    pages: Literal["one", "frames", "many"] = "one"
    holds: frozenset[str] = frozenset()
    """The fields of `Metadata` that it keeps, and "nodata", "premultiplied", "negative",
    "linear" or "still" if it can store samples in those ways."""
    longest_side: int = 2**31 - 1
    lossy: bool = False
    """Whether encoding its pixels again would change them or swell the file."""
    confirm: Callable[[BinaryIO], bool] = lambda _: True
    """A closer look, where another format has the same signature."""
    read_folder: Callable[[str, int], Stack] | None = None
    """Reads an image that is a whole folder, given its path and the most pixels of a page."""
    write_folder: Callable[[str, Stack, WriteOptions], list[str]] | None = None
    """As `write`, for a format whose images are folders. It is given an empty one."""

    def depth_for(self, depth: Depth, page: Page, options: WriteOptions) -> Depth:
        depth = self.nearest_depth(depth, page)
        for_phones = options.quality and self.nearest_depth is video_depth
        return Depth.unsigned(1023) if for_phones and depth.bits > 10 else depth

    @property
    def writable(self) -> bool:
        return self.write is not None or self.write_folder is not None

    def recognises(self, head: bytes, file: BinaryIO) -> bool:
        found = self.signature and re.match(self.signature, head, re.DOTALL)
        return bool(found) and self.confirm(file)

    def __str__(self) -> str:
        return self.name.upper()
