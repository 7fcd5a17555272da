"""Rules that each correct one kind of slip, by editing a command line in place."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path

from ungrain import files
from ungrain.cli.console import EXPORTS
from ungrain.cli.suggestions.argv import CommandLine, Word, is_path
from ungrain.cli.suggestions.spelling import CATALOGUES, closest, is_valid, respelled
from ungrain.specs import spec
from ungrain.specs.declarations import normalise
from ungrain.specs.registry import FILTERS, NOISES

NEEDLESS = "--force", "--overwrite", "--yes", "-y", "--verbose", "-v", "--input", "--in", "-i"
"""Flags that other programs have and ungrain does not need, which are simply dropped."""


def _spec_flag(line: CommandLine) -> str:
    return "-n" if line.command == "add-noise" else "-f"


def unknown_options(line: CommandLine) -> None:
    """Correct unknown options: other programs' flags, misspellings, formats, filters and keys.

    A format becomes `--format`, a filter's name a spec, and a key part of a spec.
    """
    flag, options = _spec_flag(line), line.options
    keys = {key for entry in (*FILTERS, *NOISES) for key in entry.parameters}
    for word in [
        each for each in line.words if each.flag not in (None, "-f", "-n", "-o", *options)
    ]:
        name, freed = str(word.flag).lstrip("-"), [Word(None, word.value)] * bool(word.value)
        option = closest(name, (each for each in options if each[:2] == "--"), "options")
        if word.flag in NEEDLESS:
            line.replace(word, *freed)
        elif "--format" in options and name in EXPORTS.values():
            line.replace(word, Word("--format", name), *freed)
        elif name == "format" and f".{word.value}" in EXPORTS and "--export" in options:
            word.flag, word.value = "--export", f"run.{word.value}"
        elif name in CATALOGUES[flag].names() and name not in keys:
            line.replace(word, Word(flag, name), *freed)
        elif option and name not in keys:
            word.flag = options[option].opts[0]
        else:
            usual = [Word(flag, each) for each in ("auto", "learned", "median", "gaussian")]
            for taker in line.given("-f", "-n")[::-1] or usual:
                if whole := respelled(
                    f"{taker.value} {name} {word.value}", taker.flag, line.command
                ):
                    taker.value = whole
                    line.replace(word, *[taker] * (taker in usual))
                    break


def strays(line: CommandLine) -> None:
    """Join each argument that is no file to the option before it, or give it the missing -f."""
    for word in [] if line.command in ("filters", "noises", "reproduce") else line.given(None):
        before = [Word(None), *line.words][line.words.index(word)]
        if is_path(word.value):
            continue
        joined = f"{before.value} {word.value}"
        if before.flag == "-q" and word.value.isdigit():
            word.flag = "--quality"
            line.replace(before)
        elif before.flag in ("--crop", "--metrics"):
            before.value += f",{word.value}"
            line.replace(word)
        elif word.value.partition(":")[0] in FILTERS.names() and not before.value.endswith("+"):
            word.flag = _spec_flag(line)
        elif before.flag in CATALOGUES and (
            "+" in joined or respelled(joined, before.flag, line.command)
        ):
            before.value = joined
            line.replace(word)


def files_as_specs(line: CommandLine) -> None:
    """Correct a file given to -f: add a saved filter's @, or move a Python file to --plugin."""
    for word in line.given("-f"):
        if not os.path.isfile(path := word.value.removeprefix("@")):
            continue
        word.value, source = f"@{path}", Path(path).read_text("latin-1")
        if found := re.search(r"@[\w.]*image_filter\b.*?^def (\w+)", source, re.M | re.S):
            line.replace(word, Word("--plugin", path), Word("-f", normalise(found[1])))


def specs(line: CommandLine) -> None:
    """Correct specs: misspellings, lists of names, and a noise given as a filter or the reverse."""
    command = line.command
    if command in ("filters", "noises"):
        for word in line.given(None):
            name = closest(word.value, [*FILTERS.names(), *NOISES.names()], "names")
            line.command, word.value = (
                "filters" if name in FILTERS.names() else "noises",
                name or word.value,
            )
    for word in line.given("-f", "-n"):
        word.flag = "-n" if command == "add-noise" else word.flag
        if is_valid(word.value, word.flag, command) and " " not in word.value:
            continue
        if word.value.startswith("strength=") and "--strength" in line.options:
            word.flag, word.value = "--strength", word.value.partition("=")[2]
            continue
        names = "|".join(map(re.escape, CATALOGUES[word.flag].names()))
        rows = re.split(rf"[,;]\s*(?=(?:{names})(?:[:,;]|$))", word.value)
        rows = rows if command in ("compare", "preview", "reproduce") else ["+".join(rows)]
        for flag in word.flag, "-n" if word.flag == "-f" else "-f":
            chains = [
                [respelled(step, flag, command) or "" for step in spec.split(row)] for row in rows
            ]
            if all(map(all, chains)):
                line.replace(word, *(Word(flag, "+".join(chain)) for chain in chains))
                break
    if command in ("denoise", "add-noise") and (given := line.given("-f", "-n")):
        line.command = "denoise" if given[0].flag == "-f" else "add-noise"


def choices(line: CommandLine) -> None:
    """Correct a misspelt value of any option or argument that has a fixed set of choices."""
    for word in line.words:
        parameter = line.options.get(word.flag or next(iter(line.options)))
        known = getattr(getattr(parameter, "type", None), "choices", ())
        word.value = closest(word.value, known, "choices") or word.value


def destinations(line: CommandLine) -> None:
    """Correct outputs: supply a missing -o, and match each option to its file's extension."""
    for word in line.given(
        "--sheet", "--report", "--export", "--format", *["-o"] * ("-o" not in line.options)
    ):
        by_extension = dict.fromkeys(EXPORTS, "--export")
        if "--report" in line.options and word.flag != "--export":
            by_extension[".html"] = "--report"
        picture = "--sheet" if files.format_of_name(word.value) else word.flag
        word.flag = by_extension.get(os.path.splitext(word.value)[1].lower(), picture)
    inputs, outputs = line.given(None), line.given("-o", "--in-place")
    if "-o" not in line.options or not inputs:
        return
    stem, extension = os.path.splitext(inputs[0].value)
    suffix = "noisy" if line.command == "add-noise" else "clean"
    free_name = f"{stem}-{suffix}{extension}" if extension and not inputs[1:] else f"{suffix}/"
    for word in outputs:
        if word.value == "-" and sys.stdout.isatty():
            word.value = free_name
        elif inputs[1:] and files.format_of_name(word.value) and "{" not in word.value:
            word.value = f"{os.path.splitext(word.value)[0]}/"
    if line.command == "tune":
        if len(inputs) == 2:
            inputs[1].flag = "--reference" if os.path.exists(inputs[1].value) else "-o"
    elif not outputs and inputs[1:] and not (inputs[2:] and os.path.isfile(inputs[-1].value)):
        inputs[-1].flag = "-o"
    elif not outputs and line.command != "preview":
        line.words.append(Word("-o", free_name))


FOR_FILES = strays, files_as_specs
FOR_USAGE = unknown_options, strays, files_as_specs, specs, choices, destinations
