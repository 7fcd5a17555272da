"""Finds a filter's best parameters, against a clean reference or blind."""

from ungrain.study.tuning.blind import blind_objective
from ungrain.study.tuning.objective import Objective, check_metric, reference_objective
from ungrain.study.tuning.results import Candidate, Tuning
from ungrain.study.tuning.search import ErrorCurve
from ungrain.study.tuning.space import axes_of, check_search
from ungrain.study.tuning.tuner import rank, tune

__all__ = [
    "Candidate",
    "ErrorCurve",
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
