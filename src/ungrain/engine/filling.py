"""Inpaints missing samples before filtering, so that they do not corrupt their neighbours."""

from __future__ import annotations

import numpy as np

from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.windows import inner, window

FILL_REACH, MIRROR_REACH = 4, 48


def background(page: Page) -> Array | None:
    """A typical visible value for each channel, or None if the page has no holes."""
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
    """Spread visible neighbours into the holes (NaN), then `typical` into what is left."""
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


def mirror(planes: Array, valid: Array) -> Array:
    """Fills each hole by reflection in its nearest edge, so that it has the picture's noise.

    A filter that measures noise would take a smooth filling for a sign that there is none.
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
