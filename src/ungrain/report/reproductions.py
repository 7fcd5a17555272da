"""The tables of `reproduce`: our value, then the paper's."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ungrain.image.raster import Array
from ungrain.papers.model import PaperResult
from ungrain.papers.runner import Reproduction
from ungrain.report.comparisons import ADDED, RECONSTRUCTION, SAW_CLEAN, footnotes
from ungrain.report.table import Cell, Record, Report, Table
from ungrain.study.metrics import ERRORS, HIGHER_IS_BETTER

BARS = "▁▂▃▄▅▆▇█"


def reproduction_report(
    reproductions: Sequence[Reproduction], specs: bool = False, sparklines: bool = False
) -> Report:
    """Build the report of `reproduce`.

    `specs` lists each row's spec under its table, and `sparklines` draws the one-dimensional
    responses as text.
    """
    records = [_record(each, result) for each in reproductions for result in each.results]
    return Report([_table(each, specs, sparklines) for each in reproductions], records)


def _decimals(printed: Decimal | int | None) -> int:
    """Return the number of digits after the point in a value as it was printed."""
    return len(str(printed).partition(".")[2])


def _record(reproduction: Reproduction, result: PaperResult) -> Record:
    cell = result.cell
    ratings = {
        f"paper_{column.lower()}": int(rows[cell.row])
        if rows[cell.row].isdigit()
        else rows[cell.row]
        for column, rows in reproduction.table.ratings.items()
        if cell.row in rows
    }
    return {
        "table": reproduction.name,
        "noise": cell.run.noise,
        "filter": result.filter,
        "metric": cell.metric,
        "paper": cell.paper and (float if _decimals(cell.paper) else int)(cell.paper),
        "ours": result.ours,
        "source": "stand-in" if reproduction.stand_in else "original",
        "reconstruction": result.reconstruction,
        "label": cell.row,
        **ratings,
    }


def _sparkline(values: Array, like: Array) -> str:
    """Draw `values` as a line of bar characters, scaled to the range of `like`."""
    heights = np.rint((values - like.min()) / np.ptp(like) * (len(BARS) - 1))
    return "".join(BARS[int(height)] for height in np.clip(heights, 0, len(BARS) - 1))


def _specs(results: Sequence[PaperResult]) -> list[tuple[str, str]]:
    """Return (label, spec) pairs to list under a table, merging cells that share a spec."""
    if len({result.short_filter for result in results}) == 1:
        return [("Filter", results[0].short_filter)]
    rows: dict[str, list[PaperResult]] = {}
    for result in results:
        rows.setdefault(_label(result), []).append(result)
    specs = []
    for row, line in rows.items():
        if len({result.short_filter for result in line}) > 1:
            specs += [(f"{row}, {result.cell.column}", result.short_filter) for result in line]
        elif line[0].short_filter not in (line[0].cell.row, "none"):
            specs.append((row, line[0].short_filter))
    return specs


def _label(result: PaperResult) -> str:
    """Return a result's row label, with the signs of its footnotes."""
    added = result.cell.run.added
    marks = ADDED * added + SAW_CLEAN * (added and result.saw_clean)
    return f"{result.cell.row} {marks}{RECONSTRUCTION * result.reconstruction}".rstrip()


def _column(results: Sequence[PaperResult], ranked: bool) -> dict[str, Cell]:
    """Return one column's cells by row label, each with our value and the paper's.

    If `ranked`, our best value and the paper's best are each marked.
    """
    metric = results[0].cell.metric
    ours = [result.ours for result in results]
    papers = [result.cell.paper for result in results if result.cell.paper is not None]
    pick = max if metric in HIGHER_IS_BETTER else min
    ranked = ranked and metric in ERRORS
    least = 0 if all(value.is_integer() for value in ours) else 1
    decimals = max(least, *map(_decimals, papers)) if papers else 2

    def cell(result: PaperResult) -> Cell:
        paper, beside = result.cell.paper, None
        if paper is not None:
            beside = Cell(str(paper), float(paper), ranked and paper == pick(papers))
        best = ranked and result.ours == pick(ours)
        return Cell(f"{result.ours:.{decimals}f}", result.ours, best, beside)

    return {_label(result): cell(result) for result in results}


def _agreement(results: Sequence[PaperResult]) -> str:
    """Return a sentence on how many pairs of rows, within a column, are in the paper's order."""
    pairs = [
        (a.ours < b.ours) == (a.cell.paper < b.cell.paper)
        for a, b in itertools.combinations(results, 2)
        if a.cell.column == b.cell.column and a.cell.metric in ERRORS
        if a.cell.paper is not None and b.cell.paper is not None and a.cell.paper != b.cell.paper
    ]
    return f"Within the columns, {sum(pairs)} of {len(pairs)} pairs are in the paper's order."


def _judgement(reproduction: Reproduction) -> list[str]:
    """Return the notes under a table: the paper's claim, and whether this run bears it out."""
    verdict, lines = reproduction.verdict, [f"Claim: {reproduction.table.claim}."]
    if verdict is None:
        lines.append("That is about the values, which depend on the image, so it is not judged.")
    elif reproduction.stand_in:
        outcome = "has that order" if verdict.holds else "has another order"
        lines.append(f"This run {outcome}: {verdict.evidence}.")
    else:
        outcome = "bears it out" if verdict.holds else "does NOT bear it out"
        lines.append(f"This run {outcome}: {verdict.evidence}.")
    if reproduction.stand_in:
        caution = "The image is a stand-in, so only the order can be compared, not the values."
        lines.insert(0, f"{caution} {_agreement(reproduction.results)} {reproduction.advice}")
    return lines


def _table(reproduction: Reproduction, specs: bool, sparklines: bool) -> Table:
    table, results = reproduction.table, reproduction.results
    rows: dict[str, list[str]] = {}
    for result in results:
        rows.setdefault(_label(result), []).append(result.cell.column)
    # The fullest row has the columns in the paper's order.
    columns = {
        name: _column([r for r in results if r.cell.column == name], table.uses_image)
        for name in max(rows.values(), key=len)
    }
    for name, ratings in table.ratings.items():
        columns[name] = {row: Cell(rating) for row, rating in ratings.items()}

    notes = [*_judgement(reproduction), *table.notes, *footnotes(list(rows))]
    runs = [result.cell.run for result in results]
    if any(run.tune for run in runs) and any(run.added and not run.tune for run in runs):
        notes.append("The paper's rows are tuned on the clean image; --tune tunes yours too.")
    for response in table.responses() if sparklines else ():
        notes.append(f"{response.name} in   {_sparkline(response.signal, response.signal)}")
        notes.append(f"{response.name} out  {_sparkline(response.output, response.signal)}")
    image = "stand-in" if reproduction.stand_in else reproduction.paper.original
    pairs = "; ours / paper" * any(result.cell.paper is not None for result in results)
    return Table(
        f"{reproduction.name}{f' ({image})' * table.uses_image}: {table.caption}{pairs}",
        ["", *columns],
        [[Cell(row), *(cells.get(row, Cell("")) for cells in columns.values())] for row in rows],
        notes,
        _specs(results) if specs else (),
        name=reproduction.name,
    )
