"""The papers' figures, drawn from our run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ungrain.image.depth import LEVELS
from ungrain.papers import PAPERS
from ungrain.papers.model import Figure, Response
from ungrain.papers.runner import PaperRun
from ungrain.report.display import Display, amplified, as_bytes, gain_for
from ungrain.report.panels import MARK, Block, Column, Panel
from ungrain.report.sheet import FAINT_INK, FONT_SIZE, SHEET_COLOUR
from ungrain.report.table import number

PLOT_WIDTH, PLOT_HEIGHT, AXIS_ROOM = 400, 300, 36
SMOOTHING = 3
"""The factor by which a plot is drawn large and then reduced, since Pillow draws jagged lines."""


def figures(outcome: PaperRun) -> Iterator[tuple[str, Block]]:
    """Yield (file stem, block) for each of a paper's figures, whichever tables were run."""
    paper = outcome.paper
    drawn = {figure.name: _pictures(outcome, figure) for figure in paper.figures}
    for table in PAPERS[paper.name].tables:
        if responses := table.responses():
            columns = [Column(each.name, "", [_plot(each)]) for each in responses]
            legend = "Grey level against sample: the input in grey, and the output in red."
            title = f"{paper.name} {table.name}: {table.caption}"
            drawn[table.name] = Block(title, legend, columns, PLOT_WIDTH)
    for name, block in drawn.items():
        yield f"{paper.name}-{name.lower().replace(' ', '-')}", block


def _pictures(outcome: PaperRun, figure: Figure) -> Block:
    """Lay out one figure's results, or their residuals, each captioned with its MSE."""
    display = Display.of(outcome.clean)
    truth = display.levels(outcome.clean)[figure.part]
    rows = {run: row for run, row in outcome.rows.items() if run.noise == figure.noise}
    levels = {run: display.levels(row.page)[figure.part] for run, row in rows.items() if row.page}
    noisy = next(levels[run] for run in rows if run.filter == "none")
    gain = gain_for(noisy - truth)
    columns = [Column("(a) clean", "", [Panel(as_bytes(truth))])] * figure.clean
    for label, run in [*figure.panels.items(), *((run.filter, run) for run in rows if run.added)]:
        pixels = amplified(noisy - levels[run], gain) if figure.residuals else as_bytes(levels[run])
        columns.append(Column(label, f"MSE {number(rows[run].scores['mse'])}", [Panel(pixels)]))
    image = "stand-in" if outcome.stand_in else outcome.paper.original
    title = f"{outcome.paper.name} {figure.name} ({image}): {figure.caption}"
    legend = f"The noisy image less each result, ×{gain:g} about grey." * figure.residuals
    return Block(title, legend, columns, max(truth.shape[:2]))


def _plot(response: Response) -> Panel:
    """Draw a one-dimensional response as a line plot: the input in grey and the output in red."""
    image = Image.new("RGB", (PLOT_WIDTH * SMOOTHING, PLOT_HEIGHT * SMOOTHING), SHEET_COLOUR)
    draw, last = ImageDraw.Draw(image), len(response.signal) - 1
    font = ImageFont.load_default(FONT_SIZE * SMOOTHING)

    def at(sample: float, level: float) -> tuple[float, float]:
        x = AXIS_ROOM + sample / last * (PLOT_WIDTH - AXIS_ROOM - 1)
        return x * SMOOTHING, (PLOT_HEIGHT - AXIS_ROOM) * (1 - level / LEVELS) * SMOOTHING

    draw.rectangle([at(0, LEVELS), at(last, 0)], outline=FAINT_INK, width=SMOOTHING)
    for level in range(0, LEVELS - 50, 50):
        draw.text(at(-0.7, level), str(level), FAINT_INK, font, "rm")
    for sample in range(0, last, 10):
        draw.text(at(sample, -6), str(sample), FAINT_INK, font, "mt")
    for values, ink, width in ((response.signal, "#bbbbbb", 6), (response.output, MARK, 2)):
        draw.line([at(*point) for point in enumerate(values)], ink, width * SMOOTHING, "curve")
    return Panel(np.asarray(image.reduce(SMOOTHING)))
