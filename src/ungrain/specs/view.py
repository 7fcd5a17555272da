"""How a filter may ask to be shown data that is no ordinary picture. The engine undoes it after."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array

Bend = Literal["plain", "root", "log"]


@frozen
class Curve:
    """A rising map of grey levels: gain · bend(x − origin) + lift.

    A root evens out noise whose variance grows as the signal does, and a logarithm noise whose
    deviation does. Below `toe` a bend goes on as its tangent, so that every value has an image.
    """

    bend: Bend = "plain"
    origin: float = 0.0
    gain: float = 1.0
    lift: float = 0.0
    toe: float = 1.0

    def _slope_at(self, u: Array | float) -> Array | float:
        return 0.5 / u**0.5 if self.bend == "root" else 1 / u

    def forward(self, x: Array) -> Array:
        u = x - self.origin
        if self.bend != "plain":
            curved = (np.sqrt if self.bend == "root" else np.log)(np.maximum(u, self.toe))
            u = curved + np.minimum(u - self.toe, 0) * self._slope_at(self.toe)
        return self.gain * u + self.lift

    def backward(self, y: Array) -> Array:
        v = (y - self.lift) / self.gain
        if self.bend != "plain":
            foot = float((np.sqrt if self.bend == "root" else np.log)(self.toe))
            curved = (np.square if self.bend == "root" else np.exp)(np.maximum(v, foot))
            v = curved + np.minimum(v - foot, 0) / self._slope_at(self.toe)
        return v + self.origin

    def excess(self, y: Array, base: Array) -> Array:
        """How far the data behind `y` lies above that behind `base`, along the tangent at `base`.

        Its mean is 0 where `base` is the data's mean, which is not so of `y − base`.
        """
        if self.bend == "plain":
            return y - base
        x = self.backward(base)
        return (self.backward(y) - x) * self._tangent(x)

    def raised(self, base: Array, excess: Array) -> Array:
        """The value that has this `excess` over `base`."""
        if self.bend == "plain":
            return base + excess
        x = self.backward(base)
        return self.forward(x + excess / self._tangent(x))

    def _tangent(self, x: Array) -> Array:
        return self.gain * np.asarray(self._slope_at(np.maximum(x - self.origin, self.toe)))


@frozen
class View:
    """The default shows the picture as it is."""

    curve: Curve = Curve()
    padding: tuple[float, ...] | None = None
    """Each channel's level in areas that are no picture. They are not measured or changed."""
    mosaic: bool = False
    """Whether each place of a 2×2 square is shown as a channel of its own."""
    counts: bool = False
    """Whether values are small counts, whose total plain rounding would lose."""
    filled: bool = False
    """Whether holes and padding are shown as a mirror image of the picture beside them."""

    @property
    def stretched(self) -> bool:
        return self.curve != Curve()
