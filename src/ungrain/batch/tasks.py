"""The work on one file: read it, change each page, write it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ungrain import __version__, files
from ungrain.batch.plan import Job
from ungrain.engine import Decision, Pipeline, Settings
from ungrain.engine.pipeline import result_depth
from ungrain.errors import FileError, UngrainError, UsageError, one_line
from ungrain.image.depth import Depth, Peak, Scale
from ungrain.image.frozen import frozen
from ungrain.image.lazy import Lazy
from ungrain.image.mask import mask_shares
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import InMemory, Raster
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain, NoiseChain
from ungrain.specs.unit_hints import peak_advice


@dataclass
class Outcome:
    job: Job
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: UngrainError | None = None
    preview: Any = None
    """The pictures of a job that is to be shown."""
    specs: list[str] = field(default_factory=list)
    """What really ran. The pages of a stack may differ."""
    findings: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)
    version: str = field(default_factory=lambda: __version__)


@frozen
class Changed:
    """Pages that are computed as they are read, and the pipeline that does so, if any."""

    stack: Stack
    pipeline: Pipeline | None = None
    _told: set[Decision] = field(default_factory=set)
    _advised: set[str] = field(default_factory=set)

    def tell(self, outcome: Outcome, pages: range, place: Callable[[int], str]) -> None:
        """Says in the outcome what was done to these pages. `place` names one by its index."""
        if not self.pipeline:
            return
        runs = [self.pipeline.runs[page] for page in pages if page in self.pipeline.runs]
        decisions = list(dict.fromkeys(each for run in runs for each in run.decisions))
        outcome.specs = list(dict.fromkeys(run.spec for run in runs))
        outcome.findings = [each.plan.finding for each in decisions if each.plan.finding]
        outcome.models = list(dict.fromkeys(model for run in runs for model in run.models))
        outcome.warnings += self.pipeline.warnings
        for decision in decisions:
            plan, name = decision.plan, place(decision.page)
            outcome.warnings += [f"{name}: {doubt}" for doubt in plan.doubts]
            if decision not in self._told:
                outcome.notes.append(f"{name}: {plan.describe()}")
                outcome.notes += [f"{name}: {x}" for x in plan.advice if x not in self._advised]
            self._told.add(decision)
            self._advised.update(plan.advice)
        for page in (page for page in pages if page in self.pipeline.reports):
            report = self.pipeline.reports[page]
            findings = list(dict.fromkeys(describe() for describe in report.findings))
            outcome.findings += findings
            outcome.notes += [f"{place(page)}: found {finding}" for finding in findings]
            doubts = [x for x in dict.fromkeys(report.doubts) if x not in "".join(outcome.warnings)]
            outcome.warnings += [f"{place(page)}: {doubt}" for doubt in doubts]


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """The work on one file, which a worker can be sent."""

    peak: Peak = None
    depth: Depth | None = None
    options: files.WriteOptions = field(default_factory=files.WriteOptions)
    max_pixels: int = files.MAX_PIXELS

    @abstractmethod
    def change(self, stack: Stack, depth_for: Callable[[int], Depth], job: Job) -> Changed:
        """The stack's result, each page at the depth that is given for its index."""

    @abstractmethod
    def steps(self) -> Chain | NoiseChain:
        """The steps that change anything."""

    def result_depth(self, depth: Depth) -> Depth:
        return depth

    def keeps_raw(self, job: Job) -> bool:
        """Whether a camera's raw file stays undeveloped in this job, to be written as DNG."""
        return False

    def __call__(self, job: Job) -> Outcome:
        def work(outcome: Outcome) -> None:
            with files.open_image(job.source, self.max_pixels, self.keeps_raw(job)) as image:
                self._run(image, outcome)

        return attempt(job, work)

    def _run(self, image: files.ImageFile, outcome: Outcome) -> None:
        job, stack = outcome.job, image.stack.with_peak(self.peak)
        format = files.FORMATS[job.format] if job.format else image.format
        if format.name == "dng" and not stack[0].is_undeveloped:
            raise FileError(
                f"{image.name}: it holds no sensor data for a DNG, only a {image.format} picture; "
                "if it should, it is cut short or damaged, so fetch it again"
            )
        untouched = (
            not (self.steps() or self.depth or job.residual or job.shown)
            and self.options == files.WriteOptions()
        )
        if untouched and format is image.format and format.lossy:
            outcome.warnings += files.copy(image.file, job.target)
            outcome.specs = ["none"]
            return
        outcome.notes += [f"{image.name}: {remark}" for remark in stack[0].metadata.remarks]
        outcome.notes += peak_advice(image.name, stack[0], self.steps(), self.peak)
        lost: list[str] = []
        changed = self.change(stack, lambda i: self.depth_for(stack, i, format, job, lost), job)
        self.write(stack, changed.stack, stack.scale, format, lost, outcome)
        changed.tell(
            outcome,
            range(len(stack)),
            lambda page: f"{job.source}, page {page + 1}" if page else job.source,
        )

    def depth_for(
        self, stack: Stack, index: int, format: files.Format, job: Job, lost: list[str]
    ) -> Depth:
        """The depth that a page is written at. What that loses is added to `lost`."""
        page = stack[index]
        wanted = self.depth or self.result_depth(page.depth)
        depth = format.depth_for(wanted, page, self.options)
        if self.depth and depth != self.depth:
            raise UsageError(f"{job.target}: {format} cannot hold {self.depth} samples; write TIFF")
        lost.extend(files.hole_loss(page, depth))
        if not self.depth:
            lost.extend(files.depth_loss(wanted, depth, stack.scale_for(page)))
        return depth

    def write(
        self,
        before: Sequence[Page],
        after: Sequence[Page],
        scale: Scale,
        format: files.Format,
        lost: list[str],
        outcome: Outcome,
    ) -> None:
        job = outcome.job
        if job.residual:
            after = after.loaded() if isinstance(after, Stack) else Stack(after).loaded()
            kind = files.format_of_name(job.residual) or format
            removed = [residual(*pair, scale, kind) for pair in zip(before, after, strict=True)]
            outcome.warnings += files.save(job.residual, removed, kind, self.options)
        options = replace(self.options, untouched=not (self.steps() or self.depth))
        outcome.warnings += files.save(job.target, after, format, options, lost)


