"""What goes into and comes out of the networks of `dust` and `descreen`.

Training runs these same functions. Pictures are float32 grey or RGB, on the 0–255 scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ungrain.blind.features import RIM, as_colour, pyramid_inputs
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network.runtime import Network
from ungrain.specs.survey import Survey
from ungrain.windows import enlarged, halve, inner

DETAIL_UNIT = 24.0
"""The grey levels that 1 stands for, in a network's inputs and outputs."""
FILL_GRID = 16
"""The coarsest scale of the first guess at a hole."""
DITHER_PERIOD = 2.5
"""Dither has no period, and is blurred as a screen of this one would be."""


def detail_inputs(image: Array) -> dict[str, Array]:
    planes = pyramid_inputs(as_colour(image))
    return {name: x if name == "brightness" else x / DETAIL_UNIT for name, x in planes.items()}


def _guess_inputs(image: Array, guess: Array, hints: Array) -> dict[str, Array]:
    residual = as_colour(inner(image - guess, RIM) / np.float32(4 * DETAIL_UNIT))
    return {**detail_inputs(guess), "residual": residual, "hints": inner(hints, RIM)}


def refined(image: Any, guess: Any, output: Any, xp: Any = np) -> Any:
    """The guess, moved towards the picture by the output's gate, plus the output's correction."""
    correction, gate = output[..., :3, :, :], output[..., 3:4, :, :]
    return guess + (0.5 + 0.5 * xp.tanh(gate)) * (image - guess) + DETAIL_UNIT * correction


def _push_pull(weighted: Array, weights: Array, step: int = 1) -> Array:
    """Fills holes from a pyramid of weighted means (Gortler et al., 1996)."""
    mean = weighted / np.maximum(weights, 1e-9)
    if step == FILL_GRID:
        return mean
    coarse = _push_pull(halve(weighted), halve(weights), 2 * step)
    coarse = enlarged(np.pad(coarse, ((0, 0), (1, 1), (1, 1)), "edge"), 2)
    return coarse + np.minimum(2 * weights, 1) * (mean - coarse)


def inpainting_inputs(image: Array, holes: Array) -> tuple[Array, dict[str, Array]]:
    """A first guess at the picture under the holes, and the inputs that refine it."""
    # The least weight lets a hole that is wider than the pyramid keep its own colour.
    weights = np.where(holes, np.float32(1e-4), np.float32(1))
    guess = np.where(holes, _push_pull(image * weights, weights), image).astype(np.float32)
    return guess, _guess_inputs(image, guess, holes.astype(np.float32))


def descreening_inputs(image: Array, period: float) -> tuple[Array, dict[str, Array]]:
    """A blur that hides a screen of this period, or dither for 0; and the inputs that refine it."""
    from scipy import ndimage

    spread = (period or DITHER_PERIOD) / 2
    guess = ndimage.gaussian_filter(image, (0, spread, spread), mode="mirror", truncate=3)
    hints = np.array([np.log(spread) - 1, not period], np.float32)[:, None, None]
    return guess, _guess_inputs(image, guess, np.broadcast_to(hints, (2, *image.shape[1:])))


def refined_by(network: Network, image: Array, guess: Array, inputs: dict[str, Array]) -> Array:
    """Less the rim and the network's margin. It sees a lone channel as three equal ones."""
    margin = network.design.margin + RIM
    result = refined(inner(image, margin), inner(guess, margin), network(inputs))
    return result if len(image) == 3 else result.mean(axis=0, keepdims=True)


def channel_groups(tile: Array) -> list[Array]:
    """As the networks take them: three colours together, or else one channel at a time."""
    return [tile] if len(tile) == 3 else list(tile[:, None])


def full_range_gain(survey: Survey) -> float:
    """The power of two that makes deep data fill the range, such as 16 for 12 bits in 16."""
    high = survey.extent[1] if survey.quantum < 1 else LEVELS
    return float(2 ** np.floor(np.log2(LEVELS / high))) if 1e-20 < high < LEVELS else 1.0
