"""One step's loss for each network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial

import corruptions
import numpy as np
import torch
from diet import Diet, Example
from model import Model
from numpy.random import Generator
from scenes import Pixels, hills, log_uniform
from torch import Tensor
from torch.nn import functional

from ungrain.network import inputs
from ungrain.network.inputs import Character, Shown
from ungrain.windows import decorrelate

BATCH, SIDE = 8, 64
LOOK_BATCH, LOOK_SIDE, CELL = 16, 112, 16
LOOK_KINDS = {"clean": 0.17, "gaussian": 0.1, "": 0.73}
"""The first look gets more of its hardest cases. No name stands for any kind."""
BUSY_SHARE = 0.12
CLEAN_STRENGTH_WEIGHT = 0.05
"""Small, so that sigma means the strength if there is noise, yet stays low where there is none."""


def planes(image: Pixels, rim: int = 0) -> Pixels:
    return np.pad(image.transpose(2, 0, 1), ((0, 0), (rim, rim), (rim, rim)), "reflect")


def batch(arrays: Sequence[Pixels]) -> Tensor:
    stacked = torch.from_numpy(np.stack(arrays).astype(np.float32, copy=False))
    return stacked.contiguous(memory_format=torch.channels_last)


def run(model: Model, shown: Sequence[Shown]) -> Tensor:
    return model({name: batch([each.planes[name] for each in shown]) for name in shown[0].planes})


def misjudged(rng: Generator, example: Example) -> tuple[Pixels, Character]:
    """The truth, with errors like the first look's, to teach how far to trust it."""
    sigma, (gaussian, coarseness, spikes) = example.sigma, astuple(example.character)
    if not sigma.any():
        return sigma + log_uniform(rng, 0.1, 4), Character(0, rng.uniform(0, 0.8), 0)
    if gaussian and rng.random() < 0.85:
        return sigma * np.float32(rng.lognormal(0, 0.04)), example.character
    error = rng.normal(0, 0.1 + 0.12 * coarseness) + 0.07 * hills(rng, len(sigma), 14)
    error = error + rng.normal(0, 0.04, sigma.shape[2])
    character = Character(
        rng.uniform(0, 0.6) * (coarseness < 0.1 and not spikes and rng.random() < 0.3),
        max(coarseness + rng.normal(0, 0.07), 0),
        abs(spikes - rng.uniform(0, 1) ** 6),
    )
    return sigma * np.exp(error, dtype=np.float32), character


def show_map(rng: Generator, example: Example) -> Shown:
    sigma, character = misjudged(rng, example)
    return inputs.mapped(planes(example.noisy, inputs.RIM), planes(sigma), character)


def show_sigma(rng: Generator, example: Example) -> Shown:
    sigma, character = misjudged(rng, example)
    rms = float(np.sqrt(np.square(sigma).mean()))
    return inputs.told(planes(example.noisy, inputs.RIM), rms, character.gaussian == 1)


def squared_errors(model: Model, shown: Sequence[Shown], noises: Sequence[Pixels]) -> Tensor:
    units = batch([np.broadcast_to(each.unit, (1, SIDE, SIDE)) for each in shown])
    return (run(model, shown) * units - batch([decorrelate(noise) for noise in noises])).square()


def denoising(
    model: Model, diet: Diet, rng: Generator, colour: bool, show: Callable[..., Shown]
) -> Tensor:
    examples = [
        diet.draw(rng, SIDE, colour, busy=rng.random() < BUSY_SHARE / 3) for _ in range(BATCH)
    ]
    noises = [planes(each.noisy - each.clean) for each in examples]
    errors = squared_errors(model, [show(rng, each) for each in examples], noises)
    # The log weighs weak and strong noise alike; the floor stops flat patches from ruling.
    floor = 0.4 + 0.12 * batch(noises).square().mean((1, 2, 3)) ** 0.65
    return torch.log(errors.mean((1, 2, 3)) + floor).mean()


def repairing(model: Model, diet: Diet, rng: Generator) -> Tensor:
    shown, noises, hits = [], [], []
    for _ in range(BATCH):
        clean = diet.draw(rng, SIDE, False, "clean").clean
        noisy = planes(corruptions.salt_pepper(rng, clean), inputs.RIM + inputs.FILL_RIM)
        filled, seen = inputs.holed(noisy)
        shown.append(seen)
        noises.append(filled - planes(clean))
        hits.append(np.abs(seen.planes["context"][1:]))
    return torch.log(
        (squared_errors(model, shown, noises) * batch(hits)).mean((1, 2, 3)) + 10
    ).mean()


def measuring(model: Model, diet: Diet, rng: Generator) -> Tensor:
    kinds = rng.choice(list(LOOK_KINDS), LOOK_BATCH, p=list(LOOK_KINDS.values()))
    examples = [
        diet.draw(rng, LOOK_SIDE, bool(i % 2), kind, busy=bool(kind) or rng.random() < BUSY_SHARE)
        for i, kind in enumerate(kinds)
    ]
    shown = [inputs.first_look(planes(each.noisy, inputs.LOOK_RIM)) for each in examples]
    strength, doubt, character, odds = run(model, shown).split([3, 1, 3, 1], dim=1)
    sigmas = batch([np.broadcast_to(planes(x.sigma), (3, LOOK_SIDE, LOOK_SIDE)) for x in examples])
    truth = torch.log(functional.avg_pool2d(sigmas.square(), CELL).sqrt() + inputs.SIGMA_OFFSET)
    noisy = (sigmas.amax((1, 2, 3), keepdim=True) > 0).float()
    # A Laplace likelihood, weighted so that doubtful cells still teach (Seitzer et al., 2022).
    error = doubt.clamp(min=-4.5).exp()
    misfit = ((strength - truth).abs() / error + error.log() + 1) * error.detach().sqrt()
    # The character belongs to the whole patch: one cell may hold no hot pixel.
    found, wanted = character.mean((2, 3)), torch.tensor([astuple(x.character) for x in examples])
    surprise = functional.binary_cross_entropy_with_logits
    chances = surprise(found[:, ::2], wanted[:, ::2].float())
    coarseness = (found[:, 1] - wanted[:, 1]).abs() * noisy.flatten()
    presence = surprise(odds, noisy.expand_as(odds)) + surprise(odds.mean((2, 3), True), noisy)
    weights = noisy + CLEAN_STRENGTH_WEIGHT * (1 - noisy)
    return (misfit * weights).mean() + 0.5 * (chances + coarseness.mean() + presence)


LESSONS: dict[str, Callable[[Model, Diet, Generator], Tensor]] = {
    "grey": partial(denoising, colour=False, show=show_sigma),
    "colour": partial(denoising, colour=True, show=show_sigma),
    "repair": repairing,
    "blind-grey": partial(denoising, colour=False, show=show_map),
    "blind-colour": partial(denoising, colour=True, show=show_map),
    "first-look": measuring,
}
