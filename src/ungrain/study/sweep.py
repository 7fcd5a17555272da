"""Places the columns of a comparison along an axis of noise strength, for plotting."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ungrain.specs.spec import NoiseChain, text_of
from ungrain.study.compare import Row

FACTORS = (0.25, 0.5, 1.5, 2)
"""The multiples of a noise's strength that `widened` adds."""
DECIBELS = (-6, -3, 3, 6)
"""The offsets from a noise's SNR that `widened` adds, where an SNR sets the strength."""


def _split_strength(noise: NoiseChain) -> tuple[str, str, float]:
    """Split a noise chain into (its spec without the strength, the strength's key, its value).

    The strength is that of the first step.
    """
    first = noise[0]
    key = "snr" if "snr" in first.given else first.entry.strength
    rest = replace(first, given={k: v for k, v in first.given.items() if k != key})
    return text_of((rest, *noise[1:]), full=False), key, first[key]


def widened(noises: Sequence[NoiseChain]) -> list[NoiseChain]:
    """Return extra strengths of each noise given at only one, since a plot needs several."""
    counts = Counter(_split_strength(noise)[:2] for noise in noises)
    more = []
    for noise in noises:
        family, key, value = _split_strength(noise)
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
    """Map each column's name to (the label of its x axis, its x value) for a plot.

    A noisy file has no stated strength, so its own score on the first metric is used.
    """
    places = {}
    for noise in noises:
        family, key, value = _split_strength(noise)
        places[text_of(noise)] = f"{key} of {family}", value
    for row in rows:
        metric, score = next(iter(row.scores.items()))
        # A file has no stated strength; its first row is the file itself.
        places.setdefault(row.noise, (f"{metric.upper()} of the noisy file", score or 0))
    return places
