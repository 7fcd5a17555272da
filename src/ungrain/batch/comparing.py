"""Runs a comparison: one method at a time over all the images, in this process or on workers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ungrain.batch import workers
from ungrain.errors import UngrainError
from ungrain.image.page import Page
from ungrain.study.compare import Bench, Case, Request, Row

Part = tuple[int, str | None]
"""A unit of work: a case's index, and a filter's label (None for other programs' results)."""


@dataclass
class PartOutcome:
    """The rows of one part of a comparison, or the reason that its image could not be scored."""

    part: Part
    rows: list[Row] = field(default_factory=list)
    clean: Page | None = None
    """The clean page to show, if the case's pictures are wanted."""
    advice: Sequence[str] = ()
    error: UngrainError | None = None


def _score_part(bench_for: Callable[[int], Bench], part: Part) -> PartOutcome:
    index, label = part
    try:
        bench = bench_for(index)
        rows = bench.result_rows() if label is None else bench.filter_rows(label)
        return PartOutcome(part, list(rows), bench.shown, bench.advice)
    except UngrainError as error:
        return PartOutcome(part, error=error)


def _load(request: Request, cases: Sequence[Case], index: int) -> Bench:
    return Bench(request, cases[index])


class Comparison:
    """A comparison in progress. The rows that are finished can be read at any moment."""

    def __init__(self, request: Request, cases: Sequence[Case]) -> None:
        self.request, self.cases = request, cases
        self.labels = [*request.chains, *[None] * any(case.results for case in cases)]
        # Method by method, so that a run that is stopped has whole rows to show.
        self.parts: list[Part] = [(i, label) for label in self.labels for i in range(len(cases))]
        self.outcomes: dict[Part, PartOutcome] = {}

    def run(self, jobs: int | None, cluster: str | None) -> Iterator[None]:
        """Score every part, and yield after each."""
        load: Callable[[int], Bench] = functools.partial(_load, self.request, self.cases)
        if len(self.cases) == 1 and not cluster:
            # The one image may be a pipe, which can be read only once. Its filters use the threads.
            load, jobs = functools.cache(load), 1
        for outcome in workers.run(functools.partial(_score_part, load), self.parts, jobs, cluster):
            self.outcomes[outcome.part] = outcome
            yield
            if outcome.error and len(self.cases) == 1:
                return

    @property
    def failures(self) -> dict[int, UngrainError]:
        """The first error of each case that could not be scored, by the case's index."""
        outcomes = reversed(list(self.outcomes.values()))
        return dict(sorted({x.part[0]: x.error for x in outcomes if x.error}.items()))

    def rows(self) -> list[Row]:
        """The rows of each method that is finished on every image: by image, then by noise."""
        done, failed, indices = dict(self.outcomes), self.failures, range(len(self.cases))
        finished = [x for x in self.labels if all((index, x) in done for index in indices)]
        rows: list[Row] = []
        for index in (index for index in indices if index not in failed):
            filters = [done[index, label].rows for label in finished if label is not None]
            rows += (row for column in zip(*filters, strict=True) for row in column)
            rows += done[index, None].rows if None in finished else ()
        return rows
