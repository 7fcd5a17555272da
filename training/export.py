"""Turn checkpoints into the package's weights files: float16 arrays and the design, no pickle.

python training/export.py blind-grey blind-colour first-look

It also records what PyTorch makes of a seeded input with each file, for the tests.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import torch
from designs import DESIGNS
from model import Model

from ungrain.network.runtime import WEIGHTS
from ungrain.windows import inner

RECORD = Path(__file__).parent.parent / "tests" / "data" / "training-outputs.npz"
RECORDED_SIDE, RECORDED_RIM = 16, 64


def export(name: str, checkpoint: Path) -> None:
    model = Model(DESIGNS[name])
    model.load_state_dict(torch.load(checkpoint, weights_only=True)["network"])
    arrays = {key: x.detach().contiguous().half().numpy() for key, x in model.arrays().items()}
    design = np.frombuffer(model.design.dumps().encode(), np.uint8)
    np.savez_compressed(WEIGHTS / f"{name}.npz", design=design, **arrays)


@torch.no_grad()
def recorded(name: str) -> np.ndarray:
    """The middle of the result, which no padding reaches."""
    model, rng = Model(DESIGNS[name]), np.random.default_rng(0)
    model.start_from(np.load(WEIGHTS / f"{name}.npz"))
    # The package folds from the edge of its margin, so the picture must start in step with that.
    inputs, skip = {}, model.design.margins.get("down", 0) % model.design.grid
    for layer in (layer for layer in model.design.layers if layer.kind == "input"):
        side = (RECORDED_SIDE + 2 * RECORDED_RIM) // layer.step
        planes = rng.uniform(-1, 1, (1, layer.channels, side, side)).astype(np.float32)
        inputs[layer.name.removeprefix("input.")] = torch.from_numpy(
            inner(planes, skip // layer.step)
        )
    rim = (RECORDED_RIM - skip) // model.design.layers[-1].step
    return model(inputs)[0, :, rim:-rim, rim:-rim].numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(DESIGNS)}")
    parser.add_argument("--checkpoints", type=Path, default=Path("build/checkpoints"))
    options = parser.parse_args()
    for name in options.models:
        export(name, options.checkpoints / f"{name}.pt")
    np.savez_compressed(
        RECORD, **{path.stem: recorded(path.stem) for path in WEIGHTS.glob("*.npz")}
    )


if __name__ == "__main__":
    main()
