"""Tunes one chain, or ranks every filter."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from ungrain.engine.planes import Progress
from ungrain.errors import UsageError
from ungrain.specs.registry import FILTERS
from ungrain.specs.spec import Chain, Step, checked, untrained
from ungrain.study.tuning.fine_tuning import Shots, fine_tune, is_asked_for
from ungrain.study.tuning.objective import Objective
from ungrain.study.tuning.results import Candidate, Tuning
from ungrain.study.tuning.search import Search
from ungrain.study.tuning.space import axes_of, check_search, with_values
from ungrain.study.tuning.training import train

MOST_ROWS = 5
UNRANKED = (
    *("none", "blind", "learned", "nl-ridge", "repair", "despeckle", "destripe", "notch"),
    *("dust", "descreen"),
    *("rational-1d", "mrhf-1d"),
)
"""The filters that `rank` leaves out.

`auto` stands for the filters that it runs, and one-dimensional filters are not for photographs.
"""


def tune(
    chain: Chain,
    objective: Objective,
    metrics: Sequence[str] = (),
    *,
    seed: int = 0,
    rows: int = MOST_ROWS,
    thorough: bool = True,
    curves: bool = False,
    progress: Progress = lambda _: None,
) -> Tuning:
    """Search the parameters that `chain` leaves open, or train it, and return the best results.

    A search gives up to `rows` candidates, best first, each with different discrete values. With
    `curves`, the result also has the metric along each parameter.
    """
    check_search(chain, blind=not objective.trials)

    def candidate(found: Chain) -> Candidate:
        wanted = list(dict.fromkeys([*metrics, objective.metric]))
        return Candidate(found, objective.score(objective.run(found), wanted))

    def tuning(candidates: list[Candidate]) -> Tuning:
        return Tuning(candidates[:rows], objective.metric, objective.method, objective.doubts)

    if is_asked_for(chain):
        shots = [Shots(trial.noisy, trial.clean) for trial in objective.trials]
        return fine_tune(chain, shots, objective.trials[0].settings, seed, progress)
    if untrained(chain):
        trained = [candidate(found) for found in _trainings(chain, objective, seed, progress)]
        return tuning(_best_first(trained, objective))

    search = Search(chain, objective, progress)
    distinct: dict[tuple[object, ...], Chain] = {}
    for _, found in search.run(thorough):
        distinct.setdefault(tuple(found[a.step][a.key] for a in search.axes if a.options), found)
    leaders = list(distinct.values())[:rows]
    bounds = (axis.bound_note(leaders[0][axis.step][axis.key]) for axis in search.axes)
    return replace(
        tuning([candidate(found) for found in leaders]),
        notes=(*objective.doubts, *filter(None, bounds)),
        curves=search.curves(leaders[0]) if curves else (),
    )


def rank(
    objective: Objective, metrics: Sequence[str], progress: Progress = lambda _: None
) -> Tuning:
    """Tune each filter that needs no training with a quick search, and return them best first."""
    entries = [entry for entry in FILTERS if not entry.trained and entry.name not in UNRANKED]
    candidates = []
    for entry in entries:
        candidates += tune((Step(entry),), objective, metrics, rows=1, thorough=False).candidates
        progress(len(candidates) / len(entries))
    candidates = _best_first(candidates, objective)
    return Tuning(candidates, objective.metric, objective.method, objective.doubts)


def _best_first(candidates: list[Candidate], objective: Objective) -> list[Candidate]:
    return sorted(candidates, key=lambda each: objective.as_loss(each.scores[objective.metric]))


def _trainings(chain: Chain, objective: Objective, seed: int, progress: Progress) -> list[Chain]:
    """Train the chain for each combination of the values that the user listed, and return all.

    If the last step is a trained filter, there is also a chain for each number of its passes.
    """
    axes = axes_of(chain)
    last = next(
        (
            a
            for a in axes
            if (a.step, a.key) == (len(chain) - 1, "passes") and chain[-1].entry.trained
        ),
        None,
    )
    grid = [axis for axis in axes if axis.by_hand and axis is not last]
    if not all(axis.options for axis in grid):
        raise UsageError("a chain with a trained filter takes lists such as k=0.01/0.1, not ranges")
    chains = []
    points = list(itertools.product(*(axis.options for axis in grid)))
    for done, point in enumerate(points):
        progress(done / len(points))
        fixed = with_values(chain, grid, point)
        counts = last.options if last else (fixed[-1]["passes"],)
        longest = checked((*fixed[:-1], fixed[-1].updated(passes=max(counts))))
        trained = train(longest, objective, seed)
        chains += [trained[: len(trained) - max(counts) + count] for count in counts]
    return chains
