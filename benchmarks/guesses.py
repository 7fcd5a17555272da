"""How often each of `auto`'s guesses is wrong: its false alarms, and its misses.

python -m benchmarks.guesses [--corpus FOLDER]

False alarms are counted on the whole corpus: clean, as JPEG, and with faint noise. Misses are
counted on the validation photographs, with each fault simulated at random strengths.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import ungrain
from benchmarks import scanned
from benchmarks.tables import Rows, print_table
from training.data.corpus import DEFAULT_FOLDER
from training.validation import WAYS, crops_of, read_crop
from ungrain.engine import Pipeline, Settings
from ungrain.image.arrays import to_stack
from ungrain.image.raster import Array
from ungrain.specs.plan import Plan
from ungrain.specs.saved import parse_filters

SIMULATED = 100
"""The number of photographs on which each fault is simulated, to count the misses."""


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _with_noise(rng: Generator, picture: Array, spec: str = "") -> Array:
    """Add the noise that `spec` names, if any, and Gaussian noise of sigma up to 6 grey levels."""
    specs = [*filter(None, [spec]), f"gaussian:sigma={rng.uniform(0, 6)}"]
    return ungrain.add_noise(picture, specs, int(rng.integers(2**31)))


def printed(rng: Generator, photograph: Array) -> Array:
    """Simulate a scan of the photograph in halftone, with a period of 3 to 12 pixels."""
    return scanned.printed(photograph, _log_uniform(rng, 3, 12), rng.permutation([15, 75, 45]))


def specked_page(rng: Generator, _: Array) -> Array:
    """Draw some lines of text with specks one to three pixels across, in grey or in one bit."""
    sheet, size = Image.new("L", (384, 384), 255), int(rng.integers(14, 30))
    for top in range(10, int(rng.integers(60, 300)), 2 * size):
        text = "".join(rng.choice(list("etaoinshrdlu ,"), 50))
        ImageDraw.Draw(sheet).text((20, top), text, 0, ImageFont.load_default(size))
    page, amount = np.array(sheet), _log_uniform(rng, 2e-4, 4e-3)
    for width in 1, 2, 3:
        page[ndimage.maximum_filter(rng.random(page.shape) < amount / width**2, width)] = 0
    return page if rng.random() < 0.5 else np.where(page < 128, 0, 255).astype(np.uint8)


def salted(rng: Generator, photograph: Array) -> Array:
    spec = f"salt-pepper:amount={_log_uniform(rng, 0.005, 0.3)}"
    return ungrain.add_noise(photograph, spec, int(rng.integers(2**31)))


def striped(rng: Generator, photograph: Array) -> Array:
    keys = f"sigma={_log_uniform(rng, 3, 15)},direction={rng.choice(['rows', 'columns'])}"
    return _with_noise(rng, photograph, f"stripes:{keys}")


def waved(rng: Generator, photograph: Array) -> Array:
    keys = f"amplitude={_log_uniform(rng, 5, 20)},period={_log_uniform(rng, 2.5, 16)}"
    return _with_noise(rng, photograph, f"periodic:{keys},angle={rng.uniform(0, 180)}")


def mosaic(rng: Generator, photograph: Array) -> Array:
    """Sample the photograph as a noisy Bayer mosaic, with red and blue weaker than green."""
    y, x = np.indices(photograph.shape[:2])
    gains = rng.uniform(0.4, 0.8), 1, rng.uniform(0.4, 0.8)
    return _with_noise(rng, np.uint8((np.atleast_3d(photograph) * gains)[y, x, y % 2 + x % 2]))


def padded(rng: Generator, photograph: Array) -> Array:
    """Add noise to the photograph, and then bars of one value above and below it."""
    noisy, width = _with_noise(rng, photograph, "gaussian:sigma=8"), int(rng.integers(12, 80))
    bars = [(width, width), *[(0, 0)] * (photograph.ndim - 1)]
    return np.pad(noisy, bars, constant_values=rng.choice([0, 16, 255]))


def _has_flat_edge(original: Array) -> bool:
    """Whether an area of one value, at least 6 pixels wide, touches the picture's edge."""
    x, size = np.atleast_3d(original), (6, 6, 1)
    flat = (ndimage.maximum_filter(x, size) - ndimage.minimum_filter(x, size) <= 1).all(axis=2)
    return bool(flat[[0, -1]].any() or flat[:, [0, -1]].any())


@dataclass(frozen=True)
class Guess:
    """A fault that `auto` may detect in a picture, with the means to test that detection."""

    name: str
    sign: str
    """The text that appears in `auto`'s spec if it has acted on this guess."""
    advice: str | None
    """The text that appears in `auto`'s advice if it was unsure, or None if it never advises."""
    simulate: Callable[[Generator, Array], Array]
    """A function that makes a picture with this fault from a clean photograph."""
    is_true: Callable[[Array], bool] = lambda _: False
    """A function that says whether a picture of the corpus really has this fault."""


GUESSES = (
    Guess("Print", "descreen", "-f descreen", printed),
    Guess("Specks on a page", "despeckle", "spots=remove", specked_page),
    Guess("Salt and pepper", "repair", None, salted),
    Guess("Stripes", "destripe", "-f destripe", striped),
    Guess("A wave", "notch", "-f notch", waved),
    Guess("A mosaic", "mosaic=yes", None, mosaic),
    Guess("Padding", "padding=skip", None, padded, _has_flat_edge),
)


def plan_for(picture: Array) -> Plan:
    """Return the plan that `auto` makes for this picture, without running it."""
    pipeline = Pipeline(to_stack(picture), Settings(jobs=1))
    return pipeline.decide(pipeline.start(), parse_filters("auto")[0]).plan


def rates(corpus: Path) -> Rows:
    """Tabulate each guess's false alarms on the corpus, and its misses on simulated faults."""
    crops, photographs = crops_of(corpus, "*"), sorted(corpus.glob("validation/photograph/*.png"))
    alarms = {guess.name: dict.fromkeys(WAYS, 0) for guess in GUESSES}
    for original in map(read_crop, crops):
        for way, prepare in WAYS.items():
            spec = plan_for(prepare(original)).spec
            for guess in GUESSES:
                alarms[guess.name][way] += guess.sign in spec and not guess.is_true(original)
    yield [
        "Guess",
        f"False alarms of {len(crops)}: clean",
        *list(WAYS)[1:],
        f"Missed of {SIMULATED}",
        "Of those, advised",
    ]
    for guess in GUESSES:
        missed, advised = _misses(guess, photographs[:SIMULATED])
        yield [guess.name, *map(str, (*alarms[guess.name].values(), missed, advised))]


def _misses(guess: Guess, photographs: Sequence[Path]) -> tuple[int, int]:
    """Count the simulated faults that `auto` does not act on, and those of them it advises on."""
    rng = np.random.default_rng(0)
    plans = [plan_for(guess.simulate(rng, read_crop(path))) for path in photographs]
    missed = [plan for plan in plans if guess.sign not in plan.spec]
    return len(missed), sum(guess.advice in " ".join(x.advice) for x in missed if guess.advice)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
    print_table(rates(parser.parse_args().corpus))


if __name__ == "__main__":
    main()
