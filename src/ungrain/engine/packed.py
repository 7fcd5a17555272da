"""Converts filtered planes back to a page's samples, tile by tile on threads, as they are read."""

from __future__ import annotations

import numpy as np

from ungrain.engine import colour, tiles
from ungrain.engine.planes import Planes, Progress
from ungrain.engine.unpacked import Unpacked
from ungrain.image.depth import Depth
from ungrain.image.raster import ALL, Array, Raster

TILES_PER_THREAD = 8
# The plastic number's inverse and its square: the most even spread of thresholds (Roberts, 2018).
DITHER_STEPS = 0.7548776662, 0.5698402910


class Packed(Raster):
    """A raster of a page's filtered samples: rounded to `depth`, with alpha and holes put back."""

    def __init__(
        self,
        source: Unpacked,
        picture: Planes,
        depth: Depth,
        mask: Raster | None,
        jobs: int,
        progress: Progress | None = None,
        dither: bool = False,
        chosen: Array | None = None,
    ) -> None:
        """`picture` is the filtered planes, and `mask` each pixel's share of their change.

        `chosen` has a boolean for each colour channel; those that are false stay as they were.
        """
        super().__init__(source.page.raster.shape, depth.dtype)
        self.source, self.picture, self.depth, self.mask = source, picture, depth, mask
        self.unchosen = None if chosen is None or chosen.all() else ~chosen
        # Small counts are always dithered, since rounding alone would lose their total.
        same_depth = depth == source.page.depth
        self.dithered = not depth.is_float and (dither or (picture.counts and same_depth))
        self.step = 1 if same_depth else source.scale.peak / depth.scale.peak
        """The step between the result's integers, in the source's units."""
        (self.strips, self.columns), self.jobs = picture.grid(), jobs
        self.progress = progress

    def band_rows(self) -> list[slice]:
        """The rows of each band: whole strips of tiles, enough to keep every thread busy."""
        count = -(-TILES_PER_THREAD * self.jobs // len(self.columns))
        groups = (self.strips[i : i + count] for i in range(0, len(self.strips), count))
        return [slice(group[0].start, group[-1].stop) for group in groups]

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        top, bottom, _ = rows.indices(self.height)
        left, right, _ = columns.indices(self.width)
        if right - left < self.width:
            return self._crop(slice(top, bottom), slice(left, right))
        strips = [strip for strip in self.strips if strip.stop > top and strip.start < bottom]
        first = strips[0].start
        band = np.empty((strips[-1].stop - first, self.width, self.channels), self.dtype)

        def fill(strip: slice, across: slice) -> None:
            band[strip.start - first : strip.stop - first, across] = self._tile(strip, across)

        def tick(done: int) -> None:
            if self.progress:
                self.progress((first + len(band) * done / len(places)) / self.height)

        places = [(strip, across) for strip in strips for across in self.columns]
        tiles.run(fill, places, self.jobs, tick)
        return band[top - first : bottom - first]

    def _crop(self, rows: slice, columns: slice) -> Array:
        """Compute a rectangle as a single tile, with no work on the tiles round it."""
        crop = np.empty(
            (rows.stop - rows.start, columns.stop - columns.start, self.channels), self.dtype
        )
        crop[:] = self._tile(rows, columns)
        return crop

    def _tile(self, rows: slice, columns: slice) -> Array:
        """Compute the output samples of one tile, as rows × columns × channels."""
        source, page = self.source, self.source.page
        planes = self._in_source_units(rows, columns)
        if source.channels != "rgb":
            change = colour.to_rgb(planes - source.selected.read(rows, columns), source.channels)
            planes = source.colours.read(rows, columns) + change
        elif source.kept_channels != "rgb" and len(planes) == 3:
            before = source.colours.read(rows, columns)
            change = colour.select(planes - before, source.kept_channels, 0)
            planes = before + colour.to_rgb(change, source.kept_channels)
        if self.dithered:
            planes = planes + self.step * dither_offsets(rows, columns)
        result = planes.transpose(1, 2, 0)
        if not (page.alpha or self.mask or source.has_holes or self.unchosen is not None):
            return page.assemble(result, None, self.depth, source.scale)
        original = page.raster.read(rows, columns)
        before, keep = original[:, :, : page.colours], page.holes(original)
        keep = keep if self.unchosen is None else keep | self.unchosen
        if self.mask:
            share = self.mask.read(rows, columns)
            result = share * result + (1 - share) * np.where(keep, 0, before)
        return page.assemble(np.where(keep, before, result), original, self.depth, source.scale)

    def _in_source_units(self, rows: slice, columns: slice) -> Array:
        """Read a rectangle of the filtered planes, converted back to the source page's units."""
        planes, start = self.picture.read(rows, columns), self.source.selected
        if self.picture.scale == start.scale:
            return planes
        restored = planes * start.scale.level
        if start.scale.black:
            restored += start.scale.black
        if not self.source.page.depth.is_float:
            return restored
        # Scaling there and back can move a float's last bit; an untouched sample must not move.
        untouched = planes == start.in_domain("levels").read(rows, columns)
        return np.where(untouched, start.read(rows, columns), restored)


def dither_offsets(rows: slice, columns: slice) -> Array:
    """A rectangle of the dither pattern: offsets within ±½, to be added before rounding.

    With them, rounding keeps the total of any small area.
    """
    y, x = np.ogrid[rows, columns]
    return ((y * DITHER_STEPS[0] + x * DITHER_STEPS[1]) % 1 - 0.5) * 0.9998
