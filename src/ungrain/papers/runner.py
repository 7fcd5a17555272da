"""Runs a paper's cells through the code of `compare`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace

from ungrain.batch import workers
from ungrain.engine import Settings
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack
from ungrain.noise.add import corrupt, seed_for
from ungrain.papers.images import HASHES
from ungrain.papers.model import Paper, PaperCell, PaperResult, PaperTable, Run, Verdict
from ungrain.specs.spec import Chain, parse_noises, parse_steps, text_of
from ungrain.study import compare
from ungrain.study.trial import Trial

REPORTED_METRICS = ("mse", "mae", "rmse", "psnr", "wcae")
COEFFICIENTS = {"4a1": (0, 4), "a2": (1, 1)}
"""The cells that show a trained coefficient, by metric: its index, and a factor to apply."""


@frozen
class Reproduction:
    """One table, with our value in each cell."""

    paper: Paper
    table: PaperTable
    results: list[PaperResult]
    verdict: Verdict | None
    stand_in: bool
    """Whether the values were measured on a stand-in for the paper's image."""

    @property
    def name(self) -> str:
        return f"{self.paper.name} {self.table.name}"

    @property
    def advice(self) -> str:
        """A sentence on how to get the paper's original image, or that no copy is known."""
        if self.paper.original in HASHES:
            return f"For the original, {self.paper.original}, add --download or --images DIR."
        return f"No copy of the original, {self.paper.original}, is known."


@frozen
class PaperRequest:
    """The user's options for reproducing a paper."""

    seed: int = 0
    jobs: int | None = None
    added: Mapping[str, Chain] = field(default_factory=dict)
    """The user's own rows, by their labels."""
    tune: bool = False
    """Whether the user's own rows are tuned on the clean image first."""
    figures: bool = False
    pictures: bool = False
    """Whether every run's picture is kept."""


@frozen
class PaperRun:
    """The result of reproducing one paper: its tables, its clean image, and every run's scores."""

    paper: Paper
    tables: list[Reproduction]
    clean: Page
    stand_in: bool
    rows: dict[Run, compare.Row]
    """The scores of each run and each noisy image, with the picture if pictures were asked for."""


def _score(clean: Page, seed: int, pictures: bool, item: tuple[Run, Chain, Page]) -> compare.Row:
    run, chain, noisy = item
    request = compare.Request({}, metrics=REPORTED_METRICS, tune=run.tune, seed=seed)
    row = compare.score(
        Trial(Stack([clean]), Stack([noisy]), Settings(jobs=1)),
        chain,
        request,
        1 if pictures else None,
    )
    return replace(row, noise=run.noise, label=run.filter if run.added else row.label)


def _result(cell: PaperCell, row: compare.Row | None) -> PaperResult:
    """Return a cell with our value: from the run's `row`, or the cell's own if there is no row."""
    chain, ours = row.chain if row else parse_steps(cell.run.filter), cell.ours
    if row and cell.metric in COEFFICIENTS:
        index, factor = COEFFICIENTS[cell.metric]
        ours = factor * chain[0]["coefficients"][index]
    elif row:
        ours = row.scores[cell.metric]
    assert ours is not None
    tuned = row is not None and row.saw_clean
    # An added row's name may be a label, and no spec.
    spelled_out = (tuned or cell.run.added) and not any(step.entry.trained for step in chain)
    short = text_of(chain, full=False) if spelled_out else cell.run.filter
    guessed = any(step.entry.reconstruction and step.given.get("kernels", 9) == 9 for step in chain)
    return PaperResult(cell, ours, text_of(chain), short, guessed, tuned)


def _added_cells(cells: Sequence[PaperCell], request: PaperRequest) -> list[PaperCell]:
    """Return cells for the user's rows: one for each noise and metric measured on the image."""
    columns: dict[tuple[str, str], str] = {}
    for cell in cells:
        if cell.ours is None and cell.metric in REPORTED_METRICS:
            columns.setdefault((cell.run.noise, cell.metric), cell.column)
    return [
        PaperCell(label, column, metric, None, Run(noise, label, request.tune, added=True))
        for label in request.added
        for (noise, metric), column in columns.items()
    ]


def reproduce(
    paper: Paper,
    original: Array | None,
    request: PaperRequest,
    progress: Callable[[float], None] = lambda share: None,
) -> PaperRun:
    """Run a paper's tables on its `original` image, or on its stand-in if that is None."""
    seed = request.seed
    clean = Page.of((paper.stand_in() if original is None else original)[paper.crop])
    cells = [table.cells(seed) for table in paper.tables]
    cells = [[*each, *_added_cells(each, request)] for each in cells]
    wanted = [cell.run for each in cells for cell in each if cell.ours is None]
    for figure in paper.figures if request.figures else ():
        wanted += figure.panels.values()
        wanted += (Run(figure.noise, label, request.tune, added=True) for label in request.added)
    noisy = {
        noise: corrupt(clean, parse_noises(noise), clean.depth.scale, (*seed_for(seed), 0)).loaded()
        for noise in dict.fromkeys(run.noise for run in wanted)
    }
    untouched = [
        Run(noise, "none")
        for noise in noisy
        if not any((r.noise, r.filter, r.added) == (noise, "none", False) for r in wanted)
    ]
    runs = list(dict.fromkeys([*untouched, *wanted]))
    items = [
        (run, request.added[run.filter] if run.added else parse_steps(run.filter), noisy[run.noise])
        for run in runs
    ]
    work = functools.partial(_score, clean, seed, request.pictures or request.figures)
    rows: dict[Run, compare.Row] = {}
    for run, row in zip(runs, workers.run(work, items, request.jobs), strict=True):
        rows[run] = row
        progress(len(rows) / len(runs))

    def reproduction(table: PaperTable, its_cells: Sequence[PaperCell]) -> Reproduction:
        results = [_result(cell, rows.get(cell.run)) for cell in its_cells]
        values = {(r.cell.row, r.cell.column): r.ours for r in results if not r.cell.run.added}
        verdict = table.judge(values) if table.judge else None
        return Reproduction(paper, table, results, verdict, table.uses_image and original is None)

    tables = list(map(reproduction, paper.tables, cells))
    return PaperRun(paper, tables, clean, original is None, rows)
