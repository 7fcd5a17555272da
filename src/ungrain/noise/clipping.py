"""What clipping does to Gaussian noise. `room` is the distance to where it clips, in sigmas."""

from __future__ import annotations

import numpy as np

from ungrain.image.raster import Array
from ungrain.windows import decay

NEVER_CLIPPED = 10
# φ(t) − t·Q(t) is within 0.002 of 0.4·exp(−SLOPE·t − CURVATURE·t²), which needs no error function.
SLOPE, CURVATURE = 1.25, 0.31


def lift(room: Array, sigma: Array | float = 1) -> Array:
    """The bias: how far clipping moves the mean away from that end."""
    t = np.clip(room, 0, NEVER_CLIPPED)
    return 0.4 * sigma * decay(SLOPE * t + CURVATURE * t * t)


def variance(below: Array, above: Array) -> Array:
    """The share of the variance that is left, with this room at the two ends."""
    # The lift's slope is Q(t), the share clipped. Each end takes Q + t·lift off the mean square.
    lost = sum(
        lift(t) * (SLOPE + (2 * CURVATURE + 1) * np.clip(t, 0, NEVER_CLIPPED))
        for t in (below, above)
    )
    return np.maximum(1 - lost - (lift(below) - lift(above)) ** 2, 0)


def unclipped(
    noisy: Array, pilot: Array, black: float, white: float, sigma: Array | float
) -> Array:
    """`noisy` less the shift that clipping gave its mean. `pilot` is an estimate of the truth."""
    lifts = (lift(room / sigma, sigma) for room in (pilot - black, white - pilot))
    return noisy - next(lifts) + next(lifts)
