"""Scores filters against a clean image, and returns the scores as rows."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

from ungrain import files
from ungrain.engine import Settings
from ungrain.errors import MethodError
from ungrain.image.depth import FLOAT, Peak
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.stack import Stack, page_index
from ungrain.noise.add import corrupted, seed_for
from ungrain.specs.registry import FILTERS
from ungrain.specs.spec import (
    Chain,
    NoiseChain,
    Step,
    checked,
    parse_steps,
    text_of,
    untrained,
    wants_true_sigma,
)
from ungrain.specs.unit_hints import peak_advice
from ungrain.study import tuning
from ungrain.study.metrics import DEFAULT_METRICS, Scores
from ungrain.study.protocol import Protocol
from ungrain.study.trial import Trial, UnclippedTrial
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
SIGMA_NOISES = "gaussian", "laplacian", "uniform"
"""The noises whose key `sigma` is their standard deviation everywhere."""
NOISY = "none"
"""The label of the row that scores the noisy image itself."""


@frozen
class Row:
    """The scores of one method on one image under one noise, or their mean over a set."""

    image: str
    noise: str
    filter: str
    """The full spec that ran, or the name of another program's result."""
    label: str
    """The filter as it was asked for, which is the same for every image and noise."""
    scores: Scores
    saw_clean: bool = False
    """Whether the filter was tuned or trained on the clean image."""
    notes: tuple[str, ...] = ()
    chain: Chain = ()
    page: Page | None = None
    """The page of the result that is to be shown, if pictures are wanted."""
    set: str = ""
    """The name of the folder that the image is from."""
    by_seed: tuple[Scores, ...] = ()
    """The scores under each draw of the noise, if there were several. `scores` is their mean."""
    input_rounded: bool = False
    """Whether the method had to be given rounded and clipped noise, where others were not."""
    error: str | None = None
    """Why an external program or network gave no result. The scores are then None."""


@frozen
class Request:
    """The filters, noises, metrics and settings to apply to every image of a comparison."""

    filters: dict[str, Chain]
    """Each row's chain, by its label."""
    noises: Sequence[NoiseChain] = ()
    metrics: Sequence[str] = DEFAULT_METRICS
    tune: bool = False
    seed: int = 0
    peak: Peak = None
    settings: Settings = field(default_factory=Settings)
    max_pixels: int = files.MAX_PIXELS
    protocol: Protocol = field(default_factory=Protocol)

    @property
    def chains(self) -> dict[str, Chain]:
        """Each row's chain by its label, with the noisy image first."""
        none = parse_steps(NOISY)
        own_label = next((k for k, x in self.filters.items() if x == none), NOISY)
        first = NOISY if own_label.lower().strip() == NOISY else own_label
        return {first: none} | {k: chain for k, chain in self.filters.items() if chain != none}


@frozen
class Case:
    """One clean image, and the files to score against it, each with its name in the table."""

    name: str
    clean: str
    noisy: dict[str, str] = field(default_factory=dict)
    """The paths of noisy versions of the image, by the name of their column."""
    results: dict[str, list[str]] = field(default_factory=dict)
    """The paths of other programs' results, by row. A row has one file, or one for each column."""
    in_folder: bool = False
    """Whether the image was found in a folder or by a pattern. Its name then varies the seed."""
    shown_page: int | None = None
    """The page, from 1, whose pictures are wanted."""
    set: str = ""
    labelled: frozenset[str] = frozenset()
    """The names of the rows of `results` that the user labelled, with `LABEL=PATH`."""


def default_filters() -> dict[str, Chain]:
    """Return the chains to compare when none is named: some built-in filters, and every plug-in."""
    plugins = [entry.name for entry in FILTERS if not entry.built_in]
    return {name: checked(parse_steps(name)) for name in (*DEFAULT_FILTERS, *plugins)}


def score(trial: Trial, chain: Chain, request: Request, shown_page: int | None = None) -> Row:
    """Run a chain on a trial's noisy image, and return its scores against the clean one.

    The chain is first tuned if that is asked for, and trained if it must be. The row's `image` and
    `noise` are left empty. `shown_page`, from 1, is the page of the result to keep in the row.
    """
    label = text_of(chain, full=False)
    chain = tuple(x.updated(sigma=trial.true_sigma) if wants_true_sigma(x) else x for x in chain)
    searched = request.tune or any(step.searches for step in chain)
    saw_clean = bool(untrained(chain)) or (searched and bool(tuning.axes_of(chain)))
    if saw_clean:
        if not searched:
            chain = tuple(step.updated(passes=step["passes"]) for step in chain)
        objective = tuning.reference_objective([trial], "mse")
        tuned = tuning.tune(chain, objective, seed=request.seed, rows=1)
        chain = tuned.candidates[0].chain
    start = time.perf_counter()
    pages, doubts = trial.filtered(chain)
    seconds = time.perf_counter() - start
    measured = trial.reference.measure(pages, request.metrics)
    scores = {name: measured.scores.get(name, seconds) for name in request.metrics}
    page = pages[shown_page - 1] if shown_page else None
    notes = (*measured.notes, *doubts)
    return Row("", "", text_of(chain), label, scores, saw_clean, notes, chain, page)


