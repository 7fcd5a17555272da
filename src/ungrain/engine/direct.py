"""A fast path for one compiled pass over whole numbers: straight from samples to samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ungrain import core
from ungrain.engine import tiles
from ungrain.engine.planes import Progress
from ungrain.image.raster import ALL, Array, Raster

BORDERS = ("mirror", "symmetric", "nearest")
"""The borders that the compiled core can add itself, in the order in which it numbers them."""
BAND_BYTES = 1 << 23
LEAST_SHARED_BYTES = 1 << 19
"""The work, as a band's bytes times the margin, that pays for waking one more thread."""


class Direct(Raster):
    """A raster that runs one compiled kernel straight on the source's integer samples.

    The result equals the general path's, but needs no padded, converted or intermediate copy.
    """

    def __init__(
        self,
        source: Raster,
        kernel: Sequence[Any],
        margin: int,
        border: str,
        jobs: int,
        progress: Progress | None,
    ) -> None:
        super().__init__(source.shape, source.dtype)
        self.source, self.kernel, self.margin, self.border = source, kernel, margin, border
        self.jobs, self.progress = jobs, progress
        self.row_bytes = self.width * self.channels * self.dtype.itemsize

    def band_rows(self) -> list[slice]:
        rows = max(BAND_BYTES // self.row_bytes, 8 * self.margin * self.jobs, 1)
        return tiles.cut(self.height, -(-self.height // rows))

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        top, bottom, _ = rows.indices(self.height)
        band = np.empty((bottom - top, self.width, self.channels), self.dtype)
        first = max(top - self.margin, 0)
        samples = self.source.read(slice(first, min(bottom + self.margin, self.height)))

        def fill(strip: slice, _: slice) -> None:
            place = top - first + strip.start, self.margin, BORDERS.index(self.border)
            core.run_bordered(samples, band[strip], place, *self.kernel)

        count = min(self.jobs, len(band), 1 + band.nbytes * self.margin // LEAST_SHARED_BYTES)
        tiles.run(fill, [(strip, ALL) for strip in tiles.cut(len(band), count)], self.jobs)
        if self.progress:
            self.progress(bottom / self.height)
        return band[:, columns]
