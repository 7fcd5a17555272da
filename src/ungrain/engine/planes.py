"""Pictures: planes that are computed a rectangle at a time, on demand.

Each pass wraps the picture before it, so a whole chain runs tile by tile and no full-size
intermediate exists.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ungrain.engine import tiles
from ungrain.engine.borders import Border, extended
from ungrain.raster import Array
from ungrain.registry import LARGEST_TILE, Domain

MOST_STORED_SAMPLES = 1 << 23


@dataclass(frozen=True)
class Picture:
    read: Callable[[slice, slice], Array]
    """Channels × rows × columns of a rectangle within the image."""
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    level: float
    """One grey level, in this picture's numbers."""
    reach: int = 0
    """How far beyond a rectangle `read` has to compute."""
    compiled: bool = True
    """Whether the core does all of that computing."""
    largest_tile: int = LARGEST_TILE

    @property
    def precision(self) -> np.dtype[np.floating]:
        """The narrowest floats that hold its samples."""
        return np.result_type(self.dtype, np.float32)

    def in_domain(self, domain: Domain) -> Picture:
        if domain == "samples":
            return self
        level, precision = self.level if domain == "levels" else 1, self.precision

        def convert(planes: Array) -> Array:
            if level == 1:
                return planes.astype(precision, copy=False)
            return np.divide(planes, level, dtype=precision)

        return self.map(convert, dtype=precision, level=self.level / level)

    def grid(self) -> tuple[list[slice], list[slice]]:
        channels, height, width = self.shape
        return tiles.grid(
            height,
            width,
            self.reach,
            channels * self.dtype.itemsize,
            self.compiled,
            self.largest_tile,
        )

    def tiles(self) -> list[tiles.Tile]:
        return list(itertools.product(*self.grid()))

    def padded(self, rows: slice, columns: slice, margin: int, border: Border) -> Array:
        rows, columns = (slice(s.start - margin, s.stop + margin) for s in (rows, columns))
        return extended(self.read, self.shape[1:], rows, columns, border)

    def map(self, convert: Callable[[Array], Array], **changes: Any) -> Picture:
        """This picture with each pixel converted."""
        return replace(
            self, read=lambda rows, columns: convert(self.read(rows, columns)), **changes
        )

    def beside(self, guide: Picture) -> Picture:
        """This picture with the guide's channels after its own, for a filter that takes both."""

        def read(rows: slice, columns: slice) -> Array:
            return np.concatenate([self.read(rows, columns), guide.read(rows, columns)])

        reach, largest = max(self.reach, guide.reach), min(self.largest_tile, guide.largest_tile)
        return replace(self, read=read, reach=reach, compiled=False, largest_tile=largest)

    def filtered(
        self,
        function: Callable[[Array], Array],
        margin: int,
        border: Border,
        grid: int = 1,
        compiled: bool = False,
    ) -> Picture:
        """This picture through `function`, which takes `margin` off each side of its argument."""

        def read(rows: slice, columns: slice) -> Array:
            down, across = (
                slice(s.start // grid * grid, -(-s.stop // grid) * grid) for s in (rows, columns)
            )
            result = function(self.padded(down, across, margin, border))
            return result[
                :,
                rows.start - down.start : rows.stop - down.start,
                columns.start - across.start : columns.stop - across.start,
            ]

        return replace(
            self, read=read, reach=self.reach + margin, compiled=self.compiled and compiled
        )

    def whole(self, jobs: int) -> Array:
        places = self.tiles()
        parts = tiles.run(self.read, places, jobs)
        planes = np.empty(self.shape, parts[0].dtype)
        for (rows, columns), part in zip(places, parts, strict=True):
            planes[:, rows, columns] = part
        return planes

    def stored(self, jobs: int) -> Picture:
        """This picture computed once and kept, if it is small enough to keep."""
        if not self.reach or math.prod(self.shape) > MOST_STORED_SAMPLES:
            return self
        planes = self.whole(jobs)
        return replace(
            self,
            read=lambda rows, columns: planes[:, rows, columns],
            reach=0,
            compiled=True,
            largest_tile=LARGEST_TILE,
        )
