"""What goes into and comes out of the blind model's three networks.

The encoder describes each 16×16 cell of the picture. Attention pools those descriptions over the
whole picture. From both, the head gives each cell the noise's sigma and traits, and a learned code.
Sigma and the code condition the denoiser, which predicts the noise.

Training runs these same functions on PyTorch's tensors, so those that take `xp`, the array library,
allow leading axes. Arrays are channels × rows × columns, on the 0–255 scale or stretched beyond it.
The networks learn grey as three equal channels, and `grey_mixes` lets them run on the one.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import DCT_SIDE
from ungrain.windows import (
    block_sum,
    blur,
    decorrelate,
    halve,
    inner,
    window_bilateral,
    window_median,
)

CELL, CODE_SIZE = 16, 8
"""The side, in pixels, of the squares that the encoder describes, and the length of each one's
learned code.
"""
PYRAMID_STEPS = 1, 2, 4, 8
FEATURE_MARGIN = PYRAMID_STEPS[-1]
"""The pixels that computing the networks' inputs takes off each side of a picture."""
ATTENTION_HEADS, LARGEST_LOGIT = 4, 4.0
"""The number of attention heads, and the bound on their logits. The bound keeps a few odd cells of
a large picture from taking all the attention.
"""
SIGMA_OFFSET = 0.5
"""The offset in the head's output, log(sigma + offset), which keeps it finite for sigma 0."""
UNIT_FLOOR = 4.0
"""The least divisor, in grey levels, when detail is normalised by sigma. With a smaller one, edges
would swamp the layers.
"""
TALLEST_DETAIL = 400.0
"""The magnitude, in grey levels, at which detail inputs are clipped. Stretched data can exceed it,
as at a bright star, and would otherwise cause ringing far around.
"""
BILATERAL = 5, 2.0, 24.0
"""The size, spatial sigma and range sigma of the bilateral filter whose residual the denoiser is
given. They average a drawing's flat areas and keep its edges.
"""


class NoiseTraits(NamedTuple):
    """The character of a picture's noise, whatever its strength. Each field is from 0 to 1."""

    gaussian: Any = 0.0
    """The probability that the noise is white, Gaussian, and independent of the signal."""
    independent: Any = 0.0
    """The probability that the noise is independent between pixels and between channels, and
    equally strong in all channels.
    """
    correlation: Any = 0.0
    """The noise's spatial correlation: 0 if neighbours share none of it, 1 if nearly all."""
    impulsive: Any = 0.0
    """The probability that the noise includes impulses or hot pixels."""
    compression: Any = 0.0
    """The probability that the noise is nothing but a lossy codec's artefacts."""


class CellEstimates(NamedTuple):
    """The head network's output for each cell. Each field is … × channels × rows × columns."""

    log_sigma: Any
    """The value of log(sigma + `SIGMA_OFFSET`), for each of red, green and blue."""
    log_error: Any
    """The logarithm of the expected absolute error of `log_sigma`."""
    trait_logits: Any
    """One logit for each field of `NoiseTraits`."""
    code: Any
    """A learned description of the noise, which conditions the denoiser."""

    @classmethod
    def split(cls, planes: Any) -> CellEstimates:
        """Split the head's output, … × channels × rows × columns, into the named fields."""
        code_start = 4 + len(NoiseTraits._fields)
        parts = slice(3), slice(3, 4), slice(4, code_start), slice(code_start, None)
        return cls(*(planes[..., part, :, :] for part in parts))

    def sigma(self, xp: Any = np) -> Any:
        """Return sigma in grey levels, for each of red, green and blue."""
        return (xp.exp(self.log_sigma.clip(max=np.log(LEVELS))) - SIGMA_OFFSET).clip(min=0)


def as_colour(planes: Array) -> Array:
    """Broadcast one channel to three equal ones, without copying. Three stay as they are."""
    return np.broadcast_to(planes, (3, *planes.shape[1:]))


