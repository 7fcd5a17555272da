"""The objective that a parameter search minimises, and its form with a clean reference."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from functools import cached_property

from ungrain.engine import Draft, Pipeline
from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain
from ungrain.study.metrics import ERRORS, HIGHER_IS_BETTER, Scores, parse_metrics
from ungrain.study.trial import Trial


@frozen
class Objective:
    """The images to run each candidate on, and how to score its results."""

    pipelines: Sequence[Pipeline]
    score: Callable[[Sequence[Draft], Sequence[str]], Scores]
    """A function from a candidate's results, one for each page, and metric names to the scores."""
    metric: str
    """The name of the metric to optimise."""
    method: str
    """A phrase for the report that says how the scores were found."""
    trials: Sequence[Trial] = ()
    """The clean and noisy pairs; none if the objective is blind."""
    doubts: tuple[str, ...] = ()
    only_page: int | None = None
    """The one page to score, if the others serve only as its neighbours."""

    def _pages(self) -> list[tuple[Pipeline, int]]:
        pages = [(each, index) for each in self.pipelines for index in range(len(each.stack))]
        return [page for page in pages if self.only_page in (None, page[1])]

    @cached_property
    def starts(self) -> list[Draft]:
        """The unfiltered draft of each page that is scored."""
        return [pipeline.start(index) for pipeline, index in self._pages()]

    def run(self, chain: Chain, drafts: Sequence[Draft] = ()) -> list[Draft]:
        """Run `chain` on every scored page, starting from `drafts` or else from the noisy input."""
        pairs = zip(self._pages(), drafts or self.starts, strict=True)
        return [pipeline.stored(pipeline.run(chain, draft)) for (pipeline, _), draft in pairs]

    def loss(self, drafts: Sequence[Draft]) -> float:
        return self.as_loss(self.score(drafts, [self.metric])[self.metric])

    def as_loss(self, value: float | None) -> float:
        """Convert a value of the metric to a loss, for which lower is better.

        None and NaN become infinity. Applied to a finite loss, it gives the metric back.
        """
        if value is None or math.isnan(value):
            return math.inf
        return -value if self.metric in HIGHER_IS_BETTER else value


def check_metric(name: str, blind: bool) -> str:
    """Return a metric's standard name. Raises if it is unknown, or is not MSE in `blind` tuning."""
    metrics = parse_metrics([name], ERRORS)
    if blind and metrics != ("mse",):
        raise UsageError(
            f"without a reference only mse can be estimated, not {name}; add --reference"
        )
    return metrics[0]


def mean_scores(scores: Sequence[Scores]) -> Scores:
    """Each metric's mean over the images that have it."""
    known = {name: [v for each in scores if (v := each[name]) is not None] for name in scores[0]}
    return {name: statistics.fmean(values) if values else None for name, values in known.items()}


def reference_objective(trials: Sequence[Trial], metric: str) -> Objective:
    """Return an objective that scores results against the trials' clean images, as a mean."""
    pipelines = [Pipeline(trial.noisy, trial.settings) for trial in trials]

    def score(drafts: Sequence[Draft], metrics: Sequence[str]) -> Scores:
        remaining = iter(drafts)
        scores = []
        for trial, pipeline in zip(trials, pipelines, strict=True):
            result = Stack([pipeline.finish(next(remaining)) for _ in pipeline.stack])
            scores.append(trial.reference.measure(trial.as_stored(result), metrics).scores)
        return mean_scores(scores)

    return Objective(pipelines, score, metric, "against the reference", trials)
