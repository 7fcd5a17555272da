"""What a command does to an image's pages, and how the result is written to a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ungrain import files
from ungrain.batch.outcome import Changed, Outcome
from ungrain.batch.plan import Job
from ungrain.errors import UsageError
from ungrain.image.depth import Depth, Peak, Scale
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import InMemory
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain, NoiseChain
from ungrain.specs.unit_hints import peak_advice


@dataclass(frozen=True, kw_only=True)
class Work(ABC):
    """The base of the tasks: a command's settings, and steps common to files and streams."""

    peak: Peak = None
    depth: Depth | None = None
    options: files.WriteOptions = field(default_factory=files.WriteOptions)
    max_pixels: int = files.MAX_PIXELS

    @abstractmethod
    def change(self, stack: Stack, depth_for: Callable[[int], Depth], job: Job) -> Changed:
        """Return the processed stack, computed lazily, with page `i` at depth `depth_for(i)`."""

    @abstractmethod
    def steps(self) -> Chain | NoiseChain:
        """The chain's filters or noises, less those that change nothing."""

    def reach(self) -> int:
        """How many neighbouring pages, on each side, the result of one page may depend on."""
        return 0

    def channels(self) -> str:
        """The channels that the work changes, as a value of `--channels`."""
        return "rgb"

    def result_depth(self, depth: Depth) -> Depth:
        """The depth that a result needs, for a page of this depth."""
        return depth

    def keeps_raw(self, job: Job) -> bool:
        """Whether a camera's raw file stays undeveloped in this job, to be written as DNG."""
        return False

    def keeps_samples(self) -> bool:
        """Whether the result has exactly the source's samples."""
        return not (self.steps() or self.depth)

    def changes_nothing(self) -> bool:
        """Whether a copy of the source's bytes would be a right result in the same format."""
        return self.keeps_samples() and self.options == files.WriteOptions()

    def prepared(self, stack: Stack) -> Stack:
        """Return the source stack with options such as `--peak` applied, ready for `change`."""
        return stack.with_peak(self.peak)

    def advice(self, name: str, first: Page) -> list[str]:
        """Return notes and hints for the user about the source `name`, from its first page."""
        remarks = [f"{name}: {remark}" for remark in first.metadata.remarks]
        return remarks + peak_advice(name, first, self.steps(), self.peak)

    def depth_for(
        self, stack: Stack, index: int, format: files.Format, job: Job, lost: list[str]
    ) -> Depth:
        """Choose the depth at which to write page `index`, and add what that loses to `lost`."""
        page = stack[index]
        wanted = self.depth or self.result_depth(page.depth)
        depth = format.depth_for(wanted, page, self.options)
        if self.depth and depth != self.depth:
            raise UsageError(f"{job.target}: {format} cannot hold {self.depth} samples; write TIFF")
        lost.extend(files.hole_loss(page, depth))
        if not self.depth:
            lost.extend(files.depth_loss(wanted, depth, stack.scale_for(page)))
        return depth

    def write_options(self, scale: Scale) -> files.WriteOptions:
        """The options for writing the result of a source whose black and white are `scale`."""
        derivation = "+".join(step.text(full=False) for step in self.steps())
        untouched = self.keeps_samples()
        return replace(self.options, untouched=untouched, derivation=derivation, source_scale=scale)

    def look(self, before: Stack, after: Stack, outcome: Outcome) -> Stack:
        """Put any before-and-after pictures in `outcome`, and return the stack to write.

        A subclass that takes pictures returns `after` with the page that it computed kept in
        memory.
        """
        return after

    def write(
        self, before: Stack, after: Stack, format: files.Format, lost: list[str], outcome: Outcome
    ) -> None:
        """Write the result, and the residual if the job has one."""
        after = self.look(before, after, outcome)
        if outcome.job.residual:
            after = after.loaded()
            self.write_residual(before, after, format, outcome)
        options = self.write_options(before.scale)
        outcome.warnings += files.save(outcome.job.target, after, format, options, lost)

    def write_residual(
        self, before: Stack, after: Stack, format: files.Format, outcome: Outcome
    ) -> None:
        if path := outcome.job.residual:
            kind = files.format_of_name(path) or format
            removed = before.with_each(lambda i: residual(before[i], after[i], before.scale, kind))
            outcome.warnings += files.save(path, removed, kind, self.options)


def residual(before: Page, after: Page, scale: Scale, format: files.Format) -> Page:
    """Return what the filter removed, `before` less `after`, as a page to write in `format`.

    Floats keep their sign, if the format can hold them. Integers are offset so that 0 is mid-grey.
    """
    depth, start = after.depth, before.at_depth(after.depth, scale)
    old, new = start.raster.whole(), after.raster.whole()
    with np.errstate(invalid="ignore"):
        removed = np.subtract(old[:, :, : after.colours], new[:, :, : after.colours], dtype="f8")
    spacing = after.metadata.spacing if "spacing" in format.holds else None
    metadata = Metadata(orientation=after.metadata.orientation, spacing=spacing)
    page = Page(InMemory(removed), after.model, metadata=metadata)
    if depth.is_float and not (nearest := format.nearest_depth(depth, page)).is_float:
        peak = scale.peak if before.depth.is_float else 1
        depth, removed = (
            nearest,
            np.where(start.missing(old), 0, removed) * nearest.scale.peak / peak,
        )
    grey = 0 if depth.is_float else (sum(depth.limits) + 1) // 2
    return page.with_raster(InMemory(depth.quantise(removed + grey)), depth)
