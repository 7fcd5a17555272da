"""Rational filters and their median hybrids: for grain, with or without outliers, at speed."""

import functools
import math
from typing import Annotated

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span
from ungrain.specs.parameters import AxisKey, radius, window_size
from ungrain.specs.registry import image_filter
from ungrain.windows import Compass, compass, middle, ranked, total, window

Weight = Annotated[
    float, Param("The weight of a neighbour; higher smooths more.", (1e-6, 1), Span(0.03, 0.3))
]
EdgeGain = Annotated[
    float,
    Param(
        "How much an edge stops smoothing; higher keeps more.", (0, 1e3), Span(1e-5, 1), levels=True
    ),
]
Damping = Annotated[
    float, Param("Higher stays nearer the median; below 2 overshoots.", (0.5, 1e6), Span(2, 50))
]


def _pull(a: Array, c: Array, b: Array, w: float, k: float, distance: float) -> Array:
    """The change that opposite neighbours `a` and `b` make to centre `c`, towards their mean."""
    return w * (a + b - 2 * c) / (w * k * (a - b) ** 2 + distance)


@image_filter(
    margin=1, passes=3, pass_search=range(1, 11), compiled=lambda p: ("rational", p.w, p.k)
)
def rational(x: Array, w: Weight = 0.16, k: EdgeGain = 0.01) -> Array:
    """A low-pass filter that weakens across edges.

    Each pair of opposite neighbours pulls on the centre, less the more the two differ. It blurs
    thin lines, whose two sides agree. G. Ramponi, "The Rational Filter for Image Smoothing", IEEE
    Signal Processing Letters 3(3), 1996, eq. 4–6.
    """
    nw, n, ne, west, c, e, sw, s, se = compass(x)
    pairs = ((n, s, 1), (west, e, 1), (nw, se, math.sqrt(2)), (ne, sw, math.sqrt(2)))
    return total([c, *(_pull(a, c, b, w, k, distance) for a, b, distance in pairs)])


@image_filter(margin=1, pass_search=range(1, 11))
def rational_1d(x: Array, w: Weight = 0.25, k: EdgeGain = 0.01, axis: AxisKey = "rows") -> Array:
    """The rational filter along one direction.

    It leaves streaks along that direction. Ramponi, 1996, eq. 2.
    """
    before, c, after = window(x, 3, "row" if axis == "rows" else "column")
    return c + _pull(before, c, after, w, k, 1)


def _hybrid(p1: Array, p2: Array, p3: Array, h: float, k: float) -> Array:
    """Combine three sub-filters: move `p2` towards the mean of `p1` and `p3` where those agree."""
    return p2 + (p1 - 2 * p2 + p3) / (h + k * (p1 - p3) ** 2)


def _centre_weighted_cross(v: Compass) -> Array:
    """Compute median(N, S, E, W, c, c, c), which is the centre clipped to its neighbours' range."""
    return np.clip(v.c, *ranked([v.n, v.s, v.e, v.w], [0, 3]))


@image_filter(margin=1, passes=2, pass_search=range(1, 9))
def mrhf1(x: Array, h: Damping = 5.0, k: EdgeGain = 0.001) -> Array:
    """A median-rational hybrid with two linear sub-filters.

    A centre-weighted median, drawn towards the means of the window's two halves where they
    agree. The means spread a little of each impulse. L. Khriji and M. Gabbouj, "Median-Rational
    Hybrid Filters", eq. 1, 4 and 5.
    """
    v = compass(x)
    a, b = 1 / (2 * (1 + math.sqrt(2))), 1 / (2 + math.sqrt(2))
    p1 = a * (v.nw + v.ne) + b * (v.n + v.w)
    p3 = a * (v.sw + v.se) + b * (v.s + v.e)
    return _hybrid(p1, _centre_weighted_cross(v), p3, h, k)


@image_filter(margin=1, passes=2, pass_search=range(1, 9), reconstruction=True)
def mrhf2(x: Array, h: Damping = 4.0, k: EdgeGain = 0.001) -> Array:
    """A median-rational hybrid with medians along single directions.

    The sub-filters are the mean of the two axial medians of three, and of the two diagonal ones.
    It removes lone dots along with impulses. Khriji and Gabbouj, eq. 1 and Figure 5.
    """
    v = compass(x)
    p1 = (middle(v.w, v.c, v.e) + middle(v.n, v.c, v.s)) / 2
    p3 = (middle(v.nw, v.c, v.se) + middle(v.ne, v.c, v.sw)) / 2
    return _hybrid(p1, _centre_weighted_cross(v), p3, h, k)


@image_filter(margin=1, passes=2, pass_search=range(1, 9), compiled=lambda p: ("mrhf3", p.h, p.k))
def mrhf3(x: Array, h: Damping = 4.0, k: EdgeGain = 0.001) -> Array:
    """A median-rational hybrid with a cross median and an X median.

    The best of the three on a mix of grain and impulses. It removes lone dots along with
    impulses. Khriji and Gabbouj, eq. 1 and Figure 6.
    """
    v = compass(x)
    p1 = middle(v.n, v.s, v.e, v.w, v.c)
    p3 = middle(v.ne, v.nw, v.se, v.sw, v.c)
    return _hybrid(p1, _centre_weighted_cross(v), p3, h, k)


@image_filter(margin=radius, pass_search=range(1, 9), reconstruction=True)
def mrhf_1d(
    x: Array,
    h: Damping = 4.0,
    k: EdgeGain = 0.01,
    size: Annotated[int, window_size((3, 5, 7))] = 5,
    axis: AxisKey = "rows",
) -> Array:
    """The median-rational hybrid along one direction.

    The sub-filters are the means before and after the centre, and a median in which the centre
    counts three times. It flattens sharp peaks a little. Khriji and Gabbouj, §2.1.
    """
    line, half = window(x, size, "row" if axis == "rows" else "column"), size // 2
    p2 = middle(*line, line[half], line[half])
    return _hybrid(total(line[:half]) / half, p2, total(line[half + 1 :]) / half, h, k)


def _vector_medians(v: Compass, *groups: str) -> list[Array]:
    """Compute a vector median for each group of places in the window, such as "c n s e w".

    That is the group's colour with the least summed distance to the others. The first of equals
    wins. Each distance is computed once.
    """
    exact = {name: colour.astype(np.float64) for name, colour in v._asdict().items()}

    @functools.cache
    def distance(a: str, b: str) -> Array:
        return np.sqrt(np.square(exact[a] - exact[b]).sum(axis=0))

    def median(names: list[str]) -> Array:
        best, least = v.c, np.array(np.inf)
        for a in dict.fromkeys(names):
            cost = total(distance(*sorted((a, b))) for b in names if b != a)
            best, least = np.where(cost < least, getattr(v, a), best), np.minimum(cost, least)
        return best

    return [median(group.split()) for group in groups]


@image_filter(margin=1, passes=2, pass_search=range(1, 6), joint=True, reconstruction=True)
def vector_mrhf(x: Array, h: Damping = 4.0, k: EdgeGain = 0.001) -> Array:
    """The hybrid mrhf3 on whole colours.

    Vector medians pick one of the window's own colours, so edges get no fringes; but noise that
    hits one channel at a time is removed less well. After Khriji and Gabbouj, eq. 1.
    """
    p1, p2, p3 = _vector_medians(compass(x), "c n s e w", "c c c n s e w", "c ne nw se sw")
    return p2 + (p1 - 2 * p2 + p3) / (h + k * ((p1 - p3) ** 2).sum(axis=0))
