"""What a paper is: an image, tables of printed values, and a claim about each."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from decimal import Decimal

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array


@frozen
class Run:
    """One filter under one noise. Tables that share a run share its result."""

    noise: str
    filter: str
    tune: bool = False
    added: bool = False
    """Whether the user asked for it, and the paper did not."""


@frozen
class PaperCell:
    row: str
    column: str
    metric: str
    paper: Decimal | int | None
    """As it is printed, trailing zeros and all."""
    run: Run
    ours: float | None = None
    """Given here if the value needs no image; else measured from the run."""


@frozen
class PaperResult:
    cell: PaperCell
    ours: float
    filter: str
    """The full spec that ran."""
    short_filter: str
    reconstruction: bool
    saw_clean: bool = False


CellValues = dict[tuple[str, str], float]
"""Our values in one table, by row and column."""


@frozen
class Verdict:
    holds: bool
    evidence: str


@frozen
class Response:
    name: str
    signal: Array
    output: Array


@frozen
class PaperTable:
    name: str
    caption: str
    cells: Callable[[int], Sequence[PaperCell]]
    """From the seed."""
    claim: str
    judge: Callable[[CellValues], Verdict] | None
    """With an image, it may look only at the order of the values, since that may be a stand-in."""
    uses_image: bool = True
    responses: Callable[[], Sequence[Response]] = tuple
    notes: Sequence[str] = ()
    ratings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """What the authors judged by eye, by column and row."""


@frozen
class Figure:
    """Pictures under one noise."""

    name: str
    caption: str
    noise: str
    panels: Mapping[str, Run]
    """By their labels. The noisy image is a run of `none`."""
    clean: bool = True
    """Whether the clean image comes first."""
    residuals: bool = False
    part: tuple[slice, slice] = field(default=(slice(None), slice(None)))


@frozen
class Paper:
    name: str
    citation: str
    original: str
    """The name of the paper's image."""
    stand_in: Callable[[], Array]
    tables: Sequence[PaperTable]
    figures: Sequence[Figure]
    crop: tuple[slice, slice] = field(default=(slice(None), slice(None)))


def printed(text: str) -> list[list[Decimal]]:
    """Lines of numbers, each with the decimals that it was printed with."""
    return [list(map(Decimal, line.split())) for line in text.strip().splitlines()]


def _numbered(name: str) -> tuple[bool, str]:
    """Whether a name is a figure's, and its number: `2`, `Table II` and `fig. 2` all have one."""
    kind, number = re.split(r"(?<![a-z])(?=[iv]+$)|(?=\d)|$", name.lower().strip(), maxsplit=1)
    return kind.startswith("f"), {"i": "1", "ii": "2", "iii": "3", "iv": "4"}.get(number, number)


def with_tables(papers: Sequence[Paper], names: Sequence[str]) -> list[Paper]:
    """The papers that have any of these tables, each with those alone."""
    known = {_numbered(table.name) for paper in papers for table in paper.tables}
    for name in names:
        if _numbered(name) not in known:
            listed = "; ".join(
                f"{paper.name} has {', '.join(t.name.removeprefix('Table ') for t in paper.tables)}"
                for paper in papers
            )
            raise UsageError(f"there is no table '{name}' to reproduce; {listed}")
    wanted = set(map(_numbered, names)) or known
    cut = (replace(p, tables=[t for t in p.tables if _numbered(t.name) in wanted]) for p in papers)
    return [paper for paper in cut if paper.tables]


def leads(values: CellValues, rows: Sequence[str], enough: int | None = None) -> Verdict:
    """Whether one of `rows` has the least value in every column, or in `enough` of them."""
    columns = list(dict.fromkeys(column for _, column in values))
    winners = [
        min((key for key in values if key[1] == column), key=values.__getitem__)
        for column in columns
    ]
    lost = [f"{row} is best for {column}" for row, column in winners if row not in rows]
    won = len(columns) - len(lost)
    return Verdict(
        won >= (enough or len(columns)),
        "; ".join([f"true in {won} of {len(columns)} columns", *lost]),
    )
