"""Shell completion of specs: names, then keys, then choices."""

from __future__ import annotations

import contextlib
import io
import os
import re
from collections.abc import Iterator

from ungrain.specs.declarations import normalise
from ungrain.specs.registry import FILTERS, NOISES, Catalogue, Entry


def _complete(typed: str, catalogue: Catalogue[Entry]) -> list[tuple[str, str]]:
    """Return (completed spec, help) for each name, key or choice that could finish `typed`."""
    word = re.split(r"[+:,=]", typed)[-1]
    before = typed.removesuffix(word)
    name, colon, pairs = typed.rpartition("+")[2].partition(":")
    entries = {entry.name: entry for entry in catalogue}
    if not colon:
        options = {name: entry.summary for name, entry in entries.items()}
    elif (entry := entries.get(normalise(name))) is None:
        options = {}
    else:
        *given, (key, equals, _) = (pair.partition("=") for pair in pairs.split(","))
        parameter, used = entry.parameters.get(normalise(key)), {pair[0] for pair in given}
        if equals:
            options = dict.fromkeys(parameter.choices, parameter.about.help) if parameter else {}
        else:
            options = {f"{k}=": p.about.help for k, p in entry.parameters.items() if k not in used}
    return [
        (before + option, about)
        for option, about in sorted(options.items())
        if option.startswith(word)
    ]


def filters(incomplete: str) -> list[tuple[str, str]]:
    return _complete(incomplete, FILTERS)


def noises(incomplete: str) -> list[tuple[str, str]]:
    return _complete(incomplete, NOISES)


@contextlib.contextmanager
def whole_words() -> Iterator[None]:
    """Make bash's completion treat a spec as one word, within this block.

    Bash breaks a spec at each colon and equals sign, and wants only the last piece back. So the
    pieces are joined on the way in, and the completions are trimmed on the way out.
    """
    if os.environ.get("_UNGRAIN_COMPLETE") != "complete_bash":
        yield
        return
    pieces = os.environ["COMP_WORDS"].split("\n")[: int(os.environ["COMP_CWORD"]) + 1]
    words = re.sub(r"\n([:=])\n?", r"\1", "\n".join(pieces)).split("\n")
    os.environ.update(COMP_WORDS="\n".join(words), COMP_CWORD=str(len(words) - 1))
    offers = io.StringIO()
    try:
        with contextlib.redirect_stdout(offers):
            yield
    finally:
        typed = re.sub(r"[^:=]*$", "", words[-1])
        print(*(offer.removeprefix(typed) for offer in offers.getvalue().split()), sep="\n")