def _opponent(image: Array) -> Array:
    """Convert RGB to brightness and two colour differences.

    Grey gives only the brightness, scaled as three equal channels would give it.
    """
    return decorrelate(image) if len(image) == 3 else np.float32(3**0.5) * image


def _detail(samples: Array, smooth: Array) -> Array:
    """Return `samples` − `smooth`, clipped to ±`TALLEST_DETAIL`. The result overwrites `smooth`."""
    np.subtract(samples, smooth, out=smooth)
    return np.clip(smooth, -TALLEST_DETAIL, TALLEST_DETAIL, out=smooth)


def _pyramid(opponent: Array) -> dict[str, Array]:
    """Return a Laplacian pyramid's levels, named "detail1" to "detail8" by their step in pixels.

    Each loses `FEATURE_MARGIN` of the picture's pixels on every side.
    """
    levels = {}
    for step in PYRAMID_STEPS:
        opponent = opponent if step == 1 else halve(opponent)
        around = inner(opponent, FEATURE_MARGIN // step - 1)
        levels[f"detail{step}"] = _detail(inner(around, 1), blur(around))
    return levels


def _brightness(image: Array) -> Array:
    """Compress grey levels to about −1 at black and 1 at white, logarithmically far beyond."""
    return np.arcsinh(image / np.float32(LEVELS / 2) - 1)


def _least_gap(image: Array) -> Array:
    """Return each pixel's least difference from its four neighbours, compressed to 0–1.

    Noise raises it, and hard edges do not. The result loses `FEATURE_MARGIN` on each side.
    """
    x = inner(image, FEATURE_MARGIN - 1)
    down, across = np.abs(np.diff(x[..., 1:-1], axis=1)), np.abs(np.diff(x[:, 1:-1]))
    gap = functools.reduce(
        np.minimum, (down[:, 1:], down[:, :-1], across[..., 1:], across[..., :-1])
    )
    return gap / (gap + UNIT_FLOOR)


def encoder_inputs(image: Array) -> dict[str, Array]:
    """Compute the encoder network's named inputs from float32 grey or RGB planes.

    `image` has a margin of `FEATURE_MARGIN`, within which its sides are multiples of `CELL`.
    """
    opponent, samples = _opponent(image), inner(image, FEATURE_MARGIN)
    rows, columns = (n // DCT_SIDE for n in samples.shape[1:])
    blocks = inner(opponent[0], FEATURE_MARGIN).reshape(rows, DCT_SIDE, columns, DCT_SIDE)
    pixels = blocks.transpose(1, 3, 0, 2).reshape(-1, rows, columns)
    ends = (block_sum((samples == end).view(np.uint8), 4) / np.float32(8) for end in (0, LEVELS))
    context = _brightness(halve(halve(samples))), *ends, block_sum(_least_gap(opponent[:1]), 4) / 4
    pixels = np.clip(pixels - pixels.mean(axis=0), -TALLEST_DETAIL, TALLEST_DETAIL)
    return {**_pyramid(opponent), "blocks": pixels, "context": np.vstack(context)}


def attention_pool(cells: Any, weights: Any = 1.0, xp: Any = np) -> Any:
    """Pool the cells' features over a picture: one mean for each attention head, and one without.

    `cells` is the encoder's output, whose first channels are the heads' logits. `weights` also
    weights each cell. The result is all the means as the channels of a single 1×1 cell.
    """
    logits, features = cells[..., :ATTENTION_HEADS, :, :], cells[..., ATTENTION_HEADS:, :, :]
    logits = xp.concat([logits, 0 * logits[..., :1, :, :]], -3)
    attention = weights * xp.exp(LARGEST_LOGIT * xp.tanh(logits / LARGEST_LOGIT))
    attention = attention / attention.sum((-2, -1))[..., None, None]
    pooled = xp.einsum("...hyx,...fyx->...hf", attention, features)
    return pooled.reshape(*pooled.shape[:-2], -1, 1, 1)


def pyramid_inputs(image: Array) -> dict[str, Array]:
    """Compute the named inputs for the detail at each scale, and for the brightness at half size.

    `image` has a margin of `FEATURE_MARGIN`, which the results lose.
    """
    return {
        **_pyramid(_opponent(image)),
        "brightness": _brightness(halve(inner(image, FEATURE_MARGIN))),
    }


def picture_inputs(image: Array) -> dict[str, Array]:
    """Compute those of the denoiser's named inputs that do not depend on the noise estimate.

    `image` has a margin of `FEATURE_MARGIN`, which the results lose. They include the residuals of
    a median and of a bilateral filter, because no convolution gives an impulse's height or the
    noise beside a hard edge.
    """
    samples = inner(image, FEATURE_MARGIN)
    medians = (window_median(plane, 3) for plane in inner(image, FEATURE_MARGIN - 1))
    smooth = np.stack([*medians, *window_bilateral(inner(image, FEATURE_MARGIN - 2), *BILATERAL)])
    residuals = _detail(samples, smooth.reshape(2, *samples.shape)).reshape(smooth.shape)
    clipped = np.subtract(samples == LEVELS, samples == 0, dtype=np.float32)
    return {**pyramid_inputs(image), "residuals": residuals, "clipped": clipped}


def _variance(sigma: Any) -> Any:
    """Return the mean of sigma² over the channels, as one channel that is never quite 0."""
    return (sigma * sigma).mean(-3)[..., None, :, :] + 1e-12


def denoiser_inputs(picture: dict[str, Any], sigma: Any, code: Any, xp: Any = np) -> dict[str, Any]:
    """Compute all the denoiser's named inputs, with the detail normalised by the noise's strength.

    `picture` is the result of `picture_inputs`. `sigma` is in grey levels at the picture's
    resolution, and `code` is at half that resolution.
    """
    variance = _variance(sigma)
    unit = xp.sqrt(variance + UNIT_FLOOR**2)
    planes = {f"detail{s}": picture[f"detail{s}"] / unit[..., ::s, ::s] for s in PYRAMID_STEPS}
    each, rms, scale = sigma[..., ::2, ::2], xp.sqrt(variance[..., ::2, ::2]), unit[..., ::2, ::2]
    strength = [xp.log(scale / CELL), 2 * rms / scale - 1]
    hints = xp.concat([*strength, 2 * (each - rms) / scale, picture["brightness"], code], -3)
    planes |= {"clipped": picture["clipped"], "residuals": picture["residuals"] / unit}
    return planes | {"hints2": hints, "hints8": hints[..., ::4, ::4]}


def output_unit(sigma: Any, xp: Any = np) -> Any:
    """Return the factor that converts the denoiser's output to grey levels, shaped like `sigma`.

    It falls to 0 with sigma, and in a channel that is far cleaner than the others.
    """
    variance = _variance(sigma)
    strength = xp.minimum(2 * sigma, xp.sqrt(variance))
    return strength * xp.sqrt((variance + UNIT_FLOOR**2) / (variance + 1))


def grey_mixes() -> dict[str, Array]:
    """Return, by input name, the matrix that expands a grey picture's input to the colour one.

    Each is colour channels × grey channels, as `Network.narrowed` takes them.
    """
    hints = 1, 1, 3, 3, *[1] * CODE_SIZE
    copies: dict[str, tuple[int, ...]] = {
        "clipped": (3,),
        "residuals": (3, 3),
        "context": (3, 3, 3, 1),
    }
    copies |= {"hints2": hints, "hints8": hints}
    mixes = {name: np.eye(len(counts)).repeat(counts, axis=0) for name, counts in copies.items()}
    return mixes | {f"detail{step}": np.eye(3, 1) for step in PYRAMID_STEPS}
