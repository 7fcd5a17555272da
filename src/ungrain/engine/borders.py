"""Extends an image beyond its edges: by reflection, repetition, wrapping or zeros."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ungrain.image.raster import Array

Border = Literal["mirror", "symmetric", "nearest", "wrap", "zero"]


def places_inside(places: Array, length: int, border: Border) -> Array:
    """Map indices along an axis of `length`, which may lie outside it, to those that `border` uses.

    For the "zero" border they are only clipped, and the caller supplies the zeros.
    """
    if border == "wrap":
        return places % length
    if border == "mirror" and length > 1:
        places = places % (2 * length - 2)
        return np.minimum(places, 2 * length - 2 - places)
    if border == "symmetric":
        places = places % (2 * length)
        return np.minimum(places, 2 * length - 1 - places)
    return np.clip(places, 0, length - 1)


def extended(
    read: Callable[[slice, slice], Array],
    size: tuple[int, int],
    rows: slice,
    columns: slice,
    border: Border,
    zero: float = 0,
) -> Array:
    """Read a rectangle that may reach beyond the image, filling the outside according to `border`.

    `read` gives channels × rows × columns within the image, whose height and width are `size`.
    `zero` is the value of the "zero" border.
    """
    height, width = size
    if rows.start >= 0 and columns.start >= 0 and rows.stop <= height and columns.stop <= width:
        return read(rows, columns)
    down = _axis(rows.start, rows.stop, height, border)
    across = _axis(columns.start, columns.stop, width, border)
    parts = [[read(i, j) for j in across.sources] for i in down.sources]
    block = np.block(parts) if len(parts) * len(parts[0]) > 1 else parts[0][0]
    shape = (len(block), rows.stop - rows.start, columns.stop - columns.start)
    result = np.empty(shape, block.dtype)
    for into, source in down.runs:
        for along, stretch in across.runs:
            blank = source is None or stretch is None
            result[:, into, along] = zero if blank else block[:, source][:, :, stretch]
    return result


class _Axis(NamedTuple):
    """A plan for building one axis of an extended rectangle from the image."""

    sources: list[slice]
    """The slices of the image to read and join end to end."""
    runs: list[tuple[slice, slice | Array | None]]
    """Pairs of a slice of the result and its index into the joined sources, or None for zeros."""


@functools.lru_cache(maxsize=4096)
def _axis(start: int, stop: int, length: int, border: Border) -> _Axis:
    places = places_inside(np.arange(start, stop), length, border)
    if border == "wrap" and len(places) < length and places[0] > places[-1]:
        # Read the two ends, and not all that lies between them.
        ends = [slice(int(places[0]), length), slice(0, int(places[-1]) + 1)]
        return _Axis(ends, [(slice(None), slice(None))])
    first = int(places.min())
    edges = (0, max(-start, 0), min(stop, length) - start, stop - start)
    before, inside, after = (slice(*pair) for pair in itertools.pairwise(edges))
    runs: list[tuple[slice, slice | Array | None]] = [(inside, _as_index(places[inside] - first))]
    for rim in (rim for rim in (before, after) if rim.start < rim.stop):
        runs.append((rim, None if border == "zero" else _as_index(places[rim] - first)))
    return _Axis([slice(first, int(places.max()) + 1)], runs)


def _as_index(places: Array) -> slice | Array:
    """Turn consecutive indices into a slice, which copies far faster. Others stay an array."""
    first, last = int(places[0]), int(places[-1])
    step = 1 if last >= first else -1
    if np.array_equal(places, np.arange(first, last + step, step)):
        return slice(first, last + step if last + step >= 0 else None, step)
    return places
