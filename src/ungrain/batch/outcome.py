"""The outcome of one job: its notes, its warnings, the filters that ran, or why it failed."""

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
    """The record of one job: its messages, what was run, and the error if it failed."""

    job: Job
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: UngrainError | None = None
    preview: Any = None
    """The before-and-after pictures (a `Preview`), if the job is to be shown."""
    specs: list[str] = field(default_factory=list)
    """The specs that really ran. There may be several, since a stack's pages may differ."""
    findings: list[str] = field(default_factory=list)
    """Descriptions of the noise or defects that the filters found."""
    models: list[str] = field(default_factory=list)
    version: str = field(default_factory=lambda: __version__)

    def add(self, **lines: Iterable[str]) -> None:
        """Append new lines to the list that each keyword names, skipping any it already has."""
        for name, new in lines.items():
            held = getattr(self, name)
            held += [x for x in dict.fromkeys(new) if len(held) < MOST_LINES and x not in held]


@frozen
class Changed:
    """A lazily computed result stack, and the pipelines that compute it, the main one first."""

    stack: Stack
    pipelines: Sequence[Pipeline] = ()
    _said: set[object] = field(default_factory=set)

    def tell(self, outcome: Outcome, pages: Iterable[int], place: Callable[[int], str]) -> None:
        """Add to `outcome` the specs, findings and warnings for these pages, once computed.

        `place` turns a page's index into its name in messages.
        """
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
        """Add a plan's findings, notes and warnings to `outcome`.

        A stack's plan is reported once for each group of pages, and a stream's once for each spec.
        """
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
        """Free what the pipelines keep for the pages before `index`."""
        for pipeline in self.pipelines:
            pipeline.forget_before(index)


def attempt(job: Job, work: Callable[[Outcome], None]) -> Outcome:
    """Call `work` with a new outcome for the job, and return that outcome.

    A failure is stored in its `error` and not raised, so that a batch goes on. Only a broken pipe
    is raised.
    """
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
