"""What a search minimises."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ungrain.engine import Canvas, Picture
from ungrain.errors import UsageError
from ungrain.metrics import ERRORS, HIGHER_IS_BETTER, Scores, parse_metrics
from ungrain.trial import Trial


@dataclass(frozen=True)
class Objective:
    canvases: Sequence[Canvas]
    """The images that each candidate is run on."""
    score: Callable[[Sequence[Picture], Sequence[str]], Scores]
    """These metrics, from the candidate's result on each canvas."""
    metric: str
    method: str
    trials: Sequence[Trial] = ()
    """The clean and noisy pairs; none if the objective is blind."""
    doubts: tuple[str, ...] = ()

    def loss(self, pictures: Sequence[Picture]) -> float:
        return self.as_loss(self.score(pictures, [self.metric])[self.metric])

    def as_loss(self, value: float | None) -> float:
        """The metric with lower as better. Applied to a loss, it gives the metric back."""
        if value is None or math.isnan(value):
            return math.inf
        return -value if self.metric in HIGHER_IS_BETTER else value


def check_metric(name: str, blind: bool) -> str:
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
    def score(pictures: Sequence[Picture], metrics: Sequence[str]) -> Scores:
        remaining = iter(pictures)
        results = (
            (trial, trial.finish([next(remaining) for _ in trial.canvases])) for trial in trials
        )
        return mean_scores(
            [trial.reference.measure(pages, metrics).scores for trial, pages in results]
        )

    canvases = [canvas for trial in trials for canvas in trial.canvases]
    return Objective(canvases, score, metric, "against the reference", trials)
