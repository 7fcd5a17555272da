"""What tuning found."""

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
    chain: Chain
    scores: Scores

    @property
    def filter(self) -> str:
        return text_of(self.chain)


@frozen
class Tuning:
    candidates: list[Candidate]
    """Best first."""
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
        """The same, with the best filter named by the file that it was saved in."""
        best, *others = self.candidates
        return replace(self, candidates=[replace(best, chain=saved.load(path)), *others])

    def __str__(self) -> str:
        return self.spec
