"""Aligns two pages: a global shift by phase correlation, and dense optical flow."""

from __future__ import annotations

import numpy as np

from ungrain import core
from ungrain.image.raster import Array
from ungrain.windows import blur, enlarged, halve, middle, total, window

FLOW_BLOCK = 4
"""The side of the blocks that each get one flow vector, at every level of the pyramid."""
ITERATIONS = 1, 2, 2, 2
"""The number of Lucas-Kanade iterations at each level of the pyramid, from the finest."""
FLOW_GRID = FLOW_BLOCK << len(ITERATIONS) - 1
"""The number that a plane's sides must be multiples of: the coarsest block's side in pixels."""
STIFFNESS = 0.03
"""The flow's regularisation, as a share of the noise's variance. Where squared gradients are weaker
than this, the coarser level's flow prevails.
"""
SAVED_MODEL_STIFFNESS = 0.2
"""The regularisation for a saved `fine-tuned` model, whose pictures must never change."""


def shift(page: Array, other: Array) -> tuple[int, int]:
    """Return how many pixels down and across `other` has moved from `page`, by phase correlation.

    The result is (0, 0) if no peak stands out.
    """
    taper = np.outer(*(np.hanning(n + 2)[1:-1].astype(np.float32) for n in page.shape))
    a, b = (np.fft.rfft2((x - x.mean()) * taper) for x in (page, other))
    cross = b * a.conj()
    # Only half whitened, or the frequencies that hold nothing but noise would outvote the rest.
    match = np.fft.irfft2(cross / (np.sqrt(np.abs(cross)) + 1e-20), page.shape)
    if match.max() <= 8 * match.std():
        return 0, 0
    down, across = np.unravel_index(np.argmax(match), page.shape)
    height, width = page.shape
    return int(down + height // 2) % height - height // 2, int(
        across + width // 2
    ) % width - width // 2


def warp(planes: Array, flow: Array, radius: int = 4) -> Array:
    """Resample planes so that each pixel comes from its own place plus `flow`.

    `flow` is 2 × rows × columns, in pixels down and across. The kernel is a sinc under Welch's
    window. A wider `radius` keeps more of the finest detail, which a mean of many shifted pages
    needs.
    """
    both = np.concatenate([flow, planes], dtype=np.float32)
    if (fast := core.run(both, 0, "warp", radius, planes=len(planes))) is not None:
        return fast
    places, weights, taps = [], [], range(1 - radius, radius + 1)
    for axis in range(2):
        index: Array = np.indices(flow.shape[1:], np.float32, sparse=True)[axis]
        last = flow.shape[1 + axis] - 1
        at = np.clip(index + both[axis], 0, last)
        t = np.clip(at - np.floor(at), 1e-6, 1 - 1e-6)
        # The sine is the same at every tap but for its sign, so normalising cancels it.
        lobes = [(-1) ** i * (radius**2 / (t - k) - (t - k)) for i, k in enumerate(taps)]
        scale = 1 / total(lobes)
        weights.append([lobe * scale for lobe in lobes])
        places.append([np.clip(at.astype(np.intp) + k, 0, last) for k in taps])
    columns = (
        total(w * both[2:, row, column] for w, row in zip(weights[0], places[0], strict=True))
        for column in places[1]
    )
    return total(w * column for w, column in zip(weights[1], columns, strict=True))


def extended(x: Array, margin: int = 1) -> Array:
    """Pad channels × rows × columns by repeating the edge pixels.

    `np.pad` takes five times as long on the small planes of a flow.
    """
    for axis in (1, 2):
        first, last = x.take([0] * margin, axis), x.take([-1] * margin, axis)
        x = np.concatenate([first, x, last], axis)
    return x


def _pooled(x: Array) -> Array:
    """Return one weighted mean for each 4×4 block, under a bell about three blocks wide."""
    return blur(extended(halve(halve(x))))


def local_median(x: Array) -> Array:
    """Apply a 3×3 median filter, repeating the edges to keep the size."""
    return middle(*window(extended(x), 3))


class Aligner:
    """Finds the optical flow from one plane to others, by coarse-to-fine Lucas-Kanade.

    The planes' sides must be multiples of `FLOW_GRID`, and `variance` is that of their noise. Each
    window may be brighter or darker as a whole.
    """

    def __init__(self, plane: Array, variance: float, stiffness: float = STIFFNESS) -> None:
        self.pyramid, self.systems = _pyramid(plane), []
        self.stiffness = stiffness * variance + 1e-6
        for x in self.pyramid:
            wide = extended(x)
            slopes = (
                np.vstack(
                    [wide[:, 2:, 1:-1] - wide[:, :-2, 1:-1], wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2]]
                )
                / 2
            )
            mean = _pooled(slopes)
            yy, xx = _pooled(slopes * slopes) - mean * mean + self.stiffness
            xy = _pooled(slopes[:1] * slopes[1:])[0] - mean[0] * mean[1]
            inverse = np.array([[xx, -xy], [-xy, yy]]) / np.maximum(xx * yy - xy * xy, 1e-12)
            self.systems.append((slopes, mean, inverse))

    def flow_to(self, other: Array) -> Array:
        """Return the offset from each pixel of the reference plane to its match in `other`.

        The result is 2 × rows × columns, in pixels down and across, as `warp` takes it.
        """
        others = _pyramid(other)
        flow = np.zeros_like(self.systems[-1][1])
        for level in reversed(range(len(ITERATIONS))):
            slopes, mean, inverse = self.systems[level]
            coarser = flow
            for _ in range(ITERATIONS[level]):
                dense = enlarged(extended(flow), FLOW_BLOCK)
                gap = self.pyramid[level] - warp(others[level], dense, radius=2)
                pull = _pooled(slopes * gap) - mean * _pooled(gap)
                pull -= self.stiffness * (flow - coarser)
                flow = local_median(flow + np.clip((inverse * pull).sum(axis=1), -1, 1))
            flow = (
                2 * enlarged(extended(flow), 2) if level else enlarged(extended(flow), FLOW_BLOCK)
            )
        return flow


def _pyramid(plane: Array) -> list[Array]:
    levels = [plane[None]]
    for _ in range(len(ITERATIONS) - 1):
        levels.append(halve(blur(extended(levels[-1]))))
    return levels
