"""Metrics of an image's error against its clean original, in float64 and the original's units."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ungrain.errors import FileError, UsageError
from ungrain.image.depth import Scale
from ungrain.image.frozen import frozen
from ungrain.image.page import Page, scale_of
from ungrain.image.raster import Array
from ungrain.specs.registry import nearest
from ungrain.study.protocol import Protocol
from ungrain.windows import total

ERRORS = ("mse", "mae", "rmse", "psnr", "wcae", "ssim")
METRICS = (*ERRORS, "seconds")
DEFAULT_METRICS = ("mse", "mae", "psnr", "ssim")
HIGHER_IS_BETTER = ("psnr", "ssim")
SSIM_WINDOW, SSIM_SIGMA = 11, 1.5
STUDIO_BLACK, STUDIO_LUMA = 16, np.array([65.481, 128.553, 24.966])
"""The offset and weights of ITU-R BT.601 luma, which is 16 to 235 for R, G and B of 0 to 1."""

Scores = dict[str, float | None]
"""Each metric's value by its name; None for a metric that these images cannot give."""


def parse_metrics(names: str | Sequence[str], known: Sequence[str] = METRICS) -> tuple[str, ...]:
    """Return the distinct metric names in a list or comma-separated text.

    Raises on unknown ones.
    """
    listed = names.split(",") if isinstance(names, str) else names
    metrics = tuple(dict.fromkeys(name.strip().lower() for name in listed))
    for name in metrics:
        if name not in known:
            hint = f"{nearest(name, known)} Choose from {', '.join(known)}."
            raise UsageError(f"there is no metric '{name}'.{hint}")
    return metrics


@frozen
class Measurement:
    """An image's scores, with notes on anything that they leave out."""

    scores: Scores
    notes: tuple[str, ...]


def check_alike(clean: Sequence[Page], other: Sequence[Page], names: tuple[str, str]) -> None:
    """Refuse two images that cannot be compared pixel by pixel."""
    if len(clean) != len(other):
        raise FileError(
            f"{names[0]} has {len(clean)} page{'s' * (len(clean) != 1)} "
            f"but {names[1]} has {len(other)}; give two alike"
        )
    for a, b in zip(clean, other, strict=True):
        if a.size != b.size:
            raise FileError(
                f"{names[0]} is {a.size} but {names[1]} is {b.size}; give two images of one size"
            )
        if a.colours != b.colours and {a.colours, b.colours} != {1, 3}:
            raise FileError(
                f"{names[0]} has {a.colours} colour channels but {names[1]} has {b.colours}; "
                "convert one of them"
            )


