"""The test sets, as pairs of clean and noisy pictures: real, compressed, synthetic and clean."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import ungrain
from benchmarks import corruptions
from benchmarks.tables import ROOT
from training.validation import UNCHANGED
from ungrain.image.raster import Array

CACHE = ROOT / "build" / "scores"
"""The folder that keeps the slow scores of peers and of the last release."""
REAL_SETS = (
    *(
        f"real/{name}"
        for name in ("fluorescence", "compact-camera", "oct", "ct", "render", "low-light")
    ),
    *("phone-noise", "camera-noise", "microscope-noise"),
)
SPOTTED_SETS = "kodak, fireflies", "kodak, hot blots", "set12, blots", "set12, dropouts"
"""The sets whose marks could be part of a scene, and so stay unless `spots=remove` is given."""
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

    def cached(self, name: str, score: Callable[[], float]) -> float:
        """Return `score()`, kept on disk under `name` and a hash of the pictures."""
        digest = hashlib.sha256(self.clean.tobytes() + self.noisy.tobytes()).hexdigest()[:16]
        if not (path := CACHE / f"{name}-{digest}.json").exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(score()))
        return json.loads(path.read_text())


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
