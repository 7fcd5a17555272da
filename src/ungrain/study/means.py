"""Averages the rows of a comparison over the images of each set."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ungrain.study.compare import Row
from ungrain.study.tuning.objective import mean_scores

MEAN = "mean"
"""The value of `Row.image` in a row that is the mean over a set of images."""


def set_means(rows: Sequence[Row]) -> list[Row]:
    """Average the rows over the images, giving one row for each set, noise and method.

    A method that failed on any image gets None for its scores.
    """
    groups: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.set, row.noise, row.label), []).append(row)
    return list(map(_mean, groups.values()))


def _mean(group: Sequence[Row]) -> Row:
    first, error = group[0], next((row.error for row in group if row.error), None)
    spec = first.filter if len({row.filter for row in group}) == 1 else first.label
    mean = replace(first, image=MEAN, filter=spec, notes=(), page=None, error=error)
    if error:
        return replace(mean, scores=dict.fromkeys(first.scores), by_seed=())
    by_seed = tuple(map(mean_scores, zip(*(row.by_seed for row in group), strict=True)))
    return replace(mean, scores=mean_scores([row.scores for row in group]), by_seed=by_seed)


def image_counts(rows: Sequence[Row]) -> Counter[str]:
    """Count the distinct images in these rows, by the name of their set."""
    return Counter(name for name, _ in dict.fromkeys((row.set, row.image) for row in rows))


def deviation(row: Row, metric: str) -> float | None:
    """The sample standard deviation of a score over the seeds; None if there are not several."""
    values = [value for scores in row.by_seed if (value := scores[metric]) is not None]
    if len(values) < 2:
        return None
    return statistics.stdev(values) if all(map(math.isfinite, values)) else 0.0
