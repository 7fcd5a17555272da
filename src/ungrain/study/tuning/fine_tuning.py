"""Runs `tune -f fine-tuned`: cuts training tiles from the user's pictures, and trains on them."""

from __future__ import annotations

import importlib.util
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ungrain.blind import estimator
from ungrain.blind.denoiser import run_denoiser
from ungrain.blind.features import FEATURE_MARGIN
from ungrain.blind.kinds import Overrides, recognise
from ungrain.blind.model import shipped_model
from ungrain.engine import Pipeline, Settings
from ungrain.engine.cores import available_cores
from ungrain.engine.planes import Progress
from ungrain.errors import FileError, UsageError, missing_extra
from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.stack import Stack
from ungrain.learning.threads import borrowing_torch
from ungrain.learning.tiles import CONTEXT, CORE_SIDE, HELD_BLOCK, TrainingTile
from ungrain.network.runtime import shipped
from ungrain.specs.saved import check_savable
from ungrain.specs.spec import Chain, checked, parse_steps, untrained
from ungrain.specs.survey import Survey
from ungrain.specs.view import Curve, View
from ungrain.specs.weights import Weights
from ungrain.study.trial import same_way_up
from ungrain.study.tuning.results import Candidate, Tuning
from ungrain.study.tuning.teachers import read_tiles, teacher_for

T = TypeVar("T")
MOST_PICTURES, MOST_TILES = 32, 160
"""The most pictures and tiles used in all, so that time and memory do not grow with a folder."""
HOLD_OUT_EVERY = 4
"""One pair in this many is held out for validation.

With fewer pairs, one block in this many of each picture is held out instead.
"""
VARIED_TILES = 48
"""The number of training tiles below which the user is warned of too little variety."""
READING_SHARE = 0.1
"""The fraction of the progress bar that is given to reading the pictures."""
NEEDS_TEACHER = (
    "fine-tuned needs to see a scene twice: give a clean picture or a second shot as --reference, "
    "or a stack, or a folder of frames with --sequence"
)
LITTLE_VARIETY = (
    "there is too little variety to be sure that it suits other scenes; add more, or check with "
    "`preview`"
)
NO_GAIN = "training gained nothing on the held-out part, so the filter keeps blind's own weights"


@frozen
class Shots:
    """A noisy picture or stack to train on, and its reference: a clean picture or a second shot.

    Without a reference, each page's neighbours are its training targets.
    """

    noisy: Stack
    reference: Stack | None = None
    names: tuple[str, str] = "the picture", "its reference"


def is_asked_for(chain: Chain | None) -> bool:
    """Whether the chain has a network, such as `fine-tuned`, that is still to be fine-tuned."""
    return any(step.entry.fine_tunes for step in untrained(chain or ()))


def _spread(items: Sequence[T], most: int) -> Iterator[T]:
    """Yield up to `most` evenly spaced items, and at least one if there are any."""
    count = min(len(items), max(most, 1))
    return (items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count))


