"""What the engine did to a page, for messages and for `denoise --export`."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

from ungrain.image.frozen import frozen
from ungrain.specs.declarations import Filter
from ungrain.specs.plan import Plan
from ungrain.specs.spec import Chain, Step


@dataclass(frozen=True, eq=False)
class Decision:
    """The plan that a planning filter chose for a group. `page` is the index of its first page."""

    page: int
    planner: Step[Filter]
    plan: Plan


@frozen
class PageRun:
    """The record of what ran on one page: its filters, its models and what `auto` decided."""

    spec: str = "none"
    """The steps that ran, in a form that gives the same pixels again."""
    models: tuple[str, ...] = ()
    """The name and checksum of each trained model that filtered the page or chose its filters."""
    decisions: tuple[Decision, ...] = ()

    @classmethod
    def of(
        cls, passes: Chain, decisions: tuple[Decision, ...] = (), has_neighbours: bool = False
    ) -> PageRun:
        """Build the record from the passes that ran, merging repeats of a step into `passes=N`.

        The key `neighbours` is left out unless the page `has_neighbours`.
        """
        texts = []
        for step, alike in itertools.groupby(passes):
            count = sum(each["passes"] for each in alike)
            unused = {"passes"} if has_neighbours else {"passes", "neighbours"}
            step = replace(step, given={k: v for k, v in step.given.items() if k not in unused})
            step = step if count == step["passes"] else step.updated(passes=count)
            texts.append(step.text(full="coefficients" in step.given and not step.entry.fine_tunes))
        steps = *(each.planner for each in decisions), *passes
        models = (model for step in steps for model in step.entry.models(step.values))
        return cls("+".join(texts) or "none", tuple(dict.fromkeys(models)), decisions)
