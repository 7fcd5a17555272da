"""The tables of `compare`: filters down, noises across."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ungrain.report.table import Cell, Report, Table, number_cells
from ungrain.specs.spec import text_of
from ungrain.study.compare import MEAN, Row
from ungrain.study.metrics import HIGHER_IS_BETTER

SAW_CLEAN, RECONSTRUCTION, ADDED = "†", "‡", "§"
FOOTNOTES = {
    SAW_CLEAN: "tuned or trained on the clean image",
    RECONSTRUCTION: "a reconstruction: its source does not define it in full",
    ADDED: "not in the paper: added here, on the same noisy pixels",
}


def footnotes(labels: Sequence[str]) -> list[str]:
    return [f"{sign} {text}" for sign, text in FOOTNOTES.items() if any(sign in x for x in labels)]


def heading(metric: str) -> str:
    return {"psnr": "PSNR (dB)", "seconds": "seconds"}.get(metric, metric.upper())


def comparison_report(rows: Sequence[Row], metrics: Sequence[str]) -> Report:
    records = [
        {
            "image": r.image,
            "noise": r.noise,
            "filter": r.filter,
            **r.scores,
            "saw_clean": r.saw_clean,
            "label": r.label,
        }
        for r in rows
    ]
    images = dict.fromkeys(row.image for row in rows)
    tables = []
    for image in images:
        title = f"Mean of {len(images) - 1} images" if image == MEAN and len(images) > 1 else image
        tables += _tables(title, [row for row in rows if row.image == image], metrics)
    return Report(tables, records)


def _label(row: Row) -> str:
    guessed = any(step.entry.reconstruction for step in row.chain)
    return f"{row.label} {SAW_CLEAN * row.saw_clean}{RECONSTRUCTION * guessed}".rstrip()


def _tables(image: str, rows: Sequence[Row], metrics: Sequence[str]) -> list[Table]:
    """One table of all the metrics if there is one noise; else one for each metric."""
    labels = list(dict.fromkeys(map(_label, rows)))
    noises = list(dict.fromkeys(row.noise for row in rows))
    scores = {(_label(row), row.noise): row.scores for row in rows}

    def table(title: str, columns: dict[str, tuple[str, str]]) -> Table:
        cells = [
            number_cells(
                [scores.get((label, noise), {}).get(metric) for label in labels],
                metric,
                metric in HIGHER_IS_BETTER,
            )
            for noise, metric in columns.values()
        ]
        return Table(title, ["filter", *columns], list(zip(map(Cell, labels), *cells, strict=True)))

    if len(noises) == 1:
        tables = [table(f"{image}, {noises[0]}", {heading(m): (noises[0], m) for m in metrics})]
    else:
        tables = [table(f"{image}: {heading(m)}", {n: (n, m) for n in noises}) for m in metrics]
    tuned = [
        (f"Tuned for {row.noise}", text_of(row.chain, full=False))
        for row in rows
        if row.saw_clean and row.image != MEAN and not any(step.entry.trained for step in row.chain)
    ]
    return [*tables[:-1], replace(tables[-1], notes=footnotes(labels), commands=tuned)]
