"""Searches parameters: a grid over integers and choices, then Nelder-Mead over the others."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ungrain.engine import Draft
from ungrain.engine.planes import Progress
from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.specs.spec import Chain, text_of
from ungrain.study.tuning.objective import Objective
from ungrain.study.tuning.space import Dimension, axes_of, with_values

SCANNED_POINTS = (0.1, 0.3, 0.5, 0.7, 0.9)
"""The positions, from 0 to 1, tried along each continuous parameter to start Nelder-Mead."""
CALLS = {True: 30, False: 8}
"""Nelder-Mead's most evaluations for each parameter, by whether the search is thorough."""
Point = tuple[Any, ...]


@frozen
class ErrorCurve:
    """The metric along one parameter, with the others at their best."""

    name: str
    values: list[Any]
    scores: list[float]
    best: Any
    logarithmic: bool


class Search:
    """A search for the parameters of one chain that minimise an objective.

    A `point` holds a value for each discrete parameter. A `position` holds, for each continuous
    one, a number from 0 to 1 along its range.
    """

    def __init__(self, chain: Chain, objective: Objective, progress: Progress) -> None:
        self.chain, self.objective, self.progress = chain, objective, progress
        self.axes = axes_of(chain)
        last = (len(chain) - 1, "passes")
        self.passes = next((a for a in self.axes if (a.step, a.key) == last), None)
        self.grid = [a for a in self.axes if a.options and a is not self.passes]
        self.spans = [a for a in self.axes if not a.options]
        self.tried: dict[str, tuple[float, Chain]] = {}
        self._expected = 1
        self._best_of: dict[tuple[Point, Point], float] = {}
        self._prefix: tuple[Chain, list[Draft]] = ((), objective.starts)

    def run(self, thorough: bool) -> list[tuple[float, Chain]]:
        """Run the search, and return (loss, chain) for every chain tried, best first."""
        if not any(axis.by_hand for axis in self.axes):
            # An estimate made anew at each pass can beat any one fixed value.
            self._try_passes(self.chain)
        points = list(itertools.product(*(axis.options for axis in self.grid)))
        position, refined = self._start(), set()
        rounds = 3 if thorough else 1
        refining = len(self.spans) * (len(SCANNED_POINTS) + CALLS[thorough])
        self._expected = len(points) + (rounds * (refining + len(points)) if self.spans else 0)
        for _ in range(rounds):
            ranking = sorted(points, key=lambda point: self._loss(point, position))
            point = next((point for point in ranking if point not in refined), None)
            if point is None or not self.spans or self._loss(point, position) == math.inf:
                break
            refined.add(point)
            found = self._refine(point, position, thorough)
            if self._loss(point, found) <= self._loss(ranking[0], position):
                position = found
        if not self.tried:
            raise UsageError(
                f"no values in the search {text_of(self.chain, False)} go together; change it"
            )
        return sorted(self.tried.values(), key=lambda pair: pair[0])

    def curves(self, best: Chain) -> list[ErrorCurve]:
        """Return the metric along each searched parameter, with the others held as in `best`."""
        curves = []
        for axis in self.axes:
            values = axis.options or tuple(axis.at(p) for p in np.linspace(0, 1, 15))
            chosen = best[axis.step][axis.key]
            if not axis.options and chosen is not None:
                values = tuple(sorted({*values, chosen}))
            losses = {v: self._try(with_values(best, [axis], [v])) for v in values}
            scores = {v: self.objective.as_loss(x) for v, x in losses.items() if x < math.inf}
            logarithmic = not axis.options and axis.ends[0] > 0
            curves.append(
                ErrorCurve(axis.name, list(scores), list(scores.values()), chosen, logarithmic)
            )
        return curves

    def _start(self) -> Point:
        """Return the position, from 0 to 1, of each continuous parameter's default value."""
        pipeline, draft = self.objective.pipelines[0], self.objective.starts[0]

        def position(axis: Dimension) -> float:
            step = self.chain[axis.step]
            value = getattr(pipeline.resolve(draft, step), step.entry.parameters[axis.key].name)
            return 0.5 if value is None else axis.position(value)

        return tuple(map(position, self.spans))

    def _refine(self, point: Point, position: Point, thorough: bool) -> Point:
        """Return the best position found for a grid point: a coarse scan, then Nelder-Mead."""
        from scipy.optimize import minimize

        def loss(where: Sequence[float]) -> float:
            return self._loss(point, tuple(where))

        for i in range(len(position)):
            line = ((*position[:i], p, *position[i + 1 :]) for p in SCANNED_POINTS)
            position = min([position, *line], key=loss)
        start = np.array(position)
        simplex = [start, *(start + 0.1 * np.diag(np.where(start > 0.8, -1, 1)))]
        calls = CALLS[thorough] * len(start)
        options = {"initial_simplex": simplex, "xatol": 0.008, "fatol": math.inf, "maxfev": calls}
        with np.errstate(invalid="ignore"):
            found = minimize(
                loss, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options
            )
        return tuple(found.x)

    def _loss(self, point: Point, position: Point) -> float:
        """Return the loss at a grid point and position, with the best number of passes; cached."""
        values = tuple(axis.at(p) for axis, p in zip(self.spans, position, strict=True))
        if (point, values) not in self._best_of:
            chain = with_values(self.chain, self.grid + self.spans, point + values)
            self._best_of[point, values] = self._try_passes(chain)
            self.progress(min(len(self._best_of) / self._expected, 1))
        return self._best_of[point, values]

    def _try(self, chain: Chain) -> float:
        """Return the loss of exactly this chain, running it only if it has not been tried."""
        known = self.tried.get(text_of(chain))
        return known[0] if known else self._try_passes(chain, [chain[-1]["passes"]])

    def _try_passes(self, chain: Chain, counts: Sequence[int] = ()) -> float:
        """Return the chain's least loss over numbers of passes of its last step; inf if invalid.

        Each pass builds on the one before, and each number tried is recorded in `tried`. It stops
        once the loss no longer falls, unless the user listed the numbers.
        """
        if any(step.entry.check(step.values) for step in chain):
            return math.inf
        *before, last = chain
        if self._prefix[0] != tuple(before):
            self._prefix = tuple(before), self.objective.run(tuple(before))
        counts = counts or (self.passes.options if self.passes else [last["passes"]])
        drafts, best = self._prefix[1], math.inf
        for count in range(1, max(counts) + 1):
            drafts = self.objective.run((last.updated(passes=1),), drafts)
            if count in counts:
                loss, tried = self.objective.loss(drafts), (*before, last.updated(passes=count))
                self.tried[text_of(tried)] = loss, tried
                if loss >= best and not (self.passes and self.passes.by_hand):
                    break
                best = min(best, loss)
        return best
