"""Fits the trained filters of a chain, each pass on the output of the one before."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ungrain.examples import Examples
from ungrain.raster import Array
from ungrain.spec import Chain, untrained
from ungrain.trial import Trial
from ungrain.windows import inner


def train(chain: Chain, trials: Sequence[Trial], seed: int, tick: Callable[[], None]) -> Chain:
    """The chain with each untrained step replaced by one trained step for each of its passes."""
    canvases = [canvas for trial in trials for canvas in trial.canvases]
    truths = [
        truth / trial.reference.scale.level
        for trial in trials
        for truth, _ in trial.reference.aligned(trial.pages)
    ]
    pictures = [canvas.start for canvas in canvases]

    def pairs(margin: int) -> Iterator[tuple[Array, Array]]:
        for canvas, picture, truth in zip(canvases, pictures, truths, strict=True):
            _, height, width = picture.shape
            levels = picture.in_domain("levels")
            planes = levels.padded(slice(0, height), slice(0, width), margin, canvas.border)
            for noisy, clean in zip(planes, truth.transpose(2, 0, 1), strict=False):
                # Where the truth is unknown, the example asks for no change.
                yield noisy, np.where(np.isfinite(clean), clean, inner(noisy, margin))

    done: Chain = ()
    for step in chain:
        fit = step.entry.fit if untrained((step,)) else None
        for _ in range(step["passes"] if fit else 1):
            ready = step
            if fit:
                margin = step.entry.margin(step.values)
                coefficients = fit(Examples(list(pairs(margin)), margin, seed), step.values)
                ready = step.updated(passes=1, coefficients=coefficients)
                tick()
            done = (*done, ready)
            pictures = [
                c.run((ready,), p).stored(c.jobs) for c, p in zip(canvases, pictures, strict=True)
            ]
    return done
