"""Prints results to standard output, and notes, warnings, errors and progress to standard error."""

from __future__ import annotations

import contextlib
import os
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence

from ungrain import files
from ungrain.cli.progress import Bar
from ungrain.errors import UsageError
from ungrain.report.table import OutputFormat, Report, printable

EXPORTS = {
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".tex": "latex",
    ".txt": "table",
    ".html": "html",
}
_bars: list[Bar] = []
_quiet = False


def be_quiet(quiet: bool) -> bool:
    """Turn off notes, warnings and progress if `quiet`, and return it, as Typer's callback."""
    global _quiet
    _quiet = _quiet or quiet
    return quiet


def wipe_progress() -> None:
    for bar in _bars:
        bar.wipe()


def _say(prefix: str, message: str) -> None:
    lines = map(printable, f"{prefix}{message}".split("\n"))
    wipe_progress()
    print("\n".join(lines), file=sys.stderr)


def notes(messages: Iterable[str], prefix: str = "") -> None:
    """Print each message to standard error, unless `--quiet` was given."""
    for message in () if _quiet else messages:
        _say(prefix, message)


def warnings(messages: Iterable[str]) -> None:
    notes(messages, "warning: ")


def error(message: object) -> None:
    _say("error: ", str(message))


def command_line() -> str:
    return shlex.join(["ungrain", *sys.argv[1:]])


def export_format(path: str) -> str:
    if format := EXPORTS.get(os.path.splitext(path)[1].lower()):
        return format
    raise UsageError(f"{path}: --export takes its format from one of {', '.join(EXPORTS)}")


def _rendered(report: Report, format: str) -> str:
    if format == "table":
        from ungrain.report import terminal

        return terminal.as_text(report)
    if format == "html":
        from ungrain.report import html

        return html.page(
            "ungrain", command_line(), list(map(html.table_html, report.tables))
        ).decode()
    from ungrain.report.text import RENDERERS

    return RENDERERS[format](report)


def export(report: Report, paths: Sequence[str] | None) -> None:
    """Write a report to each path, in the format that the path's extension names."""
    for path in paths or ():
        text = _rendered(report, export_format(path))
        files.write_bytes(path, text.encode(errors="backslashreplace"))


def show(report: Report, format: OutputFormat, exports: Sequence[str] | None = None) -> None:
    """Write a report to the files `exports`, and then print it in `format`.

    The files come first, since the reader of a pipe may end the process at any line.
    """
    export(report, exports)
    if format == "table":
        from ungrain.report import terminal

        terminal.show(report)
    else:
        sys.stdout.write(_rendered(report, format))


@contextlib.contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Bar]:
    """Yield a progress bar, which is drawn only on a terminal and once the run has proved long."""
    bar = Bar(what, total)
    with contextlib.ExitStack() as stack:
        if not _quiet and sys.stderr.isatty():
            _bars.append(bar)
            stack.callback(_bars.remove, bar)
            bar.start()
            stack.callback(bar.stop)
        yield bar
