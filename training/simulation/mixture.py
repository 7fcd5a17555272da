"""Draws noisy pictures and their clean targets from the mixture that a recipe describes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from PIL import Image

from training.simulation.encodings import compressed
from training.simulation.example import Example, correlation, expected_variance
from training.simulation.marks import MARKS
from training.simulation.outliers import fireflies, with_outliers
from training.simulation.profile import Profile
from training.simulation.sampling import (
    Streams,
    area,
    between,
    blur,
    chance,
    crop,
    grey,
    log_uniform,
    pick,
    planes,
    quantise,
    rms,
    turn,
)
from training.simulation.scenes import Scenes
from training.simulation.sources import SOURCES
from training.simulation.stages import STAGES
from training.simulation.targets import draw_target
from ungrain.blind.stabilise import curve_for

POINT_SCENES = "night", "star_field", "glittering", "lit_windows", "scatter_plot", "cells"
"""The scenes whose small points look like defects. `spots=remove` is not trained on them."""


class Mixture:
    """Draws training examples from a recipe's profiles."""

    def __init__(self, recipe: Mapping[str, Any], files: Mapping[str, Sequence[Path]]) -> None:
        self.scenes = Scenes(files)
        self.pairs = [
            np.dstack([Image.open(str(path).replace("_real.", "_mean.")), Image.open(path)])
            for path in files.get("pairs", ())
            if "_real." in path.name
        ]
        self.profiles = {
            each["name"]: Profile(**each | {"scenes": recipe["scenes"][each["scenes"]]})
            for each in recipe["mixture"]
            if self.pairs or "pair" not in each["sources"]
        }
        self.defects: Mapping[str, float] = recipe.get("defects", {})
        for profile in self.profiles.values():
            if unknown := {*profile.stages, *profile.one_of} - STAGES.keys():
                raise SystemExit(f"the profile '{profile.name}' names no stage: {unknown}")

    @property
    def share_removing_spots(self) -> float:
        """The share of all examples that are for `spots=remove`."""
        removing = sum(each.removing_spots for each in self.profiles.values())
        return removing / (removing + sum(each.share for each in self.profiles.values()))

    def choose(self, streams: Streams, removing_spots: bool = False) -> Profile:
        """Draw a profile, by the recipe's shares for `spots=keep` or for `spots=remove`.

        A profile for `spots=remove` is stripped of everything that puts small points in the target.
        """
        shares = {
            name: each.removing_spots if removing_spots else each.share
            for name, each in self.profiles.items()
        }
        profile = self.profiles[pick(streams["profile"], shares)]
        if not removing_spots:
            return profile
        scenes = {kind: x for kind, x in profile.scenes.items() if kind not in POINT_SCENES}
        stages = {name: x for name, x in profile.stages.items() if name != "bright_sources"}
        return replace(profile, scenes=scenes, stages=stages, marked=0, point_weight=1)

    def draw(
        self, streams: Streams, profile: Profile, side: int, removing_spots: bool = False
    ) -> Example:
        """Simulate an example of this profile, `side` pixels square, with its variance and traits.

        If `removing_spots` is set, its noise may also include one of the recipe's `[defects]`.
        """
        colour = chance(streams["colour"], profile.colour)
        deep = chance(streams["deep"], profile.deep)
        example = self._noisy(streams, profile, side, colour, deep)
        chosen = pick(streams["one_of"], {**profile.one_of, "": 1 - sum(profile.one_of.values())})
        for name, stage in STAGES.items():
            if name == "resized" and removing_spots:  # Defects come before any editing.
                example = self._with_defects(streams["defects"], example)
            probability = 1 if name == chosen else profile.stages.get(name, 0)
            possible = probability and (deep or name != "bright_sources")
            if possible and chance(rng := streams[name], probability):
                example = stage(rng, example)
        if not deep and chance(rng := streams["codec"], profile.codec):
            example = _saved(rng, example, profile)
        if deep and chance(rng := streams["stabilised"], profile.stabilised):
            example = _stabilised(rng, example)
        elif deep:
            example = _with_black_level(streams["stretched"], _with_variance(example))
        else:
            example = _rounded(_with_variance(example))
        if chance(rng := streams["empty"], profile.empty):
            example = _with_empty_area(rng, example)
        return replace(example, traits=example.traits._replace(correlation=correlation(example)))

    def _noisy(
        self, streams: Streams, profile: Profile, side: int, colour: bool, deep: bool
    ) -> Example:
        """Draw a clean target and add the noise of one of the profile's sources, with no stages."""
        rng = streams["source"]
        source, sigma = pick(rng, profile.sources), between(rng, profile.sigma)
        if source == "pair":
            return self._pair(rng, side, colour)
        target = draw_target(streams, self.scenes, profile, side, colour, deep)
        return SOURCES[source](rng, target, min(sigma, rng.uniform(18, 40)) if deep else sigma)

    def _with_defects(self, rng: Generator, example: Example) -> Example:
        """Add one of the recipe's `[defects]` to the noise."""
        name = pick(rng, self.defects)
        if name == "none":
            return example
        if name == "fireflies":
            return fireflies(rng, example)
        return with_outliers(example, np.float32(MARKS[name](rng, example.noisy) - example.noisy))

    def _pair(self, rng: Generator, side: int, colour: bool) -> Example:
        """Crop an example from a real noisy picture, whose target is the mean of many shots."""
        pair = np.float32(turn(rng, crop(rng, self.pairs[rng.integers(len(self.pairs))], side)))
        clean, noisy = np.split(pair, 2, axis=2)
        if chance(rng, 0.3):
            # The pairs show few subjects, so a photograph's detail is laid under the real noise.
            kind = pick(
                rng, {kind: 1 for kind in ("photograph", "texture") if kind in self.scenes.files}
            )
            other = self.scenes.draw(rng, kind, side, log_uniform(rng, 1.2, 3))
            detail = (other - blur(other, 8)) * rng.uniform(0.2, 0.8) * np.minimum(clean / 100, 1)
            detail = np.clip(clean + detail, 0, 255) - clean
            clean, noisy = clean + detail, noisy + detail * (noisy > 0)
        if chance(rng, 0.1):
            clean, noisy = clean[:, :, ::-1], noisy[:, :, ::-1]
        clean, noisy = (x if colour else grey(x) for x in (clean, noisy))
        return Example(clean, noisy - clean)


