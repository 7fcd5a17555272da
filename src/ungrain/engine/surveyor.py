"""Answers a filter's questions about the whole picture, and makes its side planes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from ungrain.engine import tiles, viewing
from ungrain.engine.borders import Border
from ungrain.engine.planes import Planes
from ungrain.engine.tile_cache import Shelf
from ungrain.image.raster import Array
from ungrain.specs.registry import LARGEST_TILE
from ungrain.specs.survey import NoiseProfile, Side, Survey, Tile
from ungrain.specs.view import View
from ungrain.windows import total

T = TypeVar("T")
SAMPLE_SIDE, QUICK_TILES = 64, 20
MOSTLY = 0.9
"""A tile counts in a sample if this share of it is valid."""


class Setting(Protocol):
    """What a survey needs of the page's place in its stack and in its chain."""

    jobs: int
    border: Border
    shelf: Shelf
    glimpse: bool
    level: float

    def answers(self) -> dict[Hashable, Any]: ...
    def neighbours(self, count: int) -> list[Surveyor]: ...
    def after(self, picture: Planes, spec: str) -> Surveyor: ...


@dataclass
class Surveyor:
    """The engine's side of `Survey`, which documents these methods."""

    picture: Planes
    valid: Planes | None
    quantum: float
    setting: Setting
    key: tuple[Hashable, ...] = ()
    """What was done to the page to get this picture. Like pages share answers under it."""
    _own: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def shared(self, question: Hashable, answer: Callable[[], T]) -> T:
        answers, key = self.setting.answers(), (*self.key, question)
        if key not in answers:
            answers[key] = answer()
        return cast(T, answers[key])

    def own(self, question: Hashable, answer: Callable[[], T]) -> T:
        if question not in self._own:
            self._own[question] = answer()
        return cast(T, self._own[question])

    @property
    def level(self) -> float:
        return self.setting.level

    @property
    def sigma(self) -> float:
        from ungrain.noise.analysis.spectrum import quick_sigma

        return self.shared("sigma", lambda: quick_sigma(self.sample(QUICK_TILES)))

    @property
    def noise(self) -> NoiseProfile:
        from ungrain.blind.diagnosis import profile

        return self.shared("noise", lambda: profile(self))

    @property
    def extent(self) -> tuple[float, float]:
        def measure(rows: slice, columns: slice) -> tuple[float, float]:
            planes = self.picture.read(rows, columns)
            return float(planes.min()), float(planes.max())

        def answer() -> tuple[float, float]:
            lows, highs = zip(*self.each(measure, self.picture.tiles()), strict=True)
            return min(lows), max(highs)

        return self.own("extent", answer)

    def places(self, most: int, side: int = SAMPLE_SIDE, grid: int = 2) -> list[Tile]:
        _, height, width = self.picture.shape
        if height * width <= most * side**2 and self._mostly_valid(whole := self._whole()):
            return [whole]
        while True:
            spread = tiles.spread(height, width, side, most * (4 if self.valid else 1), grid)
            places = [place for place in spread if self._mostly_valid(place)]
            if places or side <= 16:
                return (places or spread)[:: 1 + (len(places or spread) - 1) // most]
            side //= 2

    def sample(self, most: int, side: int = SAMPLE_SIDE) -> Array:
        def answer() -> Array:
            places = self.places(most if self.picture.shape[0] == 1 else most // 2, side)
            return np.stack(self.each(self.picture.read, places), axis=1)

        return self.own(("sample", most, side), answer)

    def each(self, work: Callable[[slice, slice], T], places: Sequence[Tile]) -> list[T]:
        return tiles.run(work, places, self.setting.jobs)

    def total(self, measure: Callable[[Array], Array], margin: int) -> Array:
        def on_tile(rows: slice, columns: slice) -> Array:
            return measure(self.picture.padded(rows, columns, margin))

        # Sums depend on their order, so these tiles may not depend on whether there is a core.
        places = replace(self.picture, compiled=False).tiles()
        return total(self.each(on_tile, list(filter(self._mostly_valid, places)) or places))

    def channel(self, index: int) -> Surveyor:
        shape = (1, *self.picture.shape[1:])
        picture = self.picture.map(lambda x: x[index : index + 1], shape=shape)
        return replace(self, picture=picture, key=(*self.key, index))

    def seen(self, view: View) -> Surveyor:
        def answer() -> Surveyor:
            picture, valid = viewing.enter(self.picture, self.valid, view)
            quantum = self.quantum * view.curve.gain * (view.curve.bend == "plain")
            return Surveyor(picture, valid, quantum, self.setting, (*self.key, view))

        return self if view == View() else self.own(view, answer)

    def neighbours(self, count: int) -> list[Survey]:
        others = self.setting.neighbours(count)
        for view in (each for each in self.key if isinstance(each, View)):
            others = [other.seen(view) for other in others]
        return list(others)

    def after(self, spec: str) -> Surveyor:
        return self.own(("after", spec), lambda: self.setting.after(self.picture, spec))

    def guide(self, spec: str) -> Planes:
        return self.after(spec).picture

    def derived(
        self,
        function: Callable[..., Array],
        sides: Sequence[Side],
        margin: int,
        grid: int = 1,
        largest_tile: int = LARGEST_TILE,
    ) -> Side:
        first, *beside = cast(Sequence[Planes], sides)
        border = self.setting.border
        planes = first.filtered(function, margin, border, grid, False, beside, largest_tile)
        planes = replace(planes, dtype=np.dtype(np.float32))
        return planes if self.setting.glimpse else planes.kept(self.setting.shelf)

    def drawn(
        self, draw: Callable[[slice, slice], Array], shape: tuple[int, int, int], kept_in: int = 0
    ) -> Side:
        planes = Planes(draw, shape, np.dtype(np.float32), compiled=False)
        if not kept_in:
            return planes
        return replace(planes, reach=kept_in, largest_tile=kept_in).kept(self.setting.shelf)

    def _whole(self) -> Tile:
        return slice(0, self.picture.shape[1]), slice(0, self.picture.shape[2])

    def _mostly_valid(self, place: Tile) -> bool:
        return not self.valid or self.valid.read(*place).mean() > MOSTLY
