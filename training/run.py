"""One training run: from a recipe and its data, through checkpoints, to a weights file."""

from __future__ import annotations

import functools
import importlib
import itertools
import json
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import cv2
import numpy as np
import torch

from training import validation
from training.data.corpus import DEFAULT_FOLDER
from training.recipe import Recipe, checksum, revision
from ungrain.learning.loop import Schedule, Trainer
from ungrain.learning.modules import arrays_of

SAVE_EVERY, VALIDATE_EVERY = 250, 1000
"""The number of steps between checkpoints, and between validations."""
QUICK_STRIDE = 4
"""Validation before the last step uses only one in this many of the validation crops."""
VALIDATION_BATCHES = 20
"""The number of batches in the validation loss of a model other than the blind one."""


@dataclass(frozen=True)
class Options:
    """A run's paths, device and early stop: the settings that are not part of its recipe."""

    output: Path = Path("build/models")
    corpus: Path = DEFAULT_FOLDER
    images: Path | None = None
    start: Path | None = None
    device: str = "cpu"
    stop_at: int | None = None
    """The step to stop at, if that is before the end of the recipe's schedule."""


def _prepare_thread(device: str) -> None:
    """Limit PyTorch and OpenCV to one core on this thread, and select the run's device.

    The shards of a step run on threads of their own, and so already share out the cores.
    """
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    if device != "cpu":
        torch.set_default_device(device)


class Run:
    """One training run of a recipe. It resumes from a checkpoint in the output folder, if any."""

    def __init__(self, recipe: Recipe, options: Options) -> None:
        self.options, settings = options, recipe.settings
        self.checkpoint = options.output / f"{recipe.name}.pt"
        self.weights_file = options.output / f"{recipe.name}.npz"
        files = recipe.data_files({"corpus": options.corpus, "images": options.images})
        self.is_blind = settings["task"] == "blind"

        _prepare_thread(options.device)
        torch.manual_seed(settings["seed"])
        task = importlib.import_module(f"training.tasks.{settings['task']}")
        self.task = task.Task(settings, files)
        self.trainer = Trainer(self.task.model, Schedule(**settings["schedule"]))

        inputs = {"recipe": recipe.text, "data": {k: checksum(paths) for k, paths in files.items()}}
        self.record: dict[str, Any] = {**inputs, "revision": revision(), "cpu_seconds": 0}
        if self.checkpoint.exists():
            self._resume(inputs)
        elif (start := recipe.starting_weights(options.start)) is not None:
            self.task.start_from(start)

    def _resume(self, inputs: Mapping[str, Any]) -> None:
        """Restore the checkpoint, or exit if its recipe text or data checksums are not `inputs`."""
        state = torch.load(self.checkpoint, self.options.device, weights_only=True)
        self.record = json.loads(state["record"])
        if any(self.record[key] != value for key, value in inputs.items()):
            raise SystemExit(
                f"{self.checkpoint} is from another recipe or other data; move it away"
            )
        self.trainer.restore(state)

    def train(self) -> Path:
        """Take the remaining steps, and return the path of the weights file."""
        trainer, steps = self.trainer, self.trainer.schedule.steps
        last = min(self.options.stop_at or steps, steps)
        shards = getattr(self.task, "shards", [self.task.loss])
        losses, began = [], time.process_time() - self.record["cpu_seconds"]
        prepare = functools.partial(_prepare_thread, self.options.device)
        with ThreadPoolExecutor(len(shards), initializer=prepare) as pool:
            run = trainer.run(*shards, each=pool.map if len(shards) > 1 else map)
            for loss in itertools.islice(run, max(last - trainer.step, 0)):
                losses.append(loss)
                if trainer.step % SAVE_EVERY == 0 or trainer.step == last:
                    seconds = self.record["cpu_seconds"] = round(time.process_time() - began)
                    print(f"step {trainer.step} of {steps}: loss {fmean(losses):.4f}, {seconds} s")
                    losses.clear()
                    self.save_checkpoint()
                if trainer.step % VALIDATE_EVERY == 0 and trainer.step < last:
                    self._write_weights(QUICK_STRIDE)
        self._write_weights(1 if trainer.step == steps else QUICK_STRIDE)
        return self.weights_file

    def save_checkpoint(self) -> None:
        """Replace the checkpoint atomically, so that a run that is killed can always resume."""
        self.options.output.mkdir(parents=True, exist_ok=True)
        partial = self.checkpoint.with_suffix(".partial")
        torch.save({**self.trainer.state(), "record": json.dumps(self.record)}, partial)
        partial.replace(self.checkpoint)

    def _write_weights(self, stride: int) -> None:
        """Validate the averaged weights, and write them with the record of how they were made.

        The blind model is scored by its false alarms, on one in `stride` of the validation crops.
        The others are scored by their loss on batches that the schedule never reaches.
        """
        steps = self.trainer.schedule.steps
        with self.trainer.averaged(), torch.no_grad():
            arrays = arrays_of(self.task.model)
            if self.is_blind:
                crops = validation.crops_of(self.options.corpus)[::stride]
                scores = validation.quick_scores(crops, arrays)
            else:
                unused_steps = range(steps, steps + min(steps, VALIDATION_BATCHES))
                scores = {
                    "loss": f"{fmean(self.task.loss(step).item() for step in unused_steps):.4f}"
                }
        print("validation:", "; ".join(f"{name}: {score}" for name, score in scores.items()))
        record = self.record | {"steps": self.trainer.step, "scores": scores}
        provenance = np.frombuffer(json.dumps(record, indent=1).encode(), np.uint8)
        np.savez_compressed(self.weights_file, provenance=provenance, **arrays)
