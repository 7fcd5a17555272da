"""The table of `estimate`."""

from __future__ import annotations

import dataclasses
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence

from ungrain import files
from ungrain.report.table import Cell, Report, Table, number
from ungrain.specs.survey import in_units
from ungrain.study.estimation import Estimate, NoiseLevel, SensorFigures


def _strength_cells(name: str, kind: str, strength: NoiseLevel) -> list[Cell]:
    sigmas = (Cell(number(value), value) for value in (strength.sigma_counts, strength.sigma))
    return [Cell(name), Cell(kind), *sigmas, Cell(f"{strength.impulse_fraction:.1%}")]


def _suggestion(path: str, extension: str, options: Sequence[str]) -> str:
    """Return a `denoise` command that cleans `path` into NAME-clean with this extension."""
    source = f"./{path}" if path.startswith("-") and path != "-" else path
    target = "-" if path == "-" else f"{files.split_extension(source)[0]}-clean{extension}"
    return shlex.join(["ungrain", "denoise", source, "-o", target, *options])


def _pattern_notes(path: str, estimate: Estimate) -> Iterator[str]:
    """Yield a sentence on the image's stripes and one on its periodic wave, if it has them."""
    level = estimate.sigma_counts / estimate.sigma if estimate.sigma else 1
    if estimate.stripes != "none":
        lines = "columns and rows" if estimate.stripes == "both" else estimate.stripes
        yield f"{path} has striped {lines}, of sigma {in_units(estimate.stripe_sigma, level)}."
    if estimate.periodic_period:
        yield (
            f"{path} has a wave of amplitude {in_units(estimate.periodic_amplitude, level)}, "
            f"every {estimate.periodic_period:.3g} pixels at {estimate.periodic_angle:.0f}°."
        )


def estimate_report(
    estimates: dict[str, Estimate],
    options: Sequence[str],
    sensors: Mapping[str, SensorFigures | None],
) -> Report:
    """The table of each image's noise, with a command that would clean it.

    `options` are flags to repeat in it. `sensors` has an entry for each camera raw file.
    """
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
        extension = ".tif" if path in sensors else files.split_extension(path)[1]
        command = _suggestion(path, extension, ["-f", estimate.filter, *options])
        if sensor := sensors.get(path):
            # The estimate is of the developed picture, so its filter may not suit the samples.
            command = _suggestion(path, ".dng", [])
            if math.isfinite(sensor.white):
                notes.append(
                    f"{path} is measured as developed. On its sensor, white holds about "
                    f"{float(f'{sensor.white:.2g}'):,.0f} electrons."
                )
        fields = dataclasses.asdict(estimate)
        # Scripts may count the released columns, so newer ones come after them.
        newer = {
            key: fields.pop(key) for key in list(fields) if key.startswith(("stripe", "periodic"))
        }
        records.append({"image": path, **fields, "command": command, **newer})
    header = ["image", "kind", "sigma (counts)", "sigma (0–255)", "impulses"]
    commands = [("Suggested", record["command"]) for record in records]
    return Report([Table("", header, rows, notes, commands, text_columns=2)], records)
