"""The rules that mend a command line's filters and noises."""

from __future__ import annotations

import itertools
import os
import re
from pathlib import Path
from typing import Any

from ungrain import files
from ungrain.cli.options import STRAY
from ungrain.cli.suggestions.argv import FILTER, NOISE, OUTPUT, Line, Word, exists
from ungrain.errors import UngrainError
from ungrain.specs import spec
from ungrain.specs.mending import key_of, mended, other_than
from ungrain.specs.registry import FILTERS, NOISES, PLUGIN_FILES, Catalogue, normalise
from ungrain.specs.saved import parse_filters

TABLES = ("compare", "preview", "reproduce")
"""Where a second filter is a second row, and not a second step."""
USUAL_FILTERS = ("auto", "learned", "median")
"""With no -f, a key that was typed as an option goes to the first of these that has it."""


def _catalogue(word: Word) -> Catalogue[Any]:
    return FILTERS if word.flag in FILTER else NOISES


def _judged(line: Line) -> list[Word]:
    """The specs that can be told right from wrong. A file that has not run may declare any name."""
    unrun = any(os.path.realpath(str(x.value)) not in PLUGIN_FILES for x in line.given("--plugin"))
    return line.given(*NOISE) if unrun else line.specs


def _lists(line: Line) -> bool:
    return line.command in (*TABLES, "tune")


def _valid(text: str, catalogue: Catalogue[Any], line: Line) -> bool:
    try:
        for each in spec.swept(text) if _lists(line) else [text]:
            if catalogue is FILTERS:
                parse_filters(each, searchable=_lists(line))
            else:
                spec.parse_noises(each)
    except UngrainError:
        return False
    return True


def join_strays(line: Line) -> None:
    """Arguments that are no files: the rest of the option before them, or a spec without -f."""
    for word in line.arguments:
        index, text = line.words.index(word), str(word.value)
        before = line.words[index - 1] if index else Word(None)
        if exists(text) or files.format_of_name(text) or line.command in ("filters", "noises"):
            continue
        if whole := _continued(before, text):
            before.value = whole
            line.replace(word)
        elif before in line.specs and mended(text, _catalogue(before), lists=True):
            word.flag = before.flag
        elif line.spec_flag in line.options and line.command != "reproduce":
            known = _catalogue(Word(line.spec_flag)).names()
            word.flag = line.spec_flag if normalise(text.partition(":")[0]) in known else None


def _continued(option: Word, text: str) -> str | None:
    """The option's value with `text` as its end, if it can be that."""
    value = option.value or ""
    if option.flag in ("--crop", "--metrics"):
        return f"{value.rstrip(',')},{text}"
    if option.flag not in (*FILTER, *NOISE):
        return None
    if text.startswith("+") or value.endswith("+"):
        return value + text
    joined = f"{value} {text}"
    fits = STRAY.fullmatch(text) or mended(spec.split(joined)[-1], _catalogue(option), lists=True)
    return joined if fits else None


def name_files(line: Line) -> None:
    """A saved filter without its @, and a Python file, which only --plugin may run."""
    for word in line.given(*FILTER):
        path = str(word.value).removeprefix("@")
        if os.path.isfile(path) and path.endswith(".py"):
            source = Path(path).read_text("utf-8", "replace")
            found = re.search(r"@[\w.]*image_filter\b.*?^def (\w+)", source, re.M | re.S)
            if found:
                line.replace(word, Word("--plugin", path), Word(word.flag, normalise(found[1])))
        elif os.path.isfile(path) and path.endswith(".json"):
            word.value = f"@{path}"
    for word in line.given("--plugin"):
        if not exists(word.value) and exists(f"{word.value}.py"):
            word.value = f"{word.value}.py"


def redirect(line: Line) -> None:
    """A noise where a filter belongs, or a filter where a noise does."""
    if line.command in ("filters", "noises") and line.arguments:
        word = line.arguments[0]
        for command in (line.command, "filters", "noises"):
            catalogue: Catalogue[Any] = FILTERS if command == "filters" else NOISES
            if name := mended(str(word.value).partition(":")[0], catalogue):
                line.command, word.value = command, name.partition(":")[0]
                break
    for word in _judged(line):
        first, own = spec.split(str(word.value))[0], _catalogue(word)
        suits_own, suits_other = (mended(first, each, True) for each in (own, other_than(own)))
        misplaced = line.command == "add-noise" and word.flag in FILTER
        if suits_other and (misplaced or not suits_own):
            word.flag = "-n" if word.flag in FILTER else "-f"
    kinds = {word.flag in FILTER for word in line.specs}
    if line.command in ("denoise", "add-noise") and len(kinds) == 1:
        line.command = "denoise" if kinds == {True} else "add-noise"


def respell(line: Line) -> None:
    """Each step as it should be written, and a list of names as a chain or as rows."""
    for word in _judged(line):
        catalogue, text = _catalogue(word), str(word.value)
        if "@" in text:
            continue
        names = "|".join(map(re.escape, catalogue.names()))
        rows = re.split(rf"[,;|> ]+(?=(?:{names})(?:[:,;|>]|$| +[a-z]))", text)
        if not all(mended(row, catalogue, _lists(line)) for row in rows):
            rows = [text]
        rows = [
            "+".join(_step(step, catalogue, line) for step in spec.split(row) if step.strip())
            for row in rows
        ]
        rows = rows if line.command in TABLES else ["+".join(rows)]
        line.replace(word, *(Word(word.flag, row) for row in rows))


def _step(text: str, catalogue: Catalogue[Any], line: Line) -> str:
    if _valid(text, catalogue, line):
        return text.replace(" ", "")
    return mended(text, catalogue, _lists(line)) or text


def place_keys(line: Line) -> None:
    """A spec's key typed as an option. It goes to the nearest earlier spec that has it."""
    for word in line.unknown():
        name, index = str(word.flag).lstrip("-"), line.words.index(word)
        if word.value is None or word.flag in (*FILTER, *NOISE, *OUTPUT):
            continue
        specs = sorted(line.specs, key=lambda x: (index - line.words.index(x)) % len(line.words))
        usual = NOISES.names() if line.command == "add-noise" else USUAL_FILTERS
        candidates = specs or [Word(line.spec_flag, each) for each in usual]
        for exactly, taker in itertools.product((True, False), candidates):
            if _add_key(taker, name, word.value, exactly):
                line.replace(word, *([] if specs else [taker]))
                break


def _add_key(word: Word, name: str, value: str, exactly: bool) -> bool:
    steps, catalogue = spec.split(str(word.value)), _catalogue(word)
    for index, step in enumerate(steps):
        entry = catalogue.entries.get(normalise(step.partition(":")[0]))
        takes = entry and (name in entry.parameters if exactly else key_of(name, entry))
        if takes and (whole := mended(f"{step} {name}={value}", catalogue, lists=True)):
            word.value = "+".join([*steps[:index], whole, *steps[index + 1 :]])
            return True
    return False


def all_valid(line: Line) -> bool:
    return all(_valid(str(word.value), _catalogue(word), line) for word in _judged(line))
