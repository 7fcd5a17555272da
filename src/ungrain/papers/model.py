"""The records that describe a paper: its image, its tables of printed values, and their claims."""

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
    """Whether the user added this run, as opposed to its being in the paper."""


@frozen
class PaperCell:
    """One cell of a paper's table: the printed value, and the run that gives our value."""

    row: str
    column: str
    metric: str
    paper: Decimal | int | None
    """The value as the paper prints it, with its trailing zeros; None if it prints none."""
    run: Run
    ours: float | None = None
    """Our value, if it needs no image; None if it is to be measured from the run."""


@frozen
class PaperResult:
    """A cell of a paper's table, with our value for it."""

    cell: PaperCell
    ours: float
    filter: str
    """The full spec that ran."""
    short_filter: str
    reconstruction: bool
    """Whether the filter is a reconstruction, which its source does not define in full."""
    saw_clean: bool = False
    """Whether the filter was tuned or trained on the clean image."""


CellValues = dict[tuple[str, str], float]
"""Our values in one table, by row and column."""


@frozen
class Verdict:
    """Whether our values bear out a paper's claim, and the evidence in words."""

    holds: bool
    evidence: str


@frozen
class Response:
    """A one-dimensional test signal and a filter's output for it, in grey levels."""

    name: str
    signal: Array
    output: Array


@frozen
class PaperTable:
    """One of a paper's tables, with the claim that the paper draws from it."""

    name: str
    caption: str
    cells: Callable[[int], Sequence[PaperCell]]
    """A function from the random seed to the table's cells."""
    claim: str
    judge: Callable[[CellValues], Verdict] | None
    """A function that tests the claim on our values; None if the claim is not judged.

    In a table that uses an image, it may look only at the order of the values, since the image may
    be a stand-in.
    """
    uses_image: bool = True
    responses: Callable[[], Sequence[Response]] = tuple
    notes: Sequence[str] = ()
    ratings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The authors' ratings by eye of their own results, by column and then by row."""


@frozen
class Figure:
    """One of a paper's figures: the results of several filters under one noise."""

    name: str
    caption: str
    noise: str
    panels: Mapping[str, Run]
    """The runs to show, by their labels. The noisy image is a run of `none`."""
    clean: bool = True
    """Whether the clean image comes first."""
    residuals: bool = False
    """Whether the panels show what each filter removed, and not its result."""
    part: tuple[slice, slice] = field(default=(slice(None), slice(None)))
    """The rows and columns of the image that are shown."""


@frozen
class Paper:
    name: str
    citation: str
    original: str
    """The name of the paper's image."""
    stand_in: Callable[[], Array]
    """A function that gives the image to use when the original is not at hand."""
    tables: Sequence[PaperTable]
    figures: Sequence[Figure]
    crop: tuple[slice, slice] = field(default=(slice(None), slice(None)))
    """The rows and columns of the image that the paper uses."""


def printed(text: str) -> list[list[Decimal]]:
    """Parse lines of numbers into rows of `Decimal`, which keeps the digits as printed."""
    return [list(map(Decimal, line.split())) for line in text.strip().splitlines()]


def _numbered(name: str) -> tuple[bool, str]:
    """Parse a name such as `2`, `Table II` or `fig. 2` into (is a figure, its Arabic number)."""
    kind, number = re.split(r"(?<![a-z])(?=[iv]+$)|(?=\d)|$", name.lower().strip(), maxsplit=1)
    return kind.startswith("f"), {"i": "1", "ii": "2", "iii": "3", "iv": "4"}.get(number, number)


def with_tables(papers: Sequence[Paper], names: Sequence[str]) -> list[Paper]:
    """Return the papers cut down to the named tables, leaving out those that have none.

    No names means every table. An unknown name raises `UsageError`.
    """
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
    """Judge whether one of `rows` has the least value in every column, or in `enough` columns."""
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
