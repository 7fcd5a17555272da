"""Detects pictures that seem to need another flag, and words the hints that `auto` prints."""

from __future__ import annotations

import numpy as np

from ungrain.image.page import Page
from ungrain.image.raster import Array

HOLES_HINT = "if its zeros are holes, --nodata 0 leaves them out, and --fill-holes fills them"
ALPHA_HINT = "its alpha is noisy too; --channels all cleans that as well"
DITHER_HINT = "at 8 bits a cleaned gradient may show bands; --dither prevents that"
LOOKED_AT_SIDE = 512


def _middle(page: Page) -> Array:
    """Read the central `LOOKED_AT_SIDE` square of a page, as rows × columns × channels."""
    rows, columns = (
        slice(max(n - LOOKED_AT_SIDE, 0) // 2, (n + LOOKED_AT_SIDE) // 2)
        for n in page.raster.shape[:2]
    )
    return page.raster.read(*page.raster.bounds(rows, columns))


def has_undeclared_holes(page: Page) -> bool:
    """Whether a grey page of over 8 bits seems to mark missing samples with 0, without saying so.

    The evidence is zeros that lie far below all its other samples.
    """
    if page.model != "grey" or page.depth.bits <= 8 or page.nodata is not None:
        return False
    samples = _middle(page)[:, :, 0]
    others = samples[~page.missing(samples[:, :, None])[:, :, 0] & (samples != 0)]
    if not 0.001 < np.mean(samples == 0) < 0.6 or not others.size:
        return False
    lowest, usual = np.quantile(others, (0.001, 0.5))
    # Counts of a few photons have a gap above 0 too, but no wider than those between other values.
    return bool(lowest > usual / 10 and len(np.unique(others[others < 2 * lowest])) > 16)


def has_noisy_alpha(page: Page) -> bool:
    """Whether much of the page is partly clear, with alpha that jumps from pixel to pixel."""
    if not page.alpha or min(page.raster.shape[:2]) < 2:
        return False
    alpha = _middle(page)[:, :, page.colours] / np.float32(page.depth.limits[1])
    corners = np.array([alpha[:-1, :-1], alpha[1:, 1:], alpha[1:, :-1], alpha[:-1, 1:]])
    # All four corners, so that the smoothed edges of shapes do not count.
    partly = ((corners > 0) & (corners < 1)).all(axis=0)
    detail = np.abs(corners[0] + corners[1] - corners[2] - corners[3])
    return bool(partly.mean() > 0.03 and np.median(detail[partly]) > 0.02)
