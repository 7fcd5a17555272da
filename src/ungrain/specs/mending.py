"""From a spec that does not parse to the one that was probably meant. It is offered, never run."""

from __future__ import annotations

import contextlib
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ungrain.errors import UsageError
from ungrain.specs.registry import FILTERS, NOISES, Catalogue, Declaration, Noise, normalise
from ungrain.specs.spec import parse_step, parse_value

# What other programs and textbooks call ours.
NAMES = {
    "box": "mean average avg blur boxblur boxcar moving-average",
    "gaussian": "gauss gaussianblur smooth lowpass normal awgn white additive",
    "median": "med medianblur medfilt",
    "nlm": "nlmeans nonlocal nonlocalmeans fastnlmeans",
    "tv": "totalvariation chambolle tvchambolle rof",
    "diffusion": "anisotropic anisotropicdiffusion peronamalik",
    "sigma": "lee",
    "alpha-trimmed": "trimmed trimmedmean",
    "weighted-median": "cwm",
    "auto": "default best ai bm3d dncnn",
    "none": "copy identity",
    "salt-pepper": "sp s&p snp saltandpepper salt&pepper salt pepper",
    "poisson": "shot photon",
}
KEYS = {
    "size": "k ksize kernel kernelsize window windowsize width diameter d s radius r",
    "sigma": "s sd std stdev stddev deviation noise level strength amount var variance",
    "passes": "iterations iteration iters iter repeat times n p",
    "amount": "density probability prob p rate ratio fraction percent d strength",
    "strength": "amount level intensity",
    "threshold": "sigmacolor sigmar sigma strength",
    "neighbours": "frames pages",
}
LIKENESS = 0.7
"""The share of letters in common from which a word is taken for a misspelling."""
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


def _bare(word: str) -> str:
    return re.sub(r"[-_ ]", "", word.lower())


def meant(word: str, known: Iterable[str], aliases: Mapping[str, str] = {}) -> str | None:
    """The one of `known` that `word` is, is another name for, begins, or misspells."""
    names, word = {_bare(name): name for name in known}, _bare(word)
    others = {
        _bare(alias): name
        for name in reversed(list(aliases))
        if name in names.values()
        for alias in aliases[name].split()
    }
    begun = [name for name in names if len(word) > 2 and name.startswith(word)]
    if word not in names | others and len(begun) == 1:
        return names[begun[0]]
    close = difflib.get_close_matches(word, names | others, 1, LIKENESS if len(word) > 2 else 1)
    return (others | names)[close[0]] if close else None


def other_than(catalogue: Catalogue[Any]) -> Catalogue[Any]:
    return NOISES if catalogue is FILTERS else FILTERS


def _name(word: str, catalogue: Catalogue[Any]) -> str | None:
    """Nothing for a word that is nearer to a name in the other catalogue."""
    own = [entry.name for entry in catalogue]
    word = re.sub(r"(?<=.)[-_ ]?(filter|noise)$", "", word)
    name = meant(word, [*own, *(entry.name for entry in other_than(catalogue))], NAMES)
    return name if name in own else None


def name_advice(word: str, catalogue: Catalogue[Any]) -> str:
    if name := _name(word, catalogue):
        return f" Did you mean '{name}'?"
    if not _name(word, other_than(catalogue)):
        return ""
    if catalogue is FILTERS:
        return " It is a noise, which `add-noise` adds and `denoise` finds by itself."
    return " It is a filter, which `denoise` applies."


def key_of(word: str, entry: Declaration) -> str | None:
    return meant(word, entry.parameters, KEYS)


def _fits(entry: Declaration, key: str, value: str) -> bool:
    with contextlib.suppress(UsageError):
        return all(
            parse_value(entry.parameters[key], each) is not None for each in value.split("/")
        )
    return False


