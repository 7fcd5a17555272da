"""Answers a filter's questions about the whole picture. `specs/survey.py` documents the methods."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from ungrain.engine import viewing
from ungrain.engine.borders import Border
from ungrain.engine.planes import Planes
from ungrain.engine.sampler import TileSampler
from ungrain.engine.tile_cache import TileCache
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.declarations import LARGEST_TILE
from ungrain.specs.survey import LazyPlanes, NoiseDiagnosis, PageReport, Survey
from ungrain.specs.view import View

T = TypeVar("T")
QUICK_TILES = 20
"""The most tiles to sample for the quick estimate of sigma."""


class PageContext(Protocol):
    """The settings, stores and neighbouring pages that a survey needs from the pipeline."""

    jobs: int
    border: Border
    tile_cache: TileCache
    crop_only: bool
    level: float
    report: PageReport

    def group_values(self) -> dict[Hashable, Any]:
        """The store of estimates that this page shares with the pages that are like it."""

    def neighbours(self, count: int) -> list[Surveyor]:
        """The surveys of up to `count` pages on each side, at the same point in the chain."""

    def after(self, picture: Planes, spec: str) -> Surveyor:
        """The survey of `picture` after the filters in `spec` have run on it."""


@dataclass
class SurveyCache:
    """The engine's implementation of `Cache`. Keys for a group are prefixed with `history`."""

    context: PageContext
    history: tuple[Hashable, ...]
    _values: dict[Hashable, Any] = field(default_factory=dict)

    def for_page(self, key: Hashable, compute: Callable[[], T]) -> T:
        return _once(self._values, key, compute)

    def for_group(self, key: Hashable, compute: Callable[[], T]) -> T:
        return _once(self.context.group_values(), (*self.history, key), compute)


def _once(values: dict[Hashable, Any], key: Hashable, compute: Callable[[], T]) -> T:
    if key not in values:
        values[key] = compute()
    return cast(T, values[key])


@dataclass
class SurveyPlanes:
    """The engine's implementation of `PlaneFactory`, for one picture."""

    picture: Planes
    context: PageContext

    def filtered(
        self,
        function: Callable[..., Array],
        inputs: Sequence[LazyPlanes],
        margin: int = 0,
        grid: int = 1,
        largest_tile: int = LARGEST_TILE,
    ) -> Planes:
        first, *beside = cast(Sequence[Planes], inputs)
        border = self.context.border
        return first.filtered(function, margin, border, grid, False, beside, largest_tile)

    def computed(
        self,
        read: Callable[[slice, slice], Array],
        shape: tuple[int, int, int],
        cached_in: int = 0,
        step: int = 1,
    ) -> Planes:
        planes = Planes(read, shape, np.dtype(np.float32), compiled=False, step=step)
        if not cached_in:
            return planes
        return replace(planes, reach=cached_in, largest_tile=cached_in).cached(
            self.context.tile_cache
        )

    def cached(self, planes: LazyPlanes) -> LazyPlanes:
        if self.context.crop_only:
            return planes
        return cast(Planes, planes).cached(self.context.tile_cache)

    def at_once(self, planes: LazyPlanes) -> LazyPlanes:
        return cast(Planes, planes).at_once()

    def restored(self, planes: LazyPlanes, view: View) -> Planes:
        return viewing.leave(cast(Planes, planes), self.picture, view)


@frozen
class ChosenChannel:
    """An entry of a `Surveyor`'s history: one channel was taken from the picture."""

    index: int


@dataclass
class Surveyor:
    """The engine's implementation of `Survey`, for one page at one point in a chain."""

    picture: Planes
    valid: Planes | None
    quantum: float
    context: PageContext
    history: tuple[Hashable, ...] = ()
    """The steps, views and channel choices that led from the page to this picture.

    It is part of the key under which a group's pages share their estimates.
    """

    def __post_init__(self) -> None:
        self.sampler = TileSampler(self.picture, self.valid, self.context.jobs)
        self.cache = SurveyCache(self.context, self.history)
        self.planes = SurveyPlanes(self.picture, self.context)
        self.report = self.context.report

    @property
    def sigma(self) -> float:
        from ungrain.noise.analysis.spectrum import quick_sigma

        return self.cache.for_group("sigma", lambda: quick_sigma(self.sampler.tiles(QUICK_TILES)))

    @property
    def noise(self) -> NoiseDiagnosis:
        from ungrain.blind.diagnosis import profile

        return self.cache.for_group(
            "noise", lambda: replace(profile(self), level=self.context.level)
        )

    @property
    def extent(self) -> tuple[float, float]:
        def on_tile(rows: slice, columns: slice) -> tuple[float, float]:
            planes = self.picture.read(rows, columns)
            return float(planes.min()), float(planes.max())

        def measure() -> tuple[float, float]:
            lows, highs = zip(*self.sampler.each(on_tile, self.picture.tiles()), strict=True)
            return min(lows), max(highs)

        return self.cache.for_page("extent", measure)

    def channel(self, index: int) -> Surveyor:
        shape = (1, *self.picture.shape[1:])
        picture = self.picture.map(lambda x: x[index : index + 1], shape=shape)
        return replace(self, picture=picture, history=(*self.history, ChosenChannel(index)))

    def seen(self, view: View) -> Surveyor:
        def enter() -> Surveyor:
            picture, valid = viewing.enter(self.picture, self.valid, view)
            quantum = self.quantum * view.curve.gain * (view.curve.is_linear)
            return Surveyor(picture, valid, quantum, self.context, (*self.history, view))

        return self if view == View() else self.cache.for_page(view, enter)

    def neighbours(self, count: int) -> list[Survey]:
        others = self.context.neighbours(count)
        for step in self.history:
            if isinstance(step, View):
                others = [other.seen(step) for other in others]
            elif isinstance(step, ChosenChannel):
                others = [other.channel(step.index) for other in others]
        return list(others)

    def after(self, spec: str) -> Surveyor:
        return self.cache.for_page(("after", spec), lambda: self.context.after(self.picture, spec))

    def guide(self, spec: str) -> Planes:
        return self.after(spec).picture
