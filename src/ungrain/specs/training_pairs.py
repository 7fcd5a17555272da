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
    """Training pairs of planes in grey levels: a noisy one padded by `margin`, and a clean one."""

    pairs: list[tuple[Array, Array]]
    margin: int
    seed: int

    def windows(self) -> tuple[Compass, Array]:
        """Return the noisy 3×3 windows and the clean values of their centres, as flat arrays.

        They are thinned evenly to about `MOST_WINDOWS` if there are more.
        """
        stride = -(-sum(clean.size for _, clean in self.pairs) // MOST_WINDOWS)
        parts = [
            [plane.flat[::stride] for plane in (*compass(inner(noisy, self.margin - 1)), clean)]
            for noisy, clean in self.pairs
        ]
        *samples, centres = map(np.concatenate, zip(*parts, strict=True))
        return Compass(*samples), centres.astype(np.float64)

    def patches(self) -> tuple[Array, Array]:
        """Draw a seeded sample of small squares, and return the noisy ones and the clean ones.

        Each array is patches × rows × columns. The noisy patches include their margin.
        """
        rng = np.random.default_rng(self.seed)
        side = min(PATCH_SIDE, *(min(clean.shape) for _, clean in self.pairs))
        span, drawn = side + 2 * self.margin, []
        for index in range(max(PATCHES, len(self.pairs))):
            noisy, clean = self.pairs[index % len(self.pairs)]
            top, left = (rng.integers(extent - side + 1) for extent in clean.shape)
            drawn.append((noisy[top:, left:][:span, :span], clean[top:, left:][:side, :side]))
        noisy, clean = map(np.stack, zip(*drawn, strict=True))
        return noisy, clean
