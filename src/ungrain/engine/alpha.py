"""Filters alpha too, for renders whose transparency is as noisy as their colour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ungrain.engine import selection
from ungrain.engine.pipeline import Pipeline, Settings
from ungrain.image.depth import Depth
from ungrain.image.page import Page
from ungrain.image.raster import Raster
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain


def filtered(
    stack: Stack,
    chain: Chain,
    settings: Settings,
    depth_for: Callable[[int], Depth],
    mask_for: Callable[[Page], Raster | None],
) -> tuple[Stack, list[Pipeline]]:
    """Apply `chain` to alpha and the chosen colours; return the stack and the two pipelines used.

    Colour is filtered premultiplied. Straight colour means little where alpha is small, and its
    noise there would spread into what shows.
    """

    def premultiplied(index: int) -> Page:
        page = stack[index]
        if not page.metadata.layout.get("premultiplied"):
            page = page.with_colours(lambda colour, opacity: colour * opacity)
        return replace(page, raster=page.raster.map(lambda x: x[:, :, : page.colours]), alpha=False)

    def opacity(index: int) -> Page:
        page = stack[index]
        return Page(page.raster.map(lambda x: x[:, :, page.colours, None]), maxval=page.maxval)

    all_channels = replace(settings, channels="rgb")
    colours = Pipeline(
        replace(stack.with_each(premultiplied), known_scale=stack.scale), all_channels
    )
    alphas = Pipeline(
        replace(stack.with_each(opacity), known_scale=stack.depth.scale), all_channels
    )
    new_colours, new_alphas = (
        each.filtered(chain, lambda i: stack[i].depth, mask_for) for each in (colours, alphas)
    )

    def page(index: int) -> Page:
        old, chosen = stack[index], selection.select(settings.channels, stack, index).colours
        pixels, count, opaque = old.raster.whole().copy(), old.colours, old.depth.limits[1]
        alpha = np.clip(new_alphas[index].raster.whole(), 0, opaque)
        if chosen.any():
            colour = new_colours[index].raster.whole()
            # Dividing would not give back exactly the colour of a pixel that no filter changed.
            changed = (colour != colours.stack[index].raster.whole()) | (
                alpha != pixels[:, :, [count]]
            )
            if not old.metadata.layout.get("premultiplied"):
                changed &= alpha > 0
                colour = old.depth.quantise(colour / np.where(alpha > 0, alpha / opaque, 1))
            np.copyto(pixels[:, :, :count], colour, where=changed & chosen)
        pixels[:, :, count, None] = alpha
        return old.with_pixels(pixels).at_depth(depth_for(index), stack.scale_for(old))

    return stack.with_each(page), [colours, alphas]
