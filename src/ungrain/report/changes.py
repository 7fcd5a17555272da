"""Before-and-after pictures for `preview` and `denoise`, which have no clean original to show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ungrain.image.depth import BYTE, LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.report.display import Display, amplified, as_bytes, deviation, gain_for
from ungrain.report.gallery import Gallery, Picture
from ungrain.report.panels import Block, Column, Panel
from ungrain.study.crop import Crop, most_informative, upright_size
from ungrain.study.preview import FilteredCrop

PREVIEW_PANEL, ENLARGED_SIDE = 400, 200
VIEWER_SIDE = 1024
OVERVIEW_SAMPLES = 3
"""Roughly how many samples each way are averaged into a pixel of a large picture's overview."""


@frozen
class Preview:
    """The before-and-after pictures of one file: a block for a sheet, and a gallery for HTML.

    They are small, whatever the file's size.
    """

    block: Block
    gallery: Gallery


def _amount(removed: Array, display: Display) -> str:
    """Describe a residual's RMS in the file's own units, undoing any stretch of the display."""
    rms = deviation(removed) * (display.high - display.low) / LEVELS
    units = "grey levels" if display.depth == BYTE else "in its own units"
    return f"{float(f'{rms:.2g}'):g} {units}, RMS"


def ladder(title: str, page: Page, crop: Crop, filtered_crops: Sequence[FilteredCrop]) -> Block:
    """Lay out one crop of the input, and the same crop after each filter, side by side."""
    display = Display.of(page, photograph=True)
    before = display.levels(crop.cut(page))
    columns = [Column("input", "", [Panel(as_bytes(before))])]
    for result in filtered_crops:
        after = display.levels(result.page)
        columns.append(Column(result.spec, "", [Panel(as_bytes(after))]))
    legend = f"At full size: --crop {crop} {display.legend}".strip()
    return Block(title, legend, columns, max(crop.width, crop.height))


def before_and_after(
    title: str, spec: str, before: Page, after: Page, crop: Crop | None = None
) -> Preview:
    """Make the pictures of a page before and after filtering, and of the amplified residual.

    Each is shown whole and at `crop`, which is chosen automatically if it is None.
    """
    display, size = Display.of(before, photograph=True), upright_size(before)
    crop = crop.within(*size) if crop else most_informative(before, ENLARGED_SIDE)
    side = max(PREVIEW_PANEL, crop.width, crop.height)
    step = max(1, max(size) // (OVERVIEW_SAMPLES * side))
    around = crop.resized(VIEWER_SIDE, *size)
    whole, near, close = (
        [display.levels(part(page)) for page in (before, after)]
        for part in (
            lambda p: p.with_pixels(p.raster.whole()[::step, ::step]),
            around.cut,
            crop.cut,
        )
    )
    removed = whole[0] - whole[1]
    gain = gain_for(removed)
    outline = Crop(*(length // step for length in (crop.left, crop.top, crop.width, crop.height)))

    def column(label: str, caption: str, index: int) -> Column:
        overview = Panel(as_bytes(whole[index]), "average", outline)
        return Column(label, caption, [overview, Panel(as_bytes(close[index]))])

    residuals = [
        Panel(amplified(removed, gain), "sample", outline),
        Panel(amplified(close[0] - close[1], gain)),
    ]
    columns = [
        column("before", "", 0),
        column("after", spec, 1),
        Column(f"removed, amplified {gain:g}×", _amount(removed, display), residuals),
    ]
    advice = "If what was removed shows the picture, the filter took more than noise."
    legend = f"The whole, and --crop {crop}. {advice} {display.legend}".strip()

    taken = amplified(near[0] - near[1], gain)
    views = [
        Picture("before", "the input", as_bytes(near[0]), amplified(np.zeros_like(near[0]), gain)),
        Picture("after", spec, as_bytes(near[1]), taken),
    ]
    part = f"Shown is --crop {around}. " * (max(size) > VIEWER_SIDE)
    inside = Crop(0, 0, around.width, around.height)
    note = f"{part}A residual is what was removed, amplified {gain:g}×; mid-grey is no change."
    return Preview(Block(title, legend, columns, side), Gallery(title, views, inside, note))
