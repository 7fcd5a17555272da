"""Plots of the error, through matplotlib."""

from __future__ import annotations

import importlib.util
import io
import itertools
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ungrain.errors import UsageError, missing_extra
from ungrain.report.comparisons import heading
from ungrain.report.table import printable
from ungrain.study.compare import Row
from ungrain.study.tuning import Tuning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Without a date, the same plot is the same bytes.
PLOT_FORMATS = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
MARKERS = "osD^v<>PX*"


def check_plot(path: str) -> None:
    """Raise if matplotlib is missing, or if `path` does not have a plot format's extension."""
    if importlib.util.find_spec("matplotlib") is None:
        raise missing_extra("--plot", "matplotlib", "plot")
    if os.path.splitext(path)[1].lower() not in PLOT_FORMATS:
        raise UsageError(f"{path}: a plot's name must end in one of {', '.join(PLOT_FORMATS)}")


def _literal(text: str) -> str:
    """Escape text so that matplotlib does not read dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def _figure(title: str, panels: int, extra_width: float = 0) -> tuple[Figure, list[Axes]]:
    from matplotlib.figure import Figure

    across = min(panels, 2 if panels == 4 else 3)
    down = math.ceil(panels / across)
    figure = Figure((max(4.2 * across, 6) + extra_width, 3.4 * down + 0.6), layout="constrained")
    figure.suptitle(_literal(title), wrap=True)
    axes = [figure.add_subplot(down, across, index + 1) for index in range(panels)]
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def _decimal_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in decimals (0.02, 0.05, 0.1), where powers of ten overlap."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _bytes(figure: Figure, path: str) -> bytes:
    """Render a figure in the format of `path`'s extension. Nothing is written to `path`."""
    import matplotlib

    extension, out = os.path.splitext(path)[1].lower(), io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "ungrain"}):
        figure.savefig(out, format=extension[1:], dpi=130, metadata=PLOT_FORMATS[extension])
    return out.getvalue()


def tuning_plot(tuning: Tuning, path: str) -> bytes:
    """Plot the metric against each searched parameter, and return the bytes of the file `path`.

    With no searched parameter, the plot is a bar chart of the candidates.
    """
    metric, best = heading(tuning.metric), tuning.scores[tuning.metric] or 0
    figure, panels = _figure(f"{metric}, {tuning.method}", len(tuning.curves) or 1)
    for axes, curve in zip(panels, tuning.curves, strict=False):
        axes.plot(curve.values, curve.scores, marker="o", markersize=4)
        if curve.best is not None:
            axes.plot([curve.best], [best], "r*", markersize=13, label=f"best: {curve.best}")
            axes.legend()
        axes.set(xlabel=curve.name, ylabel=metric)
        if curve.logarithmic:
            axes.set_xscale("log")
            _decimal_ticks(axes.xaxis)
        if all(isinstance(value, int) for value in curve.values) and len(curve.values) < 13:
            axes.set_xticks(curve.values)
    if not tuning.curves:
        names = ["+".join(step.entry.name for step in c.chain) for c in tuning.candidates]
        panels[0].barh(
            range(len(names)),
            [c.scores[tuning.metric] or 0 for c in tuning.candidates],
            tick_label=names,
        )
        panels[0].set(xlabel=metric, ylim=(len(names) - 0.4, -0.6))
        figure.set_figheight(1.5 + 0.25 * len(names))
    return _bytes(figure, path)


def comparison_plot(
    rows: Sequence[Row], strengths: dict[str, tuple[str, float]], metric: str, path: str
) -> bytes:
    """Plot a metric against the noise's strength, and return the bytes of the file `path`.

    There is a line for each filter, and a panel for each kind of noise. `strengths` maps each
    column to its panel's axis label and its x value.
    """
    families = list(dict.fromkeys(family for family, _ in strengths.values()))
    figure, panels = _figure(rows[0].image, len(families), extra_width=2)
    labels = list(dict.fromkeys(row.label for row in rows))
    lines = {}
    for axes, family in zip(panels, families, strict=True):
        for index, (label, marker) in enumerate(zip(labels, itertools.cycle(MARKERS))):
            points = sorted(
                (strengths[row.noise][1], score)
                for row in rows
                if row.label == label
                and strengths[row.noise][0] == family
                and (score := row.scores[metric]) is not None
            )
            # The noisy image is the first row. After ten filters the colours come round again.
            colour = f"C{index - 1}" if index else "0.5"
            dashes = ":" if not index else "-" if index <= 10 else "--"
            x, y = zip(*points, strict=True) if points else ((), ())
            (lines[label],) = axes.plot(x, y, dashes, color=colour, marker=marker, markersize=4)
        axes.set(xlabel=_literal(family), ylabel=heading(metric))
        # The noisy image's error would flatten every other line.
        if metric in ("mse", "mae", "rmse") and all(row.scores[metric] for row in rows):
            axes.set_yscale("log")
            _decimal_ticks(axes.yaxis)
    figure.legend(lines.values(), map(_literal, lines), loc="outside right center")
    return _bytes(figure, path)
