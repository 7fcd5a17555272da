"""Progress reporting for `add-noise`. It works only in the main process, not in a worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ungrain.batch.outcome import Changed
from ungrain.batch.plan import Job
from ungrain.batch.tasks import AddNoise
from ungrain.engine.planes import Progress
from ungrain.image.depth import Depth
from ungrain.image.page import Page
from ungrain.image.raster import ALL, Array, Raster
from ungrain.image.stack import Stack


class _Reported(Raster):
    """A raster that reports, at each read, the fraction of its rows that has been reached."""

    def __init__(self, source: Raster, progress: Progress) -> None:
        super().__init__(source.shape, source.dtype)
        self.source, self.progress = source, progress

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        pixels = self.source.read(rows, columns)
        self.progress(rows.indices(self.height)[1] / self.height)
        return pixels


@dataclass(frozen=True, kw_only=True)
class ReportedNoise(AddNoise):
    """An `AddNoise` task that reports its progress through the file, from 0 to 1.

    Noise does not pass through the engine, so progress is counted as the writer reads.
    """

    progress: Progress

    def change(self, stack: Stack, depth_for: Callable[[int], Depth], job: Job) -> Changed:
        noisy = super().change(stack, depth_for, job).stack
        if stack.is_live:
            return Changed(noisy)

        def page(index: int) -> Page:
            raster = noisy[index].raster
            reporting = _Reported(raster, lambda share: self.progress((index + share) / len(noisy)))
            return replace(noisy[index], raster=reporting)

        return Changed(noisy.with_each(page))
