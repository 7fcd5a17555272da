"""The blind model's batches and loss.

The estimator sees each picture whole. The denoiser, which costs far more a pixel, cleans one crop
of it. Both learn from the denoiser's error, and the estimator also from the truth about the noise.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from training import designs, panel
from training.dataset import Dataset
from training.noise_family import Example
from training.sampling import Pixels, blur, chance, hills, log_uniform, planes
from ungrain.blind import features
from ungrain.blind.features import CELL, RIM, SIGMA_OFFSET, CellEstimates
from ungrain.learning.modules import BlindModule, batch, inputs_of, spread_over
from ungrain.windows import block_sum, inner

SIDES = 80, 96, 128, 128, 128, 160, 192, 256
"""Of the pictures, each as often as it is listed."""
CROP = 80
"""The side of what the denoiser cleans, unless the recipe gives a `crop`."""
VISITS, VISIT_GAP = 2, 50
"""Simulating costs as much as learning, so a batch serves twice, some steps apart."""
WEAKENED, OVERSTATED, UNCODED = 0.08, 0.025, 0.04
"""How often the denoiser gets less noise than was estimated, as after pages are merged; a greater
sigma than there is, as from `strength`; and no code. All three teach it to obey sigma."""
SIGMA_WEIGHT, SHAPE_WEIGHT = 0.5, 0.3


@dataclass(frozen=True)
class Pictures:
    """A batch, as planes. `clean` and `noise` have a rim."""

    clean: Sequence[Pixels]
    noise: Sequence[Pixels]
    encoder_inputs: dict[str, Tensor]
    log_sigma: Tensor
    shape: Tensor

    @classmethod
    def of(cls, examples: Sequence[Example]) -> Pictures:
        clean, noise = (
            [planes(getattr(x, part), RIM) for x in examples] for part in ("clean", "noise")
        )
        inputs = inputs_of(features.encoder_inputs, map(np.add, clean, noise))
        variances = [block_sum(planes(each.variance), CELL) / CELL**2 for each in examples]
        log_sigma = (batch([features.as_colour(v) for v in variances]).sqrt() + SIGMA_OFFSET).log()
        shape = torch.tensor([each.shape for each in examples], dtype=torch.float32)
        return cls(clean, noise, inputs, log_sigma, shape[:, :, None, None])


def _share_after_merging(rng: Generator, side: int) -> Pixels:
    """Of the noise. More is left wherever the other pages did not match."""
    least = log_uniform(rng, 0.25, 0.8)
    unmatched = chance(rng, 0.6) * (
        hills(rng, side, log_uniform(rng, 3, 16)) + rng.normal(-0.3, 0.5)
    )
    return planes(least ** np.clip(1 - unmatched, 0, 1))


def _faint_detail(clean: Pixels, strength: float, sigma: Tensor) -> Pixels:
    """What a Wiener filter takes from the picture when told of so much more noise than there is."""
    x, excess = clean.transpose(1, 2, 0), (strength - 1) * (sigma.mean().item() + 1)
    detail = x - blur(x, 0.6 + 0.25 * strength)
    return planes(detail * excess**2 / (blur(detail * detail, 2) + excess**2))


def denoising_loss(removed: Tensor, noise: Tensor) -> Tensor:
    """The logarithm weighs weak and strong noise alike, and the floor stops flat crops ruling."""
    floor = 0.2 + 0.12 * noise.square().mean((1, 2, 3)) ** 0.65
    return torch.log((removed - noise).square().mean((1, 2, 3)) + floor).mean()


def estimation_loss(found: CellEstimates, pictures: Pictures) -> Tensor:
    # A Laplace likelihood, weighted so that doubtful cells still teach (Seitzer et al., 2022).
    error = found.log_error.clamp(min=-4).exp()
    misfit = (found.log_sigma - pictures.log_sigma).abs() / error + error.log()
    truth = pictures.shape.expand_as(found.shape_logits)
    surprise = functional.binary_cross_entropy_with_logits(found.shape_logits, truth)
    return SIGMA_WEIGHT * (misfit * error.detach().sqrt()).mean() + SHAPE_WEIGHT * surprise


class Task:
    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.seed, self.batch = recipe["seed"], recipe["batch"]
        self.crop, self.dataset = recipe.get("crop", CROP), Dataset(recipe, files)
        self.weakened = recipe.get("weakened", WEAKENED)
        parts = designs.blind_encoder(), designs.blind_head(), designs.blind_denoiser()
        self.model = BlindModule(dict(zip(("encoder", "head", "denoiser"), parts, strict=True)))
        count = recipe.get("shards", 1)
        self.shards = [functools.partial(self.loss, shard=shard) for shard in range(count)]
        self.pictures = functools.lru_cache(2 * VISITS * VISIT_GAP * count)(self._pictures)

    def _pictures(self, index: int, shard: int) -> Pictures:
        rng = np.random.default_rng([self.seed, 0, index])
        # The shards of a step have one size, so that none waits for another.
        side = int(rng.choice(SIDES))
        rng = np.random.default_rng([self.seed, 2 * shard, index]) if shard else rng
        return Pictures.of([self.dataset.draw(rng, side, batch=index) for _ in range(self.batch)])

    def loss(self, step: int, shard: int = 0) -> Tensor:
        """Seeded by the step, so that a resumed run sees the same batches."""
        turn, visit = divmod(step, VISITS)
        pictures = self.pictures(turn + visit * VISIT_GAP, shard)
        found = self.model.estimate(pictures.encoder_inputs)
        rng = np.random.default_rng([self.seed, 2 * shard + 1, step])
        return self._crop_loss(rng, pictures, found) + estimation_loss(found, pictures)

    def _crop_loss(self, rng: Generator, pictures: Pictures, found: CellEstimates) -> Tensor:
        # Crops start on a cell, as tiles do, so a JPEG's blocks keep their place in the network.
        crop = min(self.crop, CELL * found.code.shape[-1])
        room = found.code.shape[-1] - crop // CELL
        corners = CELL * rng.integers(room + 1, size=(self.batch, 2))
        sigma = spread_over(found.sigma(torch), corners, crop, 1)
        crops, noises, told = [], [], []
        for clean, noise, own, (top, left) in zip(
            pictures.clean, pictures.noise, sigma, corners, strict=True
        ):
            area = np.s_[:, top : top + crop + 2 * RIM, left : left + crop + 2 * RIM]
            clean, noise = clean[area], noise[area]
            if chance(rng, self.weakened):
                share = _share_after_merging(rng, crop + 2 * RIM)
                noise, own = share * noise, own * torch.tensor(inner(share, RIM))
            elif chance(rng, OVERSTATED):
                strength, own = rng.uniform(2, 5), own.detach()
                own, lost = strength * (own + 1) - 1, _faint_detail(clean, strength, own)
                clean, noise = clean - lost, noise + lost
            crops.append(clean + noise)
            noises.append(features.as_colour(inner(noise, RIM)))
            told.append(own)
        sigma, coded = torch.stack(told), np.float32(rng.random(self.batch) > UNCODED)
        code = spread_over(found.code, corners, crop, 2) * torch.tensor(coded).view(-1, 1, 1, 1)
        removed = self.model.noise(inputs_of(features.picture_inputs, crops), sigma, code)
        return denoising_loss(removed, batch(noises))

    def scores(self, images: Path, quick: bool) -> dict[str, float]:
        return panel.model_scores(images, self.denoise, quick)

    @torch.no_grad()
    def denoise(self, image: Pixels) -> Pixels:
        """The model alone, with no step after it, on planes whose sides are multiples of a cell."""
        x = planes(image.transpose(1, 2, 0), RIM + CELL)
        found = self.model.estimate(inputs_of(features.encoder_inputs, [x]))
        sigma, code = (
            functional.interpolate(cells, scale_factor=CELL // step, mode="bilinear")
            for cells, step in ((found.sigma(torch), 1), (found.code, 2))
        )
        noise = self.model.noise(inputs_of(features.picture_inputs, [x]), sigma, code)[0].numpy()
        return image - inner(noise if len(image) == 3 else noise.mean(axis=0), CELL)
