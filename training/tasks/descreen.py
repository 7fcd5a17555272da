"""Simulated scans of print, and the loss of `descreen`'s network.

The network learns the tones that the dots stand for, and whether a regular pattern is a halftone
screen at all.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from torch import Tensor
from torch.nn import functional

from training import designs
from training.simulation.encodings import compressed
from training.simulation.example import Example
from training.simulation.sampling import (
    Pixels,
    blur,
    chance,
    grey,
    hills,
    log_uniform,
    normal,
    pick,
    planes,
    quantise,
    resize,
)
from training.simulation.scenes import Scenes
from ungrain.blind.features import FEATURE_MARGIN, as_colour
from ungrain.learning.modules import DesignModule, batch, batched, fast_arithmetic
from ungrain.scans import features
from ungrain.windows import inner

SIDE = 96
PERIODS = 2.4, 16
"""The range of the screens' periods, in pixels."""
USUAL_ANGLES = 15, 75, 0, 45
"""The customary screen angles of cyan, magenta, yellow and black, in degrees."""
Scan = tuple[Pixels, Pixels, float, Pixels | float]
"""A training example: the true tones, their scan, the screen's period, and a mask of the screen.

The period is in pixels, as the network is given it, and is 0 for dither that has none.
"""


def _waves(rng: Generator, side: int, period: float, angle: float) -> list[Pixels]:
    """Return two cosine gratings at right angles, each `side` × `side`, with a random phase.

    `period` is in pixels, and `angle` in degrees.
    """
    places = np.arange(side) * 2 * np.pi / period

    def wave(turn: float) -> Pixels:
        down, across = np.exp(
            1j * (np.outer([np.sin(turn), np.cos(turn)], places) + rng.uniform(0, 7))
        )
        return np.outer(np.complex64(down), np.complex64(across)).real

    return [wave(np.radians(angle + turn)) for turn in (0, 90)]


def _printed(rng: Generator, inks: Pixels, period: float, oversampling: int) -> Pixels:
    """Turn each ink's coverage, from 0 to 1, into halftone dots on a screen of its own.

    `inks` is rows × columns × inks. The result is 1 where an ink lies and 0 elsewhere, with
    `oversampling` times as many rows and columns.
    """
    count = inks.shape[2]
    angles = np.array(USUAL_ANGLES)[rng.permutation(4) if chance(rng, 0.5) else slice(None)][
        -count:
    ]
    angles = angles + rng.choice((0, rng.normal(0, 1), rng.uniform(0, 90)))
    if count < 4 and chance(rng, 0.3):
        angles = rng.uniform(0, 90, count) if chance(rng, 0.6) else angles[:1].repeat(count)
    oval, roundness = (
        1 - chance(rng, 0.25) * rng.uniform(0, 0.4),
        rng.choice((0, 0, rng.uniform(-0.5, 0.5))),
    )
    oval, ragged = oval * chance(rng, 0.96), chance(rng, 0.4) * rng.uniform(0, 0.3)
    periods = period * rng.lognormal(0, 0.06 * chance(rng, 0.3), count)
    dots = []
    for ink, angle, own in zip(np.moveaxis(inks, 2, 0), angles, periods, strict=True):
        side = oversampling * len(ink)
        u, v = _waves(rng, side, oversampling * own, angle)
        spot = u + np.float32(oval) * v + np.float32(oval * roundness) * u * v
        if ragged:
            spot += (
                np.float32(ragged) * hills(rng, side, max(oversampling * period / 10, 1))[:, :, 0]
            )
        ranks = np.sort(rng.choice(spot.ravel(), 4000))
        levels = np.interp(ink, np.linspace(0, 1, len(ranks) + 2), [-9, *ranks, 9])
        dots.append(spot < resize(levels, oversampling, cv2.INTER_NEAREST)[:, :, 0])
    return np.float32(np.dstack(dots))


def _reflected(inks: Pixels, absorption: Pixels) -> Pixels:
    """Return the light that inked paper reflects in each channel, from 0 to 1.

    `inks` is the coverage, rows × columns × inks, and `absorption` is inks × channels.
    """
    light = np.float32(1)
    for index, row in enumerate(absorption):
        light = light * (1 - inks[:, :, index, None] * row)
    return light


