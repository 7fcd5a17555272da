"""A mask: a picture that says how much of a filter's change each pixel gets."""

from __future__ import annotations

import numpy as np

from ungrain.errors import FileError
from ungrain.image.page import Page
from ungrain.image.raster import Array, Raster


def mask_shares(mask: Page, page: Page, name: str) -> Raster:
    """Turn a mask image into one channel of weights, 0 for black to 1 for white, aligned to `page`.

    The mask's colours are averaged and multiplied by its alpha. Raises FileError, which calls the
    page `name`, if the sizes differ.
    """
    # Align the two as displayed, unless the mask has no orientation and fits only as stored.
    shown = mask.stored_like(page)
    if shown.size == page.size or mask.size != page.size or mask.metadata.orientation != 1:
        mask = shown
    if mask.size != page.size:
        raise FileError(
            f"{name} is {page.size} but the mask is {mask.size}; give a mask of its size"
        )

    def convert(pixels: Array) -> Array:
        ratios = np.clip(np.nan_to_num(pixels / mask.depth.limits[1]), 0, 1)
        share = ratios[:, :, : mask.colours].mean(axis=2, keepdims=True)
        return share * ratios[:, :, mask.colours, None] if mask.alpha else share

    return mask.raster.map(convert)
