"""What goes into and comes out of the networks of `dust` and `descreen`.

Training runs these same functions. Pictures are float32 grey or RGB, on the 0–255 scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ungrain.blind.features import FEATURE_MARGIN, as_colour, pyramid_inputs
from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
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
OUTLYING = 5e-4
"""This share of the samples at each end does not count towards a picture's range."""
FADED_PRINT, NARROW_DATA, FEWEST_STEPS = 0.65, 0.25, 64
"""A print, or other deep data, is stretched if it spans less than this share of the range."""


def detail_inputs(image: Array) -> dict[str, Array]:
    planes = pyramid_inputs(as_colour(image))
    return {name: x if name == "brightness" else x / DETAIL_UNIT for name, x in planes.items()}


def _guess_inputs(image: Array, guess: Array, hints: Array) -> dict[str, Array]:
    residual = as_colour(inner(image - guess, FEATURE_MARGIN) / np.float32(4 * DETAIL_UNIT))
    return {**detail_inputs(guess), "residual": residual, "hints": inner(hints, FEATURE_MARGIN)}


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
    margin = network.design.margin + FEATURE_MARGIN
    result = refined(inner(image, margin), inner(guess, margin), network(inputs))
    return result if len(image) == 3 else result.mean(axis=0, keepdims=True)


def channel_groups(tile: Array) -> list[Array]:
    """As the networks take them: three colours together, or else one channel at a time."""
    return [tile] if len(tile) == 3 else list(tile[:, None])


@frozen
class Stretch:
    """The map from a picture's grey levels to the full range that the networks were trained on."""

    black: float = 0.0
    gain: float = 1.0
    has_outliers: bool = False
    """Whether a few samples, such as hot pixels, lie beyond the range and must be clipped."""

    def applied(self, x: Array) -> Array:
        seen = (x - self.black).astype(np.float32) * np.float32(self.gain)
        return np.clip(seen, 0, LEVELS) if self.has_outliers else seen

    def undone(self, seen: Array, like: Array) -> Array:
        """The inverse of `applied`, in the precision of the picture's samples `like`."""
        return seen.astype(like.dtype) / self.gain + self.black


def stretch_for(survey: Survey, is_print: bool) -> Stretch:
    """How to show this picture to the networks, wherever it lies in its type's range.

    Deep data usually starts at 0 and leaves its upper bits unused, which a power of two mends. If
    it is still narrow then, its zero may be the middle of a signed type, or hot pixels may have set
    its top. Failing that its own range is taken, as is a faded print's: its ink was once dark.
    """

    def measure() -> Stretch:
        low, high = np.quantile(survey.sampler.tiles(64), (OUTLYING, 1 - OUTLYING)).tolist()
        tries = [Stretch()]
        if is_deep := survey.quantum < 1:
            middle = (LEVELS + survey.quantum) / 2
            zero = middle if survey.quantum and low >= middle else 0
            tries = [
                Stretch(0, _power_of_two_for(survey.extent[1])),
                Stretch(zero, _power_of_two_for(high - zero), has_outliers=True),
            ]
        least = LEVELS * (FADED_PRINT if is_print else NARROW_DATA * is_deep)
        for each in tries:
            if not 0 < (high - low) * each.gain < least:
                return each
        # A range of only a few steps would be stretched into texture.
        return Stretch(low, LEVELS / max(high - low, FEWEST_STEPS * survey.quantum), True)

    return survey.cache.for_page(("stretch", is_print), measure)


def _power_of_two_for(brightest: float) -> float:
    """The greatest gain of that kind which leaves this level no brighter than white."""
    return float(2 ** np.floor(np.log2(LEVELS / brightest))) if 1e-20 < brightest < LEVELS else 1.0
