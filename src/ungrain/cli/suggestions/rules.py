"""From a command that failed to the one that was probably meant. It is printed, never run.

Each rule mends one kind of slip. What they leave is offered only if it would parse.
"""

from __future__ import annotations

import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Sequence
from typing import Any

import typer

from ungrain import files
from ungrain.cli.console import EXPORTS
from ungrain.cli.suggestions import spec_rules
from ungrain.cli.suggestions.argv import DASHES, FILTER, NOISE, OUTPUT, Line, Word, exists
from ungrain.errors import UngrainError
from ungrain.specs.mending import meant, mended
from ungrain.specs.registry import FILTERS, NOISES, normalise
from ungrain.study.metrics import METRICS

COMMANDS = {
    "denoise": "clean run apply convert process smooth",
    "add-noise": "noise corrupt addnoise",
    "preview": "show view look",
    "compare": "benchmark score measure metrics evaluate",
    "tune": "optimise optimize train fit",
    "estimate": "analyse analyze info identify",
    "filters": "list",
}
OPTIONS = {
    "--output": "o out outfile outdir outputdir outputfile dest destination",
    "--filter": "m method algorithm algo model",
    "--jobs": "threads workers cores cpus",
    "--reference": "ref clean truth original",
    "--depth": "bits bitdepth",
    "--to": "format type ext",
    "--format": "to",
    "--export": "save",
    "--show": "preview display view",
    "--report": "html",
}
NEEDLESS = ("--force", "--overwrite", "--yes", "-y", "--verbose", "-v", "--input", "--in", "-i")
CHOICES = {
    "markdown": "md",
    "latex": "tex",
    "table": "text txt plain",
    "float": "32 f32 float32",
    "16": "uint16",
    "8": "uint8",
    "nearest": "edge replicate clamp",
    "zero": "constant black",
    "symmetric": "reflect",
    "wrap": "periodic circular",
    "luma": "y luminance brightness",
    "chroma": "colour color cbcr",
    "t": "time",
    "z": "depth",
    "ramponi": "rational",
    "khriji": "gabbouj mrhf",
    "kroner": "polynomial",
    "seemann": "tischer fuels",
}


def advice(arguments: Sequence[str], app: Any, usage: bool = True) -> str | None:
    """One line that leads out of a failed command, if a slip can be found in it.

    If it was a file that failed, and not the `usage`, only a word taken for a file can be the slip.
    """
    arguments = [word for word in arguments if word not in ("-h", "--help")]
    if arguments[:1] in (["-q"], ["--quiet"]):
        arguments = [*arguments[1:], arguments[0]]
    if not arguments or "--" in arguments:
        return None
    if arguments[0].lower() == "help":
        return f"Try: {shlex.join(['ungrain', *arguments[1:2], '--help'])}"
    if arguments[0].lower() in ("version", "-v"):
        return "Try: ungrain --version"
    if (line := _with_command(list(arguments), app.commands)) is None:
        return None
    typed, inputs = list(line), line.arguments
    mistaken_files = (spec_rules.join_strays, spec_rules.name_files)
    specs = (spec_rules.redirect, spec_rules.respell, spec_rules.place_keys)
    rules = (_options, *mistaken_files, *specs, _choices, _destinations)
    for rule in rules if usage else mistaken_files:
        rule(line)
    for key in (str(word.flag).lstrip("-") for word in line.unknown()):
        if takers := [entry.name for entry in FILTERS if key in entry.parameters][:6]:
            return f"{key} is a key of {', '.join(takers)}; write it as in -f {takers[0]}:{key}=N"
    unchanged = typed == list(line) and typed[0] == arguments[0] and not line.respelled
    if unchanged or not _parses(line):
        return None
    lost = [word.value for word in inputs if word.flag == "-o" and os.path.isfile(str(word.value))]
    caution = f" (it replaces {lost[0]})" if lost else ""
    return f"Try{caution}: {shlex.join(['ungrain', *line])}"


def _with_command(words: list[str], commands: dict[str, Any]) -> Line | None:
    if words[:2] == ["add", "noise"]:
        words[:2] = ["add-noise"]
    for index, word in enumerate(words):
        if word in commands and words[index - 1 : index] not in (["-o"], ["--output"]):
            return Line(word, words[:index] + words[index + 1 :], commands)
    first = words[0]
    if not (exists(first) or files.format_of_name(first) or DASHES.match(first)):
        if first == "filter" and any(map(exists, words[1:])):
            return Line("denoise", words[1:], commands)
        if name := meant(first, commands, COMMANDS):
            return Line(name, words[1:], commands)
    if any(exists(word) or files.format_of_name(word) for word in words):
        return Line("denoise", words, commands)
    return Line("filters", [first], commands) if mended(first, FILTERS) else None


