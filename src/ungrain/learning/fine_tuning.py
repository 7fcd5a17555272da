"""Trains the blind model's head and denoiser further. The encoder stays as it is."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from ungrain.blind import features
from ungrain.blind.features import CELL, FEATURE_MARGIN, SIGMA_OFFSET, CellEstimates
from ungrain.blind.model import BlindModel
from ungrain.image.raster import Array
from ungrain.learning.loop import Loss, Schedule, Trainer
from ungrain.learning.modules import BlindModule, arrays_of, batch, batched, inputs_of, spread_over
from ungrain.learning.tiles import CONTEXT, HELD_BLOCK, TrainingTile
from ungrain.windows import inner

BATCH_SIZE, CROP = 6, 80
MUON_RATE, ADAM_RATE, WARM_UP = 4e-4, 2e-4, 20
SHORTFALL_WEIGHT = 0.3
"""The weight in the loss of the penalty for underestimating sigma."""
PULL = 0.002
"""The share of the way that each step pulls the weights back to the start (Li et al., 2018)."""
AVERAGING = 0.03
"""The newest step's share in the moving average of the weights that is scored and kept."""
PART_WAY, MOST_OF_THE_GAIN = 0.65, 0.75
"""The share of the way from the starting weights to the best at which a blend is tried, and the
share of the gain that it must keep to be chosen. Such a blend suits other scenes better (Wortsman
et al., 2022).
"""
CHECK_EVERY, PATIENCE, MOST_CHECKED = 50, 3, 96
"""The steps between validations, the validations without a gain that stop training, and the most
held-out blocks that are scored.
"""
SURE_GAIN, WORTHWHILE_GAIN = 2, 0.002
"""The least gain that counts: in standard errors over the blocks, and as a share of the MSE."""

TileCrop = tuple[TrainingTile, int, int]
"""A tile, and the top and left of a crop of it in pixels."""


def _estimates(model: BlindModule, tiles: Sequence[TrainingTile]) -> CellEstimates:
    """Run the head network on the tiles' stored encoder features, as one batch."""
    inputs = batched([{"cells": tile.cells, "pooled": tile.pooled} for tile in tiles])
    return CellEstimates.split(model.head(inputs))


def _shortfall(found: CellEstimates, tiles: Sequence[TrainingTile]) -> Tensor:
    """Return how far each tile's estimated log sigma falls short, or 0 where it does not.

    Sigma should be at least half the tile's RMS difference from its target. Where the head finds no
    noise, nothing is removed, and the error alone has no gradient to mend that.
    """
    least = torch.tensor([np.log(tile.gap / 2 + SIGMA_OFFSET) for tile in tiles])
    return (least - found.log_sigma.mean((1, 2, 3))).relu()


@torch.no_grad()
def _lift_sigma(model: BlindModule, tiles: Sequence[TrainingTile]) -> None:
    """Change the head's last layer in place, to raise log sigma by the tiles' median shortfall.

    It also shrinks the variation of log sigma by as much. A lift alone would multiply sigma in any
    scene where the head does find the noise, and blur that scene.
    """
    found, arrays = _estimates(model, tiles), model.head.arrays()
    usual, shortfall = found.log_sigma.mean((1, 2, 3)).median(), _shortfall(found, tiles).median()
    kept = (-shortfall).exp()
    arrays["tail.weight"][:3] *= kept
    arrays["tail.bias"][:3] = kept * arrays["tail.bias"][:3] + (1 - kept) * usual + shortfall


def _cleaned(
    model: BlindModule, found: CellEstimates, crops: Sequence[TileCrop], side: int
) -> Tensor:
    """Denoise square crops of tiles, given their estimates. Returns crops × 3 × side × side."""
    corners, span = np.array([crop[1:] for crop in crops]) + CELL, side + 2 * FEATURE_MARGIN
    noisy = [tile.noisy[:, top : top + span, left : left + span] for tile, top, left in crops]
    noise = model.noise(
        inputs_of(features.picture_inputs, noisy),
        spread_over(found.sigma(torch), corners, side, 1),
        spread_over(found.code, corners, side, 2),
    )
    return batch([features.as_colour(inner(x, FEATURE_MARGIN)) for x in noisy]) - noise


