"""What a trained filter learns from."""

from __future__ import annotations

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.windows import Compass, compass, inner

MOST_WINDOWS = 1_000_000
PATCHES, PATCH_SIDE = 40, 32


@frozen
class Examples:
    """Pairs of planes in grey levels: a noisy one with `margin` added, and its clean one."""

    pairs: list[tuple[Array, Array]]
    margin: int
    seed: int

    def windows(self) -> tuple[Compass, Array]:
        """3×3 windows and their clean centres as flat arrays, thinned evenly if they are many."""
        stride = -(-sum(clean.size for _, clean in self.pairs) // MOST_WINDOWS)
        parts = [
            [plane.flat[::stride] for plane in (*compass(inner(noisy, self.margin - 1)), clean)]
            for noisy, clean in self.pairs
        ]
        *samples, centres = map(np.concatenate, zip(*parts, strict=True))
        return Compass(*samples), centres.astype(np.float64)

    def patches(self) -> tuple[Array, Array]:
        """A seeded sample of small squares, the noisy ones with their margin."""
        rng = np.random.default_rng(self.seed)
        side = min(PATCH_SIDE, *(min(clean.shape) for _, clean in self.pairs))
        span, drawn = side + 2 * self.margin, []
        for index in range(max(PATCHES, len(self.pairs))):
            noisy, clean = self.pairs[index % len(self.pairs)]
            top, left = (rng.integers(extent - side + 1) for extent in clean.shape)
            drawn.append((noisy[top:, left:][:span, :span], clean[top:, left:][:side, :side]))
        noisy, clean = map(np.stack, zip(*drawn, strict=True))
        return noisy, clean
