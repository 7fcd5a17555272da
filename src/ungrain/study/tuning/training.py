"""Fits the trained filters of a chain, each pass on the output of the one before."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ungrain.image.depth import GREY_LEVELS
from ungrain.image.raster import Array
from ungrain.specs.declarations import TileFilter
from ungrain.specs.spec import Chain, untrained
from ungrain.specs.training_pairs import Examples
from ungrain.study.tuning.objective import Objective
from ungrain.windows import inner


def train(chain: Chain, objective: Objective, seed: int) -> Chain:
    """Fit a chain's untrained steps on the objective's clean images, and return the new chain.

    Each such step is replaced by one trained step for each of its passes.
    """
    truths = [
        (trial.reference.scale.convert(truth, GREY_LEVELS), trial.settings.border)
        for trial in objective.trials
        for truth, _ in trial.reference.aligned(trial.noisy)
    ]
    drafts = objective.starts

    def pairs(margin: int) -> Iterator[tuple[Array, Array]]:
        for draft, (truth, border) in zip(drafts, truths, strict=True):
            levels, (_, height, width) = draft.planes.in_domain("levels"), draft.planes.shape
            planes = levels.padded(slice(0, height), slice(0, width), margin, border)
            for noisy, clean in zip(planes, truth.transpose(2, 0, 1), strict=False):
                # Where the truth is unknown, the example asks for no change.
                yield noisy, np.where(np.isfinite(clean), clean, inner(noisy, margin))

    done: Chain = ()
    for step in chain:
        entry = step.entry
        fit = entry.fit if isinstance(entry, TileFilter) and untrained((step,)) else None
        for _ in range(step["passes"] if fit else 1):
            ready = step
            if fit and isinstance(entry, TileFilter):
                margin = entry.margin(step.values)
                coefficients = fit(Examples(list(pairs(margin)), margin, seed), step.values)
                ready = step.updated(passes=1, coefficients=coefficients)
            done = (*done, ready)
            drafts = objective.run((ready,), drafts)
    return done
