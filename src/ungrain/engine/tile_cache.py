"""Keeps computed planes: in memory while they are few, and beyond that in a temporary file."""

from __future__ import annotations

import math
import mmap
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from ungrain.image.raster import Array

MOST_HELD_BYTES, MAPPED_ROWS = 128 << 20, 64
Read = Callable[[slice, slice], Array]
Place = tuple[slice, slice, slice]


class Spilled:
    """An array in part of a file, mapped only while a rectangle is copied."""

    def __init__(self, file: BinaryIO, start: int, shape: Sequence[int], dtype: np.dtype[Any]):
        self.file, self.start, self.shape, self.dtype = file, start, tuple(shape), dtype

    def _mapped(self) -> Array:
        length = math.prod(self.shape) * self.dtype.itemsize
        memory = mmap.mmap(self.file.fileno(), length, offset=self.start)
        return np.ndarray(self.shape, self.dtype, memory)

    def _bands(self, place: Place) -> Iterator[tuple[slice, Place]]:
        """Split a rectangle into bands, and yield each one's rows within it and place in the array.

        The bands are short, since a mapping brings whole rows into memory.
        """
        channels, rows, columns = place
        for top in range(rows.start, rows.stop, MAPPED_ROWS):
            band = slice(top, min(top + MAPPED_ROWS, rows.stop))
            yield slice(top - rows.start, band.stop - rows.start), (channels, band, columns)

    def __getitem__(self, place: Place) -> Array:
        values = np.empty_like(self._mapped()[place], order="C")
        for rows, band in self._bands(place):
            values[:, rows] = self._mapped()[band]
        return values

    def __setitem__(self, place: Place, values: Array) -> None:
        values = np.broadcast_to(values, self._mapped()[place].shape)
        for rows, band in self._bands(place):
            self._mapped()[band] = values[:, rows]


class TileCache:
    """Allocates arrays in memory or in a temporary file, and reclaims them once they are unused."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._held, self._end = 0, 0
        self._file: BinaryIO | None = None
        self._free: dict[int, list[int]] = {}

    def room(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Array | Spilled | None:
        """Allocate an uninitialised array: in memory up to a limit, and then in the temporary file.

        Returns None if neither has room.
        """
        size = math.prod(shape) * dtype.itemsize
        with self._lock:
            if self._held + size <= MOST_HELD_BYTES:
                array = np.empty(shape, dtype)
                self._hold(size)
                weakref.finalize(array, self._hold, -size)
                return array
            size += -size % mmap.ALLOCATIONGRANULARITY
            free = self._free.setdefault(size, [])
            try:
                file = self._file = self._file or self._open()
                start = free.pop() if free else self._extend(file, size)
            except OSError:
                return None
            spilled = Spilled(file, start, shape, dtype)
            weakref.finalize(spilled, free.append, start)
            return spilled

    def _hold(self, size: int) -> None:
        with self._lock:
            self._held += size

    def _open(self) -> BinaryIO:
        import tempfile

        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _extend(self, file: BinaryIO, size: int) -> int:
        """Grow the file by `size` bytes, and return the offset of the new part.

        The disk space is claimed now: a full disk met through a mapping would kill the process.
        """
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), self._end, size)
        else:
            file.seek(self._end)
            for start in range(0, size, MOST_HELD_BYTES // 16):
                file.write(bytes(min(MOST_HELD_BYTES // 16, size - start)))
        self._end += size
        return self._end - size


class CachedTiles:
    """A caching wrapper of `read`. Each tile is computed once, by the first thread to want it."""

    def __init__(self, read: Read, grid: tuple[list[slice], list[slice]], room: Array | Spilled):
        self._read: Read | None = read
        self._strips, self._columns = grid
        self._room = room
        places = np.ndindex(len(self._strips), len(self._columns))
        self._missing = {place: threading.Lock() for place in places}

    def __call__(self, rows: slice, columns: slice) -> Array:
        if self._missing:
            wanted = [
                (i, j)
                for i in _overlapping(self._strips, rows)
                for j in _overlapping(self._columns, columns)
            ]
            for place in wanted:
                self._fill(place, wait=False)
            # While other threads finish the wanted tiles, compute later ones, which are due next.
            for place in list(self._missing):
                if any(each in self._missing for each in wanted) and place > wanted[-1]:
                    self._fill(place, wait=False)
            for place in wanted:
                self._fill(place, wait=True)
        return self._room[:, rows, columns]

    def _fill(self, place: tuple[int, ...], wait: bool) -> None:
        """Compute one tile unless it is done. If another thread is at it, block only if `wait`."""
        lock, read = self._missing.get(place), self._read
        if not lock or not read or (lock.locked() and not wait):
            return
        with lock:
            if place in self._missing:
                rows, columns = self._strips[place[0]], self._columns[place[1]]
                self._room[:, rows, columns] = read(rows, columns)
                del self._missing[place]
        if not self._missing:
            # Every tile is done, so release the planes that they were computed from.
            self._read = None


def _overlapping(parts: list[slice], span: slice) -> list[int]:
    return [i for i, part in enumerate(parts) if part.stop > span.start and part.start < span.stop]
