"""The primitives that filters are built from.

Each takes a padded array whose last two axes are rows and columns, and returns only the places
where its window fits. None depends on where a pixel lies in the array, so tiles change no byte.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ungrain import core
from ungrain.image.raster import Array

Shape = Literal["square", "cross", "x", "disk", "row", "column"]
Axis = Literal["rows", "columns"]

LONGEST_NETWORK = 49
"""The most samples in a window that are ranked by a sorting network, and not by `np.sort`."""
LONGEST_DIRECT_SUM = 15
"""The widest window that is summed row by row. A wider one is built from sums of 2, 4, 8… rows."""
CHUNK_SAMPLES = 1 << 22
"""The most samples that `map_windows` copies at a time."""


class Compass(NamedTuple):
    """The nine shifted views of an array that make up each 3×3 window, in reading order."""

    nw: Array
    n: Array
    ne: Array
    w: Array
    c: Array
    e: Array
    sw: Array
    s: Array
    se: Array


def inner(x: Array, margin: int, down: int = 0, across: int = 0) -> Array:
    """Crop `margin` pixels from each side of `x`, with the crop moved by `down` and `across`."""
    height, width = x.shape[-2:]
    rows = slice(margin + down, height - margin + down)
    return x[..., rows, margin + across : width - margin + across]


def footprint(size: int, shape: Shape = "square") -> Array:
    """Return the size × size boolean mask of a window of this shape."""
    radius = size // 2
    y, x = np.abs(np.mgrid[-radius : radius + 1, -radius : radius + 1])
    return {
        "square": y >= 0,
        "cross": (y == 0) | (x == 0),
        "x": y == x,
        "disk": y * y + x * x <= radius * radius,
        "row": y == 0,
        "column": x == 0,
    }[shape]


@functools.cache
def offsets(size: int, shape: Shape = "square") -> list[list[int]]:
    """List the (down, across) offsets from a window's centre to its pixels, in reading order."""
    return (np.argwhere(footprint(size, shape)) - size // 2).tolist()


def outward(size: int, shape: Shape = "square") -> list[tuple[int, int]]:
    """List a window's offsets in the core's order: the centre, and then pairs of opposites."""
    places = offsets(size, shape)
    later = places[len(places) // 2 + 1 :]
    return [(0, 0), *((sign * down, sign * across) for down, across in later for sign in (-1, 1))]


def window(x: Array, size: int, shape: Shape = "square") -> list[Array]:
    """One view of `x` for each place in the window, in reading order."""
    return [inner(x, size // 2, down, across) for down, across in offsets(size, shape)]


def compass(x: Array) -> Compass:
    """Return each pixel's 3×3 neighbours by compass point, for `x` less a margin of 1."""
    return Compass(*window(x, 3))


def total(terms: Iterable[Array]) -> Array:
    """Sum arrays from first to last, the order that the compiled core follows."""
    return functools.reduce(np.add, terms)


def weighted_mean(centre: Array, neighbours: Iterable[tuple[Array, Array]]) -> Array:
    """The mean of (value, weight) pairs, taken about `centre` so that flat stays exactly flat."""
    pull, weights = np.zeros_like(centre), np.zeros(centre.shape[-2:], centre.dtype)
    for value, weight in neighbours:
        pull += weight * (value - centre)
        weights += weight
    return centre + pull / weights


def window_sum(x: Array, size: int) -> Array:
    """The sum of each size × size window.

    A running sum would let one huge sample spoil the rest of its row, so the core uses one only
    on whole numbers, where it is exact.
    """
    exact = core.run(x, size - 1, "whole_number_sum")
    if exact is not None:
        return exact
    return _sum_down(_sum_down(x, size).swapaxes(-1, -2), size).swapaxes(-1, -2)


def _sum_down(x: Array, size: int) -> Array:
    """Sum each run of `size` rows. The result has `size` − 1 fewer rows."""
    count = x.shape[-2] - size + 1
    if size <= LONGEST_DIRECT_SUM:
        return total([x[..., start : start + count, :] for start in range(size)])
    # Sums of 1, 2, 4, … rows; those in the binary form of `size` add up to the window.
    parts, start = [], 0
    for run in (1 << bit for bit in range(size.bit_length())):
        if size & run:
            parts.append(x[..., start : start + count, :])
            start += run
        if 2 * run <= size:
            x = x[..., :-run, :] + x[..., run:, :]
    return total(parts)


def window_moments(x: Array, size: int) -> tuple[Array, Array]:
    """Each window's mean and population variance, in float64."""
    x, count = x.astype(np.float64), size * size
    sums = window_sum(x, size)
    return sums / count, np.maximum(count * window_sum(x * x, size) - sums * sums, 0) / count**2


def window_range(x: Array, size: int) -> tuple[Array, Array]:
    """Each window's least and greatest value."""

    def down(pick: np.ufunc, x: Array) -> Array:
        """Take the extreme of each run of `size` rows, doubling the rows covered in each pass."""
        covered = 1
        while step := min(covered, size - covered):
            x, covered = pick(x[..., :-step, :], x[..., step:, :]), covered + step
        return x

    def reduce(pick: np.ufunc) -> Array:
        return down(pick, down(pick, x).swapaxes(-1, -2)).swapaxes(-1, -2)

    return reduce(np.minimum), reduce(np.maximum)


def varies(x: Array, margin: int, size: int = 7) -> Array:
    """Return a mask that is true where the size × size window is not exactly flat.

    Only there can the picture hold noise. The result is `margin` pixels smaller on each side.
    """
    return np.less(*window_range(inner(x, margin - size // 2), size))


@functools.cache
def _network(count: int, wanted: tuple[int, ...]) -> list[tuple[int, int, bool, bool]]:
    """Build a sorting network for `count` values, pruned to give only the ranks that are `wanted`.

    Each comparator is two wires, and whether its minimum and its maximum are needed. The method is
    Batcher's merge exchange (Knuth, Algorithm 5.2.2M).
    """
    pairs = []
    top = p = 1 << max(count - 1, 1).bit_length() - 1
    while p:
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            q, r, d = q // 2, p, q - p
        p //= 2
    needed, kept = set(wanted), []
    for low, high in reversed(pairs):
        if low in needed or high in needed:
            kept.append((low, high, low in needed, high in needed))
            needed |= {low, high}
    return kept[::-1]


def ranked(values: Sequence[Array], ranks: Sequence[int]) -> list[Array]:
    """Sort `values` pixel by pixel, and return an array for each of `ranks`; 0 is the least."""
    wires = list(values)
    for low, high, keep_low, keep_high in _network(len(wires), tuple(ranks)):
        a, b = wires[low], wires[high]
        if keep_low:
            wires[low] = np.minimum(a, b)
        if keep_high:
            wires[high] = np.maximum(a, b)
    return [wires[rank] for rank in ranks]


def middle(*values: Array) -> Array:
    """Return the pixel-by-pixel median of an odd number of arrays."""
    return ranked(values, [len(values) // 2])[0]


def map_windows(x: Array, mask: Array, reduce: Callable[[Array], Array]) -> Array:
    """Reduce the samples under `mask` to one value at each place where it fits, in chunks.

    `reduce` takes rows × columns × samples and returns rows × columns. If `x` has a first axis of
    pages, the samples are those of every page.
    """
    pages = x.reshape(-1, *x.shape[-2:])
    windows = np.moveaxis(sliding_window_view(pages, mask.shape, axis=(1, 2)), 0, 2)
    height, width = windows.shape[:2]
    pixels = max(1, CHUNK_SAMPLES // (len(pages) * int(mask.sum())))
    rows = max(1, pixels // width)

    def chunk(top: int, left: int) -> Array:
        samples = np.ascontiguousarray(windows[top : top + rows, left : left + pixels, :, mask])
        return reduce(samples.reshape(*samples.shape[:2], -1))

    lefts = range(0, width, pixels)
    return np.block([[chunk(top, left) for left in lefts] for top in range(0, height, rows)])


def order_statistics(
    x: Array, size: int, shape: Shape, ranks: Sequence[int], combine: Callable[..., Array]
) -> Array:
    """Return `combine(centre, *values at ranks)` for each window of one plane."""
    count = int(footprint(size, shape).sum())
    if count <= LONGEST_NETWORK:
        return combine(inner(x, size // 2), *ranked(window(x, size, shape), ranks))

    def reduce(samples: Array) -> Array:
        picked = np.sort(samples)[..., list(ranks)]
        return combine(samples[..., count // 2], *np.moveaxis(picked, -1, 0))

    return map_windows(x, footprint(size, shape), reduce)


def window_median(x: Array, size: int, shape: Shape = "square") -> Array:
    if shape == "square" and (fast := core.run(x, size - 1, "median")) is not None:
        return fast
    rank = int(footprint(size, shape).sum()) // 2
    if shape == "square" and size * size > LONGEST_NETWORK:
        # A median depends on order alone, so it may be taken over ranks in place of values.
        values, places = np.unique(x, return_inverse=True)
        fast = core.run(places.astype(np.uint32), size - 1, "median")
        if fast is not None:
            return values[fast]
        if len(values) < 2 * size * size:
            counts = (window_sum((x <= value).astype(np.int32), size) for value in values)
            return values[sum(count <= rank for count in counts)]
    return order_statistics(x, size, shape, [rank], lambda _, median: median)


def window_bilateral(x: Array, size: int, spread: float, threshold: float) -> Array:
    """The bilateral filter of channels × rows × columns, with one weight for all the channels."""
    if (fast := core.run(x, size - 1, "bilateral", spread, threshold)) is not None:
        return fast
    c = inner(x, size // 2)
    tonal, spatial = 1 / (2 * threshold * threshold * len(x)), 1 / (2 * spread * spread)

    def neighbour(down: int, across: int) -> tuple[Array, Array]:
        v = inner(x, size // 2, down, across)
        return v, decay(total((v - c) ** 2) * tonal + (down**2 + across**2) * spatial)

    return weighted_mean(c, (neighbour(*offset) for offset in outward(size, "disk")))


def decay(t: Array) -> Array:
    """Approximate exp(−t) for t ≥ 0, to within 0.00001.

    Libraries round exp differently from one processor to the next; this rounds the same on all.
    """
    u = np.minimum(t * 0.0625, 1)
    root = 1 - u * (1 - u * (0.5 - u * (0.1665 - u * 0.0375)))
    for _ in range(4):
        root *= root
    return root


def decorrelate(planes: Array, *, inverse: bool = False) -> Array:
    """Apply an orthonormal cosine transform across channels: brightness first, then colour."""
    count = len(planes)
    if count == 1:
        return planes * 1.0
    basis = np.cos(np.pi * np.outer(np.arange(count), np.arange(count) + 0.5) / count)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    rows = (basis.T if inverse else basis).tolist()
    return np.stack([total([a * x for a, x in zip(row, planes, strict=True)]) for row in rows])


def blur(x: Array) -> Array:
    """Blur with the 3×3 binomial kernel. The result is one pixel smaller on each side."""
    # In place, since on a network's large tiles each new array costs as much as its sum.
    down = 2.0 * x[..., 1:-1, :]
    down += x[..., :-2, :]
    down += x[..., 2:, :]
    both = 2 * down[..., 1:-1]
    both += down[..., :-2]
    both += down[..., 2:]
    both /= 16
    return both


def halve(x: Array) -> Array:
    """Halve the height and the width, by taking the mean of each 2×2 square."""
    x = x[..., ::2, :] + x[..., 1::2, :]
    return (x[..., ::2] + x[..., 1::2]) / 4


def block_sum(x: Array, side: int) -> Array:
    """Sum each side × side block of channels × rows × columns. `side` must divide both sides."""
    x = total(x[:, i::side] for i in range(side))
    return total(x[:, :, i::side] for i in range(side))


def enlarged(x: Array, factor: int) -> Array:
    """Upsample channels × rows × columns bilinearly by `factor`.

    The input has a margin of 1, which the result does not cover.
    """
    offsets = ((np.arange(factor) + 0.5) / factor - 0.5).astype(x.dtype)
    for axis in (2, 1):
        coarse = np.moveaxis(x, axis, 0)
        x = np.empty([(n - 2) * factor if i == axis else n for i, n in enumerate(x.shape)], x.dtype)
        slope, fine = coarse[1:] - coarse[:-1], np.moveaxis(x, axis, 0)
        for phase, offset in enumerate(offsets):
            step = offset * (slope[:-1] if offset < 0 else slope[1:])
            np.add(coarse[1:-1], step, out=fine[phase::factor])
    return x
