"""The tasks that a worker can be sent: each takes one job from its source to its target."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field

from ungrain import files
from ungrain.batch import live
from ungrain.batch.outcome import Changed, Outcome, attempt
from ungrain.batch.plan import Job
from ungrain.batch.work import Work
from ungrain.engine import Settings, filtered
from ungrain.engine.pipeline import result_depth
from ungrain.errors import FileError, UngrainError, UsageError
from ungrain.files.frames import FrameStream
from ungrain.files.streams import opened
from ungrain.image.depth import BYTE, Depth
from ungrain.image.mask import mask_shares
from ungrain.image.page import Page
from ungrain.image.raster import Raster
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain, NoiseChain


@dataclass(frozen=True, kw_only=True)
class Task(Work):
    """Work that can be called on a job, and handles it as a Zarr store, a stream or a file."""

    def __call__(self, job: Job, cluster: str | None = None) -> Outcome:
        """Run the job and return its outcome, which holds the error if it failed.

        `cluster` is the address of a Dask scheduler whose workers may share the parts of a store.
        """
        return attempt(job, lambda outcome: self._route(outcome, cluster))

    def _route(self, outcome: Outcome, cluster: str | None) -> None:
        """Run the outcome's job as a store, as a stream of frames, or else as a whole file."""
        job, started = outcome.job, None
        if job.is_store_to_store:
            from ungrain.batch import stores

            return stores.run_store(self, outcome, cluster)
        with contextlib.ExitStack() as closing:
            is_pipe = files.is_stream(job.source)
            # A residual, a sheet and `--peak auto` each need all the frames.
            may_flow = not (job.residual or job.shown or self.peak == "auto")
            if may_flow and (is_pipe or _is_video(job.source)):
                stream = FrameStream(closing.enter_context(opened(job.source)), self.max_pixels)
                format = files.FORMATS[job.format] if job.format else stream.format
                can_flow = (
                    stream.format and format and live.can_flow(stream.format, format, job.target)
                )
                if format and can_flow and stream.has_frames(at_once=files.is_stream(job.target)):
                    return live.run_stream(self, stream, format, outcome)
                started = stream.started() if is_pipe else None
            source = files.open_image(job.source, self.max_pixels, self.keeps_raw(job), started)
            return self._run_file(closing.enter_context(source), outcome)

    def _run_file(self, image: files.ImageFile, outcome: Outcome) -> None:
        """Process an open image and write it. A lossy file that needs no change is copied."""
        job, stack = outcome.job, self.prepared(image.stack)
        format = files.FORMATS[job.format] if job.format else image.format
        if format.name == "dng" and not stack[0].is_undeveloped:
            raise FileError(
                f"{image.name}: it holds no sensor data for a DNG, only a {image.format} picture; "
                "if it should, it is cut short or damaged, so fetch it again"
            )
        is_copy = self.changes_nothing() and not (job.residual or job.shown)
        if is_copy and image.file and format is image.format and format.lossy:
            outcome.warnings += files.copy(image.file, job.target)
            outcome.specs = ["none"]
            return
        outcome.notes += self.advice(image.name, stack[0])
        lost: list[str] = []
        changed = self.change(stack, lambda i: self.depth_for(stack, i, format, job, lost), job)
        self.write(stack, changed.stack, format, lost, outcome)
        changed.tell(
            outcome,
            range(len(stack)),
            lambda page: f"{job.source}, page {page + 1}" if page else job.source,
        )
        outcome.specs = outcome.specs or ["none"]


def _is_video(path: str) -> bool:
    """Whether `path` is a regular file in y4m format, which is read in order as a pipe is."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(9) == b"YUV4MPEG2"
    return False


@dataclass(frozen=True, kw_only=True)
class Denoise(Task):
    """The task of `denoise`: run a chain of filters on each page."""

    chain: Chain
    settings: Settings = field(default_factory=Settings)
    mask: Page | None = None
    """An image that limits the change: all of it where white, and none where black."""
    nodata: float | None = None
    """The value that the user says marks a missing sample."""
    fill_holes: bool = False

    def steps(self) -> Chain:
        return tuple(step for step in self.chain if step.entry.name != "none")

    def reach(self) -> int:
        return sum(step.entry.pages(step.values) * step["passes"] for step in self.steps())

    def channels(self) -> str:
        return self.settings.channels

    def result_depth(self, depth: Depth) -> Depth:
        return result_depth(depth, self.chain)

    def keeps_raw(self, job: Job) -> bool:
        return job.format in (None, "dng")

    def keeps_samples(self) -> bool:
        return super().keeps_samples() and not self.fill_holes and self.nodata is None

    def prepared(self, stack: Stack) -> Stack:
        if self.nodata is not None or self.fill_holes:
            from ungrain.engine import filling

            stack = filling.with_holes_settled(stack, self.nodata, self.fill_holes)
        return super().prepared(stack)

    def advice(self, name: str, first: Page) -> list[str]:
        notes = super().advice(name, first)
        if not any(step.entry.name == "auto" for step in self.chain) or first.is_undeveloped:
            return notes
        from ungrain.batch import hints

        loses_bits = self.depth == BYTE and first.depth.bits > 8
        wanted = {
            hints.HOLES_HINT: hints.has_undeclared_holes(first),
            hints.ALPHA_HINT: self.channels() == "rgb" and hints.has_noisy_alpha(first),
            hints.DITHER_HINT: loses_bits and not self.settings.dither,
        }
        return notes + [f"{name}: {hint}" for hint, applies in wanted.items() if applies]

    def change(self, stack: Stack, depth_for: Callable[[int], Depth], job: Job) -> Changed:
        def mask_for(page: Page) -> Raster | None:
            return mask_shares(self.mask, page, job.source) if self.mask else None

        try:
            return Changed(*filtered(stack, self.steps(), self.settings, depth_for, mask_for))
        except UngrainError as error:
            named = str(error).startswith((job.source, job.target))
            raise error if named else type(error)(f"{job.source}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class AddNoise(Task):
    """The task of `add-noise`: add a chain of noises, seeded by `seed` and the job's name."""

    chain: NoiseChain
    seed: int = 0

    def steps(self) -> NoiseChain:
        return self.chain

    def change(self, stack: Stack, depth_for: Callable[[int], Depth], job: Job) -> Changed:
        from ungrain.noise.add import corrupted, seed_for

        noisy = corrupted(stack, self.chain, seed_for(self.seed, job.name), depth_for)

        def page(index: int) -> Page:
            try:
                return noisy[index]
            except UsageError as error:
                raise UsageError(f"{job.source}: {error}") from None

        return Changed(stack.with_each(page))