def _options(line: Line) -> None:
    """Other programs' flags, misspelt ones, and a filter's or a format's name used as one."""
    keys = {key for entry in (*FILTERS, *NOISES) for key in entry.parameters}
    for word in line.unknown():
        name = str(word.flag).lstrip("-")
        freed = [Word(None, word.value)] if word.value is not None else []
        if word.flag in NEEDLESS:
            line.replace(word, *freed)
        elif word.flag in (*FILTER, *NOISE, *OUTPUT) or name in keys:
            continue
        elif "--format" in line.options and name in (*EXPORTS.values(), "md", "tex"):
            if os.path.splitext(word.value or "")[1] in EXPORTS:
                word.flag = "--export"
            else:
                line.replace(word, Word("--format", name), *freed)
        elif normalise(name) in (NOISES if line.spec_flag == "-n" else FILTERS).names():
            line.replace(word, Word(line.spec_flag, name), *freed)
        elif flag := meant(name, [each for each in line.options if each[1] == "-"], OPTIONS):
            flag = line.options[flag].opts[0]
            bare = line.options[flag].is_flag
            line.replace(word, *([Word(flag), *freed] if bare else [Word(flag, word.value)]))


def _choices(line: Line) -> None:
    parameters = line.commands[line.command].params
    first = next(each for each in parameters if each.param_type_name == "argument")
    pairs = [(word, line.options[word.flag]) for word in line.words if word.flag in line.options]
    for word, parameter in [*pairs, *((word, first) for word in line.arguments[:1])]:
        choices = list(getattr(parameter.type, "choices", ()))
        if choices and word.value is not None and word.value not in choices:
            plain = unicodedata.normalize("NFKD", word.value).encode("ascii", "ignore").decode()
            word.value = meant(plain, choices, CHOICES) or word.value
    for word in line.given("--metrics", "--metric"):
        names = re.split(r"[,+/ ]+", str(word.value))
        word.value = ",".join(meant(name, METRICS) or name for name in names)


def _free_name(source: str, suffix: str) -> str:
    if not os.path.isfile(source) and not files.format_of_name(source):
        return f"{suffix}.png" if source == "-" else f"{suffix}/"
    stem, own = os.path.splitext(source)
    format = files.format_of_name(source)
    return f"{stem}-{suffix}{own if format and format.writable else '.png'}"


def _destinations(line: Line) -> None:
    """A result with nowhere to go, or with the wrong option for its kind of file."""
    inputs, outputs = line.arguments, line.given(*OUTPUT)
    for word in line.given(*OUTPUT, "--sheet", "--report", "--export", "--format"):
        extension = os.path.splitext(str(word.value))[1].lower()
        picture = "--sheet" if files.format_of_name(str(word.value)) else None
        right = {**dict.fromkeys(EXPORTS, "--export"), ".html": "--report"}.get(extension, picture)
        if right in line.options and not (word in outputs and "-o" in line.options):
            word.flag = right
    if "-o" not in line.options or not inputs:
        return
    first = str(inputs[0].value)
    suffix = {"add-noise": "noisy", "preview": "look"}.get(line.command, "clean")
    batch = "--to" in line.options and all(exists(each.value) for each in inputs)
    for word in outputs:
        stem = os.path.splitext(path := str(word.value))[0]
        if path in ("-", "/dev/stdout") and sys.stdout.isatty():
            word.value = _free_name(first, suffix)
        elif batch and inputs[1:] and files.format_of_name(path) and "{" not in path:
            word.value = f"{stem}/"
    if line.command == "tune":
        if len(inputs) == 2 and not line.given("--reference"):
            inputs[1].flag = "--reference" if exists(inputs[1].value) else "-o"
    elif outputs or line.given("--in-place"):
        return
    elif len(inputs) == 2 or (inputs[1:] and not os.path.isfile(str(inputs[-1].value))):
        inputs[-1].flag = "-o"
    elif line.command != "preview":
        piped = first == "-" and not sys.stdout.isatty()
        target = "-" if piped else f"{suffix}/" if inputs[1:] else _free_name(first, suffix)
        line.words.append(Word("-o", target))


def _parses(line: Line) -> bool:
    # Parsing would run these files.
    plugins = line.given("--plugin")
    rest = [x for word in line.words if word not in plugins for x in (word.flag, word.value) if x]
    try:
        line.commands[line.command].make_context(line.command, rest)
    except (typer.TyperException, typer.Exit, UngrainError):
        return False
    return spec_rules.all_valid(line)