class _Dataset:
    """The training tiles gathered so far, and notes on how the references were corrected."""

    def __init__(self, overrides: Overrides, settings: Settings) -> None:
        self.overrides, self.settings = overrides, replace(settings, crop_only=True)
        self.tiles: list[TrainingTile] = []
        self.notes: list[str] = []

    def add(self, shots: Shots, share: int, held_out: bool | None) -> None:
        """Add tiles from `shots`, using 1/`share` of the budget of pictures and tiles.

        `held_out` says whether they are all for validation or all for training. If it is None, some
        blocks of each tile are held out.
        """
        noisy, reference, both = shots.noisy, shots.reference, " and ".join(shots.names)
        if reference is not None:
            noisy, reference = same_way_up(noisy, reference)
        elif len(noisy.line(0, self.settings.along)) < 2:
            raise UsageError(NEEDS_TEACHER)
        if reference is not None and len(reference) not in (1, len(noisy)):
            raise FileError(f"{both} have {len(noisy)} and {len(reference)} pages; match them")
        indices = list(_spread(range(len(noisy)), MOST_PICTURES // share))
        for index in indices:
            own, theirs = (Pipeline(x or noisy, self.settings) for x in (noisy, reference))
            page = own.survey(own.start(index))
            if reference is None:
                line = noisy.line(index, self.settings.along)
                numbers = [i for i in (index - line.step, index + line.step) if i in line]
            else:
                numbers = [index % len(reference)]
            others = [theirs.survey(theirs.start(i)) for i in numbers]
            others = [x for x in others if x.picture.shape[1:] == page.picture.shape[1:]]
            if reference is not None and not others:
                raise FileError(f"{both} differ in size; crop them alike")
            most = MOST_TILES // (share * len(indices))
            corrections = self._add_page(page, others, most, held_out, moving=reference is None)
            if reference is not None and corrections is None:
                raise FileError(
                    f"{both} do not show the same scene; pair them rightly, or drop both"
                )
            if reference is not None and corrections and index == indices[0]:
                self.notes.append(f"{shots.names[1]}: corrected {', '.join(corrections)}")

    def _add_page(
        self, page: Survey, others: Sequence[Survey], most: int, held_out: bool | None, moving: bool
    ) -> list[str] | None:
        """Add about `most` tiles from random places of a page, with targets made from `others`.

        Returns descriptions of the corrections made to the first matching picture (shift, gain,
        offset), or None if none of `others` shows the same scene.
        """
        model, kind = shipped_model(), recognise(page, self.overrides)
        transformed, curve = page.seen(kind.view), kind.view.curve
        corners = itertools.product(
            *(range(0, n, CORE_SIDE) for n in transformed.picture.shape[1:])
        )
        shuffled = np.random.default_rng(len(self.tiles)).permutation(list(corners))
        places = [
            (slice(y, y + CORE_SIDE + 2 * CONTEXT), slice(x, x + CORE_SIDE + 2 * CONTEXT))
            for y, x in (shuffled[: max(most // len(kind.groups), 1)] - CONTEXT).tolist()
        ]
        estimate = estimator.estimate_noise(transformed, kind, model)
        cleaned = run_denoiser(transformed.planes, transformed.picture, estimate, kind, model)
        pilot = curve.backward(read_tiles(cleaned, places))
        linear = page.seen(replace(kind.view, curve=Curve(), counts=False))
        views = (other.seen(View(mosaic=kind.view.mosaic)) for other in others)
        teachers = [x for view in views if (x := teacher_for(linear, pilot, view, places, moving))]
        if not teachers:
            return None
        masks = np.stack([each.usable for each in teachers])
        weights = masks + np.float32(1e-6)
        targets = curve.forward(np.sum(weights * [x.target for x in teachers], 0) / weights.sum(0))
        pooled, _ = estimator.pool(transformed, kind, model)
        encode = estimator.encoder(transformed, kind, model)
        for place, noisy, target, usable in zip(
            places,
            read_tiles(transformed.picture, places, FEATURE_MARGIN),
            targets,
            masks.max(axis=0),
            strict=True,
        ):
            row, column = np.mgrid[place][:, None] // HELD_BLOCK
            held = (row + 2 * column) % HOLD_OUT_EVERY == 1
            held = held if held_out is None else np.full_like(held, held_out)
            cells = encode(*map(estimator.in_cells, place))
            self.tiles += [
                TrainingTile(noisy[group], target[group], usable, held, own, common, curve)
                for group, own, common in zip(kind.groups, cells, pooled, strict=True)
                if usable.any()
            ]
        return teachers[0].corrections


def fine_tune(
    chain: Chain,
    shots: Sequence[Shots],
    settings: Settings,
    seed: int = 0,
    progress: Progress = lambda _: None,
) -> Tuning:
    """Fine-tune the blind model on `shots`, and return two candidates: the result, then `blind`.

    Each is scored on the parts that were held out.
    """
    check_savable(chain)
    (step,) = checked(chain)
    if not importlib.util.find_spec("torch"):
        raise missing_extra("training fine-tuned", "PyTorch", "train")
    overrides = Overrides(*(step[key] for key in ("padding", "mosaic", "range", "colour")))
    dataset, count = _Dataset(overrides, settings), min(len(shots), MOST_PICTURES)
    for index, each in enumerate(_spread(shots, count)):
        whole = index % HOLD_OUT_EVERY == 1 if count >= HOLD_OUT_EVERY else None
        dataset.add(each, count, whole)
        progress(READING_SHARE * (index + 1) / count)
    tiles, notes = dataset.tiles, dataset.notes
    if not tiles:
        raise FileError("no two neighbouring pages show the same scene; give a --reference")
    if not (any(x.teaches for x in tiles) and any(x.held_blocks() for x in tiles)):
        raise FileError("there is too little to hold a part out; give larger pictures, or more")

    with borrowing_torch(settings.jobs or available_cores()):
        from ungrain.learning import fine_tuning

        arrays, before, after = fine_tuning.fine_tune(
            shipped_model(),
            tiles,
            step["steps"],
            seed,
            lambda share: progress(READING_SHARE + (1 - READING_SHARE) * share),
        )
    notes += [f"it learnt from {count} of the {len(shots)} pairs"] * (count < len(shots))
    notes += [LITTLE_VARIETY] * (len(tiles) < VARIED_TILES) if arrays else [NO_GAIN]
    old, new = (
        {"mse": x, "psnr": 10 * math.log10(LEVELS**2 / (x + 1e-12))} for x in (before, after)
    )
    notes.append(f"held-out PSNR: {old['psnr']:.2f} dB before, {new['psnr']:.2f} dB after")
    record = {"began_from": shipped("blind")(None)[0], "seed": seed, "before": old, "after": new}
    weights = Weights.of(arrays or shipped_model().arrays, record).remembered()
    chains = (step.updated(coefficients=weights),), parse_steps("blind")
    teacher = "the neighbouring pages" if each.reference is None else "the reference"
    candidates = [Candidate(x, {**scores}) for x, scores in zip(chains, (new, old), strict=True)]
    return Tuning(candidates, "mse", f"on held-out parts, against {teacher}", tuple(notes))
