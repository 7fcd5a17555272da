"""From filtered planes back to a page's samples, tile by tile on threads, as a writer asks."""

from __future__ import annotations

import numpy as np

from ungrain.depth import Depth
from ungrain.engine import colour, tiles
from ungrain.engine.picture import Picture
from ungrain.engine.source import Source
from ungrain.raster import ALL, Array, Raster

TILES_PER_THREAD = 8


class Rendered(Raster):
    def __init__(
        self, source: Source, picture: Picture, depth: Depth, mask: Raster | None, jobs: int
    ) -> None:
        super().__init__(source.page.raster.shape, depth.dtype)
        self.source, self.picture, self.depth, self.mask = source, picture, depth, mask
        (self.strips, self.columns), self.jobs = picture.grid(), jobs

    def band_rows(self) -> list[slice]:
        """Whole strips, enough of them at a time to keep every thread busy."""
        count = -(-TILES_PER_THREAD * self.jobs // len(self.columns))
        groups = (self.strips[i : i + count] for i in range(0, len(self.strips), count))
        return [slice(group[0].start, group[-1].stop) for group in groups]

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        top, bottom, _ = rows.indices(self.height)
        strips = [strip for strip in self.strips if strip.stop > top and strip.start < bottom]
        first = strips[0].start
        band = np.empty((strips[-1].stop - first, self.width, self.channels), self.dtype)

        def fill(strip: slice, across: slice) -> None:
            band[strip.start - first : strip.stop - first, across] = self._tile(strip, across)

        tiles.run(fill, [(strip, across) for strip in strips for across in self.columns], self.jobs)
        return band[top - first : bottom - first, columns]

    def _tile(self, rows: slice, columns: slice) -> Array:
        source, page = self.source, self.source.page
        planes = self._in_source_units(rows, columns)
        if source.channels != "rgb":
            change = colour.to_rgb(planes - source.selected.read(rows, columns), source.channels)
            planes = source.colours.read(rows, columns) + change
        result = planes.transpose(1, 2, 0)
        if not (page.alpha or self.mask or source.has_holes):
            return page.assemble(result, None, self.depth, source.scale)
        original = page.raster.read(rows, columns)
        before, keep = original[:, :, : page.colours], source.holes(original)
        if self.mask:
            share = self.mask.read(rows, columns)
            result = share * result + (1 - share) * np.where(keep, 0, before)
        return page.assemble(np.where(keep, before, result), original, self.depth, source.scale)

    def _in_source_units(self, rows: slice, columns: slice) -> Array:
        planes, start = self.picture.read(rows, columns), self.source.selected
        if self.picture.level == start.level:
            return planes
        restored = planes * start.level
        if not self.source.page.depth.is_float:
            return restored
        # Scaling there and back can move a float's last bit; an untouched sample must not move.
        untouched = planes == start.in_domain("levels").read(rows, columns)
        return np.where(untouched, start.read(rows, columns), restored)
