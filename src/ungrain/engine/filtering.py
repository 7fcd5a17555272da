"""The engine's entry point. It routes a stack by its kind: video, raw, alpha or ordinary."""

from __future__ import annotations

from collections.abc import Callable

from ungrain.engine import selection
from ungrain.engine.pipeline import Pipeline, Settings, result_depth
from ungrain.image.depth import Depth
from ungrain.image.page import Page
from ungrain.image.raster import Raster
from ungrain.image.stack import Stack
from ungrain.image.video import VideoFrame
from ungrain.specs.spec import Chain


def filtered(
    stack: Stack,
    chain: Chain,
    settings: Settings,
    depth_for: Callable[[int], Depth] | None = None,
    mask_for: Callable[[Page], Raster | None] = lambda page: None,
) -> tuple[Stack, list[Pipeline]]:
    """Apply `chain` to every page; return the new stack and the pipelines used, the main one first.

    Pages are computed as they are read, and the pipelines record what ran. `depth_for` gives the
    output depth for a page's index; the default is `result_depth`. `mask_for` gives a page's mask:
    each pixel's share of the change, from 0 to 1.
    """
    first = stack[0]
    depth_for = depth_for or (lambda index: result_depth(stack[index].depth, chain))
    if isinstance(first.raster, VideoFrame):
        from ungrain.engine import video

        return video.filtered(stack, chain, settings, depth_for(0), mask_for)
    if chain and first.is_undeveloped:
        from ungrain.engine import raw

        depth_for(0)  # It refuses a depth that DNG cannot hold.
        return raw.filtered(stack, chain, settings, mask_for)
    if selection.select(settings.channels, stack, 0).alpha and chain:
        from ungrain.engine import alpha

        return alpha.filtered(stack, chain, settings, depth_for, mask_for)
    pipeline = Pipeline(stack, settings)
    return pipeline.filtered(chain, depth_for, mask_for), [pipeline]