def _saved(rng: Generator, example: Example, profile: Profile) -> Example:
    """Compress the example with one of the profile's codecs; at times resize or save it again."""
    example = compressed(rng, example, profile.quality, profile.codecs)
    if chance(rng, profile.resaved):
        example = STAGES["resized"](rng, example) if chance(rng, 0.4) else example
        example = compressed(rng, example, (60, 95)) if chance(rng, 0.8) else example
    return example


def _with_variance(example: Example) -> Example:
    return replace(example, variance=expected_variance(example))


def _stabilised(rng: Generator, example: Example) -> Example:
    """Apply the variance-stabilising transform that `blind` would choose for this example."""
    noisy, clean = example.noisy, example.clean
    if noisy.min() >= 0 and chance(rng, 0.3):  # Square amplitude into power, of wider range.
        noisy, clean = np.square(noisy) / 255, np.square(clean) / 255
    curve, _ = curve_for(planes(noisy)[:, None], 0, None)
    noisy, clean = (np.float32(curve.forward(x)) for x in (noisy, clean))
    if not curve.is_linear:
        # The transform biases the noise. The model is to leave that, and `blind` undoes it later.
        clean = clean + (noisy - clean).mean()
    return _with_variance(Example(clean, noisy - clean, None, example.traits))


def _rounded(example: Example) -> Example:
    """Round the noisy picture to 8 bits, and clip its target to 0–255.

    A picture with no noise stays its own target, so that rounding alone is not counted as noise.
    """
    noisy = quantise(example.noisy)
    clean = np.clip(example.clean, 0, 255) if example.noise.any() else noisy
    return replace(example, clean=clean, noise=noisy - clean)


def _with_black_level(rng: Generator, example: Example) -> Example:
    """Place deep data as the variance-stabilising transform would, relative to black.

    Usually the picture is shifted so that its darkest noise lies just above 0. At times the noisy
    picture is clipped at 0 instead.
    """
    if chance(rng, 0.2):
        return replace(example, noise=np.maximum(example.noisy, 0) - example.clean)
    low = np.quantile(example.clean[::4, ::4], 0.002) - rng.uniform(0, 4) * rms(example.noise)
    return replace(
        example, clean=example.clean + np.float32(rng.uniform(0, 12) - low * chance(rng, 0.8))
    )


def _with_empty_area(rng: Generator, example: Example) -> Example:
    """Fill a random part of the picture with one noiseless value, as bars and masks do."""
    empty = area(rng, len(example.clean))
    value = rng.choice((0, 0, 255, round(rng.uniform(0, 255))))
    clean = np.where(empty, np.float32(value), example.clean)
    return replace(example.scaled(1 - empty), clean=clean)
