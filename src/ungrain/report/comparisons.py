"""The tables and the records of `compare`, in each of its layouts."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from ungrain.image.frozen import frozen
from ungrain.report.table import HEADING_BREAK, Cell, Record, Report, Table, number, number_cells
from ungrain.specs.spec import text_of
from ungrain.study.compare import Row
from ungrain.study.means import MEAN, deviation, image_counts, set_means
from ungrain.study.metrics import HIGHER_IS_BETTER

Layout = Literal["each", "mean", "images"]
SAW_CLEAN, RECONSTRUCTION, ADDED, ROUNDED = "†", "‡", "§", "¶"
FOOTNOTES = {
    SAW_CLEAN: "tuned or trained on the clean image",
    RECONSTRUCTION: "a reconstruction: its source does not define it in full",
    ADDED: "not in the paper: added here, on the same noisy pixels",
    ROUNDED: "it takes no floats, so its input was rounded and clipped",
}


@frozen
class Presentation:
    """How the rows of a comparison are to be shown."""

    layout: Layout
    metrics: Sequence[str]
    """The metrics that the tables show. The records have all that were measured."""
    protocol: str | None = None
    """The rules of the comparison in words, unless they are the usual ones and go unsaid."""


def footnotes(labels: Sequence[str]) -> list[str]:
    """Return the footnote for each sign, such as †, that appears in any of these labels."""
    return [f"{sign} {text}" for sign, text in FOOTNOTES.items() if any(sign in x for x in labels)]


def heading(metric: str) -> str:
    """Return a metric's column heading, such as "PSNR (dB)"."""
    return {"psnr": "PSNR (dB)", "seconds": "seconds"}.get(metric, metric.upper())


def comparison_report(rows: Sequence[Row], shown: Presentation) -> Report:
    """Build the tables and records of `compare` from per-image rows, adding each set's means."""
    counts = image_counts(rows)
    means = set_means(rows) if counts.total() > 1 or shown.layout == "mean" else []
    if shown.layout == "mean":
        tables = [_mean_table(means, counts, shown.metrics)] if rows else []
    elif shown.layout == "images":
        tables = [
            _images_table([row for row in (*rows, *means) if row.set == name], metric)
            for name in counts
            for metric in shown.metrics
        ]
    else:
        tables = []
        for name, image in dict.fromkeys((row.set, row.image) for row in (*rows, *means)):
            is_mean = image == MEAN and bool(means)
            title = f"Mean of {counts[name]} images" if is_mean else image
            own = [row for row in (*rows, *means) if (row.set, row.image) == (name, image)]
            tables += _tables(f"{name}: {title}" if len(counts) > 1 else title, own, shown.metrics)
    if shown.protocol:
        tables = [replace(x, notes=[*x.notes, f"Protocol: {shown.protocol}."]) for x in tables]
    recorded = means if shown.layout == "mean" else [*rows, *means]
    failed = any(row.error for row in rows)
    return Report(tables, [_record(row, shown.protocol, failed) for row in recorded])


def _record(row: Row, protocol: str | None, with_error: bool) -> Record:
    """Return a row as a record for JSON and CSV.

    The keys after `label` appear only where a flag calls for them.
    """
    record: Record = {"image": row.image, "noise": row.noise, "filter": row.filter, **row.scores}
    record |= {"saw_clean": row.saw_clean, "label": row.label}
    if row.by_seed:
        record |= {f"{metric}_std": deviation(row, metric) for metric in row.scores}
    if protocol:
        record |= {"set": row.set, "protocol": protocol, "input_rounded": row.input_rounded}
    return record | ({"error": row.error} if with_error else {})


def _label(row: Row) -> str:
    """A row's label, with the signs of its footnotes."""
    guessed = any(step.entry.reconstruction for step in row.chain)
    signs = SAW_CLEAN * row.saw_clean + RECONSTRUCTION * guessed + ROUNDED * row.input_rounded
    return f"{row.label} {signs}".rstrip()


def _labels(rows: Iterable[Row]) -> dict[str, str]:
    """Map each method's label to the form that is shown, with its footnote signs."""
    labels: dict[str, str] = {}
    for row in rows:
        labels[row.label] = max(labels.get(row.label, ""), _label(row), key=len)
    return labels


def _column(rows: Iterable[Row], labels: Iterable[str], metric: str) -> list[Cell]:
    """Return one metric's cells for these rows, in the order of `labels`, with the best marked."""
    by_label = {row.label: row for row in rows}
    found = [by_label.get(label) for label in labels]
    values = [row.scores[metric] if row else None for row in found]
    cells = number_cells(values, metric, metric in HIGHER_IS_BETTER)
    for index, row in enumerate(found):
        if row and row.error:
            cells[index] = Cell("failed")
        elif row and (spread := deviation(row, metric)) is not None:
            digits = len(cells[index].text.partition(".")[2])
            text = f"{spread:.{digits}f}" if digits in (2, 4) else number(spread, metric)
            cells[index] = replace(cells[index], text=f"{cells[index].text}±{text}")
    return cells