def _value(entry: Declaration, key: str, text: str, written: str = "") -> str:
    """The value without its unit, in the key's own terms. `written` is the key as it was typed."""
    parameter = entry.parameters[key]
    if parameter.choices:
        return meant(text, parameter.choices) or text
    found = re.fullmatch(rf"({NUMBER})(%|px|db|[x×]\1)?", text)
    if not found:
        return text
    number, (_, high) = float(found[1]), parameter.about.bounds
    if found[2] == "%" or (key == "amount" and high == 1 < number <= 100):
        number *= 2.55 if parameter.about.levels else 0.01
    if key == "size" and written in ("radius", "r"):
        number = 2 * number + 1
    if key == "sigma" and written in ("var", "variance"):
        # The programs that take a variance put white at 1.
        number = math.sqrt(abs(number)) * (255 if number < 1 and parameter.about.levels else 1)
    if parameter.about.odd and number % 2 == 0:
        number += 1
    return f"{number:.10g}"


def _key_for(entry: Declaration, value: str, taken: Iterable[str]) -> str | None:
    """The first free key that a bare value suits: as it is, or else once it is mended."""
    first = [entry.strength] if isinstance(entry, Noise) else []
    keys = [key for key in (*first, *entry.parameters) if key not in (*taken, "passes")]
    keys.sort(key=lambda key: key != "snr" if value.endswith("db") else False)
    # A later key would take almost any number that the first two refuse.
    exact = [key for key in keys[:2] if _fits(entry, key, value) and not first]
    return next(iter(exact or [k for k in keys if _fits(entry, k, _value(entry, k, value))]), None)


def _commas(text: str, lists: bool) -> str:
    """A comma between digits is a decimal point, or where several values may stand, a slash."""

    def mend(found: re.Match[str]) -> str:
        numbers = found[0].split(",")
        rising = numbers[0] != "0" and float(numbers[0]) < float(numbers[1])
        decimal = len(numbers) == 2 and "." not in found[0] and not (lists and rising)
        return ("." if decimal else "/").join(numbers)

    return re.sub(r"(?<![\w.])\d+(?:\.\d+)?(?:,\d+(?:\.\d+)?)+(?![\d.]*=)", mend, text)


def mended(text: str, catalogue: Catalogue[Any], lists: bool = False) -> str | None:
    """One step as it should be written, if that can be told. `lists` allows `a/b/c`."""
    words = re.findall(r"[^\s,;:=()\[\]{}'\"]+|=", _commas(text.lower(), lists).lstrip("="))
    if not words:
        return None
    word, *words = words
    joined = re.fullmatch(r"([a-z-]*[a-z])-?(\d[\d.x]*)", normalise(word))
    if joined and _bare(word) not in {_bare(each.name) for each in catalogue}:
        word, words = joined[1], [joined[2], *words]
    if not (name := _name(word, catalogue)):
        return None
    entry, pairs = catalogue[name], dict[str, str]()
    words = words[1:] if words[:1] == ["="] else words
    while words:
        written, value = "", words.pop(0)
        if words and (words[0] == "=" or (value[0].isalpha() and re.match(NUMBER, words[0]))):
            words = words[words[0] == "=" :]
            written, value = value, words.pop(0) if words else ""
        key = key_of(written, entry) if written else _key_for(entry, value, pairs)
        if key is None or key in pairs:
            return None
        pairs[key] = "/".join(_value(entry, key, each, written) for each in value.split("/"))
    spec = name + ":" * bool(pairs) + ",".join(f"{key}={value}" for key, value in pairs.items())
    with contextlib.suppress(UsageError):
        step = parse_step(spec, catalogue)
        return spec if lists or not step.searches else None
    return None


def explained(error: UsageError, text: str, catalogue: Catalogue[Any]) -> UsageError:
    """The error, with the right spelling of the step if its own words do not lead there."""
    spec = mended(text, catalogue)
    if spec is None or re.search("Did you mean|; try ", str(error)):
        return error
    if (pointed := _commas(text, lists=False)) != text and "/" not in pointed:
        return UsageError(f"{text}: a comma parts keys, and a decimal takes a point; write {spec}")
    if "there is no" in str(error) or "is not key=value" in str(error):
        return UsageError(f"'{text}' is not name:key=value; write {spec}")
    return UsageError(f"{str(error).rstrip('.')}; write {spec}")
