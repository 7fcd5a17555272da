"""Planes: a picture's channels, computed a rectangle at a time, on demand.

Each pass wraps the planes before it, so a whole chain runs tile by tile and no full-size
intermediate exists unless it is asked to be kept.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ungrain.engine import tiles
from ungrain.engine.borders import Border, extended
from ungrain.engine.tile_cache import CachedTiles, TileCache
from ungrain.image.depth import GREY_LEVELS, Scale
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.declarations import LARGEST_TILE, Domain
from ungrain.specs.survey import Tile

Progress = Callable[[float], None]
"""Hears what share of some work is done."""
_one_at_a_time = threading.RLock()


@frozen
class Planes:
    """Channels × rows × columns behind a function, with what tiling needs to know of its cost."""

    read: Callable[[slice, slice], Array]
    """Channels × rows × columns of a rectangle within the image."""
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    scale: Scale = GREY_LEVELS
    """Black and white, in these planes' numbers."""
    zero: float = 0
    """What a stored 0 has become, for the border of that name."""
    reach: int = 0
    """How far beyond a rectangle `read` has to compute."""
    compiled: bool = True
    """Whether the core does all of that computing."""
    largest_tile: int = LARGEST_TILE
    step: int = 1
    """How many of the picture's pixels lie between two of its values."""
    counts: bool = False
    """Whether it holds small counts, whose total plain rounding would lose."""

    @property
    def precision(self) -> np.dtype[np.floating]:
        """The narrowest floats that hold its samples."""
        return np.result_type(self.dtype, np.float32)

    def in_domain(self, domain: Domain) -> Planes:
        if domain == "samples":
            return self
        return self.on_scale(GREY_LEVELS if domain == "levels" else self.scale)

    def on_scale(self, scale: Scale) -> Planes:
        """As floats, with black and white moved to those of `scale`."""
        own, precision = self.scale, self.precision

        def convert(planes: Array) -> Array:
            if own == scale:
                return planes.astype(precision, copy=False)
            if own.black:
                planes = np.subtract(planes, own.black, dtype=precision)
            if own.level != 1:
                planes = np.divide(planes, own.level, dtype=precision)
            planes = planes.astype(precision, copy=False)
            return planes if scale == GREY_LEVELS else planes * scale.level + scale.black

        zero = (self.zero - own.black) / own.level * scale.level + scale.black
        return self.map(convert, dtype=precision, scale=scale, zero=zero)

    def grid(self) -> tuple[list[slice], list[slice]]:
        channels, height, width = self.shape
        pixel_bytes = channels * self.dtype.itemsize
        return tiles.grid(height, width, self.reach, pixel_bytes, self.compiled, self.largest_tile)

    def tiles(self) -> list[Tile]:
        return list(itertools.product(*self.grid()))

    def padded(self, rows: slice, columns: slice, margin: int, border: Border = "mirror") -> Array:
        rows, columns = (slice(s.start - margin, s.stop + margin) for s in (rows, columns))
        return extended(self.read, self.shape[1:], rows, columns, border, self.zero)

    def _covering(self, rows: slice, columns: slice, margin: int, border: Border) -> Array:
        """As `padded`, for a rectangle and a margin that are in the picture's pixels."""
        if (step := self.step) == 1:
            return self.padded(rows, columns, margin, border)
        rows, columns = (slice(span.start // step, span.stop // step) for span in (rows, columns))
        return self.padded(rows, columns, margin // step, "nearest")

    def map(self, convert: Callable[[Array], Array], **changes: Any) -> Planes:
        """These planes with each pixel converted."""
        read = self.read
        return replace(self, read=lambda rows, columns: convert(read(rows, columns)), **changes)

    def filtered(
        self,
        function: Callable[..., Array],
        margin: int,
        border: Border,
        grid: int = 1,
        compiled: bool = False,
        beside: Sequence[Planes] = (),
        largest_tile: int = LARGEST_TILE,
    ) -> Planes:
        """These planes through `function`, which takes `margin` off each side of its arguments.

        The same tile of each of the planes `beside` follows as a further argument.
        """
        inputs = (self, *beside)

        def read(rows: slice, columns: slice) -> Array:
            down, across = (
                slice(s.start // grid * grid, -(-s.stop // grid) * grid) for s in (rows, columns)
            )
            result = function(*[each._covering(down, across, margin, border) for each in inputs])
            return result[
                :,
                rows.start - down.start : rows.stop - down.start,
                columns.start - across.start : columns.stop - across.start,
            ]

        return replace(
            self,
            read=read,
            reach=max(each.reach for each in inputs) + margin,
            compiled=self.compiled and compiled and not beside,
            largest_tile=min(largest_tile, *(each.largest_tile for each in inputs)),
        )

    def at_once(self) -> Planes:
        """These planes, computed by a single read of all of them when any part is first wanted.

        No two such reads run at the same time, since a wrapped library may not be safe on threads.
        """
        outcome: list[Array | Exception] = []

        def read(rows: slice, columns: slice) -> Array:
            with _one_at_a_time:
                if not outcome:
                    try:
                        outcome.append(self.read(*(slice(0, n) for n in self.shape[1:])))
                    except Exception as error:  # The other threads must not try again.
                        outcome.append(error)
            if isinstance(outcome[0], Exception):
                raise outcome[0]
            return outcome[0][:, rows, columns]

        return replace(self, read=read, reach=0, compiled=True, largest_tile=LARGEST_TILE)

    def whole(self, jobs: int) -> Array:
        places = self.tiles()
        parts = tiles.run(self.read, places, jobs)
        planes = np.empty(self.shape, parts[0].dtype)
        for (rows, columns), part in zip(places, parts, strict=True):
            planes[:, rows, columns] = part
        return planes

    def cached(self, tile_cache: TileCache, dtype: np.dtype[Any] | None = None) -> Planes:
        """These planes, computed only once however often they are read, if there is room."""
        room = tile_cache.room(self.shape, dtype or self.dtype) if self.reach else None
        if room is None:
            return self
        read = CachedTiles(self.read, self.grid(), room)
        return replace(self, read=read, reach=0, compiled=True, largest_tile=LARGEST_TILE)

    def stored(self, tile_cache: TileCache, jobs: int, progress: Progress | None = None) -> Planes:
        """These planes kept, and computed now."""
        if not self.reach:
            return self
        # A filter that takes any samples may return another type than it was given.
        kept = self.cached(tile_cache, self.read(slice(0, 1), slice(0, 1)).dtype)

        def compute(rows: slice, columns: slice) -> None:
            kept.read(slice(rows.start, rows.start + 1), slice(columns.start, columns.start + 1))

        if kept is not self:
            places = self.tiles()
            tiles.run(
                compute, places, jobs, progress and (lambda done: progress(done / len(places)))
            )
        return kept
