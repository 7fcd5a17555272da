"""Train one of the shipped networks. Run it again with the same options to resume.

python training/train.py blind-grey --images PHOTOGRAPHS --pairs PAIRS --start grey --steps 20000
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from designs import DESIGNS
from diet import Diet
from lessons import LESSONS
from model import Model
from muon import Muon

from ungrain.network.runtime import WEIGHTS

MUON_RATE, ADAM_RATE, WEIGHT_DECAY = 0.004, 0.001, 0.03
WARM_UP, COOL_DOWN_SHARE = 100, 0.7
SAVE_EVERY = 250


def rate_at(step: int, steps: int) -> float:
    """A short rise, a plateau, and a straight fall to zero."""
    return min((step + 1) / WARM_UP, 1, (steps - step) / (COOL_DOWN_SHARE * steps))


def train(
    name: str, model: Model, diet: Diet, steps: int, seed: int, haste: float, checkpoint: Path
) -> None:
    arrays = model.arrays()
    inner = {
        key: weight
        for key, weight in arrays.items()
        if weight.ndim == 4 and not key.startswith(("tail", "hint", "context"))
    }
    muon = Muon(inner.values(), WEIGHT_DECAY)
    adam = torch.optim.Adam([arrays[key] for key in arrays if key not in inner], betas=(0.9, 0.99))
    start, losses = 0, []
    if checkpoint.exists():
        state = torch.load(checkpoint, weights_only=True)
        model.load_state_dict(state["network"])
        adam.load_state_dict(state["adam"])
        muon.velocities, start = state["muon"], state["step"]

    for step in range(start, steps):
        # Seeded by the step, so a resumed run sees the same batches.
        loss = LESSONS[name](model, diet, np.random.default_rng([seed, step]))
        model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, error_if_nonfinite=True)
        rate = rate_at(step, steps) * haste
        adam.param_groups[0]["lr"] = ADAM_RATE * rate
        adam.step()
        muon.step(MUON_RATE * rate)
        losses.append(loss.item())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == steps:
            state = {"network": model.state_dict(), "adam": adam.state_dict()}
            partial = checkpoint.with_suffix(".partial")
            torch.save({**state, "muon": muon.velocities, "step": step + 1}, partial)
            partial.replace(checkpoint)
            print(f"step {step + 1}  loss {np.mean(losses):.4f}  cpu {time.process_time():.0f} s")
            losses.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=DESIGNS)
    parser.add_argument("--images", type=Path, required=True, help="a folder of clean PNG files")
    parser.add_argument("--pairs", type=Path, required=True, help="*_real.png beside *_mean.png")
    parser.add_argument("--start", choices=DESIGNS, help="shipped weights to go on from")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--haste", type=float, default=1, help="a factor for the learning rates")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/checkpoints"))
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)
    cv2.setNumThreads(1)
    model = Model(DESIGNS[options.model])
    if options.start:
        model.start_from(np.load(WEIGHTS / f"{options.start}.npz"))
    options.checkpoints.mkdir(parents=True, exist_ok=True)
    checkpoint = options.checkpoints / f"{options.model}.pt"
    diet = Diet(options.images, options.pairs, options.seed)
    train(options.model, model, diet, options.steps, options.seed, options.haste, checkpoint)


if __name__ == "__main__":
    main()
