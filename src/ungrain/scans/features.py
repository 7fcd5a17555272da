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
"""The step, in pixels, of the coarsest pyramid level in the first guess at a hole."""
DITHER_PERIOD = 2.5
"""The screen period, in pixels, that sets the blur for dither, which has no period of its own."""
OUTLYING = 5e-4
"""The share of the samples at each end that is ignored in measuring a picture's range."""
FILM_FOG = 0.125
"""How far below a photograph's darkest tone its black is taken to lie, as a share of its range."""
FADED_PRINT, NARROW_DATA, FEWEST_STEPS = 0.65, 0.25, 64
"""The shares of the full range below which a print, and other deep data, are stretched; and the
fewest of the file's steps that are stretched to the full range.
"""


def detail_inputs(image: Array) -> dict[str, Array]:
    """Compute a scan network's named inputs: a Laplacian pyramid, and the brightness.

    `image` has a margin of `FEATURE_MARGIN`, which the results lose.
    """
    planes = pyramid_inputs(as_colour(image))
    return {name: x if name == "brightness" else x / DETAIL_UNIT for name, x in planes.items()}


def _guess_inputs(image: Array, guess: Array, hints: Array) -> dict[str, Array]:
    """Compute the named inputs of a network that refines `guess`, a first estimate from `image`."""
    residual = as_colour(inner(image - guess, FEATURE_MARGIN) / np.float32(4 * DETAIL_UNIT))
    return {**detail_inputs(guess), "residual": residual, "hints": inner(hints, FEATURE_MARGIN)}


def refined(image: Any, guess: Any, output: Any, xp: Any = np) -> Any:
    """Apply a network's `output` to its first guess, and return the restored picture.

    The fourth channel is a gate that blends `guess` towards `image`. The first three are then
    added.
    """
    correction, gate = output[..., :3, :, :], output[..., 3:4, :, :]
    return guess + (0.5 + 0.5 * xp.tanh(gate)) * (image - guess) + DETAIL_UNIT * correction


def _push_pull(weighted: Array, weights: Array, step: int = 1) -> Array:
    """Fill holes from a pyramid of weighted means (Gortler et al., 1996).

    `weighted` is the picture times `weights`, which are near 0 in the holes.
    """
    mean = weighted / np.maximum(weights, 1e-9)
    if step == FILL_GRID:
        return mean
    coarse = _push_pull(halve(weighted), halve(weights), 2 * step)
    coarse = enlarged(np.pad(coarse, ((0, 0), (1, 1), (1, 1)), "edge"), 2)
    return coarse + np.minimum(2 * weights, 1) * (mean - coarse)


def inpainting_inputs(image: Array, holes: Array) -> tuple[Array, dict[str, Array]]:
    """Return the picture with its holes roughly filled, and the network inputs that refine that."""
    # A tiny weight in the holes lets a hole that is wider than the pyramid keep its own colour.
    weights = np.where(holes, np.float32(1e-4), np.float32(1))
    guess = np.where(holes, _push_pull(image * weights, weights), image).astype(np.float32)
    return guess, _guess_inputs(image, guess, holes.astype(np.float32))


def descreening_inputs(image: Array, period: float) -> tuple[Array, dict[str, Array]]:
    """Return the picture blurred to hide its screen, and the network inputs that refine that.

    `period` is the halftone screen's, in pixels, or 0 for dither.
    """
    from scipy import ndimage

    spread = (period or DITHER_PERIOD) / 2
    guess = ndimage.gaussian_filter(image, (0, spread, spread), mode="mirror", truncate=3)
    hints = np.array([np.log(spread) - 1, not period], np.float32)[:, None, None]
    return guess, _guess_inputs(image, guess, np.broadcast_to(hints, (2, *image.shape[1:])))


def refined_by(network: Network, image: Array, guess: Array, inputs: dict[str, Array]) -> Array:
    """Run `network` to refine a first guess, and return the restored picture.

    The result loses the network's margin and `FEATURE_MARGIN` on each side. For a grey picture it
    is the mean of the network's three channels.
    """
    margin = network.design.margin + FEATURE_MARGIN
    result = refined(inner(image, margin), inner(guess, margin), network(inputs))
    return result if len(image) == 3 else result.mean(axis=0, keepdims=True)


def channel_groups(tile: Array) -> list[Array]:
    """Split a tile into the groups that a network takes: three colours, or else single channels."""
    return [tile] if len(tile) == 3 else list(tile[:, None])


@frozen
class Stretch:
    """The map from a picture's grey levels to the full range that the networks were trained on."""

    black: float = 0.0
    gain: float = 1.0
    has_outliers: bool = False
    """Whether a few samples, such as hot pixels, lie beyond the range and must be clipped."""

    def applied(self, x: Array) -> Array:
        """Stretch the picture's grey levels to the networks' range, as float32."""
        stretched = (x - self.black).astype(np.float32) * np.float32(self.gain)
        return np.clip(stretched, 0, LEVELS) if self.has_outliers else stretched

    def undone(self, stretched: Array, like: Array) -> Array:
        """Map stretched values back to the picture's grey levels, in the dtype of `like`."""
        return stretched.astype(like.dtype) / self.gain + self.black


def stretch_for(survey: Survey, is_print: bool) -> Stretch:
    """Choose the linear stretch that brings a picture to the range that the networks expect.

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
        span = max(high - low, FEWEST_STEPS * survey.quantum)
        # A print spans ink to paper, but a photograph's shadows are seldom quite black.
        fog = 0 if is_print else FILM_FOG * span
        return Stretch(low - fog, LEVELS / (span + fog), True)

    return survey.cache.for_page(("stretch", is_print), measure)


def _power_of_two_for(brightest: float) -> float:
    """Return the greatest power of two that, as a gain, keeps `brightest` within white.

    The result is 1 if `brightest` is not between black and white.
    """
    return float(2 ** np.floor(np.log2(LEVELS / brightest))) if 1e-20 < brightest < LEVELS else 1.0