def halftone(rng: Generator, scene: Pixels, period: float) -> tuple[Pixels, Pixels]:
    """Print a scene with a screen of `period` pixels, and return its true tones and its scan.

    Both run from 0 for solid ink to 1 for paper.
    """
    inks, absorption = 1 - scene / 255, np.eye(scene.shape[2], dtype=np.float32)
    if len(absorption) == 3 and chance(rng, 0.55):
        start = rng.uniform(0, 0.6)
        black = (
            rng.uniform(0.3, 0.95) * np.maximum(inks.min(2, keepdims=True) - start, 0) / (1 - start)
        )
        inks = np.float32(np.dstack([(inks - black) / (1 - black), black]))
        impurity = rng.uniform(0, 1) * np.array([[0, 0.4, 0.15], [0.15, 0, 0.55], [0, 0.08, 0]])
        absorption = np.float32(np.vstack([absorption + impurity, np.ones(3)]))
    oversampling = 4 if period < 4 else 3 if period < 6 else 2
    dots = _printed(rng, inks, period, oversampling)
    scan = resize(
        _reflected(dots, absorption) if len(absorption) == 4 else 1 - dots, 1 / oversampling
    )
    spread = log_uniform(rng, 0.3, 0.45 + 0.17 * period)
    tones, scan = _reflected(inks, absorption), blur(scan, spread)
    tones = blur(tones, (spread**2 - 0.6) ** 0.5) if spread > 0.8 else tones
    if chance(rng, 0.3):
        # A scanner's gamma is not linear, so it shifts the dots' mean. The tones get that shift.
        gamma, (tones, scan) = rng.uniform(0.45, 1.2), (0.05 + 0.95 * x for x in (tones, scan))
        bias = scan**gamma - tones**gamma - gamma * tones ** (gamma - 1) * (scan - tones)
        tones, scan = tones**gamma + blur(bias, period), scan**gamma
    return tones, scan


