"""The panel: every real, compressed, synthetic and clean set, scored picture by picture.

    python -m benchmarks.panel IMAGES [SET…] [--pictures] [--weights FILE]

Each score stands beside a plain method tuned on the truth, and beside the last release. The sets
in `real/` may guide choices. The others are test sets: score them once, when the choices are made.
"""

from __future__ import annotations

import argparse
import functools
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

import ungrain
from benchmarks import corruptions
from training.validation import UNCHANGED, using_weights
from ungrain.image.raster import Array

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "build" / "panel"
LAST_RELEASE = "15b8570"
"""The commit of the release that the `release` column scores."""
REAL_SETS = (
    *(
        f"real/{name}"
        for name in ("fluorescence", "compact-camera", "oct", "ct", "render", "low-light")
    ),
    *("phone-noise", "camera-noise", "microscope-noise"),
)
CT_PEAK = 400
"""The peak value for the PSNR of CT: the width of a soft-tissue window, in Hounsfield units."""
SET12_NOISES = (
    *(f"gaussian:sigma={sigma}" for sigma in (10, 25, 50)),
    "poisson:peak=30",
    "speckle:sigma=0.2",
    "contaminated:lambda=0.2,sigma=10",
    "salt-pepper:amount=0.3",
    "impulse:amount=0.2",
    "gaussian:sigma=15+salt-pepper:amount=0.1",
)
KODAK_NOISES = "gaussian:sigma=25", "grain:sigma=4,size=1", "grain:sigma=6,size=2", "camera:sigma=8"
QUALITIES = 10, 30, 75, 90, 95


@dataclass(frozen=True)
class Case:
    """One test picture: its clean and noisy versions, and the peak value for its PSNR."""

    name: str
    clean: Array
    noisy: Array
    peak: float = 255

    def psnr(self, result: Array) -> float:
        """Return the PSNR of `result` against the clean picture in dB, capped at `UNCHANGED`."""
        error = np.square(np.subtract(result, self.clean, dtype=np.float64)).mean()
        return min(float(10 * np.log10(self.peak**2 / max(error, 1e-20))), UNCHANGED)


def _read(path: Path) -> Array:
    return np.asarray(ungrain.read(path))


def _pairs(folder: Path) -> Iterator[Case]:
    """Yield a case for each noisy `NAME_real` file in a folder, with `NAME_mean` as its truth."""
    for path in sorted(folder.glob("*_real.*")):
        clean = _read(path.with_name(path.name.replace("_real", "_mean")))
        name = path.stem.removesuffix("_real")
        yield Case(name, clean, _read(path), CT_PEAK if folder.name == "ct" else 255)


def _exported(folder: Path, export: Callable[[Array], Array]) -> Iterator[Case]:
    """Yield a folder's real pairs, with `export` applied to both pictures of each."""
    for case in _pairs(folder):
        yield Case(case.name, export(case.clean), export(case.noisy), case.peak)


def _corrupted(folder: Path, corrupt: Callable[[Array, int], Array]) -> Iterator[Case]:
    """Yield a case for each PNG in a folder, made noisy by `corrupt(clean, seed)`."""
    for seed, path in enumerate(sorted(folder.glob("*.png"))):
        clean = _read(path)
        yield Case(path.stem, clean, corrupt(clean, seed))


def _darkened(folder: Path, spec: str) -> Iterator[Case]:
    """Yield a case for each PNG in a folder, dimmed to a tenth and then given the noise `spec`."""
    for seed, case in enumerate(_corrupted(folder, lambda clean, _: clean // 10 + 15)):
        yield Case(case.name, case.noisy, ungrain.add_noise(case.noisy, spec, seed))


def _words(function: Callable[..., Array]) -> str:
    return function.__name__.replace("_", " ")


def sets(images: Path) -> dict[str, Callable[[], Iterator[Case]]]:
    """Return every set of the panel by its name, as a function that yields the set's cases."""

    def of(
        folder: str, corrupt: Callable[..., Array], *settings: object
    ) -> Callable[[], Iterator[Case]]:
        return functools.partial(_corrupted, images / folder, functools.partial(corrupt, *settings))

    found = {name: functools.partial(_pairs, images / name) for name in REAL_SETS}
    exports = {"real/low-light": corruptions.green_alone, "real/fluorescence": corruptions.in_green}
    for folder, export in exports.items():
        found[f"{folder}, {_words(export)}"] = functools.partial(_exported, images / folder, export)
    for folder in "classic5", "kodak":
        found |= {
            f"{folder}, JPEG {q}": of(folder, corruptions.compressed, "JPEG", q) for q in QUALITIES
        }
    found["kodak, WebP 50"] = of("kodak", corruptions.compressed, "WEBP", 50)
    found |= {
        f"set12, {noise}": of("set12", corruptions.with_noise, noise) for noise in SET12_NOISES
    }
    found |= {
        f"kodak, {noise}": of("kodak", corruptions.with_noise, noise) for noise in KODAK_NOISES
    }
    for folder, kinds in ("kodak", corruptions.IN_COLOUR), ("set12", corruptions.IN_GREY):
        found |= {f"{folder}, {_words(each)}": of(folder, each) for each in kinds}
    found["set12, in the dark"] = functools.partial(
        _darkened, images / "set12", "gaussian:sigma=2.5"
    )
    for folder in "set12", "classic5", "kodak", "free":
        found[f"{folder}, clean"] = of(folder, lambda clean, _: clean)
    return found


def climb(score: Callable[[int], float], start: int, count: int) -> int:
    """Hill-climb from the index `start`, and return an index below `count` where `score` peaks.

    The peak is a local one. `score` is called more than once for an index, so it should be cached.
    """
    for direction in (1, -1):
        while 0 <= start + direction < count and score(start + direction) > score(start):
            start += direction
    return start


def baseline_psnr(case: Case) -> float:
    """Return the better PSNR of a Gaussian blur and total variation, each tuned on the truth."""
    from skimage.restoration import denoise_tv_chambolle

    x, rungs = np.atleast_3d(np.float32(case.noisy)), 1.15 ** np.arange(-16, 24)
    error = float(np.std(case.noisy - np.float32(case.clean)))
    methods = (
        lambda rung: ndimage.gaussian_filter(x, (rung, rung, 0)),
        lambda rung: denoise_tv_chambolle(x, error * rung, channel_axis=-1),
    )

    def best(method: Callable[[float], Array]) -> float:
        score = functools.cache(
            lambda i: case.psnr(np.rint(method(rungs[i])).reshape(case.clean.shape))
        )
        return score(climb(score, 14, len(rungs)))

    return max(map(best, methods)) if error else UNCHANGED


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


def cached(score: Callable[[Case], float], case: Case) -> float:
    """Return `score(case)`, cached on disk under the function's name and a hash of the pictures."""
    digest = hashlib.sha256(case.clean.tobytes() + case.noisy.tobytes()).hexdigest()[:16]
    if not (path := CACHE / f"{score.__name__}-{digest}.json").exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(score(case)))
    return json.loads(path.read_text())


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
                    cached(baseline_psnr, case),
                    cached(release_psnr, case),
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
        "plain",
        "release",
        options.filter,
        "least gain",
        "least lead",
    )
    print(f"| {' | '.join(header)} |\n| --- |{' ---: |' * (len(header) - 1)}")
    with using_weights(np.load(options.weights) if options.weights else None):
        for name, cases in sets(options.images).items():
            if any(word in name for word in options.sets or [""]) and (chosen := list(cases())):
                for cells in rows(name, chosen, options.filter, options.pictures):
                    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
