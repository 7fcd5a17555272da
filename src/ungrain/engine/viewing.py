"""Transforms a picture into the `View` that a filter asks for, and the filter's result back."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ungrain.engine import filling
from ungrain.engine.planes import Planes
from ungrain.image.raster import Array
from ungrain.specs.view import View
from ungrain.windows import inner, window_range

PADDING_SIDE = 5
"""The side of the smallest square of the padding's value that counts as padding.

A stray sample of that value belongs to the picture.
"""


def enter(picture: Planes, valid: Planes | None, view: View) -> tuple[Planes, Planes | None]:
    """Transform a picture into `view`, and return it with its mask of valid pixels.

    The mask is false in holes and padding. None, given or returned, means that all are valid.
    """
    if view.padding is not None:
        beside = [valid] if valid else []
        mask = functools.partial(_beyond_padding, np.array(view.padding, picture.dtype))
        valid = picture.filtered(mask, PADDING_SIDE, "nearest", beside=beside)
        valid = replace(valid, shape=(1, *picture.shape[1:]), dtype=np.dtype(bool))
    if view.mosaic:
        picture, valid = _split(picture), valid and _split(valid)
        valid = valid and valid.map(lambda x: x.min(0, keepdims=True), shape=(1, *valid.shape[1:]))
    if view.filled and valid:
        picture = picture.filtered(filling.mirror, filling.MIRROR_REACH, "mirror", beside=[valid])
    if view.stretched:
        picture = picture.map(view.curve.forward)
    return picture, valid


def leave(result: Planes, picture: Planes, view: View) -> Planes:
    """Transform a filter's `result` from `view` back to the layout and levels of `picture`.

    Padding, and samples that the filter left alone, keep their exact values.
    """
    result = replace(result, counts=result.counts or view.counts)
    if view.mosaic:
        result = _woven(result, picture.shape)
    if not view.stretched and view.padding is None:
        return result
    valid = enter(picture, None, View(padding=view.padding))[1]

    def read(rows: slice, columns: slice) -> Array:
        before, after = picture.read(rows, columns), result.read(rows, columns)
        changed = after != view.curve.forward(before)
        if valid:
            changed &= valid.read(rows, columns)
        return np.where(changed, view.curve.backward(after), before)

    return replace(result, read=read)


def _beyond_padding(padding: Array, x: Array, *valid: Array) -> Array:
    """Mark the pixels of tile `x` that are not padding, and are `valid` if that mask is given.

    `padding` is its level in each channel. The result loses `PADDING_SIDE` pixels on each side.
    """
    equal = (x == padding[:, None, None]).all(axis=0, keepdims=True)
    # Grown one pixel further than it was shrunk, to reach into the tips of a slanted edge.
    squares = window_range(equal, PADDING_SIDE)[0]
    padded = window_range(squares, PADDING_SIDE + 2)[1] & inner(equal, PADDING_SIDE)
    return ~padded & inner(valid[0], PADDING_SIDE) if valid else ~padded


def _split(mosaic: Planes) -> Planes:
    """Split a 2×2 mosaic into four times the channels at half the size (pixel unshuffle)."""

    def read(rows: slice, columns: slice) -> Array:
        down, across = (slice(2 * span.start, 2 * span.stop) for span in (rows, columns))
        x = mosaic.padded(down, across, 0)
        return np.concatenate([x[:, i::2, j::2] for i in (0, 1) for j in (0, 1)])

    channels, height, width = mosaic.shape
    return replace(mosaic, read=read, shape=(4 * channels, (height + 1) // 2, (width + 1) // 2))


def _woven(planes: Planes, shape: tuple[int, int, int]) -> Planes:
    """Interleave the channels that `_split` made into a mosaic of `shape` (pixel shuffle)."""

    def read(rows: slice, columns: slice) -> Array:
        x = planes.read(*(slice(s.start // 2, (s.stop + 1) // 2) for s in (rows, columns)))
        _, height, width = x.shape
        woven = x.reshape(2, 2, -1, height, width).transpose(2, 3, 0, 4, 1)
        woven = woven.reshape(-1, 2 * height, 2 * width)[:, rows.start % 2 :, columns.start % 2 :]
        return woven[:, : rows.stop - rows.start, : columns.stop - columns.start]

    return replace(planes, read=read, shape=shape)
