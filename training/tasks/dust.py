"""Dusty film scans, and the losses of `dust`'s detector and of its inpainter."""

from __future__ import annotations

import gzip
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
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
    rms,
)
from training.simulation.scenes import Scenes
from training.simulation.scenes.drawn import page
from ungrain.blind.features import FEATURE_MARGIN, as_colour
from ungrain.learning.modules import DesignModule, batch, batched, fast_arithmetic
from ungrain.scans import features
from ungrain.windows import inner

SIDE, OVERSAMPLING = 96, 3
"""The side of a training scan in pixels, and how many times finer its marks are drawn."""
HELD_OUT = 5
"""One in this many of the traced outlines is kept out of training, for the benchmarks."""
VISIBLE = 8
"""The change in a pixel, in grey levels, above which the detector is to label it as dust."""


def read_outlines(path: Path, held_out: bool) -> dict[str, list[Pixels]]:
    """Read the traced outlines of real damage, by kind: the held-out ones, or all the others.

    Each is a polygon, as points × 2 in pixels, centred on the origin.
    """
    outlines: dict[str, list[Pixels]] = {}
    for index, (kind, points) in enumerate(json.loads(gzip.decompress(path.read_bytes()))):
        if (index % HELD_OUT == 0) == held_out:
            outlines.setdefault(kind, []).append(np.float32(points - np.mean(points, axis=0)))
    return outlines


def film(rng: Generator, scene: Pixels) -> Pixels:
    """Make a scene look like scanned film or a print: grainy; at times negative, grey or toned."""
    if chance(rng, 0.08):
        scene = 255 - scene
    if chance(rng, 0.12):
        scene = 255 * (scene / 255) ** log_uniform(rng, 0.6, 2.2)
    if chance(rng, 0.25):
        scene = grey(scene)
    elif chance(rng, 0.15):  # Toned, faded, or under an orange mask.
        scene = grey(scene) if chance(rng, 0.6) else scene
        scene = scene * np.float32([1, *np.sort(rng.uniform(0.4, 1, 2))[::-1]]) + rng.uniform(0, 30)
    grain = normal(rng, scene[:, :, :1]) * rng.random() ** 2 + normal(rng, scene) * rng.random()
    grain = blur(grain, log_uniform(rng, 0.2, 1.3))
    return scene + grain * (chance(rng, 0.85) * log_uniform(rng, 1.5, 12) / rms(grain))


