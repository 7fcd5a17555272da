"""Finds a filter's best parameters, against a clean reference or blind."""

from ungrain.tuning.blind import blind_objective
from ungrain.tuning.objective import Objective, check_metric, reference_objective
from ungrain.tuning.search import Curve
from ungrain.tuning.space import axes_of, check_search
from ungrain.tuning.tuner import Candidate, Tuning, rank, tune

__all__ = [
    "Candidate",
    "Curve",
    "Objective",
    "Tuning",
    "axes_of",
    "blind_objective",
    "check_metric",
    "check_search",
    "rank",
    "reference_objective",
    "tune",
]
