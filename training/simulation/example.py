"""A simulated training example, and measurements of its noise.

One function of `sources.py` makes an `Example`, and any of those in `stages.py` then transform it,
all with random parameters. A recipe says how often each is drawn.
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
"""The factor by which a 3×3 binomial blur scales the standard deviation of white noise."""


@dataclass(frozen=True)
class Example:
    """A square clean picture, the noise on it, and what is known about that noise.

    The arrays are rows × columns × channels, in grey levels.
    """

    clean: Pixels
    noise: Pixels
    variance: Pixels | None = None
    """The noise's variance at each sample before clipping, or None if no formula gives it."""
    traits: NoiseTraits = field(default_factory=NoiseTraits)

    @property
    def noisy(self) -> Pixels:
        return self.clean + self.noise

    def with_noisy(self, noisy: Pixels, clean: Pixels | None = None) -> Example:
        """Return an example with this noisy picture and, if given, this clean one.

        Its variance is unknown, and its noise counts as neither Gaussian nor independent.
        """
        clean = self.clean if clean is None else clean
        return Example(clean, noisy - clean, None, self.traits._replace(gaussian=0, independent=0))

    def with_correlated(self, noise: Pixels) -> Example:
        """Return a copy whose noise is `noise`, a spatially filtered version of the same variance.

        The new noise counts as neither Gaussian nor independent.
        """
        return replace(self, noise=noise, traits=self.traits._replace(gaussian=0, independent=0))

    def scaled(self, factor: Pixels | float) -> Example:
        """Return a copy whose noise is multiplied by `factor`, with its variance to match."""
        variance = None if self.variance is None else self.variance * np.square(factor)
        return replace(self, noise=self.noise * factor, variance=variance)


def correlation(example: Example) -> float:
    """Measure how much neighbouring pixels share the noise, from 0 (white) to 1 (nearly all).

    This is the true value of `NoiseTraits.correlation`. It compares the noise that survives a 3×3
    blur with what would survive of white noise.
    """
    if example.traits.independent or not example.noise.any():
        return 0
    noise = np.ascontiguousarray(example.noise.transpose(2, 0, 1), np.float32)
    return float(np.clip(np.log(rms(windows.blur(noise)) / rms(noise) / WHITE_AFTER_BLUR), 0, 1))


def expected_variance(example: Example) -> Pixels:
    """Return the noise's variance at each sample, in squared grey levels.

    If the example does not carry it, it is the squared noise, averaged over about one cell.
    """
    if example.variance is not None:
        return example.variance
    side = len(example.noise)
    coarse = blur(resize(np.square(example.noise), 1 / 4), 7 / 4)
    return np.atleast_3d(cv2.resize(coarse, (side, side), interpolation=cv2.INTER_LINEAR))
