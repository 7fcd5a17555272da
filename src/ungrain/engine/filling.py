"""Pixels that hold no picture: NaN, infinity, and colour hidden under full transparency."""

from __future__ import annotations

import numpy as np

from ungrain.raster import Array, Raster
from ungrain.windows import inner, window

REACH = 4


def find(pixels: Array, colours: int, alpha: bool) -> Array:
    """Where the colour channels of rows × columns × channels have holes."""
    colour = pixels[:, :, :colours]
    holes = ~np.isfinite(colour)
    return holes | (pixels[:, :, colours, None] == 0) if alpha else holes


def background(raster: Raster, colours: int, alpha: bool) -> Array | None:
    """A typical visible value for each channel, or None if the image has no holes."""
    if not alpha and raster.dtype.kind != "f":
        return None
    if not any(find(band, colours, alpha).any() for band in raster.bands()):
        return None
    samples: list[list[Array]] = [[] for _ in range(colours)]
    for band in raster.bands():
        visible = ~find(band, colours, alpha)
        for channel, kept in enumerate(samples):
            values = band[:, :, channel][visible[:, :, channel]]
            kept.append(values[:: 1 + len(values) // 4096])
    ordered = (np.sort(np.concatenate(kept)) for kept in samples)
    return np.array([values[len(values) // 2] if len(values) else 0 for values in ordered])


def fill(planes: Array, typical: Array) -> Array:
    """Spread visible neighbours into the holes (NaN), then `typical` into what is left."""
    for remaining in range(REACH, 0, -1):
        if not np.isnan(inner(planes, remaining)).any():
            return inner(planes, remaining)
        views = window(planes, 3)
        planes = views[4].copy()
        holes = np.nonzero(np.isnan(planes))
        # NaN sorts last, so this is the median of the visible ones, or NaN if there is none.
        around = np.sort(np.stack([view[holes] for view in views], axis=1))
        planes[holes] = around[np.arange(len(around)), np.isfinite(around).sum(axis=1) // 2]
    return np.where(np.isnan(planes), typical[:, None, None].astype(planes.dtype), planes)
