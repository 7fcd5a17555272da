"""The morphological signal-adaptive median: for grain mixed with impulses."""

from typing import Annotated

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ungrain import core
from ungrain.image.raster import Array
from ungrain.specs.declarations import Param, Span
from ungrain.specs.parameters import LEVEL_BOUNDS, SigmaKey
from ungrain.specs.registry import image_filter
from ungrain.windows import inner, window_median

REACH = 5
"""The furthest that a window grows from its centre, which makes it 11×11."""
CALM_GAIN = 0.3
"""The gain g below which a window counts as calm, and may grow."""
FRACTIONS = 256
UP, DOWN, LEFT, RIGHT = range(4)


@image_filter(margin=REACH + 1, pass_search=(1, 2), reconstruction=True)
def msamf(
    x: Array,
    sigma: SigmaKey,
    threshold: Annotated[
        float,
        Param(
            "How far from the 3×3 median is an impulse.", LEVEL_BOUNDS, Span(15, 255), levels=True
        ),
    ] = 60.0,
    alpha: Annotated[
        float, Param("Scales the noise's variance; higher smooths more.", (0, 100))
    ] = 1.0,
    beta: Annotated[float, Param("The gain's exponent; higher smooths more.", (0.01, 100))] = 1.0,
) -> Array:
    """A median over a window that grows while the image is calm, with the detail added back.

    y = m + g(c − m), where m is the window's median and g = max(0, 1 − α·σ²/v)^β. Impulses are
    left out of the variance v and get g = 0. The window grows from 3×3 to 11×11, a side at a
    time, while g stays under 0.3. Noise stays along edges. After S. Tsekeridou, C. Kotropoulos
    and I. Pitas, "Morphological Signal Adaptive Median Filter for Noise Removal", 1996.
    """
    good = np.abs(inner(x, 1) - window_median(x, 3)) <= threshold
    x = inner(x, 1)
    c = inner(x, REACH)
    # In whole 1/256ths of a level the table's sums are exact, wherever the tile starts.
    whole = np.rint(np.clip(x, -4096, 4096) * FRACTIONS)
    both, noise = np.stack([whole, good]), alpha * sigma**2
    fast = (
        core.run(both, 2 * REACH, "grow_windows", noise, CALM_GAIN, planes=5) if beta == 1 else None
    )
    sides, g = _grown(whole, good, noise, beta) if fast is None else (fast[:4], fast[4])
    m = _rectangle_medians(
        x, sides.reshape(4, -1).astype(np.intp), *np.indices(c.shape).reshape(2, -1)
    )
    m = m.reshape(c.shape)
    return m + inner(good, REACH) * g.reshape(c.shape).astype(x.dtype) * (c - m)


def _grown(whole: Array, good: Array, noise: float, beta: float) -> tuple[Array, Array]:
    """Grow each pixel's window while it stays calm; return its reach on four sides, and its gain.

    `whole` is the padded tile in 1/`FRACTIONS` of a level, `good` is false at impulses, and `noise`
    is a variance. The results are 4 × pixels (up, down, left, right) and pixels.
    """
    powers = np.stack([good * whole.astype(np.int64) ** power for power in range(3)])
    table = np.pad(powers.cumsum(1).cumsum(2), ((0, 0), (1, 0), (1, 0))).reshape(3, -1)
    stride = whole.shape[1] + 1
    rows, columns = np.indices(inner(whole, REACH).shape).reshape(2, -1)
    corners = (rows + REACH) * stride + columns + REACH

    def gain_within(sides: Array, corner: Array) -> Array:
        top, bottom = corner - sides[UP] * stride, corner + (sides[DOWN] + 1) * stride
        left, right = -sides[LEFT], sides[RIGHT] + 1
        places = (bottom + right, bottom + left, top + right, top + left)
        both, beside, above, neither = (table.take(place, axis=1) for place in places)
        count, sums, squares = both - beside - above + neither
        variance = (count * squares - sums**2) / (FRACTIONS * np.maximum(count, 1)) ** 2
        return (np.maximum(variance - noise, 0) / np.maximum(variance, 1e-30)) ** beta

    sides = np.ones((4, len(corners)), np.intp)
    g = gain_within(sides, corners)
    calm = np.flatnonzero(g < CALM_GAIN)
    for reach in range(1, REACH):
        for side in (UP, DOWN, LEFT, RIGHT):
            growing = calm[sides[side, calm] == reach]
            wider = sides[:, growing]
            wider[side] += 1
            trial = gain_within(wider, corners[growing])
            grown = growing[trial < CALM_GAIN]
            sides[side, grown], g[grown] = reach + 1, trial[trial < CALM_GAIN]
    return sides, g


def _rectangle_medians(x: Array, sides: Array, rows: Array, columns: Array) -> Array:
    """Each pixel's median over its own rectangle, taking all rectangles of one shape at once."""
    medians = np.empty(len(rows), x.dtype)
    tops, lefts = rows + REACH - sides[UP], columns + REACH - sides[LEFT]
    shapes = (sides[UP] + sides[DOWN] + 1) * 16 + sides[LEFT] + sides[RIGHT] + 1
    for shape in np.unique(shapes):
        these = np.flatnonzero(shapes == shape)
        samples = sliding_window_view(x, divmod(int(shape), 16))[tops[these], lefts[these]]
        ordered = np.sort(samples.reshape(len(these), -1))
        count = ordered.shape[1]
        medians[these] = (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
    return medians