def dithered(rng: Generator, scene: Pixels) -> Scan:
    """Dither each channel of a scene to one bit, by a random method, and return it as a `Scan`."""
    form, period = pick(rng, {"diffused": 6, "bayer": 2, "clustered": 2, "random": 0.3}), 0.0
    if form == "diffused":
        each = (Image.fromarray(np.uint8(x)).convert("1") for x in np.moveaxis(scene, 2, 0))
        white = np.dstack([np.asarray(x) for x in each])
    elif form == "bayer":
        ranks = np.zeros((1, 1))
        for _ in range(rng.integers(2, 5)):
            ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
        levels = np.tile((ranks + 0.5) / ranks.size, (SIDE // len(ranks),) * 2)
        white = scene / 255 > np.roll(levels, rng.integers(16, size=2), (0, 1))[:, :, None]
        period = rng.choice((0, 0, 8**0.5, 4))
    elif form == "clustered":
        period = log_uniform(rng, 3, 12)
        white = 1 - _printed(rng, 1 - scene / 255, period, 1)
    else:
        white = scene / 255 > rng.random(scene.shape)
    return scene, np.float32(255 * white), period, 1.0


def textile(rng: Generator, scene: Pixels, period: float) -> Pixels:
    """Overlay the scene with a regular pattern that is not a screen: cloth, a fence or bricks."""
    angle = rng.choice((0, 0, 45, rng.uniform(0, 90)))
    u, v = _waves(rng, 2 * SIDE, 2 * period, angle)
    wide_u, wide_v = _waves(rng, 2 * SIDE, 4 * period, angle)
    diagonal_u, diagonal_v = _waves(rng, 2 * SIDE, 2**1.5 * period, angle + 45)
    thin = rng.uniform(0.3, 0.95)
    pattern = {
        "plain": u + rng.uniform(0.6, 1) * v,
        "gingham": np.sign(u) + np.sign(v),
        "checks": np.sign(diagonal_u * diagonal_v),
        "weave": np.where(wide_u * wide_v > 0, u, v),
        "mesh": np.maximum(u, v) > thin,
        "bricks": (u > thin) | (np.sign(wide_u) * wide_v > 0.9),
    }[form := str(rng.choice(("plain", "plain", "gingham", "checks", "weave", "mesh", "bricks")))]
    pattern = blur(resize(np.float32(pattern), 0.5), rng.uniform(0.2, 0.8))
    scene = scene if chance(rng, 0.5) else blur(scene, log_uniform(rng, 2, 30))
    if form in ("mesh", "bricks") and chance(rng, 0.7):
        return scene + rng.uniform(0.5, 1) * pattern * (rng.uniform(0, 255) - scene)
    pattern = (pattern - pattern.mean()) / (pattern.std() + 1e-6) * rng.choice((-1, 1))
    pattern = pattern * (1 + chance(rng, 0.5) * rng.uniform(0, 0.3) * hills(rng, SIDE, period))
    if chance(rng, 0.7):
        scene = (scene - scene.mean()) * rng.uniform(0.2, 1) + rng.uniform(70, 180)
    return scene + pattern * log_uniform(rng, 4, 40) * (scene / 128 if chance(rng, 0.6) else 1)


class Task:
    """Trains `descreen`'s network on print and dither, and on pictures that it must leave alone."""

    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.recipe, self.scenes = recipe, Scenes(files)
        self.model = DesignModule(designs.scan_network(recipe["widths"], outputs=5, hints=2))

    def _scene(self, rng: Generator, colour: bool, zoom: float = 1) -> Pixels:
        scene = self.scenes.draw(rng, pick(rng, self.recipe["scenes"]), SIDE, zoom)
        return scene if colour else grey(scene)

    def _letters(self, rng: Generator) -> Pixels:
        """Draw some lines of text, and return their ink's coverage from 0 to 1."""
        kind = "page" if chance(rng, 0.75) else "lettering"
        sheet = grey(self.scenes.draw(rng, kind, SIDE, rng.choice((1, 1, rng.uniform(1, 3)))))
        ink = np.abs(sheet - np.median(sheet))
        return blur(ink / max(ink.max(), 30), rng.uniform(0.1, 0.9))

    def _page(self, rng: Generator, colour: bool, period: float) -> Scan:
        """Simulate a noiseless scan of a halftone, at times with text beside or over it."""
        zoom = log_uniform(rng, 1, period / 1.5) if chance(rng, 0.6) else 1
        tones, scan = halftone(rng, self._scene(rng, colour, zoom), period)
        # Solid ink and bare paper show no screen.
        screened = np.float32(blur(np.abs(scan - tones).mean(axis=2, keepdims=True), period) > 0.02)
        if chance(rng, 0.3):
            beside = np.zeros((SIDE, SIDE, 1), bool)
            beside[: rng.integers(20, SIDE + 20)] = True
            beside, letters = np.rot90(beside, rng.integers(4)), self._letters(rng)
            if chance(rng, 0.65):  # Text beside the picture; else it is printed over it.
                tones, scan, screened = (
                    np.where(beside, 1, tones),
                    np.where(beside, 1, scan),
                    screened * ~beside,
                )
            ink = 0 if chance(rng, 0.85) else rng.integers(2, size=tones.shape[2])
            tones, scan = (x + beside * letters * (ink - x) for x in (tones, scan))
        channels = 3 if chance(rng, 0.15) else tones.shape[2]
        black, white = (
            rng.uniform(*ends) + rng.normal(0, 6, channels) for ends in ((0, 50), (200, 260))
        )
        black, white = (0, 255) if chance(rng, 0.2) else (black, white)
        return black + (white - black) * tones, black + (white - black) * scan, period, screened

    def _scan(self, rng: Generator) -> Scan:
        """Draw one example from the recipe's `[mixture]`. All but dither get a scanner's noise."""
        kind, period = pick(rng, self.recipe["mixture"]), log_uniform(rng, *PERIODS)
        colour = chance(rng, 0.15 if kind == "dither" else 0.6)
        if kind == "dither":
            scene = self._scene(rng, colour)
            return dithered(rng, scene * (self._letters(rng) < 0.5) if chance(rng, 0.15) else scene)
        if kind == "print":
            tones, scan, period, screened = self._page(rng, colour, period)
        else:
            tones, screened = self._scene(rng, colour), 0.0
            tones = scan = textile(rng, tones, period) if kind == "textile" else tones
        noise = blur(normal(rng, scan), 0.2 if chance(rng, 0.7) else 0.7) * log_uniform(rng, 0.4, 6)
        scan = np.float32(scan + noise)
        if chance(rng, 0.15):
            scan = compressed(rng, Example(np.float32(tones), scan - tones), (60, 98)).noisy
        return np.clip(tones, 0, 255), quantise(scan), period * rng.lognormal(0, 0.04), screened

    def loss(self, step: int) -> Tensor:
        """Return this step's loss: the error in the tones, and in where the screen is found."""
        rng, inputs, pictures = np.random.default_rng([self.recipe["seed"], step]), [], []
        for tones, scan, period, screened in (self._scan(rng) for _ in range(self.recipe["batch"])):
            guess, each = features.descreening_inputs(planes(scan, FEATURE_MARGIN), period)
            colours = map(as_colour, (planes(tones), planes(scan), inner(guess, FEATURE_MARGIN)))
            inputs.append(each)
            pictures.append([*colours, planes(screened + np.zeros((SIDE, SIDE, 1)))])
        with fast_arithmetic():
            output = self.model(batched(inputs)).float()
        tones, scan, guess, screened = map(batch, zip(*pictures, strict=True))
        errors = (features.refined(scan, guess, output, torch) - tones).square().mean((1, 2, 3))
        cross_entropy = functional.binary_cross_entropy_with_logits(output[:, 4:], screened)
        return torch.log(errors + 3).mean() + 0.5 * cross_entropy
