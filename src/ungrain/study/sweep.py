"""Places the columns of a comparison along an axis of noise strength, for plotting."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ungrain.specs.spec import NoiseChain, text_of
from ungrain.study.compare import Row

FACTORS = (0.25, 0.5, 1.5, 2)
DECIBELS = (-6, -3, 3, 6)


def _place(noise: NoiseChain) -> tuple[str, str, float]:
    """The chain without its first step's strength, that strength's key, and its value."""
    first = noise[0]
    key = "snr" if "snr" in first.given else first.entry.strength
    rest = replace(first, given={k: v for k, v in first.given.items() if k != key})
    return text_of((rest, *noise[1:]), full=False), key, first[key]


def widened(noises: Sequence[NoiseChain]) -> list[NoiseChain]:
    """More strengths of each noise that is given at only one, since a line needs several."""
    counts = Counter(_place(noise)[:2] for noise in noises)
    more = []
    for noise in noises:
        family, key, value = _place(noise)
        low, high = noise[0].entry.parameters[key].about.bounds
        values = (
            [value + step for step in DECIBELS] if key == "snr" else [value * f for f in FACTORS]
        )
        if counts[family, key] == 1:
            more += [
                (noise[0].updated(**{key: round(v, 9)}), *noise[1:])
                for v in values
                if low <= v <= high and v != value
            ]
    return more


def strengths(rows: Sequence[Row], noises: Sequence[NoiseChain]) -> dict[str, tuple[str, float]]:
    """For each column, the name of its axis and its place along it."""
    places = {}
    for noise in noises:
        family, key, value = _place(noise)
        places[text_of(noise)] = f"{key} of {family}", value
    for row in rows:
        metric, score = next(iter(row.scores.items()))
        # A file has no stated strength; its first row is the file itself.
        places.setdefault(row.noise, (f"{metric.upper()} of the noisy file", score or 0))
    return places
