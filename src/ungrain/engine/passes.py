"""One pass of one filter over one padded tile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ungrain import core
from ungrain.errors import UngrainError
from ungrain.image.raster import Array
from ungrain.specs.declarations import TileFilter, Values
from ungrain.windows import inner


def arguments_of(values: Values) -> dict[str, object]:
    """The keyword arguments for a filter's function: all its values except `passes`."""
    return {name: value for name, value in vars(values).items() if name != "passes"}


class Pass:
    """One pass of a tile filter, as a callable that binds its values and checks its result."""

    def __init__(
        self,
        entry: TileFilter,
        values: Values,
        precision: np.dtype[np.floating],
        pages: int = 1,
        sides: Sequence[str] = (),
        extras: Mapping[str, object] = {},
    ) -> None:
        self.entry, self.precision, self.pages, self.sides = entry, precision, pages, sides
        self.margin, self.domain = entry.margin(values), entry.domain(values)
        self.kernel = entry.compiled(values) if pages == 1 else None
        self.arguments = {**arguments_of(values), **extras}

    def compiled(self, dtype: np.dtype[Any]) -> bool:
        """Whether the compiled core will run this pass on samples of this type."""
        return self.kernel is not None and core.takes(self.kernel[0], dtype)

    def __call__(self, *tiles: Array) -> Array:
        """Filter padded tiles into one tile, channels × rows × columns, without the margin.

        `tiles` are those of each page, then of the guide, then of the named side planes.
        """
        if self.pages > 1:
            tiles = np.stack(np.broadcast_arrays(*tiles[: self.pages]), 1), *tiles[self.pages :]
        if self.entry.joint:
            return self._call(tiles[0].swapaxes(0, 1) if self.pages > 1 else tiles[0], *tiles[1:])
        results = [self._call(*(x[i % len(x)] for x in tiles)) for i in range(len(tiles[0]))]
        return results[0][None] if len(results) == 1 else np.stack(results)

    def _call(self, x: Array, *others: Array) -> Array:
        """Run the kernel or the function once, and check the result's shape and trim its margin."""
        if self.kernel and (fast := core.run(x, 2 * self.margin, *self.kernel)) is not None:
            return fast
        # Neighbouring tiles share this memory, and so may the caller's array.
        x = x.view()
        x.flags.writeable = False
        guides = len(others) - len(self.sides)
        named = dict(zip(self.sides, others[guides:], strict=True))
        try:
            result = np.asarray(self.entry.function(x, *others[:guides], **named, **self.arguments))
        except Exception as error:
            if self.entry.built_in or isinstance(error, UngrainError):
                raise
            raise UngrainError(f"the plug-in filter {self.entry.name} failed: {error!r}") from error
        page = x[0] if self.pages > 1 else x
        if result.shape == page.shape:
            result = inner(result, self.margin)
        if result.shape != inner(page, self.margin).shape:
            raise UngrainError(
                f"the filter {self.entry.name} turned {x.shape} into {result.shape}; "
                f"it must keep the shape or lose its margin of {self.margin} on each side"
            )
        return result if self.domain == "samples" else result.astype(self.precision, copy=False)
