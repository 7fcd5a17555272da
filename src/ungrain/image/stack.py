"""A stack: all the pages of one image, as a reader returns them and the engine takes them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, overload

from ungrain.errors import FileError, UsageError
from ungrain.image.depth import Depth, Peak, Scale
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
    """The user's word on where white is."""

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
        return scale_of(self.pages, self.peak)

    def scale_for(self, page: Page) -> Scale:
        return self.scale if page.depth == self.depth else scale_of([page], self.peak)

    def with_pages(self, pages: Sequence[Page]) -> Stack:
        return replace(self, pages=pages)

    def with_peak(self, peak: Peak) -> Stack:
        return self if peak == self.peak else replace(self, peak=peak)

    def loaded(self) -> Stack:
        return self.with_pages([page.loaded() for page in self])

    def _stride(self, axis: str) -> int:
        return math.prod(list(self.axes.values())[list(self.axes).index(axis) + 1 :])

    def channel(self, index: int) -> int:
        """Which of a hyperstack's channels a page shows."""
        return index // self._stride("c") % self.axes["c"] if "c" in self.axes else 0

    def line(self, index: int, along: Along | None = None) -> range:
        """The pages that differ from this one only in time or, failing that, only in depth."""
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

    def require_alike(self) -> None:
        """Refuse pages that could not be each other's neighbours."""
        first = self[0].form
        for number, page in enumerate(self, 1):
            if page.form != first:
                raise FileError(
                    f"page {number} is {page.form} but page 1 is {first}, and neighbours must be "
                    "alike; convert them, or leave neighbours out"
                )


def page_index(number: int | None, count: int) -> int:
    """From a page's number as a user gives it, which counts from 1."""
    if number and number > count:
        raise UsageError(f"there is no page {number}; the last is {count}")
    return (number or 1) - 1
