"""Finds dust, hairs and scratches: a network's logits, and hysteresis thresholding on them."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ungrain.blind.features import FEATURE_MARGIN
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE, Network, networks_in, shipped_arrays
from ungrain.scans import features
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.windows import inner, window_range, window_sum

SHADES = "light", "dark"
"""The shades of mark that the detector gives a logit for, in the order of its channels."""
SURE_LOGIT, LOGIT_RANGE = 3.0, 8.0
"""The logit that one pixel must exceed to start a mark on a clean scan, and the range over which
`sensitivity` moves that threshold.
"""
CLEAN_DENSITY, DUSTY_DENSITY, DUSTY_LOGIT = 15, 80, 0.5
"""The confident marks per megapixel of a clean scan and of a dusty one, and the threshold logit on
a dusty one. Among many marks, a doubtful one is likely to be dust too.
"""
FRINGE_LOGIT, GROWTH = -1.0, 12
"""The lower threshold of the hysteresis, and the most pixels that a mark grows from its seed."""
THICK, THICK_LOGIT = 7, 1.5
"""The thickness, in pixels, from which a mark needs a higher logit, and how much higher. Mistaking
a highlight for a thick mark does more damage.
"""
BULK_WINDOW, BULK_PIXELS, BULK_LOGIT = 25, 90, 3.5
"""A mark is bulky if it fills more than `BULK_PIXELS` of a square of side `BULK_WINDOW`. On a clean
scan, it needs a logit that is higher by `BULK_LOGIT`.

