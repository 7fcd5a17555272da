"""What fine-tuning learns from. It needs no PyTorch."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from ungrain.blind.features import FEATURE_MARGIN
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.view import Curve
from ungrain.windows import inner

CORE_SIDE, CONTEXT, HELD_BLOCK = 128, 32, 64
"""A tile is a square core with context round it. It is held out in blocks."""


@frozen
class TrainingTile:
    """One group of channels, through the picture's variance-stabilising transform."""

    noisy: Array
    """With a rim."""
    target: Array
    usable: Array
    """Where the target shows the same scene."""
    held_out: Array
    cells: Array
    """The encoder's features, with a rim of one cell."""
    pooled: Array
    curve: Curve

    @cached_property
    def gap(self) -> float:
        """The RMS difference between the picture and its target."""
        gaps = np.square(inner(self.noisy, FEATURE_MARGIN) - self.target)
        return float(np.mean(gaps, where=self.usable)) ** 0.5

    @property
    def teaches(self) -> bool:
        return bool(inner(self.usable & ~self.held_out, CONTEXT).any())

    def held_blocks(self) -> list[tuple[int, ...]]:
        """Their corners in the core. A sliver would give too rough a score."""
        scored = self.usable & self.held_out
        corners = itertools.product(range(0, CORE_SIDE, HELD_BLOCK), repeat=2)
        return [corner for corner in corners if _block(scored, *corner).mean() > 1 / 4]

    def error(self, result: Array, top: int, left: int) -> float:
        """Of a result for the block at this corner, in the picture's own grey levels."""
        target, usable = (_block(x, top, left) for x in (self.target, self.usable))
        result = result if len(target) == 3 else result.mean(axis=0)
        gaps = self.curve.backward(result.astype(np.float64)) - self.curve.backward(target)
        return float(np.mean(np.square(gaps), where=usable))


def _block(x: Array, top: int, left: int) -> Array:
    return inner(x, CONTEXT)[:, top : top + HELD_BLOCK, left : left + HELD_BLOCK]
