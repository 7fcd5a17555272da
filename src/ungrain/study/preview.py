"""Runs one crop of a picture through several filters, giving the same pixels as a full run."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ungrain.engine import Draft, Pipeline, Settings
from ungrain.engine.cores import available_cores
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Raster
from ungrain.image.stack import Stack
from ungrain.specs.plan import Plan
from ungrain.specs.spec import Chain
from ungrain.study.crop import Crop

LADDER = "auto:strength=0.5/1/1.5/2/3", "auto:grain=0.4"
"""The specs that `preview` shows when it is given no filter."""


@frozen
class FilteredCrop:
    """A crop after one chain of filters, with the chain's spec and messages."""

    spec: str
    page: Page
    plans: list[Plan]
    """The decisions of any filters, such as `auto`, that choose their own settings."""
    warnings: list[str]


def filtered_crops(
    stack: Stack,
    index: int,
    chains: Mapping[str, Chain],
    crop: Crop,
    settings: Settings,
    mask: Raster | None,
) -> Iterator[FilteredCrop]:
    """Yield the crop of page `index` after each chain.

    The noise is surveyed once, on the whole page.
    """
    raw = None
    if stack[index].is_undeveloped:
        from ungrain.engine.raw import RawDomain

        raw = RawDomain(stack[index], settings.jobs or available_cores())
        stack = Stack([raw.stabilised()])

    @functools.cache
    def started(settings: Settings) -> tuple[Pipeline, Draft]:
        pipeline = Pipeline(stack, replace(settings, crop_only=True))
        return pipeline, pipeline.start(index)

    for spec, chain in chains.items():
        pipeline, draft = started(settings.for_chain(chain))
        known = len(pipeline.decisions)
        page = pipeline.finish(pipeline.run(chain, draft), mask=None if raw else mask)
        page = crop.cut(raw.restored(page, mask, crop_only=True) if raw else page)
        plans = [decision.plan for decision in pipeline.decisions[known:]]
        yield FilteredCrop(spec, page, plans, pipeline.warnings)
