"""Inpaints missing samples before filtering, so that they do not corrupt their neighbours."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack
from ungrain.windows import halve, inner, window

FILL_REACH, MIRROR_REACH = 4, 48


def background(page: Page) -> Array | None:
    """The approximate median of each colour channel outside holes; None if there are no holes."""
    if not page.may_have_holes or not any(page.holes(band).any() for band in page.raster.bands()):
        return None
    samples: list[list[Array]] = [[] for _ in range(page.colours)]
    for band in page.raster.bands():
        visible = ~page.holes(band)
        for channel, kept in enumerate(samples):
            values = band[:, :, channel][visible[:, :, channel]]
            kept.append(values[:: 1 + len(values) // 4096])
    ordered = (np.sort(np.concatenate(kept)) for kept in samples)
    return np.array([values[len(values) // 2] if len(values) else 0 for values in ordered])


def fill(planes: Array, typical: Array) -> Array:
    """Fill the holes (NaN) in channels × rows × columns, losing `FILL_REACH` pixels on each side.

    Medians of known neighbours spread that far into a hole. The rest gets its channel's `typical`
    value.
    """
    for remaining in range(FILL_REACH, 0, -1):
        if not np.isnan(inner(planes, remaining)).any():
            return inner(planes, remaining)
        views = window(planes, 3)
        planes = views[4].copy()
        holes = np.nonzero(np.isnan(planes))
        # NaN sorts last, so this is the median of the visible ones, or NaN if there is none.
        around = np.sort(np.stack([view[holes] for view in views], axis=1))
        planes[holes] = around[np.arange(len(around)), np.isfinite(around).sum(axis=1) // 2]
    return np.where(np.isnan(planes), typical[:, None, None].astype(planes.dtype), planes)


def with_holes_settled(stack: Stack, nodata: float | None, filled: bool) -> Stack:
    """Apply `--nodata` and `--fill-holes` to a stack, and return the new stack.

    `nodata`, if given, becomes the value that marks a missing sample. If `filled`, missing samples
    are inpainted.
    """
    first = stack[0]
    if first.is_undeveloped or first.raster.stays_as_it_is:
        raise UsageError(
            "raw files and video have no missing samples; drop --nodata and --fill-holes"
        )

    def page(index: int) -> Page:
        page = stack[index]
        if nodata is not None:
            low, high = page.depth.limits
            if not page.depth.is_float and not (low <= nodata <= high and nodata % 1 == 0):
                raise UsageError(f"{page.depth} samples are never {nodata:g}; check --nodata")
            if page.nodata not in (None, nodata) and not math.isnan(page.nodata or 0):
                raise UsageError(f"the file says that {page.nodata:g} means no data; drop --nodata")
            # A TIFF or DICOM whose least value is white has been inverted as it was read.
            is_inverted = page.metadata.layout.get("inverted", False)
            page = replace(page, nodata=low + high - nodata if is_inverted else nodata)
            page = page.noting(**{"nodata was given": True})
        return _inpainted(page) if filled else page

    return stack.with_each(page)


def _inpainted(page: Page) -> Page:
    """Return the page with every missing sample interpolated from those round it."""
    pixels = page.raster.whole().copy()
    missing = page.missing(pixels)
    for channel in np.flatnonzero(missing.any(axis=(0, 1)) & ~missing.all(axis=(0, 1))):
        gaps = missing[:, :, channel]
        precision = np.result_type(pixels.dtype, np.float32)
        plane = np.where(gaps, np.nan, pixels[:, :, channel].astype(precision))
        # Medians keep an edge sharp across a small hole. A large one is then filled smoothly.
        plane = fill(np.pad(plane, FILL_REACH, "edge")[None], np.array([np.nan]))[0]
        pixels[:, :, channel][gaps] = page.depth.quantise(_smoothly_filled(plane)[gaps])
    return page.with_pixels(pixels)


def _smoothly_filled(plane: Array) -> Array:
    """Fill each NaN in a plane from a copy of half the size, which is filled in the same way."""
    if not (gaps := np.isnan(plane)).any():
        return plane
    from scipy import ndimage

    even = [(0, side % 2) for side in plane.shape]
    sums, counts = (halve(np.pad(x, even)) for x in (np.nan_to_num(plane), 1.0 * ~gaps))
    smaller = _smoothly_filled(sums / np.where(counts > 0, counts, np.nan))
    larger = ndimage.zoom(smaller, 2, order=1, mode="nearest", grid_mode=True)
    return np.where(gaps, larger[: len(plane), : plane.shape[1]], plane)


def mirror(planes: Array, valid: Array) -> Array:
    """Fill each hole by reflecting the picture in the hole's nearest edge, so that it has noise.

    A filter that measures noise would take a smooth filling for a sign that there is none. `valid`
    is false in holes. The result loses `MIRROR_REACH` pixels on each side.
    """
    result, holes = inner(planes, MIRROR_REACH), ~valid[0]
    if not inner(holes, MIRROR_REACH).any() or holes.all():
        return result
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(holes, return_distances=False, return_indices=True)
    places = np.nonzero(inner(holes, MIRROR_REACH))
    here = np.add(places, MIRROR_REACH)
    edge = nearest[:, here[0], here[1]]
    beyond = np.clip(2 * edge - here, 0, np.subtract(holes.shape, 1)[:, None])
    rows, columns = np.where(holes[beyond[0], beyond[1]], edge, beyond)
    result = result.copy()
    result[:, places[0], places[1]] = planes[:, rows, columns]
    return result