class Reference:
    """A clean image, ready to score many others."""

    def __init__(
        self, pages: Sequence[Page], scale: Scale, protocol: Protocol | None = None
    ) -> None:
        self.pages, self.scale, self.protocol = pages, scale, protocol or Protocol()
        self._colours = [_colours(page).astype(np.float64) for page in pages]
        for page in pages:
            if min(page.raster.shape[:2]) <= 2 * self.protocol.shave:
                raise UsageError(f"--shave {self.protocol.shave} leaves nothing of {page.size}")

    def aligned(self, pages: Sequence[Page]) -> list[tuple[Array, Array]]:
        """Return (clean, other) colour samples for each page, both on the clean image's scale.

        Each array is rows × columns × channels, without alpha. Grey is broadcast to match colour.
        """
        pairs = []
        for clean, truth, page in zip(self.pages, self._colours, pages, strict=True):
            values = _colours(page)
            if page.depth != clean.depth and not (page.depth.is_float and clean.depth.is_float):
                values = self._rescaled(values, page, clean)
            first, second = np.broadcast_arrays(truth, values)
            pairs.append((first, second))
        return pairs

    def _scored_part(self, colours: Array, clean: Page) -> Array:
        """Return the samples to score: shaved of the protocol's border, and as luma if it asks."""
        if shave := self.protocol.shave:
            colours = colours[shave:-shave, shave:-shave]
        if self.protocol.score == "rgb" or clean.model != "rgb":
            return colours
        unit = (colours - self.scale.black) / self.scale.peak
        luma = self.scale.black + (STUDIO_BLACK + unit @ STUDIO_LUMA[:, None]) * self.scale.level
        # MATLAB returns whole numbers for whole numbers, and rounds halves up.
        return luma if clean.depth.is_float else np.floor(luma + 0.5)

    def _rescaled(self, values: Array, page: Page, clean: Page) -> Array:
        """Convert `values`, the samples of `page`, to the black and white of the clean page."""
        own, wanted = scale_of([page]), scale_of([clean])
        own = page.depth.scale if page.metadata.layout.get("unit range") else own
        # Floats beyond 0–1 have no scale of their own: they are counts, like the integers.
        if any(p.depth.is_float and s != p.depth.scale for p, s in ((page, own), (clean, wanted))):
            return values
        return own.convert(values, wanted)

    def measure(self, pages: Sequence[Page], metrics: Sequence[str]) -> Measurement:
        """Score an image against the clean one, pooling all its pages.

        Both need as many pages. Alpha and non-finite samples are left out, with a note.
        """
        pairs, notes = [], []
        for clean, (truth, image) in zip(self.pages, self.aligned(pages), strict=True):
            pairs.append((self._scored_part(truth, clean), self._scored_part(image, clean)))
        with np.errstate(invalid="ignore"):
            differences = [np.abs(image - truth).ravel() for truth, image in pairs]
        errors = differences[0] if len(pairs) == 1 else np.concatenate(differences)
        if not np.isfinite(errors.sum()):
            finite = np.isfinite(errors)
            notes.append(f"{errors.size - finite.sum()} NaN or infinite samples are left out")
            errors = errors[finite]
        scores = {name: self._score(name, errors, pairs) for name in metrics if name in ERRORS}
        if "ssim" in scores and scores["ssim"] is None:
            notes.append(f"SSIM is unavailable: no whole {SSIM_WINDOW}×{SSIM_WINDOW} window fits")
        if any(page.alpha for page in (*self.pages, *pages)):
            changed = sum(
                int(np.sum(abs(_opacity(a) - _opacity(b)) > 1e-6))
                for a, b in zip(self.pages, pages, strict=True)
            )
            if changed:
                notes.append(f"alpha differs at {changed} pixels, which the metrics leave out")
        return Measurement(scores, tuple(notes))

    def _score(self, name: str, errors: Array, pairs: list[tuple[Array, Array]]) -> float | None:
        """Compute one metric from the flat absolute `errors`, or SSIM from the aligned `pairs`."""
        if not errors.size:
            return None
        if name == "ssim":
            return _ssim(pairs, self.scale.peak)
        if name in ("mae", "wcae"):
            return float(errors.mean() if name == "mae" else errors.max())
        mse = float(np.square(errors).mean())
        if name == "psnr":
            return 10 * math.log10(self.scale.peak**2 / mse) if mse else math.inf
        return mse if name == "mse" else math.sqrt(mse)


def _colours(page: Page) -> Array:
    return page.raster.whole()[:, :, : page.colours]


def _opacity(page: Page) -> Array:
    if not page.alpha:
        return np.ones(page.raster.shape[:2])
    return page.raster.whole()[:, :, page.colours] / page.depth.limits[1]


def _ssim(pairs: list[tuple[Array, Array]], peak: float) -> float | None:
    """Return the mean SSIM of (clean, other) arrays, or None if the window fits nowhere.

    It follows Wang, Bovik, Sheikh and Simoncelli, 2004, and is averaged over every channel and
    every place where the whole window fits.
    """
    from scipy.ndimage import gaussian_filter

    reach = SSIM_WINDOW // 2

    def mean(x: Array) -> Array:
        return gaussian_filter(x, SSIM_SIGMA, radius=reach)[reach:-reach, reach:-reach]

    def similarity(a: Array, b: Array) -> Array:
        c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
        mean_a, mean_b = mean(a), mean(b)
        product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
        structure = (2 * (mean(a * b) - product) + c2) / (mean(a * a + b * b) - squares + c2)
        values = (2 * product + c1) / (squares + c1) * structure
        return np.array([np.nansum(values), np.isfinite(values).sum()])

    with np.errstate(invalid="ignore"):
        sums, count = total(
            similarity(truth[:, :, i], image[:, :, i].astype(np.float64))
            for truth, image in pairs
            for i in range(truth.shape[2])
        )
    return float(sums / count) if count else None
