"""A video frame: planes of luma and subsampled chroma, which read as RGB."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ungrain.image.depth import Depth
from ungrain.image.frozen import frozen
from ungrain.image.raster import ALL, Array, Raster

RED_AND_BLUE_WEIGHTS = {"BT.601": (0.299, 0.114), "BT.709": (0.2126, 0.0722)}
TALLEST_STANDARD_DEFINITION = 576
"""The most rows for which BT.601 is assumed. Streams name no matrix; players use BT.709 above."""


@frozen
class VideoCoding:
    """How a video's planes stand for its colours."""

    bits: int
    subsampling: tuple[int, int] | None
    """The rows and the columns of luma that share one chroma sample. None for grey."""
    full_range: bool
    """Whether samples span the whole range. Otherwise black is 16 and white 235, at 8 bits."""
    interlaced: bool
    matrix: str

    @property
    def depth(self) -> Depth:
        return Depth.unsigned(2**self.bits - 1)

    def levels(self) -> tuple[float, float, float, float]:
        """The luma of black, its span up to white, the chroma of grey, and chroma's span."""
        top, step = 2**self.bits - 1, 2 ** (self.bits - 8)
        if self.full_range:
            return 0, top, 128 * step, top
        return 16 * step, 219 * step, 128 * step, 224 * step

    def chroma_shape(self, height: int, width: int) -> tuple[int, int]:
        down, across = self.subsampling or (1, 1)
        return -(-height // down), -(-width // across)

    def to_rgb(self, luma: Array, blue: Array, red: Array) -> Array:
        """Convert Y, Cb and Cr planes to rows × columns × RGB, from 0 to 1 but not clipped."""
        (black, span, grey, chroma_span), (kr, kb) = (
            self.levels(),
            RED_AND_BLUE_WEIGHTS[self.matrix],
        )
        y = (luma.astype(np.float32) - black) / span
        b, r = ((x.astype(np.float32) - grey) / chroma_span for x in (blue, red))
        b, r = b * (2 - 2 * kb), r * (2 - 2 * kr)
        offsets = r, -(kr * r + kb * b) / (1 - kr - kb), b
        return np.dstack([y + self.enlarged(offset, y.shape) for offset in offsets])

    def from_rgb(self, rgb: Array, chroma_shape: Sequence[int]) -> list[Array]:
        """Convert RGB from 0 to 1 to Y, Cb and Cr planes, not yet rounded. It inverts `to_rgb`."""
        (black, span, grey, chroma_span), (kr, kb) = (
            self.levels(),
            RED_AND_BLUE_WEIGHTS[self.matrix],
        )
        r, g, b = np.moveaxis(rgb, 2, 0)
        y = g + kr * (r - g) + kb * (b - g)
        chroma = (self.reduced(x - y, chroma_shape) / (2 - 2 * k) for x, k in ((b, kb), (r, kr)))
        return [y * span + black, *(x * chroma_span + grey for x in chroma)]

    def enlarged(self, chroma: Array, shape: Sequence[int]) -> Array:
        """Upsample a chroma plane to luma's `shape` by repeating each sample."""
        down, across = self.subsampling or (1, 1)
        return _fitted(chroma.repeat(down, 0).repeat(across, 1), shape)

    def reduced(self, plane: Array, shape: Sequence[int]) -> Array:
        """Downsample a full-size plane to chroma's `shape` by averaging over each chroma sample."""
        down, across = self.subsampling or (1, 1)
        plane = _fitted(plane, (shape[0] * down, shape[1] * across))
        parts = [plane[y::down, x::across] for y, x in np.ndindex(down, across)]
        return sum(parts[1:], parts[0]) / len(parts)


def _fitted(plane: Array, shape: Sequence[int]) -> Array:
    """Crop a plane to `shape`, or extend it by repeating its last row and column."""
    plane = plane[: shape[0], : shape[1]]
    missing = [(0, wanted - side) for wanted, side in zip(shape, plane.shape, strict=True)]
    return np.pad(plane, missing, "edge") if np.any(missing) else plane


class VideoFrame(Raster):
    """The planes of one frame. A grey frame reads as its luma, and any other as RGB."""

    stays_as_it_is = True

    def __init__(self, planes: Sequence[Array], coding: VideoCoding) -> None:
        """`planes` are luma, then blue and red chroma if it has colour, and then any alpha."""
        super().__init__((*planes[0].shape, len(planes)), coding.depth.dtype)
        self.planes, self.coding = planes, coding

    @property
    def fields(self) -> list[slice]:
        """The row slices of the frame's fields: even and odd if it is interlaced, else all rows."""
        is_split = self.coding.interlaced and min(map(len, self.planes)) > 1
        return [slice(0, None, 2), slice(1, None, 2)] if is_split else [ALL]

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        if len(self.planes) == 1:
            return self.planes[0][rows, columns, None]
        rows, columns = self.bounds(rows, columns)
        down, (luma, blue, red, *alpha) = (self.coding.subsampling or (1, 1))[0], self.planes
        # Convert whole rows, starting where both fields start a chroma row, and then crop.
        top, bottom = rows.start // (2 * down) * 2, -(-rows.stop // (2 * down)) * 2
        luma, chroma = luma[top * down : bottom * down], [x[top:bottom] for x in (blue, red)]
        rgb = np.empty((*luma.shape, 3), np.float32)
        for field in self.fields if len(chroma[0]) > 1 else [ALL]:
            rgb[field] = self.coding.to_rgb(luma[field], *(x[field] for x in chroma))
        depth, rgb = (
            self.coding.depth,
            rgb[rows.start - top * down : rows.stop - top * down, columns],
        )
        return np.dstack(
            [depth.quantise(rgb * depth.limits[1]), *(x[rows, columns] for x in alpha)]
        )
