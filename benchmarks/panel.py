"""The panel: every real, compressed, synthetic and clean set, scored picture by picture.

    python -m benchmarks.panel IMAGES [SET…] [--pictures] [--weights FILE]

Each score stands beside a baseline, the better of a blur and total variation tuned on the truth,
and beside the last release. The sets in `real/` may guide choices. The others are test sets: score
them once, when the choices are made.
"""

from __future__ import annotations

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import ungrain
from benchmarks.peers import BLUR, TV
from benchmarks.sets import CACHE, SPOTTED_SETS, Case, sets
from benchmarks.tables import ROOT
from training.validation import UNCHANGED, using_weights
from ungrain.image.raster import Array

LAST_RELEASE = "15b8570"
"""The commit of the release that the `release` column scores."""


def baseline_psnr(case: Case) -> float:
    """Return the better PSNR of a Gaussian blur and total variation, each tuned on the truth."""
    if np.array_equal(case.clean, case.noisy):
        return UNCHANGED
    return max(BLUR.tuned_psnr(case), TV.tuned_psnr(case))


def release_psnr(case: Case) -> float:
    """Return the PSNR that the last release's `auto` reaches on this case.

    That release is installed once, from the repository's history.
    """
    if not (site := CACHE / LAST_RELEASE).exists():
        source = f"git+{ROOT.as_uri()}@{LAST_RELEASE}"
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, source],
            check=True,
        )
    with tempfile.TemporaryDirectory() as folder:
        np.save(noisy := Path(folder, "noisy.npy"), case.noisy)
        command = (
            sys.executable,
            "-m",
            "ungrain",
            "denoise",
            noisy,
            "-o",
            (result := Path(folder, "out.npy")),
        )
        subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(site)}, check=True, capture_output=True
        )
        return case.psnr(np.load(result))


def rows(name: str, cases: Sequence[Case], spec: str, each_picture: bool) -> Iterator[list[str]]:
    """Yield a set's row of the table, and then one for each picture if `each_picture` is set.

    A row has the mean PSNRs of the noisy pictures, the baseline, the last release and `spec`. Then
    come `spec`'s least gain over a noisy picture, and its least lead over the baseline.
    """
    with warnings.catch_warnings(action="ignore", category=ungrain.UngrainWarning):
        scores = np.array(
            [
                (
                    case.psnr(case.noisy),
                    baseline_psnr(case),
                    case.cached(LAST_RELEASE, functools.partial(release_psnr, case)),
                    case.psnr(ungrain.denoise(case.noisy, spec)),
                )
                for case in cases
            ]
        )

    def row(label: str, scores: Array) -> list[str]:
        least = (scores[:, 3:] - scores[:, :2]).min(axis=0)
        return [label, *(f"{x:.2f}" for x in scores.mean(axis=0)), *(f"{x:+.2f}" for x in least)]

    yield row(name, scores)
    for case, own in zip(cases if each_picture else (), scores, strict=False):
        yield row(f"  {case.name}", own[None])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path)
    parser.add_argument(
        "sets", nargs="*", help="words that the names of the sets hold; all by default"
    )
    parser.add_argument("--weights", type=Path, help="a blind model to run in place of ours")
    parser.add_argument("--pictures", action="store_true", help="give each picture a row")
    parser.add_argument("--filter", default="auto")
    options = parser.parse_args()
    header = (
        "mean PSNR (dB)",
        "noisy",
        "baseline",
        "release",
        options.filter,
        "least gain",
        "least lead",
    )
    print(f"| {' | '.join(header)} |\n| --- |{' ---: |' * (len(header) - 1)}")
    with using_weights(np.load(options.weights) if options.weights else None):
        for name, cases in sets(options.images).items():
            if any(word in name for word in options.sets or [""]) and (chosen := list(cases())):
                spec = options.filter
                if spec == "auto" and name in SPOTTED_SETS:
                    name, spec = f"{name}, with spots=remove", "auto:spots=remove"
                for cells in rows(name, chosen, spec, options.pictures):
                    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
