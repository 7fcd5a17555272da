"""The blind model's batches and loss.

The estimator sees each picture whole. The denoiser, which costs far more a pixel, cleans one crop
of it. Both learn from the denoiser's error, and the estimator also from the truth about the noise.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training import designs
from training.simulation.example import Example
from training.simulation.mixture import Mixture
from training.simulation.sampling import (
    Pixels,
    Streams,
    blur,
    chance,
    hills,
    log_uniform,
    planes,
    rms,
)
from ungrain.blind import features
from ungrain.blind.denoiser import TALLEST_SPOT
from ungrain.blind.features import CELL, FEATURE_MARGIN, SIGMA_OFFSET, CellEstimates
from ungrain.blind.model import REMOVING_SPOTS
from ungrain.image.depth import LEVELS
from ungrain.learning.modules import BlindModule, DesignModule, batch, inputs_of, spread_over
from ungrain.network.runtime import networks_in
from ungrain.windows import block_sum, inner

SIDES = 80, 96, 128, 128, 128, 160, 192, 256
"""The sides of the training pictures, in pixels. One that is listed more often is more likely."""
VISITS, VISIT_GAP = 2, 50
"""The number of steps that use each simulated batch, and the number of batches between its uses.

Simulating a batch is slow, so each is used again with other crops.
"""
WEAKENED, OVERSTATED, UNCODED = 0.11, 0.025, 0.04
"""The probabilities of three changes to a crop, which all teach the denoiser to obey sigma.

`WEAKENED` scales the noise and sigma down, as merging pages does. `OVERSTATED` gives a greater
sigma than is true, as `strength` does. `UNCODED` sets the head's code to zero.
"""
SIGMA_WEIGHT, TRAITS_WEIGHT = 0.5, 0.3
"""The weights of the estimator's losses on sigma and on the traits, relative to the denoiser's."""
IDLE_SIGMA = 0.1
"""The sigma, in grey levels, below which the denoiser changes nothing.

A clean crop whose estimated sigma is lower need not be run through the denoiser.
"""
SHIFT_GAIN = 8
"""The factor on the learned shifts of the biases for `spots=remove`, which speeds their learning.

Those biases start as the ones for `spots=keep`, and must learn faster than the shared weights.
"""


@dataclass(frozen=True)
class Pictures:
    """One batch of whole simulated pictures, with the encoder's inputs and the head's targets.

    `clean` and `noise` are channels × rows × columns, with a margin of `FEATURE_MARGIN` pixels.
    """

    clean: Sequence[Pixels]
    noise: Sequence[Pixels]
    encoder_inputs: dict[str, Tensor]
    log_sigma: Tensor
    """The true value of the head's `log_sigma` for each cell."""
    traits: Tensor
    """The true `NoiseTraits` of each picture, as pictures × traits × 1 × 1."""
    point_weights: Sequence[float]
    removing_spots: bool

    @classmethod
    def of(
        cls, examples: Sequence[Example], point_weights: Sequence[float], removing_spots: bool
    ) -> Pictures:
        """Make a batch from examples of one size, each with its profile's `point_weight`."""
        clean, noise = (
            [planes(getattr(x, part), FEATURE_MARGIN) for x in examples]
            for part in ("clean", "noise")
        )
        inputs = inputs_of(features.encoder_inputs, map(np.add, clean, noise))
        variances = [block_sum(planes(each.variance), CELL) / CELL**2 for each in examples]
        log_sigma = (batch([features.as_colour(v) for v in variances]).sqrt() + SIGMA_OFFSET).log()
        traits = torch.tensor([each.traits for each in examples], dtype=torch.float32)[
            ..., None, None
        ]
        return cls(clean, noise, inputs, log_sigma, traits, point_weights, removing_spots)


class ShiftedBiases(DesignModule):
    """A network that shares another's weights, and adds a learned shift to each of its biases.

    That is the same as giving every layer one more input, which says whether to remove spots. It
    costs nothing in use, and the design stays the one that saved `fine-tuned` files hold.
    """

    def __init__(self, base: DesignModule) -> None:
        nn.Module.__init__(self)
        self.design, self.convolutions = base.design, base.convolutions
        self.shifts = {
            name: nn.Parameter(0 * base.bias_of(name).detach()) for name in base.convolutions
        }
        self.registered = nn.ParameterList(self.shifts.values())

    def bias_of(self, layer: str) -> Tensor:
        return super().bias_of(layer) + SHIFT_GAIN * self.shifts[layer]

    def arrays(self) -> dict[str, Tensor]:
        """Return only the shifted biases for saving. The weights belong to the base network."""
        return {f"{layer}.bias": self.bias_of(layer) for layer in self.shifts}


