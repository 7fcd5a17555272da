"""The plain steps before and after a denoising network, which hold it to what it cannot learn."""

from __future__ import annotations

import numpy as np

from ungrain.blind.pooling import RARE_SPIKES, Reading
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise.analysis import plateaus
from ungrain.specs.view import View
from ungrain.windows import (
    block_sum,
    blur,
    enlarged,
    inner,
    ranked,
    window,
    window_range,
    window_sum,
)

SPIKE_MARGIN, RIPPLE_MARGIN, FLAT_SIDE = 1, plateaus.MARGIN, 7
TALL_SPIKE, STEEPEST_STAR = 100, 6
"""A hot pixel stands this many grey levels above its neighbours, and this many times their spread.

Even a star little more than a pixel wide lifts its neighbours more than that.
"""
STEEPEST_KNOWN = 60
"""Beyond the range, an edge whose detail is this tall is unlike any that the networks have seen."""
RIPPLE, RIPPLE_PER_STRENGTH = 0.03, 0.3
"""Detail weaker than this share of sigma is the network's own; more is taken for more strength."""
LEVEL_BLOCK = 5
LEVEL_MARGIN = 4 * LEVEL_BLOCK
OUTLIER = 8
"""Even heavy-tailed noise stays within this many sigmas. More is an impulse, or the picture."""
SPIKY = 0.8
"""From this chance of impulses up, the mean is not kept: they moved it."""
DEVELOPED, FAINT = 0.3, 9
"""Noise this coarse went through a tone curve, and if it is this strong, that moved its mean."""
FINISHED, RINGING = (0.5, 0.6), 0.6
"""Between these coarsenesses raw noise gives way to a JPEG's; and the share of the finest detail
that is then taken for ringing."""
RARELY_CLIPPED = 0.01


def varies(x: Array, margin: int) -> Array:
    """A flat area holds no noise, but a network's biases would still move it a little."""
    return np.less(*window_range(inner(x, margin - FLAT_SIDE // 2), FLAT_SIDE))


def clips(view: View) -> bool:
    """Whether samples at 0 and at 255 in this view may be noise that was cut off."""
    return view.curve.bend == "plain" and not (view.curve.lift or view.counts)


def without_spikes(x: Array, sigma: Array) -> Array:
    """Hot pixels and fireflies beyond the range, which no network has seen, cut down."""
    c, sigma = inner(x, SPIKE_MARGIN), inner(sigma, SPIKE_MARGIN)
    if c.max() <= LEVELS:
        return c
    # The third brightest of nine, so that two side by side are found too.
    low, high = ranked(window(x, 3), [0, 6])
    spread = np.maximum(high - low - 3 * sigma, 0)
    lone = (c > LEVELS) & (c - high > TALL_SPIKE + STEEPEST_STAR * spread) & (sigma > 1)
    return np.where(lone, high, c)


def trust(x: Array, sigma: Array, margin: int) -> Array | float:
    """1, falling to 0 round whatever is far brighter than the range, such as a star."""
    x = inner(x, margin - FLAT_SIDE // 2 - 1)
    if x.min() >= 0 and x.max() <= LEVELS:
        return 1.0
    beyond = x - np.clip(x, 0, LEVELS)
    detail = window_range(np.abs(inner(beyond, 1) - blur(beyond)), FLAT_SIDE)[1]
    return np.clip(2 - detail / (STEEPEST_KNOWN + 3 * sigma), 0, 1)


def within_reason(removed: Array, sigma: Array, spikes: float) -> Array:
    """No more than noise of this strength could have added, unless there are impulses."""
    limit = OUTLIER * sigma + 2 * LEVELS * max(spikes - RARE_SPIKES, 0)
    return np.clip(removed, -limit, limit)


def without_ripple(x: Array, sigma: Array, excess: float) -> Array:
    """Where nothing but the faintest detail is left, none is.

    A network that works on a folded picture leaves a trace of its 4×4 grid. The weights 1 2 2 2 1
    remove exactly that.
    """
    smooth = x
    for _ in range(2):
        pairs = smooth[:, 1:] + smooth[:, :-1]
        pairs = pairs[:, 1:] + pairs[:, :-1]
        smooth = (pairs[:, 2:] + pairs[:, :-2]).swapaxes(1, 2)
    smooth = smooth / 64
    detail = inner(x, 2) - smooth
    faint = np.square((RIPPLE + RIPPLE_PER_STRENGTH * excess) * inner(sigma, RIPPLE_MARGIN))
    power = blur(blur(np.square(detail)))
    return inner(x, RIPPLE_MARGIN) - inner(detail, 2) * (faint / (power + faint + 1e-20))


def beside_steps(
    result: Array, x: Array, sigma: Array, trust: Array | float, drawn: float
) -> Array:
    """The networks leave the noise round a tall, hard step. A mean of like neighbours takes it.

    All but `result` have the margin of `without_ripple`.
    """
    if not drawn and np.min(trust) == 1:
        return result
    mean, plain = plateaus.plateau_mean(x, sigma)
    distrust = 1 - inner(np.broadcast_to(trust, x.shape), plateaus.MARGIN)
    return result + np.maximum(drawn * plain, distrust) * (mean - result)


def without_ringing(x: Array, sigma: Array, reading: Reading, margin: int) -> Array:
    """`x` less its margin, and less the fringe that a camera's sharpening and JPEG leave on edges.

    The networks keep that as detail. It goes only with the faint, coarse noise of such pictures,
    and no sample moves by more than that noise.
    """
    finished = (reading.character.coarseness - FINISHED[0]) / (FINISHED[1] - FINISHED[0])
    share = RINGING * min(max(finished, 0), 1) * min(max(3 - 3 * reading.sigma / FAINT, 0), 1)
    c, sigma = inner(x, margin), inner(sigma, margin)
    if not share or len(x) != 3:
        return c
    return c + np.clip(share * (blur(inner(x, margin - 1)) - c), -sigma, sigma)


def lost_level(x: Array, result: Array, sigma: Array, reading: Reading, view: View) -> Array:
    """The local mean of what was removed, wherever noise should have had none.

    The arrays have a margin, and sides that LEVEL_BLOCK divides. Through a curve, this is also
    what makes the way back unbiased.
    """
    character, bent = reading.character, view.curve.bend != "plain"
    signs = character.spikes / SPIKY, character.coarseness / DEVELOPED, reading.sigma / FAINT
    unspiked, fine, faint = (1.0 if bent else min(max(2 - 2 * sign, 0.0), 1.0) for sign in signs)
    if not unspiked * (fine + faint):
        return np.zeros(1, x.dtype)
    removed = view.curve.excess(x, result)
    if not view.counts:
        removed = removed * (np.abs(removed) < OUTLIER * sigma)
    level = _local_mean(removed)
    # Coarse noise has blotches of colour as wide as this mean, so only its brightness is kept.
    level = unspiked * (fine * level + (1 - fine) * faint * level.mean(axis=0))
    if clips(view):
        clipped = _local_mean(((x == 0) | (x == LEVELS)).astype(np.float32))
        level *= np.maximum(1 - clipped / RARELY_CLIPPED, 0)
    return enlarged(level, LEVEL_BLOCK)


def _local_mean(x: Array) -> Array:
    """For each block but three on each side, the mean under a pyramid seven blocks wide."""
    x = block_sum(x, LEVEL_BLOCK)
    return window_sum(window_sum(x, 4), 4) / (LEVEL_BLOCK * 4 * 4) ** 2
