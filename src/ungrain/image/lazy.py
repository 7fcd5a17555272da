"""A sequence whose items are made when they are asked for."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence, Sized
from typing import TypeVar, overload

T = TypeVar("T")


class Lazy(Sequence[T]):
    """A sequence whose item at each index is `make(index)`, computed when it is asked for.

    Only the latest item is kept, so a long stack takes one page's memory.
    """

    def __init__(self, count: int | Sized, make: Callable[[int], T]) -> None:
        """`count` is the length, or a collection whose length this one follows as it grows."""
        self._count, self._make = count, functools.lru_cache(maxsize=1)(make)

    def __len__(self) -> int:
        return self._count if isinstance(self._count, int) else len(self._count)

    def __iter__(self) -> Iterator[T]:
        return map(self._make, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: int | slice) -> T | Sequence[T]:
        places = range(len(self))[index]
        if isinstance(places, int):
            return self._make(places)
        return Lazy(len(places), lambda i: self._make(places[i]))
