"""Weighted means of similar neighbours: for grain, where edges and texture must stay."""

import itertools
from typing import Annotated

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span, Values
from ungrain.specs.parameters import (
    POSITIVE_LEVEL_BOUNDS,
    noise_multiple,
    noise_sigma,
    radius,
    window_size,
)
from ungrain.specs.registry import image_filter
from ungrain.windows import (
    compass,
    decay,
    footprint,
    inner,
    map_windows,
    offsets,
    outward,
    total,
    weighted_mean,
    window,
    window_bilateral,
    window_sum,
)


@image_filter(margin=radius, name="sigma")
def lee_sigma(
    x: Array,
    threshold: Annotated[
        float, noise_multiple("How far from the centre still counts.", 2, Span(2, 255))
    ],
    size: Annotated[int, window_size((3, 5, 7))] = 5,
    count: Annotated[
        int,
        Param(
            "With this many or fewer in reach, the centre is an impulse.", (0, 2601), (0, 1, 2, 3)
        ),
    ] = 0,
) -> Array:
    """The mean of the values within a threshold of the centre.

    A centre with too few such values gets the mean of its 8 neighbours; with count 0, impulses
    stay. J.-S. Lee, "Digital Image Smoothing and the Sigma Filter", 1983.
    """
    c = inner(x, size // 2)
    pull, near = np.zeros_like(c), np.zeros_like(c)
    for value in window(x, size):
        within = np.abs(value - c) <= threshold
        pull += within * (value - c)
        near += within
    ring = (window_sum(inner(x, size // 2 - 1), 3) - c) / 8
    return np.where(near > count, c + pull / near, ring)


def _check_neighbours(values: Values) -> str | None:
    most = values.size**2 - 1
    return f"k must be from 1 to {most} at size {values.size}" if values.k > most else None


@image_filter(margin=radius, domain="floats", check=_check_neighbours)
def knn(
    x: Array,
    size: Annotated[int, window_size((3, 5))] = 3,
    k: Annotated[
        int, Param("How many neighbours; more smooths more.", (1, 2600), (3, 4, 6, 8, 12, 18))
    ] = 6,
) -> Array:
    """The mean of the k neighbours nearest to the centre in value.

    The centre itself is left out, and of equally near neighbours the first in reading order wins.
    It erodes corners. L. Davis and A. Rosenfeld, "Noise Cleaning by Iterated Local Averaging",
    1978.
    """
    if size == 3:
        # So few are ranked sooner by comparing every pair than by sorting.
        c, others = inner(x, 1), [view for i, view in enumerate(window(x, 3)) if i != 4]
        gaps, ranks = [np.abs(view - c) for view in others], np.zeros((8, *c.shape), np.uint8)
        for first, second in itertools.combinations(range(8), 2):
            nearer = gaps[second] < gaps[first]
            ranks[first] += nearer
            ranks[second] += ~nearer
        chosen = (view * (rank < k) for view, rank in zip(others, ranks, strict=True))
        return sum(chosen, np.zeros(c.shape)) / k

    def nearest_mean(samples: Array) -> Array:
        centre = size * size // 2
        others = np.delete(samples, centre, axis=-1)
        order = np.argsort(np.abs(others - samples[..., centre, None]), kind="stable")
        return np.take_along_axis(others, order[..., :k], -1).mean(axis=-1, dtype=np.float64)

    return map_windows(x, footprint(size), nearest_mean)


@image_filter(margin=1, pass_search=range(1, 11))
def gradient_inverse(x: Array) -> Array:
    """Half the centre, and half its neighbours weighted by the inverse of their difference.

    It is gentle, and needs several passes. D. C. C. Wang, A. H. Vagnucci and C. C. Li, "Gradient
    Inverse Weighted Smoothing Scheme and the Evaluation of its Performance", 1981.
    """
    ring = window(x, 3)
    c = ring.pop(4)
    return (c + weighted_mean(c, ((v, 1 / np.maximum(np.abs(v - c), 0.5)) for v in ring))) / 2


@image_filter(margin=radius, reconstruction=True)
def iingr(x: Array, size: Annotated[int, window_size((3, 5, 7))] = 5) -> Array:
    """A mean weighted by the inverse square root of each difference from the centre.

    Its weights fall slowly, so it softens edges. After the improved inverse gradient filter of
    J. M. H. du Buf and T. G. Campbell, "A Quantitative Comparison of Edge-Preserving Smoothing
    Techniques", 1990.
    """
    c = inner(x, size // 2)
    return weighted_mean(
        c, ((v, 1 / np.sqrt(np.maximum(np.abs(v - c), 1))) for v in window(x, size))
    )


@image_filter(
    margin=radius,
    joint=True,
    compiled=lambda p: ("bilateral", p.spread, p.threshold),
    pass_search=(1, 2, 3),
)
def bilateral(
    x: Array,
    threshold: Annotated[
        float, noise_multiple("The bell's width in grey levels.", 2.2, Span(2, 255))
    ],
    size: Annotated[int, window_size((5, 7, 11))] = 7,
    spread: Annotated[float, Param("The bell's width in pixels.", (0.1, 1e3), Span(0.6, 6))] = 1.7,
) -> Array:
    """A mean over a disk, weighted by nearness in both place and colour.

    Wider bells smooth more. It leaves lone outliers, and turns soft edges into steps. C. Tomasi
    and R. Manduchi, "Bilateral Filtering for Gray and Color Images", 1998.
    """
    return window_bilateral(x, size, spread, threshold)


@image_filter(
    margin=lambda p: p.size // 2 + p.patch // 2,
    joint=True,
    pass_search=(),
    compiled=lambda p: ("nlm", p.patch, p.h, p.sigma),
)
def nlm(
    x: Array,
    h: Annotated[
        float,
        noise_multiple("How unlike a patch may be; higher smooths more.", 0.65, Span(0.5, 150)),
    ],
    sigma: Annotated[float, noise_sigma(())],
    patch: Annotated[
        int, Param("The side of the patches compared.", (1, 15), (3, 5, 7), odd=True)
    ] = 5,
    size: Annotated[
        int, Param("The side of the area searched.", (3, 51), (7, 13, 21), odd=True)
    ] = 13,
) -> Array:
    """Non-local means: a mean of the pixels whose surroundings look like the centre's.

    A weight is exp(−max(d² − 2σ², 0) / h²), where d² is the mean squared difference of two
    patches over all channels. It keeps repeated texture, and leaves a halo of noise round details
    that have no like. A. Buades, B. Coll and J.-M. Morel, "A Non-Local Algorithm for Image
    Denoising", 2005.
    """
    here, samples = inner(x, size // 2), patch * patch * len(x)
    floor, scale = 2 * sigma * sigma * samples, 1 / (h * h * samples)

    def neighbour(down: int, across: int) -> tuple[Array, Array]:
        there = inner(x, size // 2, down, across)
        distance = window_sum(total((there - here) ** 2), patch)
        return inner(there, patch // 2), decay(np.maximum(distance - floor, 0) * scale)

    return weighted_mean(inner(here, patch // 2), (neighbour(*at) for at in outward(size)))


@image_filter(margin=lambda p: p.size // 2 * p.steps, joint=True, pass_search=(1, 2))
def mean_shift(
    x: Array,
    threshold: Annotated[
        float, noise_multiple("How far in colour still counts.", 2.5, Span(2, 255))
    ],
    size: Annotated[int, window_size((5, 7), 21)] = 5,
    steps: Annotated[int, Param("How many times each window moves.", (1, 20))] = 3,
) -> Array:
    """Moves each pixel, in place and colour, to the mean of those near it, again and again.

    Pixels climb to the modes of their neighbourhood, which gives flat patches with hard borders.
    D. Comaniciu and P. Meer, "Mean Shift: A Robust Approach Toward Feature Space Analysis", 2002.
    """
    margin, stride = size // 2 * steps, x.shape[2]
    samples, colour = x.reshape(len(x), -1), inner(x, margin)
    place = inner(np.arange(x[0].size).reshape(x[0].shape), margin)
    for _ in range(steps):
        pull, drift = np.zeros_like(colour), np.zeros((2, *place.shape), x.dtype)
        count = np.zeros_like(colour[0])
        for down, across in offsets(size, "disk"):
            difference = samples.take(place + down * stride + across, axis=1) - colour
            near = total(difference**2) <= threshold**2 * len(x)
            pull += near * difference
            drift += near * np.array([down, across], x.dtype)[:, None, None]
            count += near
        count = np.maximum(count, 1)
        move = np.rint(drift / count).astype(np.intp)
        colour, place = colour + pull / count, place + move[0] * stride + move[1]
    return colour


@image_filter(margin=1, joint=True, passes=8, pass_search=range(1, 31))
def diffusion(
    x: Array,
    threshold: Annotated[
        float,
        Param(
            "The difference that counts as an edge; higher smooths more.",
            POSITIVE_LEVEL_BOUNDS,
            Span(1, 150),
            levels=True,
        ),
    ] = 15.0,
    rate: Annotated[float, Param("The length of one time step.", (1e-6, 0.25))] = 0.2,
) -> Array:
    """Lets brightness flow between neighbours, except across edges.

    Each pass is one time step, with conductance 1 / (1 + (d / threshold)²). It leaves impulses,
    and turns slopes into steps. P. Perona and J. Malik, "Scale-Space and Edge Detection Using
    Anisotropic Diffusion", 1990.
    """
    v = compass(x)
    differences = (neighbour - v.c for neighbour in (v.n, v.s, v.e, v.w))
    return v.c + rate * total(
        [d / (1 + total(d**2) / (len(x) * threshold**2)) for d in differences]
    )
