"""The effect of clipping on the mean and the variance of Gaussian noise.

`room` is the distance from the true value to the level at which samples clip, in sigmas.
"""

from __future__ import annotations

import numpy as np

from ungrain.image.raster import Array
from ungrain.windows import decay

NEVER_CLIPPED = 10
"""The distance from a clipping level, in sigmas, beyond which clipping has no effect."""
# φ(t) − t·Q(t) is within 0.002 of 0.4·exp(−SLOPE·t − CURVATURE·t²), which needs no error function.
SLOPE, CURVATURE = 1.25, 0.31


def lift(room: Array, sigma: Array | float = 1) -> Array:
    """Return the bias of clipped Gaussian noise: how far its mean moves from the clipping level.

    `room` is the true value's distance from that level, in sigmas. The result is in the units of
    `sigma`.
    """
    t = np.clip(room, 0, NEVER_CLIPPED)
    return 0.4 * sigma * decay(SLOPE * t + CURVATURE * t * t)


def variance(below: Array, above: Array) -> Array:
    """Return the share of Gaussian noise's variance that is left after clipping at both ends.

    `below` and `above` are the true value's distances from the two ends, in sigmas.
    """
    # The lift's slope is Q(t), the share clipped. Each end takes Q + t·lift off the mean square.
    lost = sum(
        lift(t) * (SLOPE + (2 * CURVATURE + 1) * np.clip(t, 0, NEVER_CLIPPED))
        for t in (below, above)
    )
    return np.maximum(1 - lost - (lift(below) - lift(above)) ** 2, 0)


def unclipped(
    noisy: Array, pilot: Array, black: float, white: float, sigma: Array | float
) -> Array:
    """Return `noisy` less the bias that clipping at `black` and `white` gave its mean.

    `pilot` is an estimate of the clean picture.
    """
    lifts = (lift(room / sigma, sigma) for room in (pilot - black, white - pilot))
    return noisy - next(lifts) + next(lifts)
