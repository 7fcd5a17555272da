"""Finds the name, key or spec that a misspelt one probably meant."""

from __future__ import annotations

import difflib
import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ungrain.errors import UngrainError
from ungrain.specs import spec
from ungrain.specs.declarations import Declaration
from ungrain.specs.registry import FILTERS, NOISES, Catalogue
from ungrain.specs.saved import parse_filters

ALIASES = tomllib.loads(Path(__file__).with_name("aliases.toml").read_text("utf-8"))
CATALOGUES: dict[str | None, Catalogue[Any]] = {"-f": FILTERS, "-n": NOISES}
TAKE_LISTS = "compare", "preview", "reproduce", "tune"
"""The commands whose specs may list several values, as in `size=3/5/7`."""
LIKENESS = 0.7
"""The least similarity, as difflib's ratio, at which a word counts as a misspelling of a name."""


def closest(word: str, known: Iterable[str], aliases: str) -> str | None:
    """Return the name in `known` that `word` equals, is an alias of, or misspells; or None.

    `aliases` names the table of aliases.toml to use.
    """
    names, table = list(known), ALIASES[aliases]
    pairs = [(x, name) for name in reversed(table) if name in names for x in table[name].split()]
    meanings = {re.sub("[-_]", "", x): name for x, name in (*pairs, *((n, n) for n in names))}
    word = re.sub("[-_]", "", word.lower())
    found = difflib.get_close_matches(word, meanings, 1, LIKENESS if len(word) > 2 else 1)
    return meanings[found[0]] if found else None


def is_valid(text: str, flag: str | None, command: str) -> bool:
    """Whether `text` parses as a spec in this command: a filter if `flag` is -f, else a noise."""
    lists = command in TAKE_LISTS
    try:
        for each in spec.swept(text) if lists else [text]:
            parse_filters(each, searchable=lists) if flag == "-f" else spec.parse_noises(each)
    except UngrainError:
        return False
    return True


def _converted(entry: Declaration, key: str, text: str, typed_key: str) -> str:
    """Convert a typed value to the unit of the parameter `key`, or to its closest choice.

    For example, a percentage becomes a fraction or grey levels. Where the user's `typed_key` was a
    radius or a variance, the value becomes a window's size or a sigma.
    """
    parameter = entry.parameters[key]
    if not (found := re.fullmatch(r"(\d*\.?\d+)(%|px|db|[x×]\1)?", text)):
        return closest(text, parameter.choices, "choices") or text
    number, about = float(found[1]), parameter.about
    if found[2] == "%" or (key == "amount" and about.bounds[1] == 1 < number):
        number *= 2.55 if about.levels else 0.01
    if typed_key in ("radius", "r"):
        number = 2 * number + 1
    if typed_key in ("var", "variance"):
        # The programs that take a variance put white at 1.
        number = math.sqrt(number) * (255 if number < 1 and about.levels else 1)
    return f"{number + (about.odd and number % 2 == 0):.10g}"


def respelled(text: str, flag: str | None, command: str) -> str | None:
    """Rewrite a loosely typed step, such as "median 5", as a valid spec; None if that fails."""

    def between_digits(found: re.Match[str]) -> str:
        """Replace commas with decimal points, or with slashes where values may be listed."""
        return found[0].replace(",", "/" if command in TAKE_LISTS and found[0][0] != "0" else ".")

    text = re.sub(r"(?<![\w.])\d+(,\d+)+", between_digits, text.lower())
    name, *words = re.findall(r"[^\s,;:=()]+", text) or [""]
    if name not in FILTERS.names() and (glued := re.fullmatch(r"(\D+)(\d[\d.x]*)", name)):
        name, words = glued[1], [glued[2], *words]
    name = closest(name, [*FILTERS.names(), *NOISES.names()], "names") or ""
    if not (entry := CATALOGUES[flag].entries.get(name)):
        return None
    pairs: list[str] = []
    while words:
        value, typed_key = words.pop(0), ""
        # A bare value goes to the first key that it suits.
        first = ["snr"] if value.endswith("db") else [getattr(entry, "strength", None)]
        keys = [key for key in (*first, *entry.parameters) if key in entry.parameters]
        if words and value[0].isalpha() and (key := closest(value, entry.parameters, "keys")):
            value, typed_key, keys = words.pop(0), value, [key]
        tries = (f"{key}={_converted(entry, key, value, typed_key)}" for key in keys)
        fits = (x for x in tries if is_valid(f"{name}:{','.join([*pairs, x])}", flag, command))
        if not (pair := next(fits, None)):
            return None
        pairs.append(pair)
    return name + ":" * bool(pairs) + ",".join(pairs)
