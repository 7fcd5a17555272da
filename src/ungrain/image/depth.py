"""How samples are stored (depth), and which values stand for black and white (scale)."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array

LEVELS = 255
FAINTEST_FLOAT = 1e-5
"""The magnitude below which floats are taken for data in small physical units.

As a picture from 0 to 1, samples that all lie this near to 0 would be black even at 16 bits.
"""
Peak = float | Literal["auto"] | None
"""The value of white that the user gave; "auto" to find it from the data; None for the default."""
DepthName = Literal["8", "16", "float"]


@frozen
class Scale:
    """Which value is black, and how far above it white lies."""

    black: float
    peak: float

    @property
    def level(self) -> float:
        """One of the 255 grey levels, in the file's own units."""
        return self.peak / LEVELS

    def convert(self, samples: Array, to: Scale) -> Array:
        """Map samples linearly from this scale's black and white to those of `to`."""
        if self == to:
            return samples
        return (samples.astype(np.float64) - self.black) * to.peak / self.peak + to.black


GREY_LEVELS = Scale(0, LEVELS)
"""The scale that filters see."""


@frozen
class Depth:
    """How samples are stored: their NumPy type, and the value of white if that is not its limit."""

    dtype: np.dtype[Any]
    maxval: int | None = None
    """The value of white, where it is less than the type can hold."""

    @classmethod
    def unsigned(cls, maxval: int) -> Depth:
        """The narrowest unsigned integer depth whose white is `maxval`."""
        dtype = np.min_scalar_type(maxval)
        return cls(dtype, None if maxval == np.iinfo(dtype.name).max else maxval)

    @property
    def is_float(self) -> bool:
        return self.dtype.kind == "f"

    @property
    def limits(self) -> tuple[int, int]:
        """The values of black and white; for floats, the customary ones."""
        if self.is_float:
            return 0, 1
        info = np.iinfo(self.dtype)
        return info.min, self.maxval or info.max

    @property
    def scale(self) -> Scale:
        low, high = self.limits
        return Scale(low, high - low)

    @property
    def bits(self) -> int:
        return self.maxval.bit_length() if self.maxval else 8 * self.dtype.itemsize

    def __str__(self) -> str:
        if self.maxval and self.maxval != 2**self.bits - 1:
            return f"maxval {self.maxval}"
        return f"{self.bits}-bit" + {"f": " float", "i": " signed"}.get(self.dtype.kind, "")

    def quantise(self, samples: Array) -> Array:
        """Cast samples to this depth's type, without rescaling them.

        From floats to integers, they are rounded half to even and clipped. Otherwise they are only
        cast.
        """
        if samples.dtype.kind == "f" and not self.is_float:
            low, high = self.limits
            samples = np.rint(samples)
            # 2^63 − 1 rounds up as a float, and would wrap round.
            top = high if self.bits < 64 else np.nextafter(float(high), 0)
            np.clip(samples, low, top, out=samples)
        # A marker such as −1.8e308 may become infinite in narrower floats: a hole all the same.
        with np.errstate(over="ignore"):
            return samples.astype(self.dtype, copy=False)

    def store(self, samples: Array, scale: Scale) -> Array:
        """Rescale samples whose black and white are `scale` to this depth's, and quantise them."""
        moved = scale.convert(samples, self.scale)
        return self.quantise(moved if self.is_float else np.nan_to_num(moved.astype(np.float64)))


BYTE, WORD, FLOAT = (Depth(np.dtype(name)) for name in ("u1", "u2", "f4"))
NAMED_DEPTHS: dict[DepthName, Depth] = {"8": BYTE, "16": WORD, "float": FLOAT}


def parse_peak(peak: float | str | None) -> Peak:
    if peak is None or peak == "auto":
        return "auto" if peak else None
    with contextlib.suppress(ValueError):
        if 1e-30 < float(peak) < 1e30:
            return float(peak)
    raise UsageError(f"the peak must be a positive number or auto, not '{peak}'")


def choose_scale(depth: Depth, peak: Peak, extent: Callable[[], tuple[float, float]]) -> Scale:
    """Choose the sample values that count as black and white, to which grey levels refer.

    A numeric `peak` is white. With None, the depth's own range is used if it is plausible.
    Otherwise the scale is fitted to `extent()`, the data's minimum and maximum, which is called
    only if needed.
    """
    if peak is not None and peak != "auto":
        return Scale(0, peak)
    if depth.is_float:
        low, high = extent()
        # Noise carries a 0–1 image some way past both ends.
        in_small_units = low < high and max(-low, high) < FAINTEST_FLOAT
        if peak is None and low >= -1 and high <= 2 and not in_small_units:
            return depth.scale
        return Scale(low, high - low) if high > low else Scale(0, max(abs(high), 1))
    # No sensor fills 64 bits: that is NumPy's default type, holding smaller numbers.
    if peak is None and depth.bits < 64:
        return depth.scale
    low, high = extent()
    # Some cameras store 12-bit samples above an offset of 32768.
    black = 32768 if depth == WORD and low >= 32768 else min(low, 0)
    return Scale(black, min(max(2 ** int(high - black).bit_length() - 1, 255), depth.scale.peak))
