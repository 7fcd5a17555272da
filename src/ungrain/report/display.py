"""Samples of any depth as 8-bit pictures for the eye, and what a filter removed, amplified."""

from __future__ import annotations

import io
import math

import numpy as np
from PIL import Image

from ungrain.image.depth import BYTE, LEVELS, Depth
from ungrain.image.frozen import frozen
from ungrain.image.page import Page, scale_of
from ungrain.image.raster import Array
from ungrain.study.crop import CROP_SIDE, spread

RESIDUAL_SPREAD = 36
"""The deviation that a residual is brought to: 3.5 of them fit between grey and either end."""
GREY = 128


@frozen
class Display:
    """Which samples are shown as black and white, so that pictures side by side are alike."""

    depth: Depth
    low: float
    high: float

    @classmethod
    def of(cls, page: Page, photograph: bool = False) -> Display:
        """The file's own range, unless the picture fills too little of it to be seen.

        A dark 8-bit `photograph` is left dark, as a viewer will show it.
        """
        scale, raw = scale_of([page]), cls(page.depth, 0, LEVELS)
        sample = np.concatenate([raw.levels(x.cut(page)).ravel() for x in spread(page, CROP_SIDE)])
        sample = sample[np.isfinite(sample)]
        low, high = np.quantile(sample, (0.001, 0.999)).tolist() if sample.size else (0, 0)
        if not (photograph and page.depth == BYTE) and 0 < high - low < scale.peak / 3:
            return cls(page.depth, low, high)
        return cls(page.depth, scale.black, scale.black + scale.peak)

    @property
    def legend(self) -> str:
        """Empty if there is nothing to explain."""
        usual = (self.low, self.high) == self.depth.limits
        return "" if usual else f"Black is {self.low:.6g} and white {self.high:.6g}."

    def levels(self, page: Page) -> Array:
        """The upright colours in the screen's grey levels, unrounded, and NaN in holes."""
        page = page.as_rgb() if page.model == "cmyk" else page
        if page.depth != self.depth:
            page = page.at_depth(self.depth, scale_of([page]))
        page = page.upright()
        pixels, shown = page.raster.whole(), slice(3 if page.colours >= 3 else 1)
        levels = (pixels[:, :, shown] - np.float64(self.low)) * (LEVELS / (self.high - self.low))
        if page.may_have_holes:
            levels[page.holes(pixels)[:, :, shown]] = np.nan
        return levels.astype(np.float32)


def as_bytes(levels: Array) -> Array:
    return BYTE.quantise(np.nan_to_num(levels))


def deviation(removed: Array) -> float:
    return math.sqrt(np.square(np.nan_to_num(removed), dtype=np.float64).mean())


def gain_for(removed: Array) -> float:
    """A round factor that makes this residual readable."""
    gain = RESIDUAL_SPREAD / (deviation(removed) or RESIDUAL_SPREAD)
    return float(f"{gain:.1g}") if gain > 2 else max(round(2 * gain) / 2, 1)


def amplified(removed: Array, gain: float) -> Array:
    return BYTE.quantise(GREY + gain * np.nan_to_num(removed))


def as_image(pixels: Array) -> Image.Image:
    return Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels)


def as_png(image: Image.Image) -> bytes:
    out = io.BytesIO()
    image.save(out, "PNG", compress_level=3)
    return out.getvalue()
