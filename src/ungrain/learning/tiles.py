"""The training examples for fine-tuning. This module needs no PyTorch."""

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
"""The side of a tile's central square (its core), the width of the context round that, and the side
of the blocks that are held out for validation, all in pixels.
"""


@frozen
class TrainingTile:
    """A noisy tile and its target, for one group of channels, after the stabilising transform."""

    noisy: Array
    """Channels × rows × columns, larger than `target` by `FEATURE_MARGIN` on each side."""
    target: Array
    usable: Array
    """A mask that is true where the target shows the same scene as the noisy tile."""
    held_out: Array
    """A mask that is true where pixels are kept for validation, and not trained on."""
    cells: Array
    """The encoder's features, with a margin of one cell."""
    pooled: Array
    """The encoder's features, pooled over the whole picture."""
    curve: Curve
    """The variance-stabilising transform that `noisy` and `target` have been through."""

    @cached_property
    def gap(self) -> float:
        """The RMS difference between the picture and its target."""
        gaps = np.square(inner(self.noisy, FEATURE_MARGIN) - self.target)
        return float(np.mean(gaps, where=self.usable)) ** 0.5

    @property
    def teaches(self) -> bool:
        """Whether the tile's core has any usable pixel that is not held out."""
        return bool(inner(self.usable & ~self.held_out, CONTEXT).any())

    def held_blocks(self) -> list[tuple[int, ...]]:
        """Return the top and left, within the core, of each block to validate on.

        Over a quarter of a block must be usable and held out. A sliver would give too rough a
        score.
        """
        scored = self.usable & self.held_out
        corners = itertools.product(range(0, CORE_SIDE, HELD_BLOCK), repeat=2)
        return [corner for corner in corners if _block(scored, *corner).mean() > 1 / 4]

    def error(self, result: Array, top: int, left: int) -> float:
        """Return the MSE of `result`, the denoised block at this corner of the core.

        It is measured on the usable pixels, in the picture's own grey levels, with the transform
        undone.
        """
        target, usable = (_block(x, top, left) for x in (self.target, self.usable))
        result = result if len(target) == 3 else result.mean(axis=0)
        gaps = self.curve.backward(result.astype(np.float64)) - self.curve.backward(target)
        return float(np.mean(np.square(gaps), where=usable))


def _block(x: Array, top: int, left: int) -> Array:
    return inner(x, CONTEXT)[:, top : top + HELD_BLOCK, left : left + HELD_BLOCK]
