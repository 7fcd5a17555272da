"""One crop of a picture through several filters, with the pixels that a full run would give it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ungrain.engine import Pipeline, Settings
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.stack import Stack
from ungrain.specs.plan import Plan
from ungrain.specs.spec import Chain
from ungrain.study.crop import Crop

LADDER = "auto:strength=0.5/1/1.5/2/3"


@frozen
class Glimpse:
    spec: str
    page: Page
    plans: list[Plan]
    """What any filter that chooses for itself had to say."""


def glimpses(
    stack: Stack, chains: Mapping[str, Chain], crop: Crop, settings: Settings
) -> Iterator[Glimpse]:
    """The crop of the first page after each chain. The noise is surveyed once, on all the page."""
    pipeline = Pipeline(stack, replace(settings, crop_only=True))
    draft = pipeline.start()
    for spec, chain in chains.items():
        if any(step.entry.pages(step.values) for step in chain):
            stack.require_alike()
        known = len(pipeline.decisions)
        page = crop.cut(pipeline.finish(pipeline.run(chain, draft)))
        yield Glimpse(spec, page, [decision.plan for decision in pipeline.decisions[known:]])