def _table(title: str, labels: dict[str, str], columns: dict[str, list[Cell]]) -> Table:
    rows = list(zip(map(Cell, labels.values()), *columns.values(), strict=True))
    return Table(title, ["filter", *columns], rows)


def _tables(image: str, rows: Sequence[Row], metrics: Sequence[str]) -> list[Table]:
    """Build one image's tables for the layout `each`.

    With one noise, that is one table of all the metrics. With several, it is a table for each
    metric.
    """
    labels, noises = _labels(rows), list(dict.fromkeys(row.noise for row in rows))

    def column(noise: str, metric: str) -> list[Cell]:
        return _column((row for row in rows if row.noise == noise), labels, metric)

    if len(noises) == 1:
        columns = {heading(metric): column(noises[0], metric) for metric in metrics}
        tables = [_table(f"{image}, {noises[0]}", labels, columns)]
    else:
        tables = [
            _table(f"{image}: {heading(m)}", labels, {noise: column(noise, m) for noise in noises})
            for m in metrics
        ]
    tuned = [
        (f"Tuned for {row.noise}", text_of(row.chain, full=False))
        for row in rows
        if row.saw_clean and row.image != MEAN and not any(step.entry.trained for step in row.chain)
    ]
    notes = footnotes(list(labels.values()))
    return [*tables[:-1], replace(tables[-1], notes=notes, commands=tuned)]


def _short_noises(rows: Iterable[Row]) -> tuple[str, dict[str, str]]:
    """Return the noises as one spec for a title, and a short heading for each, such as σ=25.

    That is possible where they differ in one value. Otherwise each is headed by its whole spec.
    """
    noises = list(dict.fromkeys(row.noise for row in rows))
    split = [noise.replace(":", ":,").split(",") for noise in noises]
    if len(noises) == 1:
        return noises[0], {noises[0]: ""}
    if len(set(map(len, split))) == 1:
        varying = [values for values in zip(*split, strict=True) if len(set(values)) > 1]
        if len(varying) == 1 and len({x.partition("=")[:2] for x in varying[0]}) == 1:
            pairs = varying[0]
            listed = "/".join([pairs[0], *(pair.partition("=")[2] for pair in pairs[1:])])
            headings = (pair.replace("sigma=", "σ=") for pair in pairs)
            return noises[0].replace(pairs[0], listed), dict(zip(noises, headings, strict=True))
    return "", {noise: noise for noise in noises}


def _mean_table(means: Sequence[Row], counts: dict[str, int], metrics: Sequence[str]) -> Table:
    """Build the table of the layout `mean`: methods down; sets, noises and metrics across."""
    labels, (noise_spec, headings), columns = _labels(means), _short_noises(means), {}
    for name, noise in dict.fromkeys((row.set, row.noise) for row in means):
        own = [row for row in means if (row.set, row.noise) == (name, noise)]
        for metric in metrics:
            parts = name * (len(counts) > 1), headings[noise], heading(metric) * (len(metrics) > 1)
            columns[HEADING_BREAK.join(filter(None, parts)) or heading(metric)] = _column(
                own, labels, metric
            )
    sets = " and ".join(f"{name} ({n} image{'s' * (n > 1)})" for name, n in counts.items())
    what = "Means" if metrics[1:] else f"Mean {heading(metrics[0])}"
    table = _table(", ".join(filter(None, [f"{what} on {sets}", noise_spec])), labels, columns)
    return replace(table, notes=footnotes(list(labels.values())))


def _images_table(rows: Sequence[Row], metric: str) -> Table:
    """Build one set's table for the layout `images`: images across, methods down, by noise."""
    labels, (noise_spec, headings) = _labels(rows), _short_noises(rows)
    images = list(dict.fromkeys(row.image for row in rows))
    stems = [os.path.splitext(image)[0] for image in images]
    sections, lines = len(headings) > 1, []
    for noise, short in headings.items():
        own = [row for row in rows if row.noise == noise]
        columns = (
            _column((x for x in own if x.image == image), labels, metric) for image in images
        )
        for place, line in enumerate(zip(map(Cell, labels.values()), *columns, strict=True)):
            lines.append([*[Cell("" if place else short)] * sections, *line])
    title = ", ".join(filter(None, [f"{heading(metric)} on {rows[0].set}", noise_spec]))
    header = [
        *["noise"] * sections,
        "filter",
        *(stems if len(set(stems)) == len(stems) else images),
    ]
    return Table(title, header, lines, footnotes(list(labels.values())), text_columns=1 + sections)
