"""Local segmentation (Seemann and Tischer's FUELS): for grain on drawings and sharp edges."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span, Values
from ungrain.specs.parameters import LEVEL_BOUNDS, diameter, radius, window_size
from ungrain.specs.registry import image_filter
from ungrain.specs.survey import Survey
from ungrain.windows import compass, inner, middle, total, window, window_moments, window_range


class Blocks(NamedTuple):
    """The statistics of every block, a plane each. `dark` and `bright` are its segments' means.

    A block that is not split has only a bright segment.
    """

    spread: Array
    mean: Array
    threshold: Array
    dark: Array
    bright: Array


def segment(x: Array, sigma: float, size: int) -> Blocks:
    """Split each `size` × `size` block in two, unless noise alone explains its range (eq. 1–3)."""
    samples = window(x, size)
    low, high = window_range(x, size)
    mean = total(samples) / len(samples)
    between = np.clip((2 * mean + 3 * low + 3 * high) / 8, low, high)
    threshold = np.where(high - low <= 6 * sigma, low, between)
    is_dark = [(sample < threshold).astype(x.dtype) for sample in samples]
    count = total(is_dark)
    dark = total([sample * flag for sample, flag in zip(samples, is_dark, strict=True)])
    bright = total([sample * (1 - flag) for sample, flag in zip(samples, is_dark, strict=True)])
    dark, bright = dark / np.maximum(count, 1), bright / (len(samples) - count)
    return Blocks(high - low, mean, threshold, dark, bright)


def flat_region_sigma(survey: Survey, values: Values) -> float:
    """Estimate sigma from the blocks that Sobel's masks call flat (§2.1 of the paper).

    It is the root of their mean sample variance. If none is flat, the survey's estimate is used.
    """

    def measure(x: Array) -> Array:
        v = compass(inner(x, radius(values) - 1))
        across = v.ne + 2 * v.e + v.se - v.nw - 2 * v.w - v.sw
        down = v.sw + 2 * v.s + v.se - v.nw - 2 * v.n - v.ne
        flat = across**2 + down**2 < values.edge**2
        return np.array([window_moments(x, values.size)[1][flat].sum(), flat.sum()])

    variance, blocks = survey.sampler.total(measure, radius(values))
    count = values.size**2
    return math.sqrt(variance / blocks * count / (count - 1)) if blocks else survey.sigma


@image_filter(
    margin=diameter,
    pass_search=range(1, 7),
    compiled=lambda p: ("fuels", p.sigma) if (p.size, p.combine) == (3, "mean") else None,
)
def fuels(
    x: Array,
    sigma: Annotated[
        float,
        Param(
            "The noise's standard deviation; higher splits fewer blocks and smooths more.",
            LEVEL_BOUNDS,
            Span(1, 150),
            levels=True,
            estimate=flat_region_sigma,
        ),
    ],
    size: Annotated[int, window_size((3, 5), 15)] = 3,
    combine: Annotated[
        Literal["mean", "median"],
        Param("How a pixel's estimates are joined.", search=("mean", "median")),
    ] = "mean",
    edge: Annotated[
        float,
        Param(
            "The Sobel gradient below which a block counts for sigma.", LEVEL_BOUNDS, levels=True
        ),
    ] = 16.0,
) -> Array:
    """Splits each block into one or two segments and averages within them.

    A pixel gets one estimate from each block that holds it. Edges stay sharp, faint ones apart;
    an impulse is a segment of its own and stays too. Its estimate of sigma reads about 10% low
    from 15 up. T. Seemann and P. Tischer, "Structure Preserving Noise Filtering of Images using
    Explicit Local Segmentation", 1998.
    """
    blocks, c = segment(x, sigma, size), inner(x, size - 1)
    views = (window(plane, size) for plane in (blocks.threshold, blocks.dark, blocks.bright))
    estimates = [np.where(c < t, dark, bright) for t, dark, bright in zip(*views, strict=True)]
    return middle(*estimates) if combine == "median" else total(estimates) / size**2
