"""Cuts an image into strips and tiles, and runs work on them in threads."""

from __future__ import annotations

import collections
import functools
import itertools
import math
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ungrain.specs.declarations import LARGEST_TILE
from ungrain.specs.survey import Tile

T = TypeVar("T")

# NumPy passes over a tile many times, so it must fit the cache. The core passes over it once, and
# then the time between calls matters more.
TILE_BYTES, COMPILED_TILE_BYTES = 1 << 19, 1 << 21
TILE_SHAPE = 8
"""How many times wider than tall a tile is, if its margin allows."""
SIDE_PER_MARGIN = 14
"""A tile's least side as a multiple of its margin, so that little work is repeated in overlaps."""
SMALLEST_SHARED = 1 << 15
"""The number of pixels from which an image gets at least two strips, for threads to share."""
FLIGHT_BYTES = 640 << 20
"""The memory allowed for all the tiles that threads are working on at one time."""
NETWORK_TILE_BYTES = 80 << 20
"""The memory that one tile takes in a network, as measured."""
WORKING_BYTES = 64
"""The memory that any other filter is assumed to need for each sample of its tile."""


def most_threads(margin: int, channels: int, runs_network: bool) -> int:
    """How many threads can each hold a tile with this margin within `FLIGHT_BYTES`; at least 2."""
    side = min(SIDE_PER_MARGIN * margin, LARGEST_TILE) + 2 * margin
    tile_bytes = NETWORK_TILE_BYTES if runs_network else side**2 * channels * WORKING_BYTES
    return max(FLIGHT_BYTES // max(tile_bytes, TILE_BYTES), 2)


def cut(length: int, count: int) -> list[slice]:
    """Divide `range(length)` into `count` slices of nearly equal length."""
    edges = [length * i // count for i in range(count + 1)]
    return [slice(*ends) for ends in itertools.pairwise(edges)]


def grid(
    height: int, width: int, margin: int, pixel_bytes: int, compiled: bool, largest: int
) -> tuple[list[slice], list[slice]]:
    """Divide an image into tiles, and return the row slices (strips) and the column slices.

    A wide margin makes the tiles larger, so that less work is repeated; `largest` limits their
    height. They never depend on the number of threads.
    """
    least = min(SIDE_PER_MARGIN * margin, largest)
    pixels = (COMPILED_TILE_BYTES if compiled else TILE_BYTES) // pixel_bytes
    wide = min(max((TILE_SHAPE * pixels) ** 0.5, least, 1), math.inf if compiled else 2 * largest)
    columns = cut(width, max(1, round(width / wide)))
    rows = min(max(pixels // columns[0].stop, least, 1), largest)
    count = max(-(-height // rows), 2 if height * width >= SMALLEST_SHARED else 1)
    return cut(height, min(count, height)), columns


def spread(height: int, width: int, side: int, most: int, grid: int = 1) -> list[Tile]:
    """Place up to `most` equal tiles evenly over the image, starting on multiples of `grid`.

    They are `side` pixels a side, or less if the image is smaller.
    """
    tall, wide = min(side, height), min(side, width)
    down = min(height // tall, max(1, round((most * height / width) ** 0.5)), most)
    across = min(width // wide, most // down)

    def starts(length: int, extent: int, count: int) -> list[int]:
        return [(p.start + p.stop - extent) // (2 * grid) * grid for p in cut(length, count)]

    return [
        (slice(top, top + tall), slice(left, left + wide))
        for top in starts(height, tall, down)
        for left in starts(width, wide, across)
    ]


class _Helpers:
    """A pool of threads that wait for work. They are daemons, so that none can delay the exit."""

    def __init__(self) -> None:
        self.tasks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.count = 0

    def offer(self, task: Callable[[], None], copies: int) -> None:
        """Queue `task` to be run `copies` times, and grow the pool to that many threads."""
        while self.count < copies:
            self.count += 1
            threading.Thread(target=self._serve, name="ungrain", daemon=True).start()
        for _ in range(copies):
            self.tasks.put(task)

    def _serve(self) -> None:
        while True:
            self.tasks.get()()


_helpers = functools.cache(_Helpers)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def run(
    work: Callable[[slice, slice], T],
    tiles: Sequence[Tile],
    jobs: int,
    tick: Callable[[int], None] | None = None,
) -> list[T]:
    """Run `work(rows, columns)` on each tile, on up to `jobs` threads; return the results in order.

    `tick` is called on the calling thread with the number of tiles done so far.
    """
    waiting = collections.deque(enumerate(tiles))
    finished: queue.SimpleQueue[tuple[int, T | None, BaseException | None]] = queue.SimpleQueue()

    def take_one() -> bool:
        try:
            index, tile = waiting.popleft()
        except IndexError:
            return False
        try:
            finished.put((index, work(*tile), None))
        except BaseException as error:
            finished.put((index, None, error))
            return False
        return True

    def drain() -> None:
        while take_one():
            pass

    # This thread works too, which saves waking one and being woken.
    _helpers().offer(drain, min(jobs, len(tiles)) - 1)
    results: list[Any] = [None] * len(tiles)
    try:
        for done in range(1, len(tiles) + 1):
            if finished.empty():
                take_one()
            index, results[index], error = finished.get()
            if error:
                raise error
            if tick:
                tick(done)
    finally:
        waiting.clear()
    return results
