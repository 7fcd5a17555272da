"""Rasters: rows × columns × channels of samples, which may be read a band at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ALL = slice(None)
BAND_PIXELS = 1 << 20
"""The pixels in one band of rows. Noise is drawn by band, so this affects what a seed gives."""


class Raster(ABC):
    """Rows × columns × channels of samples, held in memory or a file, or computed when read."""

    stays_as_it_is = False
    """Whether the raster is already in memory in a form that a copy of its pixels would lose.

    A video frame is one: it keeps its luma and chroma planes.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.height, self.width, self.channels = self.shape = shape
        self.dtype = dtype.newbyteorder("=")

    @abstractmethod
    def read(self, rows: slice, columns: slice = ALL) -> Array:
        """Return a rectangle as rows × columns × channels. Do not modify it: it may be a view."""

    def bounds(self, rows: slice, columns: slice = ALL) -> tuple[slice, slice]:
        """Normalise a rectangle's slices, so that all four ends are explicit and in the raster."""
        return slice(*rows.indices(self.height)[:2]), slice(*columns.indices(self.width)[:2])

    def band_rows(self) -> list[slice]:
        """The rows of each band, from the top, in which to read the whole raster."""
        step = max(1, BAND_PIXELS // self.width)
        return [slice(top, min(top + step, self.height)) for top in range(0, self.height, step)]

    def bands(self) -> Iterator[Array]:
        return (self.read(rows) for rows in self.band_rows())

    def whole(self) -> Array:
        return self.read(ALL)

    def loaded(self) -> Raster:
        """Copy this raster into memory, a band at a time, so that only the result is large."""
        pixels = np.empty(self.shape, self.dtype)
        for rows in self.band_rows():
            pixels[rows] = self.read(rows)
        return InMemory(pixels)

    def map(self, convert: Callable[[Array], Array]) -> Raster:
        """Return a raster that applies `convert`, a per-pixel function, to each rectangle read."""
        return Converted(self, convert)


class InMemory(Raster):
    def __init__(self, pixels: Array) -> None:
        pixels = pixels[:, :, None] if pixels.ndim == 2 else pixels
        super().__init__(pixels.shape, pixels.dtype)
        self.pixels = np.require(pixels, self.dtype, ["ALIGNED", "ENSUREARRAY"])

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        return self.pixels[rows, columns]


class Converted(Raster):
    """A raster that applies a per-pixel function to another. The type and channels may change."""

    def __init__(self, source: Raster, convert: Callable[[Array], Array]) -> None:
        probe = convert(np.zeros((1, 1, source.channels), source.dtype))
        super().__init__((source.height, source.width, probe.shape[2]), probe.dtype)
        self.source, self.convert = source, convert

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        return self.convert(self.source.read(rows, columns))

    def bands(self) -> Iterator[Array]:
        return map(self.convert, self.source.bands())
