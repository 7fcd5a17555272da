"""The errors, options and helpers that every format's reader and writer shares."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO, Literal

import numpy as np

from ungrain.errors import FileError, UsageError, missing_extra
from ungrain.image.depth import Scale
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import ALL, Array, Raster

MAX_PIXELS = 1_000_000_000
READ_BYTES = 1 << 22
CALL_BYTES = 1 << 14
"""The cost of one system call, as the number of bytes that can be copied in the same time."""
_seeking, _hushing = threading.Lock(), threading.Lock()


class Unfit(Exception):
    """An error that says why a file cannot be read or written, and what to do about it.

    The caller adds the file's name to the message.
    """


class CutShort(Unfit):
    """The error for a file that holds less data than its header promises."""

    def __init__(self) -> None:
        super().__init__("the file is cut short, or its header is wrong; fetch or save it again")


@frozen
class WriteOptions:
    """The settings for writing an image. Each format uses those that apply to it."""

    quality: int | None = None
    """The quality of lossy encoding, from 1 to 100. None leaves the choice to the format."""
    compression: int | None = None
    """The level of lossless compression, from 0 to 9. None leaves the choice to the format."""
    strip: bool = False
    """Whether to leave out metadata, such as EXIF, text and the colour profile."""
    untouched: bool = False
    """Whether the samples are unchanged, so that the source's thumbnails and layers still match."""
    continues: bool = False
    """Whether the pages are further frames of a stream, whose header has been written."""
    derivation: str = ""
    """The spec of the filters that were applied, for a format that records it, as DICOM does."""
    source_scale: Scale | None = None
    """The source's black and white, which a change of depth has mapped to the new depth's range."""
    name: str = ""
    """The output's base name, for metadata that refers to its own file."""

    def __post_init__(self) -> None:
        for key, allowed in (("quality", range(1, 101)), ("compression", range(10))):
            value = getattr(self, key)
            whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
            if value is not None and not (whole and value in allowed):
                raise UsageError(
                    f"{key} must be a whole number from {allowed[0]} to {allowed[-1]}, "
                    f"not {value!r}"
                )


def library(module: str, what: str, extra: str) -> Any:
    """Import and return an optional module, or raise `Unfit` saying which `extra` installs it.

    `what` names the feature that needs the module, for that message.
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unfit(str(missing_extra(what, module.partition(".")[0], extra))) from None


@functools.cache
def codecs() -> Any:
    """Import and return imagecodecs, silencing what it logs about files that it can still read."""
    import logging

    import imagecodecs

    logging.getLogger("imagecodecs").addHandler(logging.NullHandler())
    return imagecodecs


@contextlib.contextmanager
def hushed() -> Iterator[Callable[[], bytes]]:
    """Capture standard output and error, to silence a library that prints its complaints.

    Yields a function that returns what the library has printed so far.
    """
    with (
        _hushing,
        tempfile.TemporaryFile() as printed,
        open(os.devnull, "w") as nowhere,
        contextlib.redirect_stdout(nowhere),
    ):
        originals = {number: os.dup(number) for number in (1, 2)}
        try:
            for number in originals:
                os.dup2(printed.fileno(), number)
            yield lambda: read_at(printed, 0, length_of(printed))
        finally:
            for number, copy in originals.items():
                os.dup2(copy, number)
                os.close(copy)


def check_size(width: int, height: int, max_pixels: int) -> None:
    """Raise `Unfit` if a picture of this size is empty or has more than `max_pixels` pixels."""
    if width < 1 or height < 1:
        raise Unfit(f"its size is {width}×{height}, so it holds no picture")
    if width * height > max_pixels:
        raise Unfit(
            f"{width}×{height} is over the limit of {max_pixels:,} pixels; "
            "raise --max-pixels if that size is right"
        )


def stray(data: bytes) -> tuple[str, ...]:
    """Describe the bytes that follow a file's proper end as a loss; () if they are only padding."""
    return (f"{len(data)} stray bytes after the picture",) if data.strip(b"\0\xff \r\n") else ()


def inexact_alpha(page: Page, options: WriteOptions) -> list[str]:
    """List exact alpha as a loss if the page has alpha and a lossy quality was asked for.

    This applies to formats whose encoder has one quality for both colour and alpha.
    """
    return ["exact alpha (leave --quality out to keep it)"] * bool(options.quality and page.alpha)


def alike(pages: Iterable[Page]) -> Iterator[Page]:
    """Yield the pages, raising `Unfit` at any whose shape or depth differs from the first's."""
    first = None
    for page in pages:
        form = (page.raster.shape, page.depth)
        if form != (first := first or form):
            raise Unfit("its pages would differ in size or depth, which it cannot hold; write TIFF")
        yield page


def length_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    """Read up to `count` bytes at `offset`. Several threads may do so on one file at once."""
    if not hasattr(os, "pread"):
        with _seeking:
            file.seek(offset)
            return file.read(count)
    count = min(count, length_of(file) - offset) if count > READ_BYTES else count
    data = os.pread(file.fileno(), max(count, 0), offset)
    # One call gives at most 2 GiB.
    while 0 < len(data) < count and (more := read_at(file, offset + len(data), count - len(data))):
        data += more
    return data


class OnDisk(Raster):
    """A raster whose uncompressed rows are read on demand from an open file.

    The file is not memory-mapped, since touching a mapped file that has shrunk kills the process.
    """

    keeps_open: object = None
    """A reference to the file's owner, for an owner that closes the file when it is collected."""

    def __init__(
        self,
        file: BinaryIO,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        bottom_up: bool = False,
    ) -> None:
        super().__init__(shape, dtype)
        self.file, self.offset, self.stored, self.bottom_up = file, offset, dtype, bottom_up
        self.pixel_bytes = self.channels * dtype.itemsize
        self.row_bytes = self.width * self.pixel_bytes
        if offset + self.height * self.row_bytes > length_of(file):
            raise CutShort

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        top, bottom, _ = rows.indices(self.height)
        left, right, _ = columns.indices(self.width)
        pixels = np.empty((bottom - top, right - left, self.channels), self.dtype)
        in_file_order = pixels[::-1] if self.bottom_up else pixels
        first = self.height - bottom if self.bottom_up else top
        wanted = (right - left) * self.pixel_bytes
        narrow = self.row_bytes - wanted > CALL_BYTES
        step = 1 if narrow else max(READ_BYTES // self.row_bytes, 1)
        strides = (self.row_bytes, self.pixel_bytes, self.stored.itemsize)
        for row in range(0, len(pixels), step):
            part = in_file_order[row : row + step]
            start = self.offset + (first + row) * self.row_bytes + left * self.pixel_bytes
            data = self._exactly(start, (len(part) - 1) * self.row_bytes + wanted)
            part[:] = np.ndarray(part.shape, self.stored, data, strides=strides)
        return pixels

    def _exactly(self, start: int, count: int) -> bytes:
        # This runs long after the reader has returned, so it must name the file itself.
        try:
            data = read_at(self.file, start, count)
        except OSError as error:
            raise FileError(f"{self.file.name}: {error.strerror}; check its disk") from None
        if len(data) < count:
            raise FileError(
                f"{self.file.name}: the file shrank while it was read; run it again once "
                "nothing is writing to it"
            )
        return data


def write_rows(file: BinaryIO, raster: Raster, byte_order: Literal["<", ">"]) -> None:
    """Write a raster's samples uncompressed, top row first, with the channels interleaved."""
    for band in raster.bands():
        file.write(np.ascontiguousarray(band, raster.dtype.newbyteorder(byte_order)).data)
