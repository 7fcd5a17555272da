"""The tables of `tune` and `estimate`."""

from __future__ import annotations

import dataclasses
import itertools
import os
import shlex
from collections.abc import Iterator, Sequence

from ungrain.report.comparisons import heading
from ungrain.report.table import Cell, Report, Table, number, number_cells
from ungrain.specs.spec import Chain, text_of
from ungrain.study.estimation import Estimate, Strength
from ungrain.study.metrics import HIGHER_IS_BETTER
from ungrain.study.tuning import Tuning


def _short(chain: Chain) -> str:
    """The spec without coefficients, and with a trained filter's passes counted."""
    steps = [step.text(full=False) for step in chain]
    if len(set(steps)) == 1 and chain[0].entry.trained:
        return chain[0].updated(passes=len(chain)).text(full=False)
    return "+".join(steps)


def tuning_report(tuning: Tuning) -> Report:
    candidates, metrics = tuning.candidates, list(tuning.scores)
    columns = [
        number_cells([c.scores[m] for c in candidates], m, m in HIGHER_IS_BETTER) for m in metrics
    ]
    rows = list(zip((Cell(_short(c.chain)) for c in candidates), *columns, strict=True))
    title = f"Best {heading(tuning.metric)} first, {tuning.method}"
    tables = [Table(title, ["filter", *map(heading, metrics)], rows)]
    if fitted := [step["coefficients"] for step in candidates[0].chain if step.entry.trained]:
        lines = itertools.zip_longest(
            *([Cell(f"{v:.6g}", v) for v in each] for each in fitted), fillvalue=Cell("")
        )
        header = ["coefficient", *(f"pass {i + 1}" for i in range(len(fitted)))]
        tables.append(
            Table(
                "Coefficients", header, [(Cell(str(i + 1)), *line) for i, line in enumerate(lines)]
            )
        )
    else:
        tables[0] = dataclasses.replace(
            tables[0], commands=[("Best", text_of(candidates[0].chain))]
        )
    return Report(tables, [{"filter": c.filter, **c.scores} for c in candidates])


def _strength_cells(name: str, kind: str, strength: Strength) -> list[Cell]:
    sigmas = (Cell(number(value), value) for value in (strength.sigma, strength.sigma_counts))
    return [Cell(name), Cell(kind), *sigmas, Cell(f"{strength.impulse_fraction:.1%}")]


def _suggestion(path: str, estimate: Estimate, options: Sequence[str]) -> str:
    extension = os.path.splitext(path)[1]
    source = f"./{path}" if path.startswith("-") and path != "-" else path
    target = "-" if path == "-" else f"{os.path.splitext(source)[0]}-clean{extension}"
    return shlex.join(["ungrain", "denoise", source, "-o", target, "-f", estimate.filter, *options])


def _pattern_notes(path: str, estimate: Estimate) -> Iterator[str]:
    if estimate.stripes != "none":
        lines = "columns and rows" if estimate.stripes == "both" else estimate.stripes
        yield f"{path} has stripes along its {lines}, of sigma {estimate.stripe_sigma:.3g}."
    if estimate.periodic_period:
        yield (
            f"{path} has a wave of amplitude {estimate.periodic_amplitude:.3g}, "
            f"every {estimate.periodic_period:.3g} pixels at {estimate.periodic_angle:.0f}°."
        )


def estimate_report(estimates: dict[str, Estimate], options: Sequence[str] = ()) -> Report:
    """`options` are those of the command that a suggested one must repeat."""
    rows, records, notes = [], [], []
    for path, estimate in estimates.items():
        rows.append(
            _strength_cells(path, estimate.kind + ", correlated" * estimate.correlated, estimate)
        )
        rows += [
            _strength_cells(f"  {name}", each.kind, each)
            for name, each in estimate.channels.items()
        ]
        notes += [f"{path} has too little flat area for a sure estimate."] * (not estimate.reliable)
        notes += _pattern_notes(path, estimate)
        fields = dataclasses.asdict(estimate)
        # Scripts may count the released columns, so newer ones come after them.
        newer = {
            key: fields.pop(key) for key in list(fields) if key.startswith(("stripe", "periodic"))
        }
        records.append(
            {"image": path, **fields, "command": _suggestion(path, estimate, options), **newer}
        )
    header = ["image", "kind", "sigma (0–255)", "sigma (counts)", "impulses"]
    commands = [("Suggested", record["command"]) for record in records]
    return Report([Table("", header, rows, notes, commands, text_columns=2)], records)