def attempt(job: Job, work: Callable[[Outcome], None]) -> Outcome:
    """A failure is returned, not raised, so that a batch goes on."""
    outcome = Outcome(job)
    try:
        work(outcome)
    except UngrainError as error:
        outcome.error = error
    except MemoryError:
        outcome.error = FileError(
            f"{job.source}: out of memory; use fewer --jobs or a smaller window"
        )
    except BrokenPipeError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {one_line(error)}"
        outcome.error = FileError(
            f"{job.source}: it failed unexpectedly ({cause}); please report it"
        )
    return outcome


def lost(job: Job) -> Outcome:
    """The outcome of a job whose worker died."""
    cause = "its worker died, perhaps for want of memory; run it again with fewer --jobs"
    return Outcome(job, error=FileError(f"{job.source}: {cause}"))


@dataclass(frozen=True, kw_only=True)
class Denoise(Task):
    chain: Chain
    settings: Settings = field(default_factory=Settings)
    mask: Page | None = None

    def steps(self) -> Chain:
        return tuple(step for step in self.chain if step.entry.name != "none")

    def result_depth(self, depth: Depth) -> Depth:
        return result_depth(depth, self.chain)

    def keeps_raw(self, job: Job) -> bool:
        return job.format in (None, "dng")

    def change(self, stack: Stack, depth_for: Callable[[int], Depth], job: Job) -> Changed:
        def mask_for(page: Page) -> Raster | None:
            return mask_shares(self.mask, page, job.source) if self.mask else None

        try:
            if self.steps() and stack[0].is_undeveloped:
                from ungrain.engine import raw

                depth_for(0)  # It refuses a depth that DNG cannot hold.
                result, pipeline = raw.filtered(stack, self.steps(), self.settings, mask_for)
            else:
                pipeline = Pipeline(stack, self.settings)
                result = pipeline.filtered(self.steps(), depth_for, mask_for)
        except UngrainError as error:
            named = str(error).startswith(job.source)
            raise error if named else type(error)(f"{job.source}: {error}") from None
        return Changed(result, pipeline)


@dataclass(frozen=True, kw_only=True)
class AddNoise(Task):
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

        return Changed(stack.with_pages(Lazy(len(stack), page)))


def residual(before: Page, after: Page, scale: Scale, format: files.Format) -> Page:
    """What the filter removed: signed if `format` can hold floats, else about mid-grey."""
    depth, start = after.depth, before.at_depth(after.depth, scale)
    old, new = start.raster.whole(), after.raster.whole()
    with np.errstate(invalid="ignore"):
        removed = np.subtract(old[:, :, : after.colours], new[:, :, : after.colours], dtype="f8")
    metadata = Metadata(orientation=after.metadata.orientation)
    page = Page(InMemory(removed), after.model, metadata=metadata)
    if depth.is_float and not (nearest := format.nearest_depth(depth, page)).is_float:
        peak = scale.peak if before.depth.is_float else 1
        depth, removed = (
            nearest,
            np.where(start.missing(old), 0, removed) * nearest.scale.peak / peak,
        )
    grey = 0 if depth.is_float else (sum(depth.limits) + 1) // 2
    return page.with_raster(InMemory(depth.quantise(removed + grey)), depth)
