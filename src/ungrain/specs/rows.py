"""Turns the `-f` options of `compare`, `reproduce` and `preview` into named rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ungrain.errors import UsageError
from ungrain.specs import saved, spec
from ungrain.specs.declarations import normalise
from ungrain.specs.registry import FILTERS
from ungrain.specs.spec import Chain

# A label ends at the next key, or at the end of the spec.
_LABEL = re.compile(r"([:,])\s*label\s*=(.*?)(?=,\s*[A-Za-z][\w-]*=|$)", re.IGNORECASE | re.DOTALL)


def parse_rows(specs: Sequence[str], *, comparing: bool = False) -> dict[str, Chain]:
    """Parse specs into chains by row name, with one row for each combination of `a/b/c` values.

    A row is named by its spec. If `comparing`, a spec may instead give a `label=`, and may hold a
    search or `sigma=true`.
    """
    rows: dict[str, Chain] = {}
    for typed in specs:
        text, label = _without_label(typed) if comparing else (typed, None)
        variants = spec.combinations(saved.pieces(text))
        for variant in variants:
            chain = saved.parse_filters(variant, searchable=comparing, comparing=comparing)
            name = variant if label is None else label + _what_differs(variant, variants)
            if name == "none" and label and spec.text_of(chain) != "none":
                raise UsageError("the label 'none' is the noisy image's; choose another")
            if rows.setdefault(name, chain) != chain:
                raise UsageError(f"two rows are labelled '{name}'; give them names apart")
    return rows


def _without_label(typed: str) -> tuple[str, str | None]:
    """Split `label=TEXT` off a spec, and return the rest and the text, or None for no label.

    The key stays in the spec if the filter has a parameter `label` of its own.
    """
    found = _LABEL.search(typed)
    if not found or _has_own_label(typed[: found.start()]):
        return typed, None
    label, after = found[2], typed[found.end() :]
    # A plus in a label, as in BM3D+, starts another step only if a filter's name follows it.
    for plus in re.finditer(r"\+\s*(@|[\w-]+)", label):
        if plus[1] == "@" or normalise(plus[1]) in FILTERS.names():
            label, after = label[: plus.start()], label[plus.start() :] + after
            break
    if not label.strip():
        raise UsageError(f"{typed}: the label is empty; give the row's name after label=")
    after = found[1] + after[1:] if after.startswith(",") else after
    return typed[: found.start()] + after, label.strip()


def _has_own_label(start: str) -> bool:
    """Whether the last step in `start`, the beginning of a spec, has a parameter named `label`."""
    file, rest = saved.pieces(start)[-1]
    return not file and "label" in FILTERS[rest.partition(":")[0]].parameters


def _what_differs(variant: str, variants: Sequence[str]) -> str:
    """The values that set `variant` apart within a sweep, as " (size=5)"; "" if there are none."""
    own, *others = (re.findall(r"[\w-]+=[^,+]*", each) for each in (variant, *variants))
    differing = [pair for i, pair in enumerate(own) if any(each[i] != pair for each in others)]
    return f" ({', '.join(differing)})" if differing else ""
