"""`dust` and `descreen` against the usual plain methods, tuned on the truth for each picture.

python -m benchmarks.scans IMAGES [PART…]
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage

import ungrain
from benchmarks import scanned
from benchmarks.tables import Rows, load, main, psnr
from training.tasks.dust import read_outlines
from ungrain.image.raster import Array

MARKS = 150
"""The number of marks of dust that are laid on each picture."""


def thresholded_medians(scan: Array, sign: int) -> Iterator[Array]:
    """Yield the scan as a thresholded median cleans it, at each of a grid of settings.

    The median replaces only the pixels that differ from it by more than a threshold, and at some
    settings their neighbours. `sign` is 1 for light dust and −1 for dark.
    """
    for size in 3, 5, 7, 11, 15, 21:
        median = cv2.medianBlur(scan, size)
        excess = sign * (scan - np.float32(median)).mean(axis=2)
        for threshold, reach in itertools.product((15, 25, 40, 55, 70, 90, 120), (1, 3)):
            found = ndimage.maximum_filter(excess > threshold, reach)
            yield np.where(found[:, :, None], median, scan)


def dust(images: Path) -> Rows:
    """Tabulate `dust` against the best thresholded median, and what it changes on clean film."""
    yield ["Kodak with grain, mean PSNR (dB)", "dusty", "thresholded median", "dust", "least lead"]
    kinds = read_outlines(images / "damaged" / "outlines.json.gz", held_out=True)
    outlines, rng = [each for kind in kinds.values() for each in kind], np.random.default_rng(0)
    films = [scanned.with_grain(x, seed=i) for i, x in enumerate(load(images / "kodak"))]
    for (shade, tone), scale in itertools.product((("light", 250), ("dark", 10)), (0.3, 0.6, 1)):
        scores = []
        for seed, film in enumerate(films):
            marks = [scale * outlines[i] for i in rng.choice(len(outlines), MARKS)]
            scan = scanned.with_dust(film, scanned.cover(film.shape, marks, seed), tone)
            baseline = max(psnr(film, x) for x in thresholded_medians(scan, np.sign(tone - 128)))
            scores.append((psnr(film, scan), baseline, psnr(film, ungrain.denoise(scan, "dust"))))
        yield _row(f"{shade}, outlines at {scale:g} of their size", scores)
    changed = [np.mean((ungrain.denoise(film, "dust") != film).any(axis=2)) for film in films]
    yield [
        "no dust: pixels changed, mean and most",
        "",
        "",
        f"{fmean(changed):.3%}",
        f"{max(changed):.3%}",
    ]


def descreen(images: Path) -> Rows:
    """Tabulate `descreen` against the best Gaussian blur, on simulated halftones and dither."""
    yield ["Kodak, mean PSNR (dB)", "scan", "Gaussian blur", "descreen", "least lead"]
    colour = load(images / "kodak")
    grey = [np.asarray(Image.fromarray(x).convert("L")) for x in colour]
    conditions = {
        f"{name}, period {period:g}": [(x, scanned.printed(x, period, angles)) for x in cleans]
        for name, cleans, angles in (("colour", colour, (15, 75, 0)), ("grey", grey, (45,)))
        for period in (3, 4.5, 8, 12)
    }
    conditions["one bit, error diffusion"] = [(x, scanned.dithered(x)) for x in grey]
    for name, pairs in conditions.items():
        scores = []
        for clean, scan in pairs:
            blurs = (cv2.GaussianBlur(scan, (0, 0), sigma) for sigma in np.geomspace(0.7, 7, 40))
            baseline, ours = max(psnr(clean, x) for x in blurs), ungrain.denoise(scan, "descreen")
            scores.append((psnr(clean, scan), baseline, psnr(clean, ours)))
        yield _row(name, scores)


def _row(name: str, scores: list[tuple[float, float, float]]) -> list[str]:
    """Format the mean PSNRs of the scan, the baseline and ungrain, and ungrain's least lead."""
    lead = min(ours - baseline for _, baseline, ours in scores)
    return [name, *(f"{x:.2f}" for x in np.mean(scores, axis=0)), f"{lead:+.2f}"]


if __name__ == "__main__":
    main(__doc__, [dust, descreen], with_images=True)
