"""Training examples: a clean patch, its noisy twin, and the truth about the noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import corruptions as noises
import cv2
import numpy as np
from corruptions import LUMA, blur, normal, quantise
from numpy.random import Generator
from PIL import Image
from scenes import Pixels, Scenes, log_uniform, pick, turn

from ungrain.network import inputs
from ungrain.network.inputs import Character

# How often each kind is drawn: in grey, and in colour.
SHARES = {
    "gaussian": (20, 12),
    "uneven": (3, 2),
    "additive": (3, 2),
    "unequal": (0, 3),
    "shot": (7, 3),
    "photons": (3, 1),
    "speckle": (4, 1),
    "skewed": (3, 1),
    "heavy_tailed": (6, 2),
    "impulse": (6, 2),
    "mixed": (4, 2),
    "grain": (9, 6),
    "enlarged": (5, 3),
    "compressed": (2, 2),
    "microscope": (13, 1),
    "stains": (0, 2),
    "real": (1, 28),
    "raw": (1, 11),
    "finished": (5, 21),
    "clean": (6, 6),
}
EVERYWHERE_ALIKE = ("additive", "unequal", "skewed", "heavy_tailed", "impulse", "mixed")
SPIKY = ("impulse", "mixed")
SOFT_SCENES = {"photograph": 7, "cells": 2, "litter": 1}
TEXTURED_SCENES = {"photograph": 66, "litter": 13, "print": 13, "leaves": 4, "spots": 4}
BUSY_SCENES = {"photograph": 35, "litter": 20, "print": 45}
MAP_BLUR = 7.0
"""The width, in pixels, over which the noise's strength is averaged: about a cell of the map."""
WHITE_AFTER_BLUR = 0.375
"""What the 3×3 binomial mean leaves of noise that neighbours do not share."""


@dataclass(frozen=True)
class Example:
    clean: Pixels
    noisy: Pixels
    sigma: Pixels
    """For each sample, before any clipping."""
    character: Character


def measured(clean: Pixels, noisy: Pixels, even: bool = False, spikes: bool = False) -> Example:
    noise = (noisy - clean).astype(np.float32)
    power = np.square(noise)
    variance = power * 0 + power.mean(axis=(0, 1)) if even else blur(power, MAP_BLUR)
    left = np.square(inputs.blur(noise.transpose(2, 0, 1))).mean() / max(power.mean(), 1e-9)
    coarseness = float(np.clip(np.log(left**0.5 / WHITE_AFTER_BLUR + 1e-9), 0, 1))
    return Example(clean, noisy, np.sqrt(variance), Character(0, coarseness, float(spikes)))


