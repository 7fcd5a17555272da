"""The median and its relatives: for specks, hot pixels, and salt and pepper."""

from typing import Annotated

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span, Values
from ungrain.specs.parameters import (
    LEVEL_BOUNDS,
    WIDEST_WINDOW,
    NeighboursKey,
    ShapeKey,
    SigmaKey,
    page_radius,
    radius,
    window_size,
)
from ungrain.specs.registry import image_filter
from ungrain.windows import (
    LONGEST_NETWORK,
    footprint,
    inner,
    map_windows,
    middle,
    order_statistics,
    ranked,
    total,
    window,
    window_median,
    window_moments,
    window_range,
)


@image_filter(
    margin=radius,
    domain="samples",
    pass_search=range(1, 7),
    pages=page_radius,
    compiled=lambda p: ("median",) if p.shape == "square" else None,
)
def median(
    x: Array,
    size: Annotated[int, window_size((3, 5, 7, 9), WIDEST_WINDOW, 1)] = 3,
    shape: ShapeKey = "square",
    neighbours: NeighboursKey = 0,
) -> Array:
    """The middle value of the window.

    It removes impulses and keeps straight edges, but rounds corners and erases lines thinner than
    half the window. J. W. Tukey, Exploratory Data Analysis, 1977.
    """
    if not neighbours:
        return window_median(x, size, shape)
    mask = footprint(size, shape)
    rank = len(x) * int(mask.sum()) // 2
    if 2 * rank < LONGEST_NETWORK:
        return middle(*(view for page in x for view in window(page, size, shape)))
    return map_windows(x, mask, lambda samples: np.partition(samples, rank)[..., rank])


@image_filter(margin=radius, domain=lambda p: "samples" if p.weight % 2 else "floats")
def weighted_median(
    x: Array,
    size: Annotated[int, window_size((3, 5))] = 3,
    weight: Annotated[
        int, Param("How many times the centre counts; higher keeps more.", (1, 9999), (1, 3, 5, 7))
    ] = 3,
    shape: ShapeKey = "square",
) -> Array:
    """A median in which the centre counts several times.

    It keeps more detail than the median, and more noise. D. R. K. Brownrigg, "The Weighted Median
    Filter", Communications of the ACM 27, 1984.
    """
    half = int(footprint(size, shape).sum()) // 2

    def with_extra_centres(pairs: int) -> Array:
        ranks = [half - min(pairs, half), half + min(pairs, half)]
        return order_statistics(x, size, shape, ranks, np.clip)

    if weight % 2:
        return with_extra_centres(weight // 2)
    return (with_extra_centres(weight // 2 - 1) + with_extra_centres(weight // 2)) / 2


@image_filter(margin=radius)
def acwm(
    x: Array,
    sigma: SigmaKey,
    size: Annotated[int, window_size((3, 5, 7), 15)] = 5,
    t: Annotated[
        int,
        Param("Caps the centre's weight; higher removes more impulses.", (0, 112), (1, 2, 4, 7)),
    ] = 4,
) -> Array:
    """A median whose centre weighs more where the window varies more than the noise.

    Flat areas get the plain median; noise stays along edges. S.-J. Ko and Y. H. Lee, "Center
    Weighted Median Filters and Their Applications to Image Enhancement", 1991.
    """
    half = size * size // 2
    variance = window_moments(x, size)[1]
    signal_share = np.maximum(variance - sigma**2, 0) / np.maximum(variance, 1e-30)
    k = np.rint(max(half - t, 0) * signal_share).astype(np.intp)
    ordered = np.stack(ranked(window(x, size), range(size * size)))
    low, high = np.take_along_axis(ordered, np.stack([half - k, half + k]), axis=0)
    return np.clip(inner(x, size // 2), low, high)


def _check_trim(values: Values) -> str | None:
    most = values.size**2 // 2
    return f"trim must be from 0 to {most} at size {values.size}" if values.trim > most else None


@image_filter(margin=radius, domain="floats", check=_check_trim)
def alpha_trimmed(
    x: Array,
    size: Annotated[int, window_size((3, 5))] = 3,
    trim: Annotated[
        int, Param("How many values to drop at each end.", (0, 1300), (0, 1, 2, 3, 4, 6, 8, 10))
    ] = 2,
) -> Array:
    """The mean of the window without its highest and lowest values.

    It runs from the box, at no trim, to the median, and blurs accordingly. J. B. Bednar and T. L.
    Watt, "Alpha-Trimmed Means and Their Relationship to Median Filters", 1984.
    """
    kept = range(trim, size * size - trim)
    return order_statistics(x, size, "square", kept, lambda _, *values: total(values) / len(kept))


@image_filter(margin=radius, domain="samples", pass_search=(1, 2))
def adaptive_median(
    x: Array,
    size: Annotated[
        int, Param("The widest window to try.", (3, 51), (3, 5, 7, 9, 13), odd=True)
    ] = 9,
) -> Array:
    """Replaces only a window's extremes, widening it until its median is not one.

    Made for dense salt and pepper; it also clips true peaks. H. Hwang and R. A. Haddad, "Adaptive
    Median Filters: New Algorithms and Results", 1995.
    """
    result = c = inner(x, size // 2)
    undecided = np.ones(c.shape, bool)
    for side in range(3, size + 1, 2):
        around = inner(x, (size - side) // 2)
        (low, high), between = window_range(around, side), window_median(around, side)
        result = np.where(undecided, np.where((low < c) & (c < high), c, between), result)
        undecided &= (between == low) | (between == high)
        if not undecided.any():
            break
    return result


@image_filter(margin=radius)
def switching_median(
    x: Array,
    size: Annotated[int, window_size((3, 5), WIDEST_WINDOW)] = 3,
    threshold: Annotated[
        float,
        Param(
            "How far from the median is an impulse; higher keeps more.",
            LEVEL_BOUNDS,
            Span(2, 150),
            levels=True,
        ),
    ] = 40.0,
) -> Array:
    """The median where the centre is far from it; elsewhere the centre, untouched.

    Impulses that land near the true value stay. T. Sun and Y. Neuvo, "Detail-Preserving Median
    Based Filters in Image Processing", 1994.
    """
    c, typical = inner(x, size // 2), window_median(x, size)
    return np.where(np.abs(c - typical) > threshold, typical, c)
