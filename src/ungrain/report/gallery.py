"""The pictures of `compare`: every result under one noise, with one crop and one gain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.report.comparisons import heading
from ungrain.report.display import Display, amplified, as_bytes, gain_for
from ungrain.report.panels import Block, Column, Panel
from ungrain.report.table import number
from ungrain.study.compare import Row
from ungrain.study.crop import CROP_SIDE, Crop
from ungrain.windows import window_sum

GALLERY_PANEL = 256


@frozen
class Picture:
    """One labelled 8-bit picture in a gallery, with its amplified residual."""

    label: str
    caption: str
    pixels: Array
    residual: Array


@frozen
class Gallery:
    """Pictures of one size to be compared, and the crop at which to enlarge them."""

    name: str
    views: list[Picture]
    crop: Crop
    legend: str

    def block(self, title: str) -> Block:
        """Lay out the gallery with a column for each picture: whole, cropped, and its residual."""
        columns = [
            Column(
                view.label,
                view.caption,
                [
                    Panel(view.pixels, "average", self.crop),
                    Panel(self.crop.of(view.pixels)),
                    Panel(view.residual, "sample"),
                ],
            )
            for view in self.views
        ]
        legend = f"Each result, its crop at {self.crop}, and its residual. {self.legend}"
        side = max(GALLERY_PANEL, self.crop.width, self.crop.height)
        return Block(f"{title}, {self.name}", legend, columns, side)


def caption(row: Row) -> str:
    """Return a row's scores as a caption: PSNR and SSIM, or all of them if there is no PSNR."""
    return "  ".join(
        f"{heading(metric).split()[0]} {number(value, metric)}"
        for metric, value in row.scores.items()
        if metric in ("psnr", "ssim") or "psnr" not in row.scores
    )


def _most_disputed(results: Sequence[Array]) -> Crop:
    """Return the square crop in which these pictures differ most from their mean."""
    side = min(CROP_SIDE, *results[0].shape[:2])
    mean = sum(results) / len(results)
    dispute = sum(np.nansum(np.abs(result - mean), axis=2) for result in results)
    sums = window_sum(np.asarray(dispute), side)
    top, left = np.unravel_index(np.argmax(sums), sums.shape)
    return Crop(int(left), int(top), side, side)


def galleries(clean: Page, rows: Sequence[Row], crop: Crop | None = None) -> list[Gallery]:
    """Build a gallery for each noise, of the clean image, the noisy one, and every result.

    Without a `crop`, each gallery takes the one in which its results differ most.
    """
    display = Display.of(clean)
    truth, made = display.levels(clean), []
    for noise in dict.fromkeys(row.noise for row in rows):
        shown = [
            ("noisy" if row.label == "none" else row.label, caption(row), display.levels(row.page))
            for row in rows
            if row.noise == noise and row.page
        ]
        noisy, *results = (levels for _, _, levels in shown)
        gain = gain_for(noisy - truth)
        views = [
            Picture(label, remark, as_bytes(levels), amplified(noisy - levels, gain))
            for label, remark, levels in [("clean", "the reference", truth), *shown]
        ]
        rivals = results if len(results) > 1 else [truth, shown[-1][2]]
        place = crop.within(*truth.shape[1::-1]) if crop else _most_disputed(rivals)
        legend = f"A residual is what was removed, amplified {gain:g}×; mid-grey is no change."
        made.append(Gallery(noise, views, place, f"{legend} {display.legend}".strip()))
    return made
