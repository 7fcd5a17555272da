"""Whole noisy pictures with their clean twins, drawn from the mixture that a recipe gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from PIL import Image

from training.encodings import COMMON_CODECS, compressed
from training.noise_family import Example, correlation, expected_variance
from training.noise_sources import SOURCES
from training.noise_stages import STAGES
from training.sampling import (
    Pixels,
    area,
    blur,
    chance,
    crop,
    grey,
    hills,
    log_uniform,
    normal,
    pick,
    quantise,
    rms,
    turn,
)
from training.scenes import SIDE, Scenes

Range = tuple[float, float]


@dataclass(frozen=True)
class Profile:
    """One `[[mixture]]` table of a recipe. Lone numbers are probabilities."""

    name: str
    share: float
    colour: float
    scenes: Mapping[str, float]
    sources: Mapping[str, float]
    """Of `noise_sources.SOURCES`; or `pair`, a real pair of pictures."""
    sigma: Range = (0, 0)
    stages: Mapping[str, float] = field(default_factory=dict)
    soft: float = 0
    """That the scene is enlarged, as when a sensor's pixels are finer than its lens."""
    dim: float = 0
    exposure: Range = (0.15, 0.9)
    """Of a dim scene."""
    pedestal: float = 0
    """The most grey levels that black is raised by."""
    mosaic: float = 0
    """That the channels are three of the four planes of a Bayer CFA."""
    glowing: float = 0
    """That the scene is made to look like fluorescence."""
    ground: float = 0.04
    """That much of the scene is a plain background, which gets noise like the rest."""
    own_grain: float = 0.25
    """That the clean picture has faint grain of its own, as most do. That is to stay."""
    mottle: float = 0
    """That it has as faint a texture several pixels wide, as soft optics show. That stays too."""
    tries: int = 2
    """The busiest of up to this many crops is taken."""
    codec: float = 0
    codecs: Mapping[str, float] = field(default_factory=COMMON_CODECS.copy)
    quality: Range = (60, 98)
    resaved: float = 0.12
    """That after the codec it is resized or saved again, as on the web."""
    deep: float = 0.1
    """That it is stretched deep data: not rounded or clipped, and perhaps far beyond the range."""
    empty: float = 0.06
    """That part of the picture is one value with no noise, as bars and masks are."""
    repeated: bool = False
    """Whether the noisy picture is enlarged by repeating its pixels."""
    from_batch: int = 0
    """It joins the mixture at this batch of the first stage. Hard kinds gain most when late."""