class Bench:
    """One case with its files loaded, ready to score any of a request's rows."""

    def __init__(self, request: Request, case: Case) -> None:
        self.request, self.case = request, case
        self.clean = self._load(case.clean)
        shown = self.clean[page_index(case.shown_page, len(self.clean))]
        self.shown = shown if case.shown_page else None
        """The clean page whose pictures are wanted, if any are."""
        self.files = {name: self._trial_of(path) for name, path in case.noisy.items()}
        self.results = {k: list(map(self._trial_of, paths)) for k, paths in case.results.items()}
        self.noises = {text_of(noise): noise for noise in request.noises}
        self._drawn = functools.lru_cache(2 * len(self.noises) or 1)(self._draw)

    def _load(self, path: str) -> Stack:
        return files.load(path, self.request.max_pixels).with_peak(self.request.peak)

    def _trial_of(self, path: str) -> Trial:
        names, request = (self.case.clean, path), self.request
        return Trial(self.clean, self._load(path), request.settings, names, request.protocol)

    def _draw(self, column: str, repeat: int, unclipped: bool) -> Trial:
        """Return a trial of the clean image with draw number `repeat` of a column's noise."""
        request, case, noise = self.request, self.case, self.noises[column]
        seed = seed_for(request.seed + repeat, case.name if case.in_folder else None)
        is_known = not noise[1:] and noise[0].entry.name in SIGMA_NOISES and noise[0]["snr"] is None
        rest = request.settings, (case.clean, column), request.protocol
        sigma = noise[0]["sigma"] if is_known else None
        # Floats are never rounded or clipped in any case.
        if not unclipped or self.clean.depth.is_float:
            return Trial(self.clean, corrupted(self.clean, noise, seed).loaded(), *rest, sigma)
        noisy = corrupted(self.clean, noise, seed, lambda _: FLOAT).loaded().with_peak(1)
        return UnclippedTrial(self.clean, noisy, *rest, sigma)

    @property
    def advice(self) -> list[str]:
        """A hint about `--peak`, if the specs' grey levels are too coarse for this image."""
        request = self.request
        steps: list[Step[Any]] = [*itertools.chain(*request.noises)]
        steps += itertools.chain(*request.filters.values())
        return peak_advice(self.case.name, self.clean[0], steps, request.peak, request.tune)

    def filter_rows(self, label: str) -> Iterator[Row]:
        """Yield a row for each noisy file and each noise, scoring the filter with this label."""
        chain, protocol = self.request.chains[label], self.request.protocol
        rounds = protocol.unclipped and chain[0].entry.needs_integers(chain[0].values)
        for column in *self.files, *self.noises:
            if column in self.files:
                row = self._score(iter([self.files[column]]), chain)
            else:
                unclipped = protocol.unclipped and not rounds
                trials = (self._drawn(column, i, unclipped) for i in range(protocol.seeds))
                later = any(step.entry.needs_integers(step.values) for step in chain)
                row = replace(
                    self._score(trials, chain), input_rounded=protocol.unclipped and later
                )
            yield replace(row, image=self.case.name, set=self.case.set, noise=column, label=label)

    def _score(self, trials: Iterator[Trial], chain: Chain) -> Row:
        """Score a chain on each draw of a noise, and return one row with the mean scores.

        If an external method fails, the row holds the error and its scores are None.
        """
        try:
            rows = [score(trial, chain, self.request, self.case.shown_page) for trial in trials]
        except MethodError as error:
            nothing = dict.fromkeys(self.request.metrics)
            return Row("", "", text_of(chain), "", nothing, chain=chain, error=str(error))
        if len(rows) == 1:
            return rows[0]
        by_seed = tuple(row.scores for row in rows)
        return replace(rows[0], scores=mean_scores(by_seed), by_seed=by_seed)

    def result_rows(self) -> Iterator[Row]:
        """The scores of other programs' results, each in the column that it belongs to."""
        for index, (label, trials) in enumerate(self.results.items()):
            for column, trial in zip(self._columns_for(label, index), trials, strict=True):
                row = score(trial, parse_steps(NOISY), self.request, self.case.shown_page)
                scores = {key: None if key == "seconds" else x for key, x in row.scores.items()}
                place: Mapping[str, Any] = {"image": self.case.name, "set": self.case.set}
                yield replace(
                    row, **place, noise=column, filter=label, label=label, scores=scores, chain=()
                )

    def _columns_for(self, label: str, index: int) -> list[str]:
        """Return the column for each file of the results row `label`, which is row `index`."""
        columns, count = [*self.files, *self.noises], len(self.results[label])
        if label in self.case.labelled:
            return columns or [f"result {i + 1}" if count > 1 else "result" for i in range(count)]
        # An unlabelled result goes in the only column; or, given as many results as columns, in
        # the column at its own position; or else in a column of its own.
        return [columns[index % len(columns)] if len(columns) in (1, len(self.results)) else label]
