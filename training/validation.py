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
"""In dB. A clean picture is harmed if it comes back under the first. Any other is harmed if it
ends further from its original by more than the second."""
UNCHANGED = 99.0
"""The PSNR that stands for a picture that is exactly its original."""


def as_jpeg(clean: Array) -> Array:
    Image.fromarray(clean).save(data := io.BytesIO(), "JPEG", quality=92)
    return np.asarray(Image.open(data))


def with_faint_noise(clean: Array) -> Array:
    noisy = np.random.default_rng(int(clean.sum())).normal(clean, 6)
    return np.clip(np.rint(noisy), 0, 255).astype(np.uint8)


WAYS: dict[str, Callable[[Array], Array]] = {
    "clean": lambda clean: clean,
    "JPEG 92": as_jpeg,
    "sigma 6": with_faint_noise,
}
"""The three forms in which each picture is given to `auto`."""


@dataclass(frozen=True)
class Outcome:
    """What `auto` did to one picture. `before` and `after` are PSNRs against the original."""

    path: Path
    before: float
    after: float
    spec: str
    warned: bool

    @property
    def harmed(self) -> bool:
        is_clean = self.before == UNCHANGED
        return self.after < (CLEAN_FLOOR if is_clean else self.before - TOLERATED_LOSS)


def crops_of(corpus: Path, part: str = "validation") -> list[Path]:
    """The crops of one part of a corpus folder, or of both if `part` is `*`."""
    return sorted(corpus.glob(f"{part}/*/*.png"))


def read_crop(path: Path) -> Array:
    """A crop in RGB. One in three is read as grey, in which noise and texture are more alike."""
    return np.asarray(Image.open(path).convert("RGB" if int(path.stem) % 3 else "L"))


def psnr(clean: Array, image: Array) -> float:
    return min(ungrain.measure(clean, image, "psnr")["psnr"] or 0, UNCHANGED)


def outcome(path: Path, way: str) -> Outcome:
    """Run `auto` on one crop, in one of `WAYS`."""
    clean = read_crop(path)
    given = WAYS[way](clean)
    pipeline = Pipeline(arrays.to_stack(given), Settings(jobs=1))
    result = arrays.like(given, pipeline.filtered(parse_filters("auto")))
    plan = pipeline.decisions[0].plan
    return Outcome(path, psnr(clean, given), psnr(clean, result), plan.spec, bool(plan.doubts))


def using_weights(weights: Mapping[str, Array] | None) -> contextlib.AbstractContextManager[object]:
    """A context in which `auto` and `blind` run these arrays, if any, and not the shipped ones."""
    if weights is None:
        return contextlib.nullcontext()
    return mock.patch.object(model, "_shipped", return_value=model.BlindModel(weights))


def quick_scores(crops: Sequence[Path], weights: Mapping[str, Array]) -> dict[str, str]:
    """For each way, how many of these crops the weights harm, and the mean PSNR of the results."""
    scores = {}
    with using_weights(weights):
        for way in WAYS:
            outcomes = [outcome(path, way) for path in crops]
            harmed, mean = sum(x.harmed for x in outcomes), fmean(x.after for x in outcomes)
            scores[way] = f"{harmed} of {len(outcomes)} harmed, mean {mean:.2f} dB"
    return scores
