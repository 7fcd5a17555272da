"""A reversible change of layout or of levels, through which a filter may ask to see a picture."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array

Transform = Literal["plain", "root", "log"]


@frozen
class Curve:
    """A variance-stabilising transform of grey levels: gain · transform(x − origin) + offset.

    A square root (Anscombe, 1948) evens out noise whose variance grows as the signal does, and a
    logarithm noise whose deviation does. Below `toe` each goes on as its tangent, so that it is
    defined for every value.
    """

    transform: Transform = "plain"
    origin: float = 0.0
    gain: float = 1.0
    offset: float = 0.0
    toe: float = 1.0

    def slope_at(self, u: Array | float) -> Array | float:
        """The derivative of the square root or the logarithm at `u`, before the gain."""
        return 0.5 / u**0.5 if self.transform == "root" else 1 / u

    @property
    def is_linear(self) -> bool:
        """Whether the curve only scales and shifts the levels, with no root or logarithm."""
        return self.transform == "plain"

    def forward(self, x: Array) -> Array:
        u = x - self.origin
        if not self.is_linear:
            curved = (np.sqrt if self.transform == "root" else np.log)(np.maximum(u, self.toe))
            u = curved + np.minimum(u - self.toe, 0) * self.slope_at(self.toe)
        return self.gain * u + self.offset

    def backward(self, y: Array) -> Array:
        v = (y - self.offset) / self.gain
        if not self.is_linear:
            foot = float((np.sqrt if self.transform == "root" else np.log)(self.toe))
            curved = (np.square if self.transform == "root" else np.exp)(np.maximum(v, foot))
            v = curved + np.minimum(v - foot, 0) / self.slope_at(self.toe)
        return v + self.origin

    def excess(self, y: Array, base: Array) -> Array:
        """The residual of `y` over `base`, taken in the original levels and scaled to the curve's.

        Both arguments are transformed values. The scale is the curve's slope at `base`. Where
        `base` stands for the data's mean, this residual averages 0, whereas `y − base` is biased.
        """
        if self.is_linear:
            return y - base
        x = self.backward(base)
        return (self.backward(y) - x) * self._tangent(x)

    def raised(self, base: Array, excess: Array) -> Array:
        """The transformed value whose residual over `base` is `excess`; the inverse of `excess`."""
        if self.is_linear:
            return base + excess
        x = self.backward(base)
        return self.forward(x + excess / self._tangent(x))

    def _tangent(self, x: Array) -> Array:
        """The slope of the whole curve, gain included, at the untransformed levels `x`."""
        return self.gain * np.asarray(self.slope_at(np.maximum(x - self.origin, self.toe)))


@frozen
class View:
    """A reversible change to a picture's levels and layout, made before a filter and undone after.

    The default changes nothing.
    """

    curve: Curve = Curve()
    """The transform that is applied to the grey levels."""
    padding: tuple[float, ...] | None = None
    """Each channel's level in padding, such as black bars. Padding is not measured or changed."""
    mosaic: bool = False
    """Whether a Bayer CFA's four sites are shown as four channels (pixel unshuffle)."""
    counts: bool = False
    """Whether the values are small counts, whose total would be lost by rounding without dither."""
    filled: bool = False
    """Whether holes and padding are shown as a mirror image of the picture beside them."""

    @property
    def stretched(self) -> bool:
        """Whether the view changes the grey levels, so that its curve is not the identity."""
        return self.curve != Curve()