Real dirt is mostly fine specks. Where there are none, a bulky mark is far more often a white pipe,
a frame or a highlight. On clean validation photographs, such marks reach a logit of 6.3.
"""
BULKY_PIECES = 30
"""How many confident pieces of bulky marks a clean scan may have."""
EDGE_BAND = 2
"""The width, in pixels, of the picture's border in which no mark may start. A frame's line there
looks like a scratch.
"""


@functools.cache
def networks() -> dict[str, Network]:
    """Return the built-in networks of `dust`, by name."""
    return networks_in(shipped_arrays("dust"))


def mark_finder(
    survey: Survey, stretch: features.Stretch, sensitivity: float, size: int, shade: str
) -> Callable[[slice, slice], Array]:
    """Return a function from a rectangle's rows and columns to the mask of the marks in it.

    The mask is 1 × rows × columns, with a margin of 1. Marks thicker than `size` pixels are left
    out. `shade` is "light", "dark" or "both".
    """
    detect = functools.partial(_logits, survey.picture, stretch)
    logits = survey.planes.computed(detect, (len(SHADES), *survey.picture.shape[1:]), NETWORK_TILE)
    density = (_density(survey, logits) - CLEAN_DENSITY) / (DUSTY_DENSITY - CLEAN_DENSITY)
    dustiness = density.clip(0, 1)
    sure = SURE_LOGIT + (DUSTY_LOGIT - SURE_LOGIT) * dustiness
    sure += LOGIT_RANGE * (0.5 - sensitivity)
    sure[[shade not in (each, "both") for each in SHADES]] = np.inf
    for_bulk = BULK_LOGIT * (1 - dustiness.max())
    return functools.partial(_hysteresis, logits, sure=sure, for_bulk=for_bulk, size=size)


def dilated(marks: Array, size: int) -> Array:
    """Dilate a mask by a square of side `size`. The result is `size` − 1 smaller on both axes."""
    return window_range(marks, size)[1]


def _logits(picture: LazyPlanes, stretch: features.Stretch, rows: slice, columns: slice) -> Array:
    """Run the detector on a rectangle of the picture. Returns shades × rows × columns of logits."""
    detector = networks()["detector"]
    down, across = (
        slice(
            s.start // FEATURE_MARGIN * FEATURE_MARGIN,
            -(-s.stop // FEATURE_MARGIN) * FEATURE_MARGIN,
        )
        for s in (rows, columns)
    )
    x = stretch.applied(picture.padded(down, across, detector.design.margin + FEATURE_MARGIN))
    logits = detector(features.detail_inputs(x if len(x) == 3 else x.mean(axis=0, keepdims=True)))
    logits = logits[:, rows.start % FEATURE_MARGIN :, columns.start % FEATURE_MARGIN :]
    return logits[:, : rows.stop - rows.start, : columns.stop - columns.start]


def _is_bulky(logits: LazyPlanes, rows: slice, columns: slice, margin: int) -> Array:
    """Return the mask of the pixels in or beside marks too large to be specks or thin hairs.

    The result is shades × rows × columns, with `margin` more pixels on each side.
    """
    likely = logits.padded(rows, columns, margin + BULK_WINDOW - 1) > 0
    return dilated(window_sum(likely.astype(np.float32), BULK_WINDOW) > BULK_PIXELS, BULK_WINDOW)


def _density(survey: Survey, logits: LazyPlanes) -> Array:
    """Count the confident marks per megapixel, for each shade, in a sample of the picture.

    One pipe breaks into many confident pieces, which are no sign of dust. So the pieces of bulky
    marks count only beyond the first `BULKY_PIECES`.
    """

    def counted(rows: slice, columns: slice) -> Array:
        sure = logits.padded(rows, columns, 0) > SURE_LOGIT
        bulky = _is_bulky(logits, rows, columns, 0)
        marks = [[euler_number(plane[None]) for plane in x] for x in (sure & ~bulky, sure & bulky)]
        return np.array([*marks, [plane.size for plane in sure]])

    places = survey.sampler.places(4, NETWORK_TILE, FEATURE_MARGIN)
    fine, pieces, pixels = np.sum(survey.sampler.each(counted, places), axis=0)
    return 1e6 * (fine + np.maximum(pieces - BULKY_PIECES, 0)) / pixels


def _hysteresis(
    logits: LazyPlanes, rows: slice, columns: slice, sure: Array, for_bulk: float, size: int
) -> Array:
    """Return the mask of the marks in a rectangle, with a margin of 1, by hysteresis thresholding.

    `sure` is each shade's upper threshold, and `for_bulk` is how much higher that is for a bulky
    mark. Marks thicker than `size` pixels are left out.
    """
    from scipy.ndimage import binary_dilation

    x = logits.padded(rows, columns, reach := GROWTH + max(size, THICK) + 2)
    y, across = np.ogrid[tuple(slice(s.start - reach, s.stop + reach) for s in (rows, columns))]
    _, height, width = logits.shape
    clear = (
        (y >= EDGE_BAND)
        & (y < height - EDGE_BAND)
        & (across >= EDGE_BAND)
        & (across < width - EDGE_BAND)
    )
    thick = dilated(window_range(np.pad(x > 0, [(0, 0), *[(THICK,) * 2] * 2]), THICK)[0], THICK + 2)
    if not (seeds := (x - THICK_LOGIT * thick > sure[:, None, None]) & clear).any():
        return np.zeros_like(inner(seeds[:1], reach - 1))
    seeds &= x - for_bulk * _is_bulky(logits, rows, columns, reach) > sure[:, None, None]
    fringe = x > np.minimum(sure, FRINGE_LOGIT)[:, None, None]
    marks = binary_dilation(seeds, np.ones((1, 3, 3)), GROWTH, fringe).any(axis=0, keepdims=True)
    # A mark is too wide where a square of more than `size` fits into it, and next to that.
    likely = inner(x, max(THICK - size, 0)).max(axis=0, keepdims=True) > 0
    wide = dilated(window_range(likely, size + 1)[0], size + 1 + 2 * GROWTH)
    # One pixel more takes in a mark's faint edge.
    return dilated(inner(marks, reach - 2) & ~wide, 3)


def euler_number(holes: Array) -> int:
    """Count a mask's connected marks, less the loops in them, ignoring a margin of 1.

    Unlike a count by labelling, it adds up over tiles.
    """
    here, above, left, corner = (
        inner(holes, 1, *at) for at in ((0, 0), (-1, 0), (0, -1), (-1, -1))
    )
    return int(np.sum(here & ~above & ~left)) - int(np.sum(here & above & left & ~corner))
