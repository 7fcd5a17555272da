"""The rules of a comparison: how its noise is drawn, and which samples are scored."""

from __future__ import annotations

from typing import Literal

from ungrain.image.frozen import frozen

ScoredChannels = Literal["rgb", "luma"]


@frozen
class Protocol:
    """The rules of a comparison: how noise is drawn, and which samples are scored.

    The defaults score exactly the pixels that `add-noise` and `denoise` would write.
    """

    unclipped: bool = False
    """Whether noise is added in floating point, neither rounded nor clipped."""
    seeds: int = 1
    """How many times the noise is drawn."""
    score: ScoredChannels = "rgb"
    shave: int = 0
    """How many pixels at each edge are left out of the scores."""

    def describe(self, seed: int) -> str:
        """Return the rules as a sentence without its full stop. `seed` is the first seed."""
        last = seed + self.seeds - 1
        parts = [
            "noise neither rounded nor clipped, and results rounded and clipped as the clean file"
            if self.unclipped
            else "noise and results rounded and clipped as the clean file",
            f"mean ± standard deviation over seeds {seed} to {last}"
            if last > seed
            else f"seed {seed}",
            "Y of YCbCr scored" if self.score == "luma" else "all channels scored",
            f"a border of {self.shave} pixels left out" if self.shave else "",
        ]
        return "; ".join(filter(None, parts))
