"""Suggests the command that was probably meant by one that failed. It is printed, never run."""

import os
import shlex
from typing import Any

from ungrain.cli.suggestions import rules
from ungrain.cli.suggestions.argv import CommandLine
from ungrain.specs.registry import FILTERS


def suggestion(arguments: list[str], commands: dict[str, Any], usage_error: bool) -> str | None:
    """Return a line of advice, usually "Try: ungrain …", for a failed command line; or None.

    `commands` are Typer's, by name. If `usage_error` is false, it was a file that failed, so only
    the words that were taken for files are corrected.
    """
    if arguments[0].lower() in ("help", "version", "-v"):
        rest = [*arguments[1:2], "--help"] if arguments[0].lower() == "help" else ["--version"]
        return f"Try: {shlex.join(['ungrain', *rest])}"
    if (line := CommandLine.read(arguments, commands)) is None:
        return None
    inputs, as_read = line.given(None), line.text()
    for rule in rules.FOR_USAGE if usage_error else rules.FOR_FILES:
        rule(line)
    for key in (
        word.flag[2:] for word in line.words if word.flag and word.flag not in line.options
    ):
        if takers := [entry.name for entry in FILTERS if key in entry.parameters][:6]:
            return f"{key} is a key of {', '.join(takers)}; write it as in -f {takers[0]}:{key}=N"
    if line.text() == (arguments if usage_error else as_read) or not line.parses():
        return None
    replaced = [x.value for x in inputs if x.flag == "-o" and os.path.isfile(x.value)]
    caution = f" (it replaces {replaced[0]})" if replaced else ""
    return f"Try{caution}: {shlex.join(['ungrain', *line.text()])}"