def _loss(model: BlindModule, tiles: Sequence[TrainingTile], rng: np.random.Generator) -> Tensor:
    """Return the loss of one random batch of crops: log MSE, plus a penalty for a low sigma."""
    crops, targets, weights = [], [], []
    chosen = [tiles[i] for i in rng.integers(len(tiles), size=BATCH_SIZE)]
    for tile in chosen:
        # Crops on the cell grid teach patterns that are fixed to it. Others give more variety.
        grid = rng.choice((1, CELL))
        top, left = grid * rng.integers((tile.target.shape[1] - CROP) // grid + 1, size=2)
        area = np.s_[:, top : top + CROP, left : left + CROP]
        crops.append((tile, top, left))
        targets.append(features.as_colour(tile.target[area]))
        weights.append((tile.usable & ~tile.held_out)[area] / (tile.gap**2 + 1))
    found = _estimates(model, chosen)
    error = (
        batch(weights) * (_cleaned(model, found, crops, CROP) - batch(targets)).square()
    ).mean()
    return (error + 1e-6).log() + SHORTFALL_WEIGHT * _shortfall(found, chosen).mean()


@torch.no_grad()
def _errors(model: BlindModule, blocks: Sequence[TileCrop]) -> Array:
    """The mean squared error of each held-out block, in the picture's own grey levels."""
    errors = []
    for start in range(0, len(blocks), BATCH_SIZE):
        crops = blocks[start : start + BATCH_SIZE]
        widened = [(tile, CONTEXT + top - CELL, CONTEXT + left - CELL) for tile, top, left in crops]
        found = _estimates(model, [tile for tile, *_ in crops])
        results = inner(_cleaned(model, found, widened, HELD_BLOCK + 2 * CELL).numpy(), CELL)
        errors += [tile.error(x, *at) for (tile, *at), x in zip(crops, results, strict=True)]
    return np.array(errors)


def _checkpoints(
    model: BlindModule, loss_at: Loss, steps: int, progress: Callable[[float], None]
) -> Iterator[BlindModule]:
    """Train `model`, yielding a copy of its moving average at intervals and at the end."""
    origin, averaged = copy.deepcopy(model), copy.deepcopy(model)
    trainer = Trainer(model, Schedule(steps, MUON_RATE, ADAM_RATE, warm_up=WARM_UP))
    for _ in trainer.run(loss_at):
        progress(trainer.step / steps)
        parameters = (each.parameters() for each in (model, origin, averaged))
        for now, first, mean in zip(*parameters, strict=True):
            if now.grad is not None:
                mean.data.lerp_(now.data.lerp_(first.data, PULL), AVERAGING)
        if trainer.step % CHECK_EVERY == 0 or trainer.step == steps:
            yield copy.deepcopy(averaged)


def _best(models: Iterable[BlindModule], blocks: Sequence[TileCrop]) -> tuple[BlindModule, Array]:
    """Return the model with the least mean error on `blocks`, and its error on each block.

    It stops early after `PATIENCE` models in a row without a gain.
    """
    scored = ((model, _errors(model, blocks)) for model in models)
    (best, least), waited = next(scored), 0
    for model, errors in scored:
        if errors.mean() < least.mean():
            best, least, waited = model, errors, 0
        elif (waited := waited + 1) == PATIENCE:
            break
    return best, least


def _surely_gains(before: Array, after: Array) -> bool:
    """Whether the blocks' errors fell by a significant and worthwhile amount."""
    gains = np.log((before + 1e-12) / (after + 1e-12))
    return bool(gains.mean() > max(SURE_GAIN * gains.std() / len(gains) ** 0.5, WORTHWHILE_GAIN))


def fine_tune(
    start: BlindModel,
    tiles: Sequence[TrainingTile],
    steps: int,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[dict[str, Array] | None, float, float]:
    """Fine-tune the blind model on these tiles, for at most `steps` steps.

    Returns the arrays of a weights file, or None if there is no significant gain; and then the
    held-out MSE before and after. `progress` is called with the share of the steps that is done.
    """
    model, rng = BlindModule.of(start), np.random.default_rng(seed)
    blocks = [(tile, top, left) for tile in tiles for top, left in tile.held_blocks()]
    blocks = [blocks[i] for i in rng.permutation(len(blocks))[:MOST_CHECKED]]
    taught = [tile for tile in tiles if tile.teaches]
    before = _errors(model, blocks)
    _lift_sigma(model, taught)
    nearer = copy.deepcopy(model)
    checkpoints = _checkpoints(model, lambda _: _loss(model, taught, rng), steps, progress)
    best, least = _best(checkpoints, blocks)
    for own, tuned in zip(nearer.parameters(), best.parameters(), strict=True):
        own.data.lerp_(tuned.data, PART_WAY)
    errors = _errors(nearer, blocks)
    if before.mean() - errors.mean() > MOST_OF_THE_GAIN * (before.mean() - least.mean()):
        best, least = nearer, errors
    if not _surely_gains(before, least):
        return None, float(before.mean()), float(before.mean())
    return arrays_of(best), float(before.mean()), float(least.mean())
