"""Train a shipped model from its recipe. Run the same command again to resume.

python -m training training/recipes/blind.toml IMAGES
"""

from __future__ import annotations

import argparse
import hashlib
import importlib
import itertools
import json
import subprocess
import sys
import time
import tomllib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import cv2
import numpy as np
import torch

from ungrain.learning.loop import Schedule, Trainer
from ungrain.learning.modules import arrays_of
from ungrain.network.runtime import networks_in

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


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key, and the tables of `[[mixture]]` by their names."""
    result = {**base, **changes}
    for key in base.keys() & changes.keys():
        if key == "mixture":
            named = ({each["name"]: each for each in side[key]} for side in (base, changes))
            result[key] = list(merged(*named).values())
        elif isinstance(base[key], dict):
            result[key] = {**base[key], **changes[key]}
    return result


def read_recipe(path: Path) -> dict[str, Any]:
    """A recipe that `starts_from` another need give only what differs."""
    recipe = tomllib.loads(path.read_text("utf-8"))
    if "starts_from" in recipe:
        return merged(read_recipe(path.with_name(recipe["starts_from"])), recipe)
    return recipe


def prepare_thread() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def first_stage(
    recipe_file: Path, images: Path, folder: Path, until: int | None
) -> dict[str, np.ndarray]:
    """The weights of this recipe in `folder`, which are trained first if they are not there."""
    weights = folder / f"{recipe_file.stem}.npz"
    arrays = dict(
        np.load(weights if weights.exists() else train(recipe_file, images, folder, until))
    )
    record = json.loads(arrays["provenance"].tobytes())
    if until and record["steps"] != until:
        raise SystemExit(f"{weights} is from step {record['steps']}, not {until}; move it away")
    if tomllib.loads(record["recipe"]) != tomllib.loads(recipe_file.read_text("utf-8")):
        raise SystemExit(f"{weights} is from another recipe; move it away")
    return arrays


def starting_weights(
    recipe_file: Path, images: Path, folder: Path
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Those that a recipe `starts_from`, and their record.

    The mean of two stages' weights beats either on most sets (Wortsman et al., 2022).
    """
    own = tomllib.loads(recipe_file.read_text("utf-8"))
    earlier = recipe_file.with_name(own["starts_from"])
    arrays = first_stage(earlier, images, folder, own.get("at_step"))
    shares = own.get("averaged_with", {})
    shares = {shares: 0.5} if isinstance(shares, str) else shares
    floats = [name for name, values in arrays.items() if values.dtype.kind == "f"]
    arrays |= {name: np.float32(arrays[name]) * (1 - sum(shares.values())) for name in floats}
    for file, share in shares.items():
        other = first_stage(recipe_file.with_name(file), images, folder, None)
        arrays |= {name: arrays[name] + np.float32(other[name]) * share for name in floats}
    return arrays, json.loads(arrays["provenance"].tobytes())


def fit(
    recipe_file: Path, images: Path, folder: Path, until: int | None
) -> tuple[Any, dict[str, Any]]:
    """The trained task and its record. It goes on from the checkpoint in `folder`, if any."""
    recipe, text = read_recipe(recipe_file), recipe_file.read_text("utf-8")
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
        first, record["starts_from"] = starting_weights(recipe_file, images, folder)
        for name, network in networks_in(first).items():
            task.model.get_submodule(name).load_arrays(network.weights)

    shards, steps = getattr(task, "shards", [task.loss]), until or trainer.schedule.steps
    losses, began = [], time.process_time() - record["cpu_seconds"]
    with ThreadPoolExecutor(len(shards), initializer=prepare_thread) as pool:
        run = trainer.run(*shards, each=pool.map if len(shards) > 1 else map)
        for loss in itertools.islice(run, steps - trainer.step):
            losses.append(loss)
            if trainer.step % SAVE_EVERY == 0 or trainer.step == steps:
                record["cpu_seconds"] = round(time.process_time() - began)
                save_checkpoint(checkpoint, trainer, record)
                print(f"step {trainer.step}  loss {fmean(losses):.4f}  {record['cpu_seconds']} s")
                losses.clear()
            if trainer.step % VALIDATE_EVERY == 0 and trainer.step < steps:
                print(json.dumps(scores(task, images, steps, quick=True)))
    return task, record | {"steps": steps}


def train(recipe_file: Path, images: Path, folder: Path, until: int | None = None) -> Path:
    """Writes the weights into `folder`, beside the checkpoint, and returns their path."""
    task, record = fit(recipe_file, images, folder, until)
    # Plain arrays with no pickle, and the record of where they came from as JSON.
    record["scores"] = scores(task, images, record["steps"], quick=False)
    provenance = np.frombuffer(json.dumps(record, indent=1).encode(), np.uint8)
    weights = folder / f"{recipe_file.stem}.npz"
    np.savez_compressed(weights, provenance=provenance, **arrays_of(task.model))
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", type=Path)
    parser.add_argument("images", type=Path, help="the folder that the recipe's data lies under")
    parser.add_argument("--output", type=Path, default=Path("build/models"), metavar="FOLDER")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    prepare_thread()
    cv2.setNumThreads(1)
    weights = train(options.recipe, options.images, options.output)
    print(f"To ship it, copy {weights} to src/ungrain/network/weights/.")


if __name__ == "__main__":
    main()
