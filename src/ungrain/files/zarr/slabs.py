"""Converts between a Zarr array's chunks and the pages that the engine works on.

A chunk may hold parts of many pages, and a page parts of many chunks. A slab is all the pages that
share their chunks. It lies uncompressed in a temporary file, so that each chunk is decoded or
encoded once, and only one chunk is in memory at a time.
"""

from __future__ import annotations

import itertools
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ungrain.errors import FileError, one_line
from ungrain.image.raster import ALL, Array, Raster

Block = tuple[slice, ...]
"""A box in an array: one slice for each axis."""


def blocks(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Block]:
    """Yield the boxes of size `sides` that tile an array of `shape`, cut short at its edges."""
    spans = (
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    )
    return itertools.product(*spans)


def unit_of_writing(array: Any) -> tuple[int, ...]:
    """Return the shape of an array's shards, or else its chunks.

    Each is one file, and so must be written in one go.
    """
    return array.shards or array.chunks


class Slab:
    """A cache, in a temporary file, of the pages of a Zarr array that share their chunks."""

    def __init__(self, array: Any, leading: Block, sides: Sequence[int]) -> None:
        """Cache the pages within `leading`, a box in the axes before rows and columns.

        They are stored in tiles of `sides` rows and columns.
        """
        self.array, self.leading, (self.tall, self.wide) = array, leading, sides
        self.dtype, self.depths = array.dtype.newbyteorder("="), [x.stop - x.start for x in leading]
        self._starts: dict[tuple[int, int], int] = {}
        """Each tile's offset in the file, by its top left corner. A tile's pages are
        consecutive."""
        self._lock, self._end = threading.Lock(), 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def read(self, place: Sequence[int], rows: slice, columns: slice) -> Array:
        """Read a rectangle of the page at `place` in the leading axes, decoding as needed."""
        pixels = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        for down, across in self._tiles(rows, columns):
            top, bottom = max(rows.start, down.start), min(rows.stop, down.stop)
            left, right = max(columns.start, across.start), min(columns.stop, across.stop)
            lines = np.empty((bottom - top, across.stop - across.start), self.dtype)
            with self._lock:
                if (down.start, across.start) not in self._starts:
                    chunk = np.ascontiguousarray(
                        self.array[(*self.leading, down, across)], self.dtype
                    )
                    self._seek(down, across)
                    self._file.write(chunk.data)
                self._seek(down, across, self._number(place), top - down.start)
                self._file.readinto(lines.data)
            part = lines[:, left - across.start : right - across.start]
            pixels[top - rows.start : bottom - rows.start, left - columns.start :][
                :, : right - left
            ] = part
        return pixels

    def write(self, place: Sequence[int], rows: slice, band: Array) -> None:
        """Store full-width rows of the page at `place`. They reach the array only at `flush`."""
        for down, across in self._tiles(rows, slice(0, self.array.shape[-1])):
            top, bottom = max(rows.start, down.start), min(rows.stop, down.stop)
            self._seek(down, across, self._number(place), top - down.start)
            lines = band[top - rows.start : bottom - rows.start, across]
            self._file.write(np.ascontiguousarray(lines, self.dtype).data)

    def flush(self) -> None:
        """Encode the slab into the array's chunks. Call this once every page has been written."""
        for down, across in blocks(self.array.shape[-2:], (self.tall, self.wide)):
            shape = *self.depths, down.stop - down.start, across.stop - across.start
            chunk = np.empty(shape, self.dtype)
            self._seek(down, across)
            self._file.readinto(chunk.data)
            self.array[(*self.leading, down, across)] = chunk

    def _number(self, place: Sequence[int]) -> int:
        """A page's number within the slab."""
        offsets = [index - span.start for index, span in zip(place, self.leading, strict=True)]
        return int(np.ravel_multi_index(offsets, self.depths)) if offsets else 0

    def _tiles(self, rows: slice, columns: slice) -> Iterator[tuple[slice, slice]]:
        """Yield the rows and columns of each tile that a rectangle touches."""
        height, width = self.array.shape[-2:]
        for top in range(rows.start - rows.start % self.tall, rows.stop, self.tall):
            for left in range(columns.start - columns.start % self.wide, columns.stop, self.wide):
                yield (
                    slice(top, min(top + self.tall, height)),
                    slice(left, min(left + self.wide, width)),
                )

    def _seek(self, down: slice, across: slice, page: int = 0, row: int = 0) -> None:
        """Seek to a row of a page in a tile, allocating space in the file for a new tile."""
        row_bytes = (across.stop - across.start) * self.dtype.itemsize
        page_bytes = (down.stop - down.start) * row_bytes
        if (corner := (down.start, across.start)) not in self._starts:
            self._starts[corner] = self._end
            self._end += math.prod(self.depths) * page_bytes
        self._file.seek(self._starts[corner] + page * page_bytes + row * row_bytes)


class SlabPage(Raster):
    """A raster over one page of a slab. `name` is the store's name, for error messages."""

    def __init__(self, slab: Slab, place: Sequence[int], name: str) -> None:
        super().__init__((*slab.array.shape[-2:], 1), slab.dtype)
        self.slab, self.place, self.name = slab, place, name

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        try:
            return self.slab.read(self.place, *self.bounds(rows, columns))[:, :, None]
        except MemoryError:
            raise
        except OSError as error:
            raise FileError(f"{self.name}: {error.strerror}; check its disk and TMPDIR") from None
        except Exception as error:  # Codecs report damage with exceptions of every type.
            raise FileError(
                f"{self.name}: a chunk is damaged or cut short ({one_line(error)}); fetch it again"
            ) from None