class Dataset:
    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.scenes = Scenes(files["photographs"])
        self.pairs = [
            np.dstack(
                [Image.open(path.with_name(path.name.replace("_real", "_mean"))), Image.open(path)]
            )
            for path in files.get("pairs", ())
            if "_real" in path.name
        ]
        groups, at_once = recipe["scenes"], {"from_batch": 0} if "starts_from" in recipe else {}
        self.profiles = {
            each["name"]: Profile(**each | at_once | {"scenes": groups[each["scenes"]]})
            for each in recipe["mixture"]
        }

    def draw(self, rng: Generator, side: int, name: str = "", batch: int = 0) -> Example:
        """An example whose variance and shape are filled in."""
        shares = {
            each.name: each.share for each in self.profiles.values() if each.from_batch <= batch
        }
        profile = self.profiles[name or pick(rng, shares)]
        colour, deep = chance(rng, profile.colour), chance(rng, profile.deep)
        source = pick(rng, profile.sources)
        if source == "pair":
            example = self._pair(rng, side, colour)
        else:
            sigma = log_uniform(rng, *profile.sigma) if source != "none" else 0
            scene = self._scene(rng, profile, side, colour, deep)
            example = SOURCES[source](
                rng, scene, min(sigma, rng.uniform(18, 40)) if deep else sigma
            )
        for stage in STAGES:
            if chance(rng, profile.stages.get(stage, 0)) and (deep or stage != "bright_sources"):
                example = STAGES[stage](rng, example)
        example = _repeated(rng, example) if profile.repeated else example
        if not deep and chance(rng, profile.codec):
            example = self._saved(rng, example, profile)
        example = replace(example, variance=expected_variance(example))
        example = _stretched(rng, example) if deep else _rounded(example)
        example = _with_empty_area(rng, example) if chance(rng, profile.empty) else example
        return replace(example, shape=example.shape._replace(correlation=correlation(example)))

    @staticmethod
    def _saved(rng: Generator, example: Example, profile: Profile) -> Example:
        example = compressed(rng, example, profile.quality, profile.codecs)
        if chance(rng, profile.resaved):
            example = STAGES["resized"](rng, example) if chance(rng, 0.4) else example
            example = compressed(rng, example, (60, 95)) if chance(rng, 0.8) else example
        return example

    def _scene(
        self, rng: Generator, profile: Profile, side: int, colour: bool, deep: bool
    ) -> Pixels:
        zoom = log_uniform(rng, 1.2, 3.5) if chance(rng, profile.soft) else 1

        def one() -> Pixels:
            scene = self.scenes.draw(rng, pick(rng, profile.scenes), side, zoom, profile.tries)
            return _glowing(rng, scene) if chance(rng, profile.glowing) else scene

        x = self._cfa_planes(rng, side, zoom) if chance(rng, profile.mosaic) else one()
        if not colour:
            x = grey(x)
        elif chance(rng, profile.glowing / 2):  # Unrelated stains.
            x = np.dstack([grey(x), grey(one()), grey(one()) * chance(rng, 0.7)])
        elif chance(rng, 0.05):  # A toned print.
            x = np.clip(grey(x) * rng.uniform(0.7, 1) + np.float32(rng.normal(10, 12, 3)), 0, 255)
        if chance(rng, profile.dim):
            x = x * log_uniform(rng, *profile.exposure)
        if profile.pedestal:
            x = x + profile.pedestal * rng.random() ** 2
        if chance(rng, profile.ground):
            cover = blur(area(rng, side), log_uniform(rng, 0.6, 4 if profile.glowing else 1.5))
            level = rng.choice((0, x.min(), x.min(), rng.uniform(0, 255), rng.uniform(0, 255)))
            shading = chance(rng, 0.5) * level / 15 * hills(rng, side, 40)
            x = x + cover * (np.maximum(level + shading, 0) - x)
        if deep and chance(rng, 0.6):
            # Softened, or the source's own rounding would be magnified into noise.
            overflow = log_uniform(rng, 1, 12)
            return blur(x, 0.3 + 0.35 * np.log(overflow)) * overflow
        if not deep and chance(rng, profile.own_grain):
            x = np.clip(x + _own_grain(rng, x), 0, 255)
        if profile.mottle and chance(rng, profile.mottle):
            x = np.clip(_mottled(rng, x), 0, 255)
        return np.float32(x)

    def _cfa_planes(self, rng: Generator, side: int, zoom: float) -> Pixels:
        span = min(2 * side, SIDE)
        scene = self.scenes.draw(rng, "photograph", span, zoom)
        scene = scene * np.float32([rng.uniform(0.4, 1), 1, rng.uniform(0.4, 1)]) + rng.uniform(
            0, 20
        )
        colours = rng.choice([(0, 1, 1, 2), (2, 1, 1, 0), (1, 0, 2, 1), (1, 2, 0, 1)])
        sites = [scene[i // 2 :: 2, i % 2 :: 2, colour] for i, colour in enumerate(colours)]
        planes = np.dstack(sites[1:] if chance(rng, 0.5) else sites[:3])
        return np.pad(planes, (*[(0, side - span // 2)] * 2, (0, 0)), "reflect")

    def _pair(self, rng: Generator, side: int, colour: bool) -> Example:
        pair = np.float32(turn(rng, crop(rng, self.pairs[rng.integers(len(self.pairs))], side)))
        clean, noisy = np.split(pair, 2, axis=2)
        if chance(rng, 0.3):
            # The pairs show few subjects, so a photograph's detail is laid under the real noise.
            other = self.scenes.draw(rng, "photograph", side, log_uniform(rng, 1.2, 3))
            detail = (other - blur(other, 8)) * rng.uniform(0.2, 0.8) * np.minimum(clean / 100, 1)
            detail = np.clip(clean + detail, 0, 255) - clean
            clean, noisy = clean + detail, noisy + detail * (noisy > 0)
        if chance(rng, 0.1):
            clean, noisy = clean[:, :, ::-1], noisy[:, :, ::-1]
        clean, noisy = (x if colour else grey(x) for x in (clean, noisy))
        return Example(clean, noisy - clean)


def _own_grain(rng: Generator, x: Pixels) -> Pixels:
    """What film and scanners leave in pictures that pass for clean: soft, plain or sharpened."""
    grain, form = normal(rng, x[:, :, :1]) + rng.uniform(0, 0.6) * normal(rng, x), rng.integers(3)
    if form == 0:
        grain += rng.uniform(0, 2) * blur(grain, rng.uniform(0.5, 1))
    for axis in rng.permutation(2)[: rng.integers(1, 3)] if form == 1 else ():
        grain -= rng.uniform(0.1, 0.35) * (np.roll(grain, 1, axis) + np.roll(grain, -1, axis))
    strongest = 2.4 if x.shape[2] == 3 else 4.4 if form == 1 else 3.2
    return grain * rng.uniform(0.2, 1) * strongest / rms(grain)


def _mottled(rng: Generator, x: Pixels) -> Pixels:
    """Scene and texture through the same blur. The texture may be stronger in the lights."""
    width = log_uniform(rng, 1.5, 4)
    x, texture = blur(x, width), blur(normal(rng, x[:, :, :1]), width)
    texture *= (grey(x) + 10) ** rng.uniform(0, 1)
    return x + texture * rng.uniform(1, 3.4) / rms(texture)


def _glowing(rng: Generator, scene: Pixels) -> Pixels:
    """Its ridges or its highlights, softened, on a dark pedestal."""
    form = rng.integers(3)
    if form == 0:
        scene = np.abs(blur(scene, 1) - blur(scene, rng.uniform(2, 4)))
    elif form == 1:
        scene = np.maximum(scene - np.quantile(scene[::4, ::4], rng.uniform(0.1, 0.9)), 0)
    scene = blur(scene, log_uniform(rng, 0.6, 1.8))
    granules = hills(rng, len(scene), log_uniform(rng, 1.2, 4))
    scene = scene * np.exp(chance(rng, 0.5) * rng.uniform(0, 0.25) * granules)
    scene = ((scene - scene.min()) / max(np.ptp(scene), 8)) ** log_uniform(rng, 0.6, 2)
    return np.minimum(scene * log_uniform(rng, 25, 280) + 90 * rng.random() ** 3, 255)


def _repeated(rng: Generator, example: Example) -> Example:
    side, factor = len(example.clean), rng.choice((2, 2, 2, 3, 4))
    rows, columns = ((np.arange(side) + rng.integers(factor)) // factor for _ in range(2))
    return example.with_noisy(*(x[rows][:, columns] for x in (example.noisy, example.clean)))


def _rounded(example: Example) -> Example:
    """As 8 bits. A picture with no noise is its own target."""
    noisy = quantise(example.noisy)
    clean = np.clip(example.clean, 0, 255) if example.noise.any() else noisy
    return replace(example, clean=clean, noise=noisy - clean)


def _stretched(rng: Generator, example: Example) -> Example:
    """As the variance-stabilising transform places it: just above black, or clipped at it."""
    if chance(rng, 0.2):
        return replace(example, noise=np.maximum(example.noisy, 0) - example.clean)
    low = np.quantile(example.clean[::4, ::4], 0.002) - rng.uniform(0, 4) * rms(example.noise)
    return replace(
        example, clean=example.clean + np.float32(rng.uniform(0, 12) - low * chance(rng, 0.8))
    )


def _with_empty_area(rng: Generator, example: Example) -> Example:
    empty = area(rng, len(example.clean))
    value = rng.choice((0, 0, 255, round(rng.uniform(0, 255))))
    clean = np.where(empty, np.float32(value), example.clean)
    return replace(example.scaled(1 - empty), clean=clean)
