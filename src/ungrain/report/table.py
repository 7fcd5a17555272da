"""Tables and reports as data, independent of the format in which they are written."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

from ungrain.image.frozen import frozen

OutputFormat = Literal["table", "csv", "json", "markdown", "latex", "html"]
Record = dict[str, Any]
HEADING_BREAK = " · "
"""Joins the parts of a heading. Where a heading may have several lines, each part gets its own."""


@frozen
class Cell:
    """One cell of a table: its text, its number if it has one, and whether it is marked as best."""

    text: str
    value: float | None = None
    best: bool = False
    paper: Cell | None = None
    """A paper's printed value, to stand beside ours."""


@frozen
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    commands: Sequence[tuple[str, str]] = ()
    """(label, text) pairs of specs or commands under the table.

    Every format keeps them pasteable.
    """
    text_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""
    name: str = ""
    """A short name for cross-references, such as a LaTeX label, where the title is too long."""

    def column(self, index: int) -> list[Cell]:
        return [row[index] for row in self.rows]


@frozen
class Report:
    """One result in two shapes: tables for people, and flat records for programs."""

    tables: Sequence[Table]
    records: Sequence[Record]


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, metric: str = "") -> str:
    """Format a score for a table: usually two decimals, four for SSIM and seconds; None is n/a."""
    if value is None:
        return "n/a"
    if math.isinf(value):
        return "∞"
    if metric in ("ssim", "seconds"):
        return f"{value:.4f}"
    return f"{value:.2f}" if not value or 0.1 <= abs(value) < 1e8 else f"{value:.3g}"


def number_cells(values: Sequence[float | None], metric: str, highest: bool) -> list[Cell]:
    """Return a cell for each value, with the best marked if there are several.

    The best is the greatest if `highest`, and otherwise the least.
    """
    known = [value for value in values if value is not None]
    best = (max if highest else min)(known) if len(known) > 1 else None
    return [Cell(number(v, metric), v, v is not None and v == best) for v in values]
