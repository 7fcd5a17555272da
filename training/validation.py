"""Counts the false alarms of `auto` on the validation part of the corpus.

Training prints a quick count as it goes. `python -m benchmarks.false_alarms` gives the full one.
"""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from unittest import mock

import numpy as np
from PIL import Image

import ungrain
from ungrain.blind import model
from ungrain.engine import Pipeline, Settings
from ungrain.image import arrays
from ungrain.image.raster import Array
from ungrain.specs.saved import parse_filters

CLEAN_FLOOR, TOLERATED_LOSS = 42.0, 0.1
"""The thresholds of harm, in dB.

A clean picture is harmed if its result's PSNR is under `CLEAN_FLOOR`. Any other is harmed if its
PSNR falls by more than `TOLERATED_LOSS`.
"""
UNCHANGED = 99.0
"""The PSNR, in dB, that stands in for infinity when a picture equals its original."""


def as_jpeg(clean: Array) -> Array:
    Image.fromarray(clean).save(data := io.BytesIO(), "JPEG", quality=92)
    return np.asarray(Image.open(data))


def with_faint_noise(clean: Array) -> Array:
    """Add Gaussian noise of sigma 6 to an 8-bit picture. The picture itself seeds the noise."""
    noisy = np.random.default_rng(int(clean.sum())).normal(clean, 6)
    return np.clip(np.rint(noisy), 0, 255).astype(np.uint8)


WAYS: dict[str, Callable[[Array], Array]] = {
    "clean": lambda clean: clean,
    "JPEG 92": as_jpeg,
    "sigma 6": with_faint_noise,
}
"""Functions that turn a clean picture into each of the three inputs that `auto` is tested on."""


@dataclass(frozen=True)
class Outcome:
    """What `auto` did to one picture. `before` and `after` are PSNRs against the original."""

    path: Path
    before: float
    after: float
    spec: str
    """The chain of filters that `auto` chose."""
    warned: bool
    """Whether `auto` reported any doubt about its choice."""

    @property
    def harmed(self) -> bool:
        is_clean = self.before == UNCHANGED
        return self.after < (CLEAN_FLOOR if is_clean else self.before - TOLERATED_LOSS)


def crops_of(corpus: Path, part: str = "validation") -> list[Path]:
    """List the crops in one part of a corpus folder: `training`, `validation`, or `*` for both."""
    return sorted(corpus.glob(f"{part}/*/*.png"))


def read_crop(path: Path) -> Array:
    """Read a crop as 8-bit RGB, or as grey if its number is a multiple of three.

    Noise and texture are harder to tell apart in grey.
    """
    return np.asarray(Image.open(path).convert("RGB" if int(path.stem) % 3 else "L"))


def psnr(clean: Array, image: Array) -> float:
    """Return the PSNR of `image` against `clean` in dB, capped at `UNCHANGED`."""
    return min(ungrain.measure(clean, image, "psnr")["psnr"] or 0, UNCHANGED)


def outcome(path: Path, way: str) -> Outcome:
    """Prepare one crop with `WAYS[way]`, run `auto` on it, and score the result."""
    clean = read_crop(path)
    given = WAYS[way](clean)
    pipeline = Pipeline(arrays.to_stack(given), Settings(jobs=1))
    result = arrays.like(given, pipeline.filtered(parse_filters("auto")))
    plan = pipeline.decisions[0].plan
    return Outcome(path, psnr(clean, given), psnr(clean, result), plan.spec, bool(plan.doubts))


def using_weights(weights: Mapping[str, Array] | None) -> contextlib.AbstractContextManager[object]:
    """Return a context in which `auto` and `blind` use these weights; None keeps the shipped."""
    if weights is None:
        return contextlib.nullcontext()
    return mock.patch.object(model, "_shipped", return_value=model.BlindModel(weights))


def quick_scores(crops: Sequence[Path], weights: Mapping[str, Array]) -> dict[str, str]:
    """Run `auto` with these weights on the crops, and summarise each of `WAYS` in a line.

    A line gives the number of crops harmed and the mean PSNR of the results.
    """
    scores = {}
    with using_weights(weights):
        for way in WAYS:
            outcomes = [outcome(path, way) for path in crops]
            harmed, mean = sum(x.harmed for x in outcomes), fmean(x.after for x in outcomes)
            scores[way] = f"{harmed} of {len(outcomes)} harmed, mean {mean:.2f} dB"
    return scores
