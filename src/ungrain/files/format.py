"""The `Format` record, which each format's module fills in, and common rules for depth."""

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
"""The usual metadata of a photograph. This set and the next two are values for `Format.holds`."""
MEASURED = frozenset({"spacing"})
RICH = PHOTOGRAPHIC | {"resolution", "text"}


def byte_or_word(depth: Depth, _: Page) -> Depth:
    """Choose unsigned 8-bit samples for a depth of up to 8 bits, and otherwise unsigned 16-bit."""
    return BYTE if depth.bits <= 8 else WORD


def among(*types: str) -> Callable[[Depth, Page], Depth]:
    """Make a `Format.nearest_depth` function for a format that stores these NumPy types.

    The function keeps a depth whose type is listed. Otherwise it chooses the first type that holds
    every value or, failing that, the last type.
    """
    dtypes = [np.dtype(name) for name in types]

    def nearest(depth: Depth, _: Page) -> Depth:
        wider = (each for each in dtypes if np.can_cast(depth.dtype, each))
        return depth if depth.dtype in dtypes else Depth(next(wider, dtypes[-1]))

    return nearest


def whole_bits(depth: Depth, page: Page) -> Depth:
    """Keep an unsigned depth of exactly 8 to 16 bits, and turn any other into 8 or 16 bits."""
    exact = depth.dtype.kind == "u" and depth.limits[1] == 2**depth.bits - 1
    return depth if exact and 8 <= depth.bits <= 16 else byte_or_word(depth, page)


def video_depth(depth: Depth, _: Page) -> Depth:
    """Choose the nearest depth that video codecs take: 8, 10 or 12 bits."""
    return BYTE if depth.bits <= 8 else Depth.unsigned(1023 if depth.bits <= 10 else 4095)


@dataclass(frozen=True, eq=False)
class Format:
    """How a format is recognised, what it can hold, and how it is read and written.

    Its module must be cheap to import: a library is imported by the function that uses it.
    """

    name: str
    extensions: tuple[str, ...]
    signature: bytes | None
    """A regular expression for the file's first bytes. None for a format that is not recognised by
    them, such as a variant that differs only in how it is written."""
    read: Callable[[BinaryIO, int], Sequence[Page]]
    """The function that reads the pages, given the open file and the limit on pixels a page."""
    write: Callable[[BinaryIO, Stack, WriteOptions], list[str]] | None = None
    """The function that writes pages, already converted to suit the fields below, and returns the
    names of any further losses. None if the format cannot be written to a file."""
    nearest_depth: Callable[[Depth, Page], Depth] = lambda *_: BYTE
    """The function that chooses the depth to store, given the depth wanted and the page."""
    models: tuple[Model, ...] = ("grey", "rgb")
    alpha: tuple[Model, ...] = ()
    """The colour models that may have an alpha channel."""
    pages: Literal["one", "frames", "many"] = "one"
    """What a file can hold: one page, the timed frames of an animation, or any pages."""
    holds: frozenset[str] = frozenset()
    """The fields of `Metadata` that the format keeps. The set also has "nodata", "premultiplied",
    "negative" or "linear" if it can store samples in those ways, and "still" if an animation can
    have a separate still picture."""
    longest_side: int = 2**31 - 1
    lossy: bool = False
    """Whether decoding and encoding a file again would change its pixels or enlarge it."""
    confirm: Callable[[BinaryIO], bool] = lambda _: True
    """A further test of the file, for a signature that another format shares."""
    read_folder: Callable[[str, int], Stack] | None = None
    """Reads an image that is a whole folder, given its path and the most pixels of a page."""
    write_folder: Callable[[str, Stack, WriteOptions], list[str]] | None = None
    """Writes an image that is a whole folder, as `write` does a file, into an empty folder."""

    def depth_for(self, depth: Depth, page: Page, options: WriteOptions) -> Depth:
        """Choose the depth at which to store a page, given the depth wanted.

        Lossy output from a video codec is limited to 10 bits, since phones decode no more.
        """
        depth = self.nearest_depth(depth, page)
        for_phones = options.quality and self.nearest_depth is video_depth
        return Depth.unsigned(1023) if for_phones and depth.bits > 10 else depth

    @property
    def writable(self) -> bool:
        return self.write is not None or self.write_folder is not None

    def recognises(self, head: bytes, file: BinaryIO) -> bool:
        """Whether `file`, which starts with the bytes `head`, is in this format."""
        found = self.signature and re.match(self.signature, head, re.DOTALL)
        return bool(found) and self.confirm(file)

    def __str__(self) -> str:
        return self.name.upper()
