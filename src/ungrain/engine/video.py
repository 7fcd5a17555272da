"""Filters video frames in their own planes, so that range, subsampling and interlacing are kept.

An ordinary filter runs on each plane by itself. A network that knows colour gets unclipped RGB at
chroma's resolution. If that is less than luma's, the network cleans luma apart, as a grey picture:
enlarged chroma would give it blocks of noise that it takes for colour.
The two fields of an interlaced frame show different moments, and so are filtered apart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ungrain.engine import selection
from ungrain.engine.packed import dither_offsets
from ungrain.engine.pipeline import Pipeline, Settings
from ungrain.image.depth import FLOAT, Depth
from ungrain.image.page import Page
from ungrain.image.raster import Array, Raster
from ungrain.image.stack import Stack
from ungrain.image.video import VideoFrame
from ungrain.specs.spec import Chain

PLANE_NAMES = "y", "cb", "cr", "alpha"


def filtered(
    stack: Stack,
    chain: Chain,
    settings: Settings,
    depth: Depth,
    mask_for: Callable[[Page], Raster | None],
) -> tuple[Stack, list[Pipeline]]:
    """Apply `chain` to video frames, and return them at `depth` with the pipelines used.

    Luma's pipeline comes first.
    """
    first = cast(VideoFrame, stack[0].raster)
    coding, chosen = first.coding, _chosen_planes(settings, len(first.planes)) if chain else []
    in_rgb = len(first.planes) > 1 and any(step.entry.needs_rgb for step in chain)
    result_coding = replace(coding, bits=min(max(depth.bits, coding.bits * depth.is_float), 16))
    unsampled = replace(coding, subsampling=(1, 1))
    from_rgb = [i for i in chosen if in_rgb and i < 3 and (i > 0 or coding == unsampled)]
    keeps_fractions = settings.dither or result_coding != coding
    plane_settings = replace(
        settings, channels="rgb", kept_channels="rgb", dither=False, progress=None
    )

    def part(field: slice, planes: tuple[int, ...]) -> tuple[Pipeline, Stack]:
        """Filter one field of every frame, and return the pipeline and the results.

        `planes` are the indices of one plane, or of three to be filtered as RGB.
        """

        def page(index: int) -> Page:
            own = [cast(VideoFrame, stack[index].raster).planes[i][field] for i in planes]
            if len(own) == 1:
                return Page.of(own[0], maxval=coding.depth.maxval)
            luma = coding.reduced(own[0].astype(np.float32), own[1].shape)
            return Page.of(unsampled.to_rgb(luma, *own[1:])).noting(**{"stand-in": True})

        is_rgb = len(planes) > 1
        scale = FLOAT.scale if is_rgb else coding.depth.scale
        pipeline = Pipeline(replace(stack.with_each(page), known_scale=scale), plane_settings)
        wanted = FLOAT if is_rgb or keeps_fractions else coding.depth
        return pipeline, pipeline.filtered(chain, lambda _: wanted)

    groups: list[tuple[int, ...]] = [(i,) for i in chosen if i not in from_rgb]
    groups += [(0, 1, 2)] * bool(from_rgb)
    parts = [(field, planes, *part(field, planes)) for planes in groups for field in first.fields]

    def frame(index: int) -> Page:
        page = stack[index]
        old = cast(VideoFrame, page.raster).planes
        new = [x.astype(np.float32 if in_rgb or keeps_fractions else x.dtype) for x in old]
        for field, planes, _, results in parts:
            pixels = results[index].raster.whole()
            if len(planes) == 1:
                gain = coding.depth.limits[1] if keeps_fractions else 1
                new[planes[0]][field] = gain * pixels[:, :, 0]
                continue
            values = unsampled.from_rgb(pixels, pixels.shape[:2])
            for plane in from_rgb:
                new[plane][field] = values[plane]
        if mask := mask_for(page):
            new = _masked(old, new, mask.whole()[:, :, 0], first)
        rounded = [_rounded(x, first, result_coding.depth, settings.dither) for x in new]
        raster = VideoFrame(rounded, result_coding)
        if settings.progress and not stack.is_live:
            settings.progress((index + 1) / len(stack))
        page = replace(page, raster=raster, maxval=result_coding.depth.maxval)
        return page.at_depth(depth, page.depth.scale)

    return stack.with_each(frame), [pipeline for _, _, pipeline, _ in parts]


def _chosen_planes(settings: Settings, count: int) -> list[int]:
    """The indices, among a frame's `count` planes, of those that `--channels` selects."""
    wanted = settings.channels if settings.kept_channels == "rgb" else settings.kept_channels
    parts = {"rgb": [0, 1, 2], "luma": [0], "chroma": [1, 2]}
    if wanted in parts:
        return [plane for plane in parts[wanted] if plane < count]
    return np.flatnonzero(selection.listed(wanted, PLANE_NAMES[:count])).tolist()


def _masked(
    old: Sequence[Array], new: list[Array], shares: Array, frame: VideoFrame
) -> list[Array]:
    """Blend `old` planes towards `new` by `shares`, a mask from 0 to 1 at luma's size."""
    fitted = (
        shares if x.shape == shares.shape else frame.coding.reduced(shares, x.shape) for x in old
    )
    return [
        a + share * (b - a.astype(np.float32)) for a, b, share in zip(old, new, fitted, strict=True)
    ]


def _rounded(plane: Array, source: VideoFrame, depth: Depth, dither: bool) -> Array:
    """Rescale a plane from the `source` frame's depth to `depth`, and round it to integers."""
    if depth != source.coding.depth:
        # Video's levels are defined at 8 bits and shifted, unless it has the full range.
        full = depth.limits[1] / source.coding.depth.limits[1]
        plane = plane * (
            full if source.coding.full_range else 2.0 ** (depth.bits - source.coding.bits)
        )
    if dither:
        plane = plane + dither_offsets(*(slice(0, side) for side in plane.shape))
    return depth.quantise(plane)
