"""Inpainting of black and white samples: for salt and pepper."""

from typing import Annotated

import numpy as np

from ungrain.filters.learned import (
    ANY_LEVEL,
    LEARNED_GRID,
    LEARNED_MARGIN,
    check_range,
    clipped_samples,
    network_inputs,
    predicted_noise,
)
from ungrain.filters.order import weighted_median
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE, load, shipped
from ungrain.specs.declarations import Param
from ungrain.specs.parameters import StrengthKey
from ungrain.specs.registry import image_filter
from ungrain.windows import blur, inner, varies, window_sum

FILL_RIM = 2
REPAIR_MARGIN = LEARNED_MARGIN + FILL_RIM
NOMINAL_SIGMA = 10.0
"""The sigma given to the network. It has the inputs of `learned`, but is trained only with this."""
TEXT_SIDE = 11


def _fill(image: Array, good: Array) -> Array:
    """Fill the pixels where `good` is 0 by normalised convolution, losing `FILL_RIM` on each side.

    Each is taken from its nearest good neighbours or, if there are none, from all its neighbours.
    """
    total, weight = blur(image * good), blur(good)
    guess = inner(total, 1) + 0.02 * blur(total) + 1e-5 * inner(blur(image), 1)
    guess /= inner(weight, 1) + 0.02 * blur(weight) + 1e-5
    return np.where(inner(good, FILL_RIM) > 0, inner(image, FILL_RIM), guess)


def repair_inputs(image: Array) -> tuple[Array, dict[str, Array], float]:
    """Roughly fill an image's black and white samples, and build the repair network's inputs.

    Returns that first guess, without 3 pixels on each side, and the two results of
    `network_inputs`.
    """
    clipped = clipped_samples(image)
    guess = _fill(image, 1 - np.abs(clipped))
    inputs = network_inputs(guess, NOMINAL_SIGMA, False, clipped=inner(clipped, FILL_RIM))
    return inner(guess, 1), *inputs


@image_filter(
    margin=REPAIR_MARGIN,
    grid=LEARNED_GRID,
    largest_tile=NETWORK_TILE,
    check=check_range,
    models=shipped("repair"),
    pass_search=(),
)
def repair(
    x: Array,
    amount: Annotated[
        float,
        Param(
            "The share of samples hit; higher doubts more of what is truly black or white.",
            (0, 1),
            estimate=lambda survey, _: survey.noise.impulse_fraction,
        ),
    ],
    black: Annotated[float, Param("The level of pepper.", ANY_LEVEL, levels=True)] = 0.0,
    white: Annotated[float, Param("The level of salt.", ANY_LEVEL, levels=True)] = 255.0,
    strength: StrengthKey = 1.0,
) -> Array:
    """Fills in only the black and the white samples, with a network trained for that.

    Every other sample is untouched. Where the picture itself is black and white, as in text, the
    network has nothing to go by, and a weighted median fills in. It takes a true lone dot for a
    speck, and wears thin strokes.
    """
    gain, hit = LEVELS / (white - black), (x <= black) | (x >= white)
    normalised = np.where(x >= white, LEVELS, np.maximum((x - black) * gain, 0)).astype(np.float32)
    guess, planes, unit = repair_inputs(normalised[None])
    error = predicted_noise(load("repair"), planes, unit)
    filled = np.clip(inner(guess, LEARNED_MARGIN - 1) - error, 0, LEVELS)[0]
    c = inner(x, REPAIR_MARGIN)
    weight = 7 if amount < 0.03 else 5 if amount < 0.15 else 3
    median = weighted_median(inner(x, REPAIR_MARGIN - 1), weight=weight)
    result = np.where(_is_text(hit, normalised < LEVELS / 2, amount), median, filled / gain + black)
    changed = inner(hit, REPAIR_MARGIN) & varies(x, REPAIR_MARGIN)
    return np.where(changed, c + min(strength, 1) * (result - c), c)


def _is_text(hit: Array, dark: Array, amount: float) -> Array:
    """Mark where black and white pixels are both too common to be impulses, as in printed text.

    `hit` marks the samples at black or white, `dark` those below mid-grey, and `amount` is the
    impulses' share. The result loses `REPAIR_MARGIN` on each side.
    """

    def beyond(flags: Array, chance: float, least: float = 0) -> Array:
        near = inner(flags, REPAIR_MARGIN - TEXT_SIDE // 2).astype(np.float32)
        by_chance = chance + 4 * (chance * (1 - chance)) ** 0.5 / TEXT_SIDE
        return window_sum(near, TEXT_SIDE) > TEXT_SIDE**2 * max(by_chance, least)

    return (
        beyond(hit, amount, 0.4 + 0.6 * amount)
        & beyond(dark, amount / 2)
        & beyond(~dark, amount / 2)
    )
