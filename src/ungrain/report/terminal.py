"""Reports as rich tables that fit the terminal, with no number broken across lines."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ungrain.report import layout
from ungrain.report.table import Cell, Report, Table, printable

FILE_WIDTH = 80
BEST_MARK = "*"
"""The sign before a column's best value. Unlike colour, it survives a pipe and NO_COLOR."""


def _aligned(cells: Sequence[Cell]) -> list[Text]:
    """Return numbers padded to one width, with their points aligned and the best marked."""
    texts = [
        Text(BEST_MARK * cell.best + printable(cell.text), "bold green" if cell.best else "")
        for cell in cells
    ]
    pads = layout.padding([cell.text for cell in cells])
    width = max(text.cell_len + len(pad) for text, pad in zip(texts, pads, strict=True))
    return [
        Text.assemble(" " * (width - text.cell_len - len(pad)), text, " " * len(pad))
        for text, pad in zip(texts, pads, strict=True)
    ]


def _column(table: Table, index: int) -> list[Text]:
    """Return column `index` as rich text: its heading, then its cells."""
    cells = table.column(index)
    heading = layout.heading_lines(table.header[index])
    if index < table.text_columns:
        return [Text("\n".join(heading)), *(Text(printable(cell.text)) for cell in cells)]
    texts = _aligned(cells)
    if any(cell.paper for cell in cells):
        papers = _aligned([cell.paper or Cell("") for cell in cells])
        texts = [
            Text.assemble(ours, " / " if cell.paper else "   ", paper)
            for cell, ours, paper in zip(cells, texts, papers, strict=True)
        ]
    # Padded here, since rich would strip the spaces that align the points before it justified.
    width = max(texts[0].cell_len, *(Text(line).cell_len for line in heading))
    for text in texts:
        text.pad_left(width - text.cell_len)
    return [Text("\n".join(line.rjust(width) for line in heading)), *texts]


def _width(column: Sequence[Text]) -> int:
    return max(line.cell_len for text in column for line in text.split("\n") or [text])


def _drawn(table: Table, room: int, headed: bool, first_width: int) -> list[RichTable]:
    """Convert a table to rich tables: as many parts as it takes to fit `room` characters.

    `headed` shows the header. `first_width`, unless it is 0, fixes the first column's width.
    """
    widths = [_width(_column(table, i)) for i in range(len(table.header))]
    made = []
    for part, words in layout.parts(table, widths, room):
        drawn = RichTable(
            box=box.SIMPLE_HEAD,
            show_header=headed,
            show_edge=False,
            pad_edge=False,
            collapse_padding=True,
        )
        columns = [_column(part, i) for i in range(len(part.header))]
        if part.text_columns == 1:
            columns[0][1:] = [
                Text("\n".join(layout.wrapped(label.plain, words))) for label in columns[0][1:]
            ]
        for index, column in enumerate(columns):
            drawn.add_column(
                column[0],
                overflow="fold",
                no_wrap=index >= part.text_columns,
                width=first_width if first_width and not index else None,
            )
        for row in list(zip(*columns, strict=True))[1:]:
            drawn.add_row(*row)
        made.append(drawn)
    return made


def _pieces(command: str, ends: str) -> list[str]:
    """Split a command after each of the characters `ends`, but never within quotes.

    There, the backslash that continues a line would become part of the text.
    """
    return re.findall(rf"""(?:'[^']*'|"[^"]*"|[^{ends}])+[{ends}]?""", command)


def pasteable(label: str, command: str, width: int) -> list[str]:
    """Wrap "label: command" to `width`, with backslashes so that a shell reads it as one line."""
    heading = f"{label}: "
    lines = [heading]
    for word in _pieces(command, " "):
        for piece in [word] if len(word) < width else _pieces(word, ",:+"):
            if len(lines[-1] + piece) >= width:
                lines[-1:] = f"{label}:" if lines == [heading] else f"{lines[-1]}\\", ""
            lines[-1] += piece
    return lines


def as_text(report: Report) -> str:
    out = io.StringIO()
    show(report, Console(file=out, width=FILE_WIDTH, color_system=None))
    return out.getvalue()


def show(report: Report, console: Console | None = None) -> None:
    console = console or Console(highlight=False)
    # Several tables of words alone read as the sections of one list.
    sections = len(report.tables) > 1 and all(
        table.text_columns == len(table.header) for table in report.tables
    )
    first_width = max(_width(_column(table, 0)) for table in report.tables) if sections else 0
    for index, table in enumerate(report.tables):
        if index:
            console.print()
        if table.title:
            console.print(Text(printable(table.title), "bold"))
        parts = _drawn(table, console.width, not sections, first_width) if table.rows else []
        for number, part in enumerate(parts):
            console.print(*[""] * bool(number), part)
        for note in table.notes:
            console.print(Text(printable(note)))
        for label, command in table.commands:
            for line in pasteable(printable(label), printable(command), console.width):
                console.print(Text(line), soft_wrap=True)
