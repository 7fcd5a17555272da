"""Trains the blind model's head and denoiser further. The encoder stays as it is."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ungrain.blind import features
from ungrain.blind.features import CELL, RIM, SIGMA_OFFSET, CellEstimates
from ungrain.blind.model import BlindModel
from ungrain.image.raster import Array
from ungrain.learning.loop import Schedule, Trainer
from ungrain.learning.modules import BlindModule, arrays_of, batch, batched, spread_over
from ungrain.learning.tiles import CONTEXT, HELD_BLOCK, TrainingTile
from ungrain.windows import inner

BATCH_SIZE, CROP = 6, 80
MUON_RATE, ADAM_RATE, WARM_UP = 4e-4, 2e-4, 20
SHORTFALL_WEIGHT = 0.3
PULL = 0.002
"""Each step moves the weights this share of the way back to the start (Li et al., 2018)."""
AVERAGING = 0.03
"""The weights that are scored and kept are a moving average, with this share for the newest."""
PART_WAY, MOST_OF_THE_GAIN = 0.65, 0.75
"""Weights only part of the way from the start suit other scenes better (Wortsman et al., 2022)."""
CHECK_EVERY, PATIENCE, MOST_CHECKED = 50, 3, 96
SURE_GAIN, WORTHWHILE_GAIN = 2, 0.002
"""A gain counts from this many standard errors over the blocks, and this share of the error."""

TileCrop = tuple[TrainingTile, int, int]


def _estimates(model: BlindModule, tiles: Sequence[TrainingTile]) -> CellEstimates:
    inputs = batched([{"cells": tile.cells, "pooled": tile.pooled} for tile in tiles])
    return CellEstimates.split(model.head(inputs))


def _shortfall(found: CellEstimates, tiles: Sequence[TrainingTile]) -> Tensor:
    """How far each tile's log sigma is below that of half its gap to the target.

    Where the head sees no noise, nothing is removed, and the error has no gradient to mend that.
    """
    least = torch.tensor([np.log(tile.gap / 2 + SIGMA_OFFSET) for tile in tiles])
    return (least - found.log_sigma.mean((1, 2, 3))).relu()


def _result(model: BlindModule, crops: Sequence[TileCrop], side: int) -> tuple[Tensor, Tensor]:
    """The cleaned crops, and the shortfall of their tiles."""
    found = _estimates(model, [tile for tile, *_ in crops])
    corners, span = np.array([crop[1:] for crop in crops]) + CELL, side + 2 * RIM
    noisy = [tile.noisy[:, top : top + span, left : left + span] for tile, top, left in crops]
    noise = model.noise(
        batched([features.picture_inputs(x) for x in noisy]),
        spread_over(found.sigma(torch), corners, side, 1),
        spread_over(found.code, corners, side, 2),
    )
    cleaned = batch([features.as_colour(inner(x, RIM)) for x in noisy]) - noise
    return cleaned, _shortfall(found, [tile for tile, *_ in crops])


def _loss(model: BlindModule, tiles: Sequence[TrainingTile], rng: np.random.Generator) -> Tensor:
    crops, targets, weights = [], [], []
    for tile in (tiles[i] for i in rng.integers(len(tiles), size=BATCH_SIZE)):
        # On the grid, a pattern that is fixed to it can be learnt. Off it, a scene gives more.
        grid = rng.choice((1, CELL))
        top, left = grid * rng.integers((tile.target.shape[1] - CROP) // grid + 1, size=2)
        area = np.s_[:, top : top + CROP, left : left + CROP]
        crops.append((tile, top, left))
        targets.append(features.as_colour(tile.target[area]))
        weights.append((tile.usable & ~tile.held_out)[area] / (tile.gap**2 + 1))
    cleaned, shortfall = _result(model, crops, CROP)
    error = (batch(weights) * (cleaned - batch(targets)).square()).mean()
    return (error + 1e-6).log() + SHORTFALL_WEIGHT * shortfall.mean()


@torch.no_grad()
def _errors(model: BlindModule, blocks: Sequence[TileCrop]) -> Array:
    """The mean squared error of each held-out block, in the picture's own grey levels."""
    errors = []
    for start in range(0, len(blocks), BATCH_SIZE):
        crops = blocks[start : start + BATCH_SIZE]
        widened = [(tile, CONTEXT + top - CELL, CONTEXT + left - CELL) for tile, top, left in crops]
        results = inner(_result(model, widened, HELD_BLOCK + 2 * CELL)[0].numpy(), CELL)
        errors += [tile.error(x, *at) for (tile, *at), x in zip(crops, results, strict=True)]
    return np.array(errors)


def fine_tune(
    start: BlindModel,
    tiles: Sequence[TrainingTile],
    steps: int,
    seed: int,
    jobs: int,
    progress: Callable[[float], None],
) -> tuple[dict[str, Array] | None, float, float]:
    """The best weights, or None if none surely gain; and the held-out error before and after."""
    torch.set_num_threads(jobs)
    model, rng = BlindModule.of(start), np.random.default_rng(seed)
    blocks = [(tile, top, left) for tile in tiles for top, left in tile.held_blocks()]
    blocks = [blocks[i] for i in rng.permutation(len(blocks))[:MOST_CHECKED]]
    taught = [tile for tile in tiles if tile.teaches]
    before = least = _errors(model, blocks)
    shortfall = _shortfall(_estimates(model, taught), taught).median()
    model.head.arrays()["tail.bias"].data[:3] += shortfall.item()
    origin, averaged = copy.deepcopy(model), copy.deepcopy(model)
    best, record, record_step = origin, np.inf, 0
    trainer = Trainer(model, Schedule(steps, MUON_RATE, ADAM_RATE, warm_up=WARM_UP))
    for _ in trainer.run(lambda _: _loss(model, taught, rng)):
        progress(trainer.step / steps)
        for now, first, mean in zip(
            *(x.parameters() for x in (model, origin, averaged)), strict=True
        ):
            if now.grad is not None:
                mean.data.lerp_(now.data.lerp_(first.data, PULL), AVERAGING)
        if trainer.step % CHECK_EVERY == 0 or trainer.step == steps:
            if (errors := _errors(averaged, blocks)).mean() < least.mean():
                best, least = copy.deepcopy(averaged), errors
            if errors.mean() < record:
                record, record_step = errors.mean(), trainer.step
            elif trainer.step >= record_step + PATIENCE * CHECK_EVERY:
                break
    nearer = copy.deepcopy(origin)
    for own, tuned in zip(nearer.parameters(), best.parameters(), strict=True):
        own.data.lerp_(tuned.data, PART_WAY)
    errors = _errors(nearer, blocks)
    if before.mean() - errors.mean() > MOST_OF_THE_GAIN * (before.mean() - least.mean()):
        best, least = nearer, errors
    gains = np.log((before + 1e-12) / (least + 1e-12))
    if gains.mean() <= max(SURE_GAIN * gains.std() / len(gains) ** 0.5, WORTHWHILE_GAIN):
        return None, float(before.mean()), float(before.mean())
    return arrays_of(best), float(before.mean()), float(least.mean())