def _share_after_merging(rng: Generator, side: int) -> Pixels:
    """Draw a map, 1 × `side` × `side`, of the factor by which merging pages scales the noise.

    It rises to 1 in patches where the pages did not match.
    """
    least = log_uniform(rng, 0.25, 0.8)
    unmatched = chance(rng, 0.6) * (
        hills(rng, side, log_uniform(rng, 3, 16)) + rng.normal(-0.3, 0.5)
    )
    return planes(least ** np.clip(1 - unmatched, 0, 1))


def _faint_detail(clean: Pixels, strength: float, sigma: Tensor) -> Pixels:
    """Return the detail that a Wiener filter would remove if sigma were `strength` times too high.

    `clean` and the result are channels × rows × columns.
    """
    x, excess = clean.transpose(1, 2, 0), (strength - 1) * (sigma.mean().item() + 1)
    detail = x - blur(x, 0.6 + 0.25 * strength)
    return planes(detail * excess**2 / (blur(detail * detail, 2) + excess**2))


def _error_weights(clean: Pixels, noise: Pixels, point_weight: float) -> Pixels:
    """Return the loss's weight for each pixel of a crop, as 1 × rows × columns with a mean of 1.

    Small bright points weigh up to `point_weight` times as much as the rest. Least squares alone
    dims a faint star in proportion to its doubt, and losing a star is worse than keeping noise.
    """
    if point_weight == 1:
        return np.ones_like(clean[:1])
    points = cv2.morphologyEx(clean.mean(axis=0), cv2.MORPH_TOPHAT, np.ones((9, 9)))
    weights = 1 + (point_weight - 1) * np.minimum(points / (1 + rms(noise) / 3), 1)
    return weights[None] / weights.mean()


def denoising_losses(removed: Tensor, noise: Tensor, weights: Tensor | float = 1) -> Tensor:
    """Return each crop's loss: the logarithm of its weighted mean squared error plus a floor.

    `removed` is the predicted noise and `noise` the true one, as crops × channels × rows × columns.
    The logarithm weighs weak and strong noise alike, and the floor stops flat crops from
    dominating. A clean crop that is left alone has a loss of 0.
    """
    floor = 0.2 + 0.12 * noise.square().mean((1, 2, 3)) ** 0.65
    return torch.log(((weights * (removed - noise).square()).mean((1, 2, 3)) + floor) / 0.2)


def estimation_loss(estimates: CellEstimates, pictures: Pictures) -> Tensor:
    """Return the loss of the head's sigma and traits against their true values for the batch."""
    # A Laplace likelihood, weighted so that doubtful cells still teach (Seitzer et al., 2022).
    error = estimates.log_error.clamp(min=-4).exp()
    misfit = (estimates.log_sigma - pictures.log_sigma).abs() / error + error.log()
    truth = pictures.traits.expand_as(estimates.trait_logits)
    cross_entropy = functional.binary_cross_entropy_with_logits(estimates.trait_logits, truth)
    return SIGMA_WEIGHT * (misfit * error.detach().sqrt()).mean() + TRAITS_WEIGHT * cross_entropy


