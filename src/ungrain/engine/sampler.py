"""Reads samples of a picture, for estimates that need not see all of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ungrain.engine import tiles
from ungrain.engine.planes import Planes
from ungrain.image.raster import Array
from ungrain.specs.survey import Tile
from ungrain.windows import total

T = TypeVar("T")
SAMPLE_SIDE = 64
LEAST_VALID_SHARE = 0.9
"""The share of a tile that must be free of holes and padding for the tile to be sampled."""


@dataclass
class TileSampler:
    """Reads parts of a picture on threads. It implements `Sampler`, which documents the methods."""

    picture: Planes
    valid: Planes | None
    jobs: int
    _samples: dict[tuple[int, int], Array] = field(default_factory=dict, init=False)

    def places(
        self, most: int, side: int = SAMPLE_SIDE, grid: int = 2, valid: float = LEAST_VALID_SHARE
    ) -> list[Tile]:
        _, height, width = self.picture.shape
        whole = slice(0, height), slice(0, width)
        if height * width <= most * side**2 and self._mostly_valid(whole, valid):
            return [whole]
        while True:
            spread = tiles.spread(height, width, side, most * (4 if self.valid else 1), grid)
            places = [place for place in spread if self._mostly_valid(place, valid)]
            if places or side <= 16:
                return (places or spread)[:: 1 + (len(places or spread) - 1) // most]
            side //= 2

    def tiles(self, most: int, side: int = SAMPLE_SIDE) -> Array:
        if (most, side) not in self._samples:
            places = self.places(most if self.picture.shape[0] == 1 else most // 2, side)
            self._samples[most, side] = np.stack(self.each(self.picture.read, places), axis=1)
        return self._samples[most, side]

    def each(self, work: Callable[[slice, slice], T], places: Sequence[Tile]) -> list[T]:
        return tiles.run(work, places, self.jobs)

    def total(self, measure: Callable[[Array], Array], margin: int) -> Array:
        def on_tile(rows: slice, columns: slice) -> Array:
            return measure(self.picture.padded(rows, columns, margin))

        # Sums depend on their order, so these tiles may not depend on whether there is a core.
        places = replace(self.picture, compiled=False).tiles()
        return total(self.each(on_tile, list(filter(self._mostly_valid, places)) or places))

    def _mostly_valid(self, place: Tile, share: float = LEAST_VALID_SHARE) -> bool:
        return not self.valid or self.valid.read(*place).mean() > share
