"""The table of `estimate`."""

from __future__ import annotations

import dataclasses
import os
import shlex
from collections.abc import Iterator, Sequence

from ungrain.report.table import Cell, Report, Table, number
from ungrain.specs.survey import in_units
from ungrain.study.estimation import Estimate, NoiseLevel


def _strength_cells(name: str, kind: str, strength: NoiseLevel) -> list[Cell]:
    sigmas = (Cell(number(value), value) for value in (strength.sigma_counts, strength.sigma))
    return [Cell(name), Cell(kind), *sigmas, Cell(f"{strength.impulse_fraction:.1%}")]


def _suggestion(path: str, estimate: Estimate, options: Sequence[str]) -> str:
    extension = os.path.splitext(path)[1]
    source = f"./{path}" if path.startswith("-") and path != "-" else path
    target = "-" if path == "-" else f"{os.path.splitext(source)[0]}-clean{extension}"
    return shlex.join(["ungrain", "denoise", source, "-o", target, "-f", estimate.filter, *options])


def _pattern_notes(path: str, estimate: Estimate) -> Iterator[str]:
    level = estimate.sigma_counts / estimate.sigma if estimate.sigma else 1
    if estimate.stripes != "none":
        lines = "columns and rows" if estimate.stripes == "both" else estimate.stripes
        yield f"{path} has striped {lines}, of sigma {in_units(estimate.stripe_sigma, level)}."
    if estimate.periodic_period:
        yield (
            f"{path} has a wave of amplitude {in_units(estimate.periodic_amplitude, level)}, "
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
    header = ["image", "kind", "sigma (counts)", "sigma (0–255)", "impulses"]
    commands = [("Suggested", record["command"]) for record in records]
    return Report([Table("", header, rows, notes, commands, text_columns=2)], records)