class Task:
    """Trains the blind model's three networks together, under both values of `spots`."""

    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.seed, self.batch, self.crop = recipe["seed"], recipe["batch"], recipe["crop"]
        self.mixture = Mixture(recipe, files)
        parts = designs.blind_encoder(), designs.blind_head(), designs.blind_denoiser()
        self.model = BlindModule(dict(zip(("encoder", "head", "denoiser"), parts, strict=True)))
        self.removing_spots = copy.deepcopy(self.model)
        self.removing_spots.encoder = self.model.encoder
        self.removing_spots.head = ShiftedBiases(self.model.head)
        self.removing_spots.denoiser = ShiftedBiases(self.model.denoiser)
        self.model.add_module(REMOVING_SPOTS.rstrip("."), self.removing_spots)
        count = recipe["shards"]
        self.shards = [functools.partial(self.loss, shard=shard) for shard in range(count)]
        self.pictures = functools.lru_cache(2 * VISITS * VISIT_GAP * count)(self._pictures)

    @torch.no_grad()
    def start_from(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Take the weights of a weights file, and its biases for `spots=remove` if it has any."""
        for name, network in networks_in(arrays).items():
            self.model.get_submodule(name).load_arrays(network.weights)
            for layer, shift in getattr(
                self.removing_spots.get_submodule(name), "shifts", {}
            ).items():
                bias = network.weights[layer][1]
                shifted = arrays.get(f"{REMOVING_SPOTS}{name}/{layer}.bias", bias)
                shift.copy_(torch.tensor((shifted - bias) / SHIFT_GAIN))

    def _pictures(self, index: int, shard: int) -> Pictures:
        """Simulate batch number `index` for one shard. The same arguments give the same batch."""
        # The shards of a step have one size, so that none waits for another.
        side = int(Streams(self.seed, index)["side"].choice(SIDES))
        mode = Streams(self.seed, index, shard)["spots"]
        removing_spots = chance(mode, self.mixture.share_removing_spots)
        examples, point_weights = [], []
        for place in range(self.batch):
            streams = Streams(self.seed, index, shard, place)
            profile = self.mixture.choose(streams, removing_spots)
            examples.append(self.mixture.draw(streams, profile, side, removing_spots))
            point_weights.append(profile.point_weight)
        return Pictures.of(examples, point_weights, removing_spots)

    def loss(self, step: int, shard: int = 0) -> Tensor:
        """Return one shard's loss. The step seeds it, so a resumed run sees the same batches."""
        turn, visit = divmod(step, VISITS)
        pictures = self.pictures(turn + visit * VISIT_GAP, shard)
        model = self.removing_spots if pictures.removing_spots else self.model
        estimates = model.estimate(pictures.encoder_inputs)
        rng = Streams(self.seed, step, shard)["crops"]
        return self._crop_loss(rng, model, pictures, estimates) + estimation_loss(
            estimates, pictures
        )

    def _crop_loss(
        self, rng: Generator, model: BlindModule, pictures: Pictures, estimates: CellEstimates
    ) -> Tensor | float:
        """Return the denoiser's mean loss on one random crop of each picture."""
        # Crops start on a cell, as tiles do, so a JPEG's blocks keep their place in the network.
        crop = min(self.crop, CELL * estimates.code.shape[-1])
        room = estimates.code.shape[-1] - crop // CELL
        corners = CELL * rng.integers(room + 1, size=(self.batch, 2))
        sigmas = spread_over(estimates.sigma(torch), corners, crop, 1)
        codes = spread_over(estimates.code, corners, crop, 2)
        samples = []
        for i, (top, left) in enumerate(corners):
            area = np.s_[
                :, top : top + crop + 2 * FEATURE_MARGIN, left : left + crop + 2 * FEATURE_MARGIN
            ]
            clean, noise, sigma = pictures.clean[i][area], pictures.noise[i][area], sigmas[i]
            if pictures.removing_spots:  # Cap spots, as `with_spots_lowered` does in use.
                noise = np.minimum(noise, np.maximum(LEVELS - clean, TALLEST_SPOT))
            code = codes[i] * (not chance(rng, UNCODED))
            if chance(rng, WEAKENED):
                share = _share_after_merging(rng, crop + 2 * FEATURE_MARGIN)
                noise, sigma = share * noise, sigma * torch.tensor(inner(share, FEATURE_MARGIN))
            elif chance(rng, OVERSTATED):
                strength, sigma = rng.uniform(2, 5), sigma.detach()
                sigma, lost = strength * (sigma + 1) - 1, _faint_detail(clean, strength, sigma)
                clean, noise = clean - lost, noise + lost
            if noise.any() or sigma.max() > IDLE_SIGMA:
                weights = inner(
                    _error_weights(clean, noise, pictures.point_weights[i]), FEATURE_MARGIN
                )
                wanted = features.as_colour(inner(noise, FEATURE_MARGIN))
                samples.append((clean + noise, sigma, code, wanted, weights))
        if not samples:
            return 0.0
        noisy, sigma, code, wanted, weights = zip(*samples, strict=True)
        inputs = inputs_of(features.picture_inputs, noisy)
        removed = model.noise(inputs, _stacked(sigma), _stacked(code))
        return denoising_losses(removed, batch(wanted), batch(weights)).sum() / self.batch


def _stacked(tensors: Sequence[Tensor]) -> Tensor:
    return torch.stack(tensors).contiguous(memory_format=torch.channels_last)