class Task:
    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.recipe, self.scenes = recipe, Scenes(files)
        self.outlines = read_outlines(files["outlines"][0], held_out=False)
        self.detector = DesignModule(designs.scan_network(recipe["detector"], outputs=2))
        nn.init.constant_(self.detector.convolutions["tail"].bias, -5)  # Dust is rare.
        self.inpainter = DesignModule(designs.scan_network(recipe["inpainter"], 4, hints=1))
        self.model = nn.ModuleDict({"detector": self.detector, "inpainter": self.inpainter})

    def _scene(self, rng: Generator, refining: bool) -> Pixels:
        """Draw a dust-free film picture. If `refining`, it is busier and may be harshly lit."""
        zoom = log_uniform(rng, 1.1, 3) if chance(rng, 0.25) else 1
        tries = 7 if refining else 4
        scene = self.scenes.draw(rng, pick(rng, self.recipe["scenes"]), SIDE, zoom, tries)
        if refining and chance(rng, 0.4):  # Harsh light, whose highlights look like dust.
            pivot = scene.mean() * rng.uniform(0.5, 1.3)
            scene = np.clip(pivot + (scene - pivot) * log_uniform(rng, 1.3, 3), 0, 255)
        if chance(rng, 0.05):  # A caption, or a sign.
            letters = page(rng)[:SIDE, :SIDE, :1]
            ink = (letters.max() - letters) / max(np.ptp(letters), 1)
            ink[: rng.integers(SIDE // 2)] = ink[rng.integers(SIDE // 2, SIDE) :] = 0
            scene = scene + ink * (rng.choice((10, 245)) - scene)
        return film(rng, scene)

    def _draw_mark(self, rng: Generator, sheet: np.ndarray, scale: float, opacity: int) -> None:
        """Paint one random mark of the recipe's `[damage]` onto the oversampled mask `sheet`."""
        kind, turn = pick(rng, self.recipe["damage"]), rng.uniform(0, 2 * np.pi)
        size = OVERSAMPLING * scale * rng.lognormal(0, 0.25)
        if kind == "round":
            radii = size * rng.uniform(2, 6, 2)
            points = radii * np.c_[np.cos(turns := np.arange(16) * np.pi / 8), np.sin(turns)]
        elif kind in ("curl", "streak"):
            steps = rng.integers(8, 60) if kind == "curl" else 120
            bends = rng.normal(0, log_uniform(rng, 0.05, 0.4) if kind == "curl" else 0.004, steps)
            points = 5 * np.c_[np.cos(bends.cumsum()), np.sin(bends.cumsum())].cumsum(axis=0)
            turn = rng.integers(2) * np.pi / 2 if kind == "streak" and chance(rng, 0.6) else turn
        else:
            points = size * self.outlines[kind][rng.integers(len(self.outlines[kind]))]
        points = points @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        points = np.int32(
            points - points[rng.integers(len(points))] + rng.uniform(0, len(sheet), 2)
        )
        if kind in ("curl", "streak"):
            cv2.polylines(sheet, [points], False, opacity, max(round(size * rng.uniform(1, 3)), 2))
        else:
            cv2.fillPoly(sheet, [points], opacity)

    def _cover(self, rng: Generator) -> Pixels:
        """Draw a few marks, and return the share of each pixel that they hide, from 0 to 1."""
        sheet = np.zeros((OVERSAMPLING * SIDE,) * 2, np.uint8)
        scale, sheer = log_uniform(rng, 0.2, 1.4), chance(rng, 0.45)
        for _ in range(round(log_uniform(rng, 1, 9))):
            self._draw_mark(rng, sheet, scale, int(rng.integers(70, 256)) if sheer else 255)
        method = cv2.INTER_NEAREST if chance(rng, 0.08) else cv2.INTER_AREA
        cover = np.float32(cv2.resize(sheet, (SIDE, SIDE), interpolation=method)[:, :, None]) / 255
        if chance(rng, 0.25):
            cover *= np.clip(0.9 + 0.3 * hills(rng, SIDE, log_uniform(rng, 1, 5)), 0, 1)
        return blur(cover, log_uniform(rng, 0.25, 0.9 + scale))

    def _scan(self, rng: Generator, refining: bool) -> tuple[Pixels, Pixels, Pixels]:
        """Simulate a scan, and return the clean picture, the dusty one, and the dust's effect.

        The last is rows × columns × 2: how many grey levels light and dark dust move each pixel by.
        """
        clean = dusty = self._scene(rng, refining)
        shifts, shades = np.zeros((SIDE, SIDE, 2), np.float32), self.recipe["shades"]
        for index, shade in enumerate(("light", "dark")):
            if chance(rng, shades[shade]):
                tint = rng.random(clean.shape[2]) * rng.choice((0, 12, 70), p=(0.55, 0.38, 0.07))
                tone = np.float32(60 * rng.random() ** 2.5 + tint)
                shift = self._cover(rng) * ((tone if index else 255 - tone) - dusty)
                dusty, shifts[:, :, index] = dusty + shift, np.abs(shift).mean(axis=2)
        if chance(rng, 0.4):  # The scanner's own noise lies over the dust.
            noise = normal(rng, clean) * log_uniform(rng, 0.5, 5)
            clean, dusty = clean + noise, dusty + noise
        if chance(rng, 0.15):
            dusty = compressed(rng, Example(clean, dusty - clean), (70, 98)).noisy
        return np.clip(clean, 0, 255), quantise(dusty), shifts

    def loss(self, step: int) -> Tensor:
        """Return this step's loss: the detector's, and the inpainter's until refining starts."""
        rng = np.random.default_rng([self.recipe["seed"], step])
        refining = step >= self.recipe["refine_from_step"]
        scans = [self._scan(rng, refining) for _ in range(self.recipe["batch"])]
        if refining:
            return self._detection_loss(scans, refining)
        dusty = sorted(scans, key=lambda scan: not scan[2].any())[: len(scans) // 3]
        return self._detection_loss(scans, refining) + self._inpainting_loss(rng, dusty)

    def _detection_loss(self, scans: Sequence[tuple[Pixels, ...]], refining: bool) -> Tensor:
        """Return the detector's weighted cross-entropy on where light and dark dust is visible."""
        inputs = batched(
            [features.detail_inputs(planes(dusty, FEATURE_MARGIN)) for _, dusty, _ in scans]
        )
        shifts = batch([planes(shifts) for *_, shifts in scans])
        with fast_arithmetic():
            logits = self.detector(inputs).float()
        # Pixels near the threshold, on the faint fringe of a speck, get little weight.
        weights = (shifts / VISIBLE - 1).abs().clamp(max=1)
        labels = (shifts > VISIBLE).float()
        if refining:
            # Weight small marks more, or a few large blots would outweigh all the specks.
            crowding = functional.avg_pool2d(labels, 9, 1, 4)
            weights = weights * torch.where(labels > 0, (0.2 / crowding).clamp(0.3, 3), 1)
        return 30 * functional.binary_cross_entropy_with_logits(logits, labels, weights)

    def _inpainting_loss(self, rng: Generator, scans: Sequence[tuple[Pixels, ...]]) -> Tensor:
        """Return the mean logarithm of the inpainter's squared error in holes around the dust."""
        inputs, pictures, masks = [], [], []
        for clean, dusty, shifts in scans:
            found = np.uint8(shifts.max(axis=2) > VISIBLE * rng.uniform(0.6, 1.5))
            holes = planes(cv2.dilate(found, np.ones((3, 3)))[:, :, None], FEATURE_MARGIN) > 0
            guess, each = features.inpainting_inputs(planes(dusty, FEATURE_MARGIN), holes)
            inputs.append(each), masks.append(inner(holes, FEATURE_MARGIN))
            pictures.append(
                [as_colour(x) for x in (planes(clean), planes(dusty), inner(guess, FEATURE_MARGIN))]
            )
        with fast_arithmetic():
            output = self.inpainter(batched(inputs)).float()
        (clean, dusty, guess), holes = map(batch, zip(*pictures, strict=True)), batch(masks)
        errors = holes * (features.refined(dusty, guess, output, torch) - clean).square()
        return torch.log(errors.sum((1, 2, 3)) / (3 * holes.sum((1, 2, 3)) + 100) + 10).mean()
