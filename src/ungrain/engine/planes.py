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
"""A callback that gets the share of some work that is done, from 0 to 1."""
_one_at_a_time = threading.RLock()


@frozen
class Planes:
    """Channels × rows × columns that are computed on demand, with the costs that guide tiling."""

    read: Callable[[slice, slice], Array]
    """Returns channels × rows × columns for a rectangle that lies within the image."""
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    scale: Scale = GREY_LEVELS
    """The values of black and white in these planes."""
    zero: float = 0
    """The value that a 0 in the file has in these planes. The "zero" border is filled with it."""
    reach: int = 0
    """How many pixels beyond a rectangle `read` has to compute: the sum of its passes' margins."""
    compiled: bool = True
    """Whether the compiled core does all the filtering behind `read`, which allows larger tiles."""
    largest_tile: int = LARGEST_TILE
    step: int = 1
    """The subsampling factor: each value stands for `step` × `step` pixels of the picture."""
    counts: bool = False
    """Whether the values are small counts, whose total would be lost by rounding without dither."""

    @property
    def precision(self) -> np.dtype[np.floating]:
        """The narrowest float type that holds these planes' samples, and at least float32."""
        return np.result_type(self.dtype, np.float32)

    def in_domain(self, domain: Domain) -> Planes:
        """Convert to grey "levels", or to "floats" on the same scale; "samples" changes nothing."""
        if domain == "samples":
            return self
        return self.on_scale(GREY_LEVELS if domain == "levels" else self.scale)

    def on_scale(self, scale: Scale) -> Planes:
        """Convert these planes to floats, with black and white moved to those of `scale`."""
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
        """The row slices and the column slices that divide these planes into tiles."""
        channels, height, width = self.shape
        pixel_bytes = channels * self.dtype.itemsize
        return tiles.grid(height, width, self.reach, pixel_bytes, self.compiled, self.largest_tile)

    def tiles(self) -> list[Tile]:
        return list(itertools.product(*self.grid()))

    def padded(self, rows: slice, columns: slice, margin: int, border: Border = "mirror") -> Array:
        """Read a rectangle with `margin` pixels more on each side, by `border` beyond the edges."""
        rows, columns = (slice(s.start - margin, s.stop + margin) for s in (rows, columns))
        return extended(self.read, self.shape[1:], rows, columns, border, self.zero)

    def _covering(self, rows: slice, columns: slice, margin: int, border: Border) -> Array:
        """Read a padded rectangle that is given in the picture's pixels, allowing for `step`."""
        if (step := self.step) == 1:
            return self.padded(rows, columns, margin, border)
        rows, columns = (slice(span.start // step, span.stop // step) for span in (rows, columns))
        return self.padded(rows, columns, margin // step, "nearest")

    def map(self, convert: Callable[[Array], Array], **changes: Any) -> Planes:
        """Make planes that apply the per-pixel `convert` to these. `changes` set their fields."""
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
        """Make planes that apply `function` to these, a tile at a time, as they are read.

        `function` gets a tile padded by `margin`, then the same tile of each of the planes
        `beside`, and returns a tile without the margin. Tiles start and end on multiples of `grid`.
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
        """Wrap these planes so that they are computed in one piece, when any part is first read.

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
        """Compute all of these planes on `jobs` threads, as channels × rows × columns."""
        places = self.tiles()
        parts = tiles.run(self.read, places, jobs)
        planes = np.empty(self.shape, parts[0].dtype)
        for (rows, columns), part in zip(places, parts, strict=True):
            planes[:, rows, columns] = part
        return planes

    def cached(self, tile_cache: TileCache, dtype: np.dtype[Any] | None = None) -> Planes:
        """Wrap these planes so that each tile is computed only once, however often it is read.

        They are returned unchanged if their `reach` is 0 or the cache has no room.
        """
        room = tile_cache.room(self.shape, dtype or self.dtype) if self.reach else None
        if room is None:
            return self
        read = CachedTiles(self.read, self.grid(), room)
        return replace(self, read=read, reach=0, compiled=True, largest_tile=LARGEST_TILE)

    def stored(self, tile_cache: TileCache, jobs: int, progress: Progress | None = None) -> Planes:
        """Cache these planes and compute them now, unless `reach` is 0 or there is no room."""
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
