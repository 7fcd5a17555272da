"""Train a shipped model from its recipe. Run the same command again to resume.

python -m training training/recipes/blind.toml --images IMAGES
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import torch

from training.recipe import Recipe
from training.run import Options, Run


def main() -> None:
    parser, defaults = argparse.ArgumentParser(description=__doc__), Options()
    parser.add_argument("recipe", type=Path)
    for name, about in {
        "corpus": "the crops from `python -m training.data` (default: %(default)s)",
        "images": "the data that is not in the corpus; docs/training.md lists it",
        "output": "where the checkpoint and the weights go (default: %(default)s)",
    }.items():
        default = getattr(defaults, name)
        parser.add_argument(f"--{name}", type=Path, default=default, metavar="FOLDER", help=about)
    parser.add_argument(
        "--start", type=Path, metavar="FILE", help="a copy of the recipe's starting weights"
    )
    parser.add_argument("--device", default=defaults.device, help="cpu, cuda, cuda:1 or mps")
    parser.add_argument("--stop-at", type=int, metavar="STEP", help="stop early, as for a trial")
    options = vars(parser.parse_args())
    try:
        torch.empty(0, device=options["device"])
    except (RuntimeError, AssertionError) as error:
        parser.error(f"--device {options['device']}: {str(error).splitlines()[0]}")
    sys.stdout.reconfigure(line_buffering=True)
    weights = Run(Recipe.read(options.pop("recipe")), Options(**options)).train()
    print(f"To ship it, copy {weights} to src/ungrain/network/weights/.")


if __name__ == "__main__":
    main()
