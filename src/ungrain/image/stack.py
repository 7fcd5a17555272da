"""A stack: all the pages of one image, as a reader returns them and the engine takes them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, overload

import numpy as np

from ungrain.errors import FileError, UsageError
from ungrain.image.depth import Depth, Peak, Scale
from ungrain.image.lazy import Lazy
from ungrain.image.page import Page, scale_of

Along = Literal["t", "z"]
AXIS_NAMES = {"t": "time", "z": "depth", "c": "channel"}


@dataclass(frozen=True, eq=False)
class Stack(Sequence[Page]):
    """Pages, how they are laid out, and their scale. One picture is a stack of one."""

    pages: Sequence[Page]
    axes: Mapping[str, int] = field(default_factory=dict)
    """The length of each axis, slowest first: t is time, z depth and c channels.

    Any other name is an axis whose pages are unrelated. With no axes, the pages form one line.
    """
    peak: Peak = None
    """The value of white that the user gave, "auto" to fit it to the data, or None."""
    known_scale: Scale | None = None
    """Black and white, if they are known already, so that no page need be read to find them."""
    is_live: bool = False
    """Whether this is a stream: pages are still arriving, and the older ones are gone."""

    def __len__(self) -> int:
        return len(self.pages)

    def __iter__(self) -> Iterator[Page]:
        return iter(self.pages)

    @overload
    def __getitem__(self, index: int) -> Page: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Page]: ...
    def __getitem__(self, index: int | slice) -> Page | Sequence[Page]:
        return self.pages[index]

    @cached_property
    def depth(self) -> Depth:
        return self[0].depth

    @cached_property
    def scale(self) -> Scale:
        """Black and white, for every page of the first one's depth."""
        return self.known_scale or scale_of(self.pages, self.peak)

    def scale_for(self, page: Page) -> Scale:
        """A page's black and white: the stack's, unless its depth differs from the first page's."""
        return self.scale if page.depth == self.depth else scale_of([page], self.peak)

    def with_pages(self, pages: Sequence[Page]) -> Stack:
        return replace(self, pages=pages)

    def with_each(self, make: Callable[[int], Page]) -> Stack:
        """A stack of this shape, whose page at each index is made when it is asked for."""
        return replace(self, pages=Lazy(self.pages, make), known_scale=None)

    def with_peak(self, peak: Peak) -> Stack:
        return self if peak == self.peak else replace(self, peak=peak)

    def loaded(self) -> Stack:
        return self.with_pages([page.loaded() for page in self])

    def _stride(self, axis: str) -> int:
        """The step in page index between neighbours along an axis."""
        return math.prod(list(self.axes.values())[list(self.axes).index(axis) + 1 :])

    def channel(self, index: int) -> int:
        """The hyperstack channel that the page at `index` shows; 0 if there is no channel axis."""
        return index // self._stride("c") % self.axes["c"] if "c" in self.axes else 0

    def in_channel(self, index: int, channel: int) -> int:
        """The index of the page that shows `channel` at the same time and depth as page `index`."""
        return index + (channel - self.channel(index)) * self._stride("c")

    def line(self, index: int, along: Along | None = None) -> range:
        """The indices of the pages in line with page `index` along one axis, that page included.

        The axis is `along`, or else time, or else depth. A stack with no named axes is one line.
        """
        if not self.axes or len(self) == 1:
            return range(len(self))
        usable = [axis for axis in "tz" if self.axes.get(axis, 1) > 1]
        if along and along not in usable:
            other = f"use --along {usable[0]}" if usable else "leave --along out"
            raise UsageError(f"this stack has no {AXIS_NAMES[along]} axis; {other}")
        if not usable:
            return range(index, index + 1)
        axis = along or usable[0]
        stride, length = self._stride(axis), self.axes[axis]
        first = index - index // stride % length * stride
        return range(first, first + length * stride, stride)

    def in_standard_order(self) -> tuple[Stack, tuple[int, int, int]]:
        """Reorder the pages with time slowest and channels fastest; also return (t, z, c) lengths.

        Pages with no named axes count as depths, unless they are an animation's frames. Any axis
        of unrelated pages is joined to time.
        """
        if not self.axes:
            axis = "t" if self[0].metadata.timing else "z"
            return replace(self, axes={axis: len(self)}).in_standard_order()
        names = sorted(self.axes, key="tzc".find)
        places = np.arange(len(self)).reshape(list(self.axes.values()))
        order = places.transpose([list(self.axes).index(name) for name in names]).ravel()
        depths, channels = (self.axes.get(name, 1) for name in "zc")
        lengths = len(self) // (depths * channels), depths, channels
        axes = {name: n for name, n in zip("tzc", lengths, strict=True) if n > 1}
        return replace(self.with_each(lambda index: self[int(order[index])]), axes=axes), lengths

    def require_alike(self, first: int = 0, like: str | None = None) -> None:
        """Raise FileError if pages differ in size, depth or channels, and so cannot be neighbours.

        Pages from index `first` on are compared with `like`, a `Page.form`, or else with page 0.
        """
        like = like or self[0].form
        for index in range(first, len(self)):
            if (form := self[index].form) != like:
                raise FileError(
                    f"page {index + 1} is {form} but page 1 is {like}, and neighbours must be "
                    "alike; convert them, or leave neighbours out"
                )


def page_index(number: int | None, count: int) -> int:
    """Convert a user's page number, from 1, to an index among `count` pages. None gives 0."""
    if number and number > count:
        raise UsageError(f"there is no page {number}; the last is {count}")
    return (number or 1) - 1
