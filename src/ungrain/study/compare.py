"""Scores filters against a clean image, as records."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from typing import Any

from ungrain import files
from ungrain.engine import Settings
from ungrain.errors import UngrainError
from ungrain.image.depth import Peak
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.stack import Stack, page_index
from ungrain.noise.add import corrupted, seed_for
from ungrain.specs.registry import FILTERS
from ungrain.specs.spec import Chain, NoiseChain, Step, parse_steps, text_of, untrained
from ungrain.specs.unit_hints import peak_advice
from ungrain.study import tuning
from ungrain.study.metrics import DEFAULT_METRICS, Scores
from ungrain.study.trial import Trial
from ungrain.study.tuning.objective import mean_scores

DEFAULT_FILTERS = (
    "gaussian",
    "median",
    "alpha-trimmed",
    "sigma",
    "kuwahara",
    "rational",
    "mrhf3",
    "fuels",
    "bilateral",
    "nlm",
    "auto",
)
DEFAULT_NOISES = (
    "gaussian:sigma=20",
    "contaminated:lambda=0.2,sigma=10",
    "poisson:peak=30",
    "salt-pepper:amount=0.1",
)
MEAN = "mean"


@frozen
class Row:
    image: str
    noise: str
    filter: str
    """The full spec that ran, or the name of another program's result."""
    label: str
    """The filter as it was asked for, which is the same for every image and noise."""
    scores: Scores
    saw_clean: bool = False
    notes: tuple[str, ...] = ()
    chain: Chain = ()
    page: Page | None = None
    """The result's first page, if the request keeps pictures."""


@frozen
class Request:
    filters: dict[str, Chain]
    """Each row's chain, by its label."""
    noises: Sequence[NoiseChain] = ()
    metrics: Sequence[str] = DEFAULT_METRICS
    tune: bool = False
    seed: int = 0
    peak: Peak = None
    settings: Settings = field(default_factory=Settings)
    max_pixels: int = files.MAX_PIXELS


@frozen
class Case:
    """One clean image, and the files to score against it, each with its name in the table."""

    name: str
    clean: str
    noisy: dict[str, str] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)
    in_folder: bool = False
    shown_page: int | None = None
    """The page, from 1, whose pictures are wanted."""


@frozen
class Comparison:
    rows: list[Row]
    clean: Page | None = None
    notes: Sequence[str] = ()
    error: UngrainError | None = None


def default_filters() -> dict[str, Chain]:
    plugins = [entry.name for entry in FILTERS if not entry.built_in]
    return {name: parse_steps(name) for name in (*DEFAULT_FILTERS, *plugins)}


def score(trial: Trial, chain: Chain, request: Request, shown_page: int | None = None) -> Row:
    """One filter on one pair. It is first tuned if that is asked for, and trained if it must be."""
    label = text_of(chain, full=False)
    searched = request.tune or any(step.searches for step in chain)
    saw_clean = bool(untrained(chain)) or (searched and bool(tuning.axes_of(chain)))
    if saw_clean:
        if not searched:
            chain = tuple(step.updated(passes=step["passes"]) for step in chain)
        objective = tuning.reference_objective([trial], "mse")
        tuned = tuning.tune(chain, objective, seed=request.seed, rows=1)
        chain = tuned.candidates[0].chain
    start = time.perf_counter()
    pages = trial.filtered(chain)
    seconds = time.perf_counter() - start
    measured = trial.reference.measure(pages, request.metrics)
    scores = {name: measured.scores.get(name, seconds) for name in request.metrics}
    page = pages[shown_page - 1] if shown_page else None
    return Row("", "", text_of(chain), label, scores, saw_clean, measured.notes, chain, page)


def compare(request: Request, case: Case, tick: Callable[[], None] = lambda: None) -> Comparison:
    """Every filter under every noise on one image. A failure is returned, not raised."""
    try:
        return _compare(request, case, tick)
    except UngrainError as error:
        return Comparison([], error=error)


def _compare(request: Request, case: Case, tick: Callable[[], None]) -> Comparison:
    def load(path: str) -> Stack:
        return files.load(path, request.max_pixels).with_peak(request.peak)

    def trial(noisy: Stack, name: str) -> Trial:
        return Trial(clean, noisy, request.settings, (case.clean, name))

    clean, seed = load(case.clean), seed_for(request.seed, case.name if case.in_folder else None)
    shown = page_index(case.shown_page, len(clean))
    columns, results = (
        {name: trial(load(path), path) for name, path in paths.items()}
        for paths in (case.noisy, case.results)
    )
    for noise in request.noises:
        columns[text_of(noise)] = trial(corrupted(clean, noise, seed).loaded(), text_of(noise))

    rows, none = [], parse_steps("none")
    chains = {"none": none} | {k: chain for k, chain in request.filters.items() if chain != none}
    for noise_name, column in columns.items():
        for label, chain in chains.items():
            row = score(column, chain, request, case.shown_page)
            rows.append(replace(row, image=case.name, noise=noise_name, label=label))
            tick()
    for index, (name, result) in enumerate(results.items()):
        # A result stands in the one column, or in the column of its own place, or by itself.
        paired = len(columns) in (1, len(results))
        noise_name = list(columns)[index % len(columns)] if paired else name
        row = score(result, none, request, case.shown_page)
        scores = {key: None if key == "seconds" else value for key, value in row.scores.items()}
        rows.append(
            replace(
                row,
                image=case.name,
                noise=noise_name,
                filter=name,
                label=name,
                scores=scores,
                chain=(),
            )
        )
    steps: list[Step[Any]] = [*itertools.chain(*request.noises), *itertools.chain(*chains.values())]
    advice = peak_advice(case.name, clean[0], steps, request.peak, request.tune)
    return Comparison(rows, clean[shown] if case.shown_page else None, advice)


def with_means(comparisons: Sequence[Comparison]) -> list[Row]:
    """Every row and, if there are several images, each metric's mean over them."""
    rows = [row for comparison in comparisons for row in comparison.rows]
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows if len(comparisons) > 1 else ():
        groups.setdefault((row.noise, row.label), []).append(row)

    def mean(group: list[Row]) -> Row:
        first, scores = group[0], mean_scores([row.scores for row in group])
        spec = first.filter if len({row.filter for row in group}) == 1 else first.label
        return replace(first, image=MEAN, filter=spec, scores=scores, notes=(), page=None)

    return [*rows, *map(mean, groups.values())]
