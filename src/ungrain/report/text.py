"""Renders reports as JSON, CSV, Markdown or LaTeX, escaping a user's text so that it stays text."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from ungrain.report.latex import as_latex
from ungrain.report.table import Cell, Report, Table, printable

JSON_VERSION = 1


def _finite(value: Any) -> Any:
    """Return a copy of nested data with NaN and infinities as None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(report: Report) -> str:
    return json.dumps({"version": JSON_VERSION, "rows": _finite(report.records)}, indent=2) + "\n"


def _csv_field(value: Any) -> Any:
    """Return a value for CSV: booleans and containers as JSON, and formula-like text guarded."""
    if isinstance(value, bool | list | dict):
        return json.dumps(_finite(value))
    # A spreadsheet would run it as a formula.
    return f"'{value}" if isinstance(value, str) and re.match(r"[=+\-@\t\r]", value) else value


def as_csv(report: Report) -> str:
    keys = list(dict.fromkeys(key for record in report.records for key in record))
    rows = ([_csv_field(record.get(key)) for key in keys] for record in report.records)
    return "".join(map(_csv_line, [keys, *rows]))


def _csv_line(fields: Iterable[Any]) -> str:
    # The writer quotes only the characters of its own line ending, so it is given both.
    csv.writer(line := io.StringIO(), lineterminator="\r\n").writerow(fields)
    return line.getvalue().removesuffix("\r\n") + "\n"


def markdown_text(text: str) -> str:
    """Escape text so that Markdown shows it literally."""
    text = re.sub(r"([\\`*_\[\]|~$])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(table: Table) -> str:
    def line(texts: Iterable[str]) -> str:
        return f"| {' | '.join(texts)} |"

    def cell(each: Cell) -> str:
        text = f"**{markdown_text(each.text)}**" if each.best else markdown_text(each.text)
        return f"{text} / {cell(each.paper)}" if each.paper else text

    rules = ("---" if i < table.text_columns else "---:" for i in range(len(table.header)))
    lines = [
        line(map(markdown_text, table.header)),
        line(rules),
        *(line(map(cell, row)) for row in table.rows),
    ]
    parts = [f"**{markdown_text(table.title)}**" * bool(table.title), "\n".join(lines)]
    parts += map(markdown_text, table.notes)
    parts.append(
        "\n".join(
            f"- {markdown_text(label)}: {markdown_text(text)}" for label, text in table.commands
        )
    )
    return "\n\n".join(filter(None, parts)) + "\n"


def as_markdown(report: Report) -> str:
    return "\n".join(map(markdown_table, report.tables))


RENDERERS: dict[str, Callable[[Report], str]] = {
    "json": as_json,
    "csv": as_csv,
    "markdown": as_markdown,
    "latex": as_latex,
}
