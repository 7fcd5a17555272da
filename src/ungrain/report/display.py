"""Converts samples of any depth to 8-bit pictures for display, and amplifies residuals."""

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
"""The RMS, in grey levels, to amplify a residual to: 3.5 times it fits either side of grey."""
GREY = 128


@frozen
class Display:
    """The sample values shown as black and white, shared so that pictures side by side match."""

    depth: Depth
    low: float
    high: float

    @classmethod
    def of(cls, page: Page, photograph: bool = False) -> Display:
        """Choose a page's display range: its own black and white, or a stretch if it is faint.

        The stretch is from the 0.1 to the 99.9 percentile, when those span under a third of the
        range. An 8-bit `photograph` is never stretched, so a dark one stays as a viewer will show
        it.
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
        """A sentence that gives black and white; empty if they are the sample type's limits."""
        usual = (self.low, self.high) == self.depth.limits
        return "" if usual else f"Black is {self.low:.6g} and white {self.high:.6g}."

    def levels(self, page: Page) -> Array:
        """Return a page, upright, on the display's scale of 0 to 255, neither rounded nor clipped.

        The array is float32, rows × columns × 1 or 3 channels, with NaN in holes.
        """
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
    """Round and clip display levels to uint8, with NaN as black."""
    return BYTE.quantise(np.nan_to_num(levels))


def deviation(removed: Array) -> float:
    """Return the RMS of a residual, counting NaN as 0."""
    return math.sqrt(np.square(np.nan_to_num(removed), dtype=np.float64).mean())


def gain_for(removed: Array) -> float:
    """Return a round factor, at least 1, that brings a residual's RMS near `RESIDUAL_SPREAD`."""
    gain = RESIDUAL_SPREAD / (deviation(removed) or RESIDUAL_SPREAD)
    return float(f"{gain:.1g}") if gain > 2 else max(round(2 * gain) / 2, 1)


def amplified(removed: Array, gain: float) -> Array:
    """Return a residual times `gain` as a uint8 picture, in which mid-grey is no change."""
    return BYTE.quantise(GREY + gain * np.nan_to_num(removed))


def as_image(pixels: Array) -> Image.Image:
    return Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels)


def as_png(image: Image.Image) -> bytes:
    out = io.BytesIO()
    image.save(out, "PNG", compress_level=3)
    return out.getvalue()
