"""Train a shipped model from its recipe. Run the same command again to resume.

python -m training training/recipes/blind.toml IMAGES
"""

from __future__ import annotations

import argparse
import hashlib
import importlib
import json
import subprocess
import sys
import time
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import cv2
import numpy as np
import torch

from ungrain.learning.loop import Schedule, Trainer
from ungrain.learning.modules import arrays_of

SAVE_EVERY, VALIDATE_EVERY = 500, 10_000


def data_files(recipe: Mapping[str, Any], images: Path) -> dict[str, list[Path]]:
    for pattern in (each for patterns in recipe["data"].values() for each in patterns):
        if not any(images.glob(pattern)):
            raise SystemExit(f"{images} holds nothing that matches {pattern}")
    return {
        role: [path for pattern in patterns for path in sorted(images.glob(pattern))]
        for role, patterns in recipe["data"].items()
    }


def checksum(paths: Sequence[Path]) -> dict[str, Any]:
    """The SHA-256 of the files' bytes, one after another."""
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes())
    return {"files": len(paths), "sha256": digest.hexdigest()}


def revision() -> str:
    """The commit that is checked out, marked if files differ from it."""
    command = "git", "describe", "--always", "--dirty", "--exclude=*"
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    return done.stdout.strip() or "unknown"


def scores(task: Any, images: Path, steps: int, quick: bool) -> dict[str, float]:
    """The panel's, for a task that has them; else the loss on batches past the last."""
    if hasattr(task, "scores"):
        return task.scores(images, quick)
    with torch.no_grad():
        losses = [task.loss(steps + i).item() for i in range(min(steps, 20 if quick else 100))]
    return {"loss": round(fmean(losses), 4)}


def save_checkpoint(path: Path, trainer: Trainer, record: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    torch.save({**trainer.state(), "record": json.dumps(record)}, partial)
    partial.replace(path)


def train(recipe_file: Path, images: Path, folder: Path) -> Path:
    """Writes the weights into `folder`, beside the checkpoint, and returns their path."""
    recipe = tomllib.loads(text := recipe_file.read_text("utf-8"))
    files = data_files(recipe, images)
    torch.manual_seed(recipe["seed"])
    task = importlib.import_module(f"training.{recipe['task']}_task").Task(recipe, files)
    trainer = Trainer(task.model, Schedule(**recipe["schedule"]))
    inputs = {"recipe": text, "data": {role: checksum(paths) for role, paths in files.items()}}
    record = {**inputs, "revision": revision(), "cpu_seconds": 0}
    if (checkpoint := folder / f"{recipe_file.stem}.pt").exists():
        state = torch.load(checkpoint, weights_only=True)
        record = json.loads(state["record"])
        if any(record[key] != value for key, value in inputs.items()):
            raise SystemExit(f"{checkpoint} is from another recipe or other data; move it away")
        trainer.restore(state)
    elif "starts_from" in recipe:
        first = train(recipe_file.with_name(recipe["starts_from"]), images, folder)
        state = torch.load(first.with_suffix(".pt"), weights_only=True)
        task.model.load_state_dict(state["model"])
        record["starts_from"] = json.loads(state["record"])

    losses, steps, earlier = [], trainer.schedule.steps, record["cpu_seconds"]
    for loss in trainer.run(task.loss):
        losses.append(loss)
        if trainer.step % SAVE_EVERY == 0 or trainer.step == steps:
            record["cpu_seconds"] = round(earlier + time.process_time())
            save_checkpoint(checkpoint, trainer, record)
            print(f"step {trainer.step}  loss {fmean(losses):.4f}  {record['cpu_seconds']} s")
            losses.clear()
        if trainer.step % VALIDATE_EVERY == 0:
            print(json.dumps(scores(task, images, steps, quick=True)))

    # Plain arrays with no pickle, and the record of where they came from as JSON.
    record["scores"] = scores(task, images, steps, quick=False)
    provenance = np.frombuffer(json.dumps(record, indent=1).encode(), np.uint8)
    weights = checkpoint.with_suffix(".npz")
    np.savez_compressed(weights, provenance=provenance, **arrays_of(task.model))
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", type=Path)
    parser.add_argument("images", type=Path, help="the folder that the recipe's data lies under")
    parser.add_argument("--output", type=Path, default=Path("build/models"), metavar="FOLDER")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    weights = train(options.recipe, options.images, options.output)
    print(f"To ship it, copy {weights} to src/ungrain/network/weights/.")


if __name__ == "__main__":
    main()
