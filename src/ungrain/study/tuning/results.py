"""The records that tuning returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ungrain.image.frozen import frozen
from ungrain.specs import saved
from ungrain.specs.spec import Chain, text_of
from ungrain.study.metrics import Scores
from ungrain.study.tuning.search import ErrorCurve


@frozen
class Candidate:
    """A chain with the values that tuning gave it, and its scores."""

    chain: Chain
    scores: Scores

    @property
    def filter(self) -> str:
        return text_of(self.chain)


@frozen
class Tuning:
    """The result of tuning: the best `spec` and its `scores`, and the other candidates."""

    candidates: list[Candidate]
    """The candidates, best first."""
    metric: str
    method: str
    notes: tuple[str, ...] = ()
    curves: Sequence[ErrorCurve] = ()

    @property
    def spec(self) -> str:
        return self.candidates[0].filter

    @property
    def scores(self) -> Scores:
        return self.candidates[0].scores

    def saved_as(self, path: str) -> Tuning:
        """Return a copy whose best filter is loaded from `path`, and so is named by that file."""
        best, *others = self.candidates
        return replace(self, candidates=[replace(best, chain=saved.load(path)), *others])

    def __str__(self) -> str:
        return self.spec
