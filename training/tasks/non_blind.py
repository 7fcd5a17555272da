"""Batches and losses for the networks of `learned`, which are given sigma, and of `repair`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from torch import Tensor

from training import designs
from training.simulation.example import Example
from training.simulation.mixture import Mixture
from training.simulation.sampling import Pixels, Streams, planes
from training.tasks.blind import denoising_losses
from ungrain.filters.learned import network_inputs
from ungrain.filters.repair import FILL_RIM, repair_inputs
from ungrain.learning.modules import DesignModule, batch, batched, fast_arithmetic
from ungrain.windows import decorrelate, inner

SIDE = 56
Sample = tuple[dict[str, Pixels], Pixels, Pixels]
"""A network's inputs, the factor from its output to grey levels, and the scaled output's target."""


class Task:
    """Trains a network of `learned`, or that of `repair` if the recipe sets `repair`."""

    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.recipe, self.mixture = recipe, Mixture(recipe, files)
        self.model = DesignModule(designs.non_blind_denoiser(recipe["channels"], recipe["width"]))

    def _denoising_sample(self, rng: Generator, example: Example) -> Sample:
        """Make a sample for `learned`, whose target is the example's noise."""
        gaussian = example.traits.gaussian == 1
        # Sigma is estimated less well for non-Gaussian noise, so the network gets a rougher one.
        sigma = float(example.variance.mean()) ** 0.5 * rng.lognormal(0, 0.04 if gaussian else 0.15)
        inputs, unit = network_inputs(planes(example.noisy, 1), sigma, gaussian)
        return inputs, np.full((1, SIDE, SIDE), unit), decorrelate(planes(example.noise))

    def _repair_sample(self, rng: Generator, example: Example) -> Sample:
        """Add salt and pepper, and make a sample whose target is the error of `repair`'s guess."""
        clean = planes(example.clean, 1 + FILL_RIM)
        hit = rng.random(clean.shape) < 0.85 * rng.uniform(0.05, 1) ** 1.5
        noisy = np.where(hit, np.float32(255) * (rng.random(clean.shape) < 0.5), clean)
        guess, inputs, unit = repair_inputs(noisy)
        clean, hit = (inner(each, 1 + FILL_RIM) for each in (clean, hit))
        return inputs, unit * hit, (guess - clean) * hit

    def loss(self, step: int) -> Tensor:
        prepare, samples = (
            self._repair_sample if self.recipe.get("repair") else self._denoising_sample,
            [],
        )
        for place in range(self.recipe["batch"]):
            streams = Streams(self.recipe["seed"], step, place)
            example = self.mixture.draw(streams, self.mixture.choose(streams), SIDE)
            samples.append(prepare(streams["inputs"], example))
        inputs, units, wanted = zip(*samples, strict=True)
        with fast_arithmetic():
            removed = self.model(batched(inputs)).float() * batch(units)
        return denoising_losses(removed, batch(wanted)).mean()
