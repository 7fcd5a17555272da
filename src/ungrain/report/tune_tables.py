"""The tables of `tune`."""

from __future__ import annotations

import dataclasses
import itertools

from ungrain.report.comparisons import heading
from ungrain.report.table import Cell, Report, Table, number_cells
from ungrain.specs.declarations import Filter
from ungrain.specs.spec import Chain, Step, text_of
from ungrain.study.metrics import HIGHER_IS_BETTER
from ungrain.study.tuning import Tuning


def _is_fitted(step: Step[Filter]) -> bool:
    """Whether `tune` fits this step's coefficients, as opposed to a network's weights."""
    return step.entry.trained and not step.entry.fine_tunes


def _short(chain: Chain) -> str:
    """Return a chain's spec without coefficients, merging a trained filter's steps as `passes`."""
    steps = [step.text(full=False) for step in chain]
    if len(set(steps)) == 1 and _is_fitted(chain[0]):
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
    if fitted := [step["coefficients"] for step in candidates[0].chain if _is_fitted(step)]:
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
