"""Shrinking the detail that is likely to be noise: for even grain, with no trained model."""

from typing import Annotated

import numpy as np

from ungrain import core
from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span
from ungrain.specs.parameters import (
    WIDEST_WINDOW,
    SigmaKey,
    diameter,
    noise_multiple,
    radius,
    window_size,
)
from ungrain.specs.registry import image_filter
from ungrain.windows import decorrelate, inner, total, window_moments, window_sum


def _signal_share(power: Array, noise_power: float) -> Array:
    """The Wiener gain: the share of `power` that the noise does not explain, from 0 to 1."""
    return np.maximum(power - noise_power, 0) / np.maximum(power, 1e-30)


@image_filter(margin=radius, joint=True, pass_search=(1, 2, 3))
def wiener(
    x: Array,
    sigma: SigmaKey,
    size: Annotated[int, window_size((3, 5, 7, 9), WIDEST_WINDOW)] = 5,
) -> Array:
    """The local mean, plus the share of the detail that the noise does not explain.

    Noise stays along edges. Colour is filtered as brightness and colour differences. J.-S. Lee,
    "Digital Image Enhancement and Noise Filtering by Use of Local Statistics", 1980.
    """
    x = decorrelate(x)
    mean, variance = window_moments(x, size)
    result = mean + _signal_share(variance, sigma**2) * (inner(x, size // 2) - mean)
    return decorrelate(result, inverse=True)


@image_filter(margin=diameter, joint=True, pass_search=(1, 2, 3))
def guided(
    x: Array,
    threshold: Annotated[
        float, noise_multiple("Variation below this is smoothed away.", 2.2, Span(1, 255))
    ],
    size: Annotated[int, window_size((3, 5, 7), WIDEST_WINDOW)] = 3,
) -> Array:
    """Fits each window as a linear function of the image itself, and averages the fits.

    In colour the fit uses the channels' full covariance. It leaves a soft halo at strong edges.
    K. He, J. Sun and X. Tang, "Guided Image Filtering", 2010.
    """

    def mean(planes: Array) -> Array:
        return window_sum(planes, size) / size**2

    x = x.astype(np.float64)
    centre, identity = mean(x), np.eye(len(x))[:, :, None, None]
    covariance = np.stack(
        [mean(x * plane) - centre * m for plane, m in zip(x, centre, strict=True)]
    )
    # The second term keeps the matrix invertible when the threshold is tiny beside the signal.
    damping = threshold**2 + 1e-12 * total(centre**2)
    damped = np.moveaxis(covariance + damping * identity, (0, 1), (2, 3))
    inverse = 1 / damped if len(x) == 1 else np.linalg.inv(damped)
    slopes = identity - damping * np.moveaxis(inverse, (2, 3), (0, 1))
    c = inner(x, size - 1)
    return np.stack(
        [
            total(mean(a) * c) + mean(m - total(a * centre))
            for a, m in zip(slopes, centre, strict=True)
        ]
    )


WAVELET_WINDOW = 5


def _shrink_scale(x: Array, step: int, levels: int, noise_power: float) -> Array:
    """Denoise `levels` scales of the undecimated Haar transform, from samples `step` pixels apart.

    That transform covers every cyclic shift at once. The result is the rebuilt picture, smaller by
    the margin that these scales need.
    """
    if not levels:
        return inner(x, WAVELET_WINDOW // 2)
    near, far = slice(None, -step), slice(step, None)

    def butterfly(a: Array, b: Array, c: Array, d: Array) -> list[Array]:
        return [(a + b + c + d) / 2, (a - b + c - d) / 2, (a + b - c - d) / 2, (a - b - c + d) / 2]

    smooth, *details = butterfly(*(x[:, i, j] for i in (near, far) for j in (near, far)))
    smooth = _shrink_scale(smooth, 2 * step, levels - 1, noise_power)
    lost = (details[0].shape[1] - smooth.shape[1]) // 2
    bands = [smooth]
    for detail in details:
        power = window_sum(inner(detail, lost - WAVELET_WINDOW // 2) ** 2, WAVELET_WINDOW)
        bands.append(inner(detail, lost) * _signal_share(power / WAVELET_WINDOW**2, noise_power))
    a, b, c, d = butterfly(*bands)
    return (a[:, far, far] + b[:, far, near] + c[:, near, far] + d[:, near, near]) / 4


@image_filter(margin=lambda p: 2**p.levels - 1 + WAVELET_WINDOW // 2, joint=True, pass_search=())
def wavelet(
    x: Array,
    threshold: Annotated[
        float, noise_multiple("Detail weaker than this is dropped.", 1.25, Span(1, 200))
    ],
    levels: Annotated[int, Param("How many scales to treat.", (1, 6), (2, 3, 4))] = 4,
) -> Array:
    """Shrinks Haar wavelet coefficients by their neighbours' energy, averaged over every shift.

    Colour is filtered as brightness and colour differences. It leaves faint ripples by edges.
    R. R. Coifman and D. L. Donoho, "Translation-Invariant De-Noising", 1995.
    """
    return decorrelate(_shrink_scale(decorrelate(x), 1, levels, threshold**2), inverse=True)


@image_filter(margin=lambda p: p.steps + 1, joint=True, pass_search=())
def tv(
    x: Array,
    weight: Annotated[
        float, noise_multiple("The price of variation; higher smooths more.", 0.7, Span(0.5, 200))
    ],
    steps: Annotated[int, Param("How many steps the solver takes.", (1, 200))] = 30,
) -> Array:
    """Total variation: the image nearest the input that also varies least.

    It minimises ½‖y − x‖² + weight·Σ‖∇y‖, with one gradient norm for all channels, by fast
    gradient projection (Beck and Teboulle, 2009). Edges stay sharp; slopes become terraces.
    L. Rudin, S. Osher and E. Fatemi, "Nonlinear Total Variation Based Noise Removal Algorithms",
    1992.
    """

    def primal(flow: Array) -> Array:
        y = x + flow[0] + flow[1]
        y[:, 1:] -= flow[0, :, :-1]
        y[:, :, 1:] -= flow[1, :, :, :-1]
        return y

    limit = weight * len(x) ** 0.5
    if (fast := core.run(x, 2 * steps + 2, "total_variation", limit)) is not None:
        return fast
    flow = ahead = np.zeros((2, *x.shape), x.dtype)
    for step in range(steps):
        y, moved = primal(ahead) / 8, ahead.copy()
        moved[0, :, :-1] += y[:, 1:] - y[:, :-1]
        moved[1, :, :, :-1] += y[:, :, 1:] - y[:, :, :-1]
        moved *= limit / np.maximum(np.sqrt(total(total(moved**2))), limit)
        flow, ahead = moved, moved + step / (step + 3) * (moved - flow)
    return inner(primal(flow), steps + 1)
