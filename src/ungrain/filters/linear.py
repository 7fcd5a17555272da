"""Linear filters: for a plain, fast blur. Also the one that does nothing."""

import math
from typing import Annotated

import numpy as np

from ungrain import core
from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span, Values
from ungrain.specs.parameters import WIDEST_WINDOW, NeighboursKey, page_radius, radius, window_size
from ungrain.specs.registry import image_filter
from ungrain.windows import total, window_sum


@image_filter(domain="samples", pass_search=())
def none(x: Array) -> Array:
    """Leaves the image as it is.

    With `denoise` it converts between formats; in `compare` it scores the noisy image.
    """
    return x


@image_filter(margin=radius, domain="samples", pages=page_radius, compiled=lambda _: ("box",))
def box(
    x: Array,
    size: Annotated[int, window_size((3, 5, 7), WIDEST_WINDOW, 1)] = 3,
    neighbours: NeighboursKey = 0,
) -> Array:
    """The mean of the window.

    It blurs edges as much as noise, and turns an impulse into a square.
    """
    x = x.sum(axis=0, dtype=np.float64) if neighbours else x.astype(np.float64)
    return window_sum(x, size) / (size**2 * (2 * neighbours + 1))


def _gaussian_radius(values: Values) -> int:
    if values.size:
        return radius(values)
    return int(4 * values.sigma + 0.5) if values.sigma else 1


def _bell(reach: int, sigma: float | None) -> Array:
    """The 2·`reach` + 1 taps, summing to 1, of a Gaussian or, with no sigma, of a binomial."""
    if not sigma:
        return np.array([math.comb(2 * reach, i) / 4**reach for i in range(2 * reach + 1)])
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return taps / taps.sum()


@image_filter(
    margin=_gaussian_radius,
    domain="samples",
    pages=page_radius,
    compiled=lambda p: ("gaussian", *_bell(_gaussian_radius(p), p.sigma).tolist()),
)
def gaussian(
    x: Array,
    size: Annotated[
        int | None,
        Param("The window's side: 3, or with sigma 8·sigma + 1.", (1, WIDEST_WINDOW), odd=True),
    ] = None,
    sigma: Annotated[
        float | None,
        Param("The bell's width in pixels; without it, binomial.", (0.01, 127), Span(0.3, 4)),
    ] = None,
    neighbours: NeighboursKey = 0,
) -> Array:
    """A bell-shaped weighted mean.

    Binomial weights (1 2 1 ⊗ 1 2 1 at size 3), or a sampled Gaussian if sigma is given. It blurs
    edges, but leaves none of the box's ripples.
    """
    if neighbours:
        x = total(tap * page for tap, page in zip(_bell(neighbours, sigma), x, strict=True))
    taps = _bell(_gaussian_radius(Values(size=size, sigma=sigma)), sigma)
    x = x.astype(np.float64, copy=False)
    if (fast := core.run(x, len(taps) - 1, "separable", *taps)) is not None:
        return fast
    for _ in range(2):
        count = len(x) - len(taps) + 1
        x = total(tap * x[i : i + count] for i, tap in enumerate(taps)).T
    return x
