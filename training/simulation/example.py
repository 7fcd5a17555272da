"""Noise as a family: one of `sources.py`, then any of `stages.py`, with random parameters.

They hand an `Example` from one to the next. A recipe says how often each is drawn.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from training.simulation.sampling import (
    Pixels,
    blur,
    resize,
    rms,
)
from ungrain import windows
from ungrain.blind.features import NoiseTraits

WHITE_AFTER_BLUR = 0.375
"""What the 3×3 binomial mean leaves of the deviation of uncorrelated noise."""


@dataclass(frozen=True)
class Example:
    clean: Pixels
    noise: Pixels
    variance: Pixels | None = None
    """The noise's expected square before clipping, where a formula gives it."""
    traits: NoiseTraits = field(default_factory=NoiseTraits)

    @property
    def noisy(self) -> Pixels:
        return self.clean + self.noise

    def with_noisy(self, noisy: Pixels, clean: Pixels | None = None) -> Example:
        """After a step that leaves the variance unknown, and the noise no longer independent."""
        clean = self.clean if clean is None else clean
        return Example(clean, noisy - clean, None, self.traits._replace(gaussian=0, independent=0))

    def with_correlated(self, noise: Pixels) -> Example:
        """After a filter that makes neighbours share the noise, and leaves its variance."""
        return replace(self, noise=noise, traits=self.traits._replace(gaussian=0, independent=0))

    def scaled(self, factor: Pixels | float) -> Example:
        variance = None if self.variance is None else self.variance * np.square(factor)
        return replace(self, noise=self.noise * factor, variance=variance)


def correlation(example: Example) -> float:
    """As `NoiseTraits` defines it."""
    if example.traits.independent or not example.noise.any():
        return 0
    noise = np.ascontiguousarray(example.noise.transpose(2, 0, 1), np.float32)
    return float(np.clip(np.log(rms(windows.blur(noise)) / rms(noise) / WHITE_AFTER_BLUR), 0, 1))


def expected_variance(example: Example) -> Pixels:
    """Where no formula gives it, the noise's own square, averaged over about a cell."""
    if example.variance is not None:
        return example.variance
    side = len(example.noise)
    coarse = blur(resize(np.square(example.noise), 1 / 4), 7 / 4)
    return np.atleast_3d(cv2.resize(coarse, (side, side), interpolation=cv2.INTER_LINEAR))
