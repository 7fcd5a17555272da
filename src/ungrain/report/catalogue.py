"""The tables of `filters` and `noises`, and the reference page, from the registry."""

from __future__ import annotations

import inspect
import sys
from dataclasses import replace

from ungrain.filters import PROBLEMS
from ungrain.report.table import Cell, Record, Report, Table
from ungrain.report.text import markdown_table, markdown_text
from ungrain.specs.declarations import Declaration, Filter, Parameter, Span
from ungrain.specs.registry import FILTERS, NOISES, Catalogue, Entry
from ungrain.specs.spec import describe_bounds, show

RELEASED_FAMILIES = {
    "ungrain.filters.kuwahara": "calmest",
    "ungrain.filters.nl_ridge": "learned",
    "ungrain.filters.repair": "learned",
    "ungrain.filters.trained_rank": "stack",
}
"""The family names that differ from their module's name, by module.

A family is usually named after its module, but users' scripts depend on these names.
"""


def _trained(entry: Declaration) -> bool:
    return isinstance(entry, Filter) and entry.trained


def _record(entry: Declaration) -> Record:
    parameters = [
        {"name": key, "default": None if p.default == () else p.default, "help": p.about.help}
        for key, p in entry.parameters.items()
    ]
    return {
        "name": entry.name,
        "summary": entry.summary,
        "trained": _trained(entry),
        "parameters": parameters,
        "family": _family(entry),
    }


def _family(entry: Declaration) -> str:
    module = entry.function.__module__
    return RELEASED_FAMILIES.get(module, module.rpartition(".")[2])


def _heading(entry: Declaration) -> str:
    """Return the heading that an entry is listed under: its problem, or the plug-in it is from."""
    if not isinstance(entry, Filter):
        return ""
    module = entry.function.__module__
    if entry.built_in:
        family = module.rpartition(".")[2]
        return next(problem for problem, families in PROBLEMS.items() if family in families)
    about = (module in sys.modules and inspect.getdoc(sys.modules[module])) or ""
    text = " ".join(about.partition("\n\n")[0].split())
    return f"From {_family(entry)}" + (f": {text}" if text else ".")


def _default(parameter: Parameter) -> str:
    if parameter.about.estimate:
        return "estimated"
    return "" if parameter.default is None else show(parameter.default)


def _meaning(parameter: Parameter) -> str:
    """Describe a parameter in sentences: its help, its allowed values, and what `tune` tries."""
    search, bounds = parameter.about.search, describe_bounds(parameter)
    sentences = [parameter.about.help]
    if bounds:
        sentences.append(
            f"{'One of ' if parameter.choices else 'Odd, ' if parameter.about.odd else ''}{bounds}."
        )
    if isinstance(search, Span):
        sentences.append(f"Tuned over {show(search.low)}..{show(search.high)}.")
    elif len(search) > 1:
        listed = (
            f"{search[0]}..{search[-1]}"
            if isinstance(search, range)
            else "/".join(map(show, search))
        )
        sentences.append(f"Tuned over {listed}.")
    return " ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)


def _keys(entry: Declaration) -> Table:
    """Return a table of an entry's parameters, with their defaults and meanings."""
    rows = [
        [Cell(key), Cell(_default(p)), Cell(_meaning(p))] for key, p in entry.parameters.items()
    ]
    return Table("", ["key", "default", "meaning"], rows, text_columns=3)


def _paragraphs(entry: Declaration) -> list[str]:
    """Return the paragraphs of an entry's description after the first, each as one line."""
    return [" ".join(paragraph.split()) for paragraph in entry.description.split("\n\n")[1:]]


def catalogue_report(catalogue: Catalogue[Entry], name: str | None) -> Report:
    """Return a one-line summary of every filter or noise, or the entry `name` in full."""
    if name:
        entry = catalogue[name]
        table = replace(
            _keys(entry), title=f"{entry.name}: {entry.summary}", notes=_paragraphs(entry)
        )
        return Report([table], [_record(entry)])
    entries, noun = sorted(catalogue, key=lambda entry: entry.name), catalogue.noun
    groups: dict[str, list[list[Cell]]] = {problem: [] for problem in PROBLEMS}
    for entry in entries:
        summary = entry.summary + " Train it with tune." * _trained(entry)
        groups.setdefault(_heading(entry), []).append([Cell(entry.name), Cell(summary)])
    *tables, last = (
        Table(title, [noun, "what it does"], rows, text_columns=2)
        for title, rows in groups.items()
        if rows
    )
    hint = f"`ungrain {noun}s NAME` shows one with its keys."
    return Report([*tables, replace(last, notes=[hint])], list(map(_record, entries)))


def reference_page() -> str:
    """Return the Markdown reference page of every built-in filter and every noise."""
    parts = [
        "# Filters and noises",
        "`make reference` writes this page from the registry. Grey levels are on a 0–255 scale at "
        "every depth. [Choosing a filter](choosing.md) explains specs.",
    ]
    built_in = [entry for entry in FILTERS if entry.built_in]
    for heading, entries in (("Filters", built_in), ("Noises", list(NOISES))):
        parts.append(f"## {heading}")
        for entry in sorted(entries, key=lambda entry: entry.name):
            text = " ".join([entry.summary, *_paragraphs(entry)])
            parts += [
                f"### {entry.name}",
                markdown_text(text),
                markdown_table(_keys(entry)).strip(),
            ]
    return "\n\n".join(parts) + "\n"