class Diet:
    def __init__(self, photographs: Path, pairs: Path, seed: int) -> None:
        self.scenes = Scenes(photographs, seed)
        self.pairs = [
            np.dstack([Image.open(str(path).replace("_real", "_mean")), Image.open(path)])
            for path in sorted(pairs.glob("*_real.png"))
        ]
        if not self.pairs:
            raise SystemExit(f"{pairs} holds no pairs named *_real.png and *_mean.png")

    def draw(
        self, rng: Generator, side: int, colour: bool, kind: str = "", busy: bool = False
    ) -> Example:
        """`busy` asks for a scene that hides its noise, where the kind of noise leaves a choice."""
        kind = kind or pick(rng, {name: shares[colour] for name, shares in SHARES.items()})
        example = self._unfinished(rng, side, colour, kind, busy)
        noisy = example.noisy
        if kind in ("gaussian", "shot", "raw", "microscope", "real") and rng.random() < 0.07:
            noisy = noises.hot_pixels(rng, noisy)
            example = replace(example, character=replace(example.character, gaussian=0, spikes=1))
        # Deep and float files are not rounded.
        noisy = quantise(noisy) if rng.random() < 0.85 else np.clip(noisy, 0, 255)
        clean = noisy if kind == "clean" else example.clean
        return replace(example, clean=np.float32(clean), noisy=np.float32(noisy))

    def _unfinished(
        self, rng: Generator, side: int, colour: bool, kind: str, busy: bool
    ) -> Example:
        def view(image: Pixels) -> Pixels:
            return image if colour else (image @ LUMA)[:, :, None]

        if kind in ("real", "raw", "finished"):
            return measured(*map(view, self._photographed(rng, side, kind)))
        if kind == "clean":
            return measured(*[view(self._pristine(rng, side))] * 2)
        if kind == "enlarged":
            return measured(*_enlarged(rng, view(self.scenes.patch(rng, side))))
        if kind in ("microscope", "stains"):
            stains = [self._dim(rng, side) for _ in range(3 if kind == "stains" else 1)]
            clean = view(np.dstack([x[:, :, 1] for x in stains]) if len(stains) > 1 else stains[0])
            return measured(clean, _sensed(rng, clean))
        clean = view(self.scenes.patch(rng, side, 1, *((BUSY_SCENES, 4) if busy else ())))
        if kind in ("gaussian", "uneven"):
            sigma = log_uniform(rng, 7, 60) if rng.random() < 0.75 else log_uniform(rng, 1.5, 85)
            sigma = log_uniform(rng, 2, 25) if busy else sigma
            factor = noises.unevenness(rng, side) if kind == "uneven" else np.ones_like(clean)
            sigmas = np.broadcast_to(np.minimum(sigma * factor, 90), clean.shape).astype(np.float32)
            noisy = clean + sigmas * normal(rng, clean)
            return Example(clean, noisy, blur(sigmas, 4), Character(gaussian=1))
        if kind == "photons":
            clean = clean * log_uniform(rng, 0.05, 0.4)
        noisy = getattr(noises, kind)(rng, clean)
        if kind == "grain" and rng.random() < 0.35:
            noisy = noises.jpeg(rng, noisy, 60)
        return measured(clean, noisy, kind in EVERYWHERE_ALIKE, kind in SPIKY)

    def _photographed(self, rng: Generator, side: int, kind: str) -> tuple[Pixels, Pixels]:
        if kind == "real":
            pair = turn(rng, Scenes.crop(rng, self.pairs[rng.integers(len(self.pairs))], side))
            # Four scenes hold few colours; red and blue are alike enough to change places.
            order = slice(None, None, rng.choice((1, -1), p=(0.92, 0.08)))
            clean, noisy = (np.float32(x[:, :, order]) for x in np.split(pair, 2, axis=2))
            return clean, noisy
        # A sensor's pixels are finer than its lens, so its pictures are softer than the sources.
        clean = self.scenes.patch(rng, side, log_uniform(rng, 1 if kind == "raw" else 1.4, 4))
        if kind == "raw":
            clean = clean * min(log_uniform(rng, 0.15, 1.6), 1)
            noisy = noises.raw(rng, clean)
            return clean, noises.jpeg(rng, noisy, 80) if rng.random() < 0.2 else noisy
        noisy = noises.finished(rng, clean)
        return clean, noises.jpeg(rng, noisy, 60) if rng.random() < 0.9 else noisy

    def _pristine(self, rng: Generator, side: int) -> Pixels:
        """A picture that must stay as it is: busy, and perhaps sharpened or saved as a JPEG."""
        x = self.scenes.patch(rng, side, shares=TEXTURED_SCENES, tries=4)
        if rng.random() < 0.3:
            x = x + rng.uniform(0, 1) * (x - blur(x, 1))
        return noises.jpeg(rng, x, 80) if rng.random() < 0.2 else x

    def _dim(self, rng: Generator, side: int) -> Pixels:
        """A dark, soft scene, as a microscope sees one."""
        if rng.random() < 0.2:
            return self.scenes.patch(rng, side, shares={"spots": 1})
        x = blur(
            self.scenes.patch(rng, side, log_uniform(rng, 1, 4), SOFT_SCENES), rng.uniform(0.6, 2)
        )
        x = (x - x.min()) / max(np.ptp(x), 40)
        x = x ** rng.uniform(1, 2.5) * log_uniform(rng, 20, 230)
        return np.minimum(x + rng.uniform(0, 1) ** 2 * 90, 255).astype(np.float32)


def _sensed(rng: Generator, x: Pixels) -> Pixels:
    """Shot noise above a pedestal, and read noise."""
    light = x - rng.uniform(0, 1) * x.min()
    variance, shot_share = log_uniform(rng, 3, 42) ** 2, rng.uniform(0.05, 1)
    gain = min(shot_share * variance / (light.mean() + 5), 40)
    read = ((1 - shot_share) * variance) ** 0.5
    noise = rng.poisson(light / gain) * gain - light + read * normal(rng, x)
    return x + (noises.smeared(rng, noise) if rng.random() < 0.3 else noise)


def _enlarged(rng: Generator, x: Pixels) -> tuple[Pixels, Pixels]:
    side = len(x)
    method = int(
        rng.choice((cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_CUBIC))
    )
    whole = method == cv2.INTER_NEAREST or rng.random() < 0.3
    factor = float(rng.choice((2, 2, 3, 4)) if whole else rng.uniform(1.2, 3.5))
    small = x[: int(side / factor) + 4, : int(side / factor) + 4]
    noisy = np.clip(small + log_uniform(rng, 4, 35) * normal(rng, small), 0, 255)
    top, left = rng.integers(3, size=2)
    clean, noisy = (
        cv2.resize(each, None, fx=factor, fy=factor, interpolation=method)[top:, left:][
            :side, :side
        ]
        for each in (small, noisy)
    )
    return np.clip(clean.reshape(x.shape), 0, 255), noisy.reshape(x.shape)
