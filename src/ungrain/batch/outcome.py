"""What the work on one file has to tell: its notes, its warnings, what ran, or why it failed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ungrain import __version__
from ungrain.batch.plan import Job
from ungrain.engine import Pipeline
from ungrain.errors import FileError, UngrainError, one_line
from ungrain.image.frozen import frozen
from ungrain.image.stack import Stack
from ungrain.specs.plan import Plan

MOST_LINES = 1000
"""The most notes, or warnings, that one file keeps. An endless video must not fill memory."""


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

    def add(self, **lines: Iterable[str]) -> None:
        """Add to each of the named lists the lines that it does not have yet."""
        for name, new in lines.items():
            held = getattr(self, name)
            held += [x for x in dict.fromkeys(new) if len(held) < MOST_LINES and x not in held]


@frozen
class Changed:
    """Pages that are computed as they are read, and their pipelines, the main one first."""

    stack: Stack
    pipelines: Sequence[Pipeline] = ()
    _said: set[object] = field(default_factory=set)

    def tell(self, outcome: Outcome, pages: Iterable[int], place: Callable[[int], str]) -> None:
        """Say in the outcome what was done to these pages. `place` names one by its index."""
        if not self.pipelines:
            return
        pipeline = self.pipelines[0]
        outcome.add(warnings=pipeline.warnings)
        for page in pages:
            if run := pipeline.runs.get(page):
                outcome.add(specs=[run.spec], models=run.models)
                for decision in run.decisions:
                    self._tell_plan(outcome, decision.plan, place(decision.page), decision.page)
            if report := pipeline.reports.get(page):
                findings = [describe() for describe in report.findings]
                doubts = [x for x in report.doubts if x not in "".join(outcome.warnings)]
                outcome.add(
                    findings=findings,
                    notes=(f"{place(page)}: found {finding}" for finding in findings),
                    warnings=(f"{place(page)}: {doubt}" for doubt in doubts),
                )

    def _tell_plan(self, outcome: Outcome, plan: Plan, name: str, page: int) -> None:
        """Tell a stack's plan once for each group of pages, and a stream's once for each spec."""
        key = (plan.spec, plan.doubts) if self.stack.is_live else (page, plan.describe())
        if self.stack.is_live and key in self._said:
            return
        outcome.add(
            findings=filter(None, [plan.finding]),
            warnings=(f"{name}: {doubt}" for doubt in plan.doubts),
        )
        if key not in self._said:
            lines = plan.describe(), *(line for line in plan.advice if line not in self._said)
            outcome.add(notes=(f"{name}: {line}" for line in lines))
        self._said.update([key, *plan.advice])

    def forget_before(self, index: int) -> None:
        for pipeline in self.pipelines:
            pipeline.forget_before(index)


def attempt(job: Job, work: Callable[[Outcome], None]) -> Outcome:
    """The outcome of this work. A failure is returned, not raised, so that a batch goes on."""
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
