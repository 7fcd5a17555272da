"""Sends pictures to a sheet, an HTML report or the terminal. Imported only when one is wanted."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ungrain import files
from ungrain.cli import console
from ungrain.errors import UsageError
from ungrain.image.page import Page
from ungrain.report import html, screen
from ungrain.report.panels import Block
from ungrain.report.sheet import sheet

SHEET_OPTIONS = files.WriteOptions(compression=6)


def sheet_format(path: str) -> files.Format:
    if files.is_stream(path):
        return files.FORMATS["png"]
    if not (extension := os.path.splitext(path)[1]):
        raise UsageError(f"{path}: give the sheet an image's extension, such as .png")
    return files.format_named(extension)


def check(sheet: str | None, report: str | None) -> None:
    """Raise if the sheet's name is not an image's, or if the report's is."""
    if sheet:
        sheet_format(sheet)
    if report and files.format_of_name(report):
        raise UsageError(f"{report}: --report writes an HTML page; for a picture, use --sheet")


def write_sheet(path: str, blocks: Sequence[Block]) -> None:
    files.save(path, [Page.of(sheet(blocks))], sheet_format(path), SHEET_OPTIONS)


def write_report(path: str, title: str, sections: Sequence[str]) -> None:
    files.write_bytes(path, html.page(f"ungrain {title}", console.command_line(), sections))


def show(blocks: Sequence[Block]) -> None:
    if terminal := screen.find():
        terminal.draw(blocks)
    else:
        console.warnings(["--show has no terminal to draw on; use --sheet FILE.png"])
