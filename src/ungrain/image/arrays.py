"""NumPy arrays to pages and back, for the Python functions and for `.npy` files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.depth import Peak
from ungrain.image.page import Page
from ungrain.image.raster import Array, InMemory
from ungrain.image.stack import Stack

MOST_CHANNELS = 4


class Image(np.ndarray[Any, Any]):
    """An array that remembers the maxval, colour model and metadata of the file it came from.

    They apply for as long as the array keeps its type and its numbers of channels and pages.
    """

    pages: Sequence[Page] = ()

    def __array_finalize__(self, source: Any) -> None:
        self.pages = getattr(source, "pages", ())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else super().__array_wrap__(array, context)

    @property
    def maxval(self) -> int | None:
        """The value of white, or None for floats."""
        depth = _pages(self)[0].depth
        return None if depth.is_float else depth.limits[1]


def page_shape(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int, int, int]:
    """Interpret an array's shape as (pages, rows, columns, channels).

    With three or more axes, a last one of length four or less is channels. Raises UsageError if the
    shape or the type cannot be an image's.
    """
    if dtype.kind not in "buif" or dtype.itemsize > 8:
        raise UsageError(f"an image holds integers or floats of up to 64 bits, not {dtype}")
    if len(shape) < 2 or 0 in shape:
        raise UsageError(f"an image needs rows and columns, and this array's shape is {shape}")
    if len(shape) == 2 or shape[-1] > MOST_CHANNELS:
        shape = (*shape, 1)
    return (int(np.prod(shape[:-3])), shape[-3], shape[-2], shape[-1])


def page_axes(shape: tuple[int, ...]) -> dict[str, int]:
    """Name the axes that come before an array's rows, and return their lengths by name.

    They are taken in ImageJ's order: time, depth, channels. With fewer than two, the result is
    empty.
    """
    leading = shape[: -2 if shape[-1] > MOST_CHANNELS else -3]
    names = [*(f"axis {i}" for i in range(len(leading) - 3)), *"tzc"]
    return dict(zip(names, leading, strict=False)) if len(leading) > 1 else {}


def to_stack(array: Any, peak: Peak = None) -> Stack:
    """Wrap an array as a stack. An `Image` keeps the axes and metadata that it remembers."""
    pages, known = _pages(array), getattr(array, "pages", None)
    axes = known.axes if isinstance(known, Stack) and len(known) == len(pages) else {}
    return Stack(pages, axes or page_axes(np.shape(array)), peak)


def _pages(array: Any) -> list[Page]:
    """Split an array into pages. An `Image` keeps its metadata if that still fits its pixels."""
    pixels = np.asarray(array)
    known: Sequence[Page] = array.pages if isinstance(array, Image) else ()
    if known and pixels.ndim == len(stacked_shape(known[0], len(known))):
        stack = pixels if len(known) > 1 else pixels[None]
        rasters = [InMemory(plane) for plane in stack] if len(stack) == len(known) else []
        if rasters and (rasters[0].channels, rasters[0].dtype) == (
            known[0].raster.channels,
            known[0].raster.dtype,
        ):
            return [
                replace(page, raster=raster) for page, raster in zip(known, rasters, strict=True)
            ]
    stack = pixels.reshape(page_shape(pixels.shape, pixels.dtype))
    if pixels.dtype == bool:
        return [Page.of((plane.view(np.uint8) > 0).view(np.uint8), maxval=1) for plane in stack]
    return [Page.of(plane) for plane in stack]


def stacked_shape(first: Page, count: int) -> tuple[int, ...]:
    """The array shape for `count` pages like `first`, with no axis for a single page or channel."""
    height, width, channels = first.raster.shape
    return (*[count] * (count > 1), height, width, *[channels] * (channels > 1))


def to_image(pages: Stack) -> Image:
    """Read a stack's pages into one array that remembers their metadata."""
    loaded = [page.loaded() for page in pages]
    pixels = np.stack([page.raster.whole() for page in loaded])
    image = pixels.reshape(stacked_shape(loaded[0], len(loaded))).view(Image)
    pairs = zip(loaded, pixels, strict=True)
    image.pages = pages.with_pages([page.with_pixels(plane) for page, plane in pairs])
    return image


def like(original: Any, pages: Sequence[Page]) -> Array:
    """Return the pages' pixels as a new array with the shape, type and metadata of `original`."""
    model = np.asarray(original)
    planes = [page.raster.whole() for page in pages]
    pixels = (planes[0] if len(planes) == 1 else np.stack(planes)).reshape(model.shape)
    if pages[0].depth != _pages(original)[0].depth:
        # One-bit dither has become tones, which booleans and its old maxval cannot hold.
        return pixels
    pixels = pixels.astype(model.dtype, copy=np.may_share_memory(pixels, model))
    if not isinstance(original, Image):
        return pixels
    image = pixels.view(Image)
    image.pages = original.pages
    return image
