"""Fits a table to a width: wraps its words, aligns its numbers, and splits off excess columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ungrain.report.table import HEADING_BREAK, Table, printable

GUTTER = 2
NARROWEST_WORDS = 18
"""The width in characters that labels wrap down to before a table is split into parts."""


def wrapped(text: str, width: int) -> list[str]:
    """Wrap text into lines of at most `width` characters.

    A line breaks after a space or between a spec's parts, and within a word only if it must.
    """
    lines = [""]
    for piece in re.findall(r".+?(?:[:,+/](?=[^\W\d])| +|$)", text):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
        while len(lines[-1].rstrip()) > width:
            lines[-1:] = lines[-1][:width], lines[-1][width:]
    return [line.rstrip() for line in lines]


def heading_lines(text: str) -> list[str]:
    """Split a heading into lines. A spec gets one line for its name and one for each key."""
    text = printable(text)
    parts = [
        part
        for each in text.split(HEADING_BREAK)
        for part in (re.split(r"(?<=[:,+])(?=[a-z])", each) if "=" in each else [each])
    ]
    return [line for part in parts for line in wrapped(part, NARROWEST_WORDS + GUTTER)]


def padding(numbers: Sequence[str]) -> list[str]:
    """Return for each number the padding, such as ".00" or "0", that aligns its decimal point.

    The caller leaves that much blank room after the number.
    """
    tails = [found[0] if (found := re.search(r"\.\d+$", text)) else "" for text in numbers]
    longest = re.sub(r"\d", "0", max(tails, key=len, default=""))
    return [
        longest[len(tail) :] if text[-1:].isdigit() else ""
        for text, tail in zip(numbers, tails, strict=True)
    ]


def parts(table: Table, widths: Sequence[int], room: int) -> list[tuple[Table, int]]:
    """Split a table, whose columns have these `widths`, into parts that each fit in `room`.

    Every part repeats the text columns, and is returned with the width that is left for them.
    """
    words = list(range(table.text_columns))
    least = min(sum(widths[i] for i in words), NARROWEST_WORDS * len(words))
    room -= GUTTER * (len(words) - 1)

    def width(group: Sequence[int]) -> int:
        return sum(widths[i] + GUTTER for i in group)

    numbers = range(len(words), len(widths))
    for count in range(len(numbers) or 1):
        size = -(-len(numbers) // (count + 1)) or 1
        groups = [numbers[i : i + size] for i in range(0, len(numbers) or 1, size)]
        if least + max(map(width, groups)) <= room:
            break
    return [
        (
            replace(
                table,
                header=[table.header[i] for i in (*words, *group)],
                rows=[[row[i] for i in (*words, *group)] for row in table.rows],
            ),
            max(room - width(group), least),
        )
        for group in groups
    ]
