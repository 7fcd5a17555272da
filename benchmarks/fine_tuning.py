"""`fine-tuned` against `auto`, on pictures that it was not trained on.

python -m benchmarks.fine_tuning IMAGES [PART…]
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage

import ungrain
from benchmarks.scanned import as_bytes
from benchmarks.sets import REAL_SETS, Case, sets
from benchmarks.tables import Rows, load, main
from ungrain.engine import Settings
from ungrain.image import arrays
from ungrain.image.raster import Array
from ungrain.specs.saved import parse_filters
from ungrain.study.tuning.fine_tuning import Shots, fine_tune

HEADER = "auto", "fine-tuned", "gain", "seconds"
FRAMES, PAN = 8, (1.3, 2.6)
"""The moving stack's number of frames, and its shift from each to the next in rows and columns."""


def _row(
    name: str, pairs: Sequence[tuple[Array, Array | None]], cases: Sequence[Case]
) -> list[str]:
    """Fine-tune on `pairs`, and return a row that compares the result with `auto` on `cases`.

    A pair is a noisy picture and its reference or second shot, or a noisy stack and None.
    """
    shots = [Shots(*(arrays.to_stack(x) for x in pair if x is not None)) for pair in pairs]
    start = time.perf_counter()
    spec = fine_tune(parse_filters("fine-tuned"), shots, Settings(jobs=1)).spec
    seconds = time.perf_counter() - start
    old, new = (fmean(x.psnr(ungrain.denoise(x.noisy, f)) for x in cases) for f in ("auto", spec))
    return [name, f"{old:.2f}", f"{new:.2f}", f"{new - old:+.2f}", f"{seconds:.0f}"]


def instruments(images: Path) -> Rows:
    """Tabulate the gain on each set in `real/`: tuned on half of its pairs, scored on the rest."""
    yield ["trained on every second pair, mean PSNR on the others (dB)", *HEADER]
    for name in REAL_SETS:
        if name.startswith("real/"):
            cases = list(sets(images)[name]())
            yield _row(name, [(x.noisy, x.clean) for x in cases[::2]], cases[1::2])


def with_ripples(clean: Array, rng: np.random.Generator) -> Array:
    """Add noise in a narrow band of slanted frequencies, like a weave, and faint white noise."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, clean.shape), indexing="ij")
    band = np.exp(-(np.hypot(down - 0.1, across - 0.17) ** 2) / (2 * 0.025**2))
    ripples = np.fft.ifft2(np.fft.fft2(rng.normal(size=clean.shape)) * band).real
    return as_bytes(rng.normal(clean + 12 * ripples / ripples.std(), 3))


def teachers(images: Path) -> Rows:
    """Tabulate the gain from each kind of training data: references, second shots or a stack."""
    yield ["Set12 under slanted ripples, mean PSNR (dB)", *HEADER]
    rng, scenes = np.random.default_rng(0), [np.float32(x) for x in load(images / "set12")]
    cases = [Case("", x, with_ripples(x, rng)) for x in scenes[:7]]
    shots = [(with_ripples(x, rng), x) for x in scenes[7:]]
    yield _row("clean references", [(noisy, as_bytes(x)) for noisy, x in shots], cases)
    yield _row("second shots", [(noisy, with_ripples(x, rng)) for noisy, x in shots], cases)
    panned = (ndimage.shift(scenes[9], np.multiply(PAN, i), mode="mirror") for i in range(FRAMES))
    yield _row("a moving stack", [(np.stack([with_ripples(x, rng) for x in panned]), None)], cases)


if __name__ == "__main__":
    main(__doc__, [instruments, teachers], with_images=True)
