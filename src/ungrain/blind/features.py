"""What goes into and comes out of the blind model's three networks.

The encoder describes each 16×16 cell of the picture. Attention pools those descriptions over the
whole picture. From both, the head gives each cell its noise's sigma, its traits, and a learned code.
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
"""The side of the squares that the estimator describes, and the numbers in each one's code."""
PYRAMID_STEPS = 1, 2, 4, 8
FEATURE_MARGIN = PYRAMID_STEPS[-1]
"""The margin that the pyramid takes off a picture."""
ATTENTION_HEADS, LARGEST_LOGIT = 4, 4.0
"""Bounded logits keep a few odd cells of a large picture from taking all the attention."""
SIGMA_OFFSET = 0.5
"""The head gives log(sigma + this), which is finite for a clean picture."""
UNIT_FLOOR = 4.0
"""Detail is divided by sigma, but by no less than this, or edges would swamp the layers."""
TALLEST_DETAIL = 400.0
"""Stretched data has taller, such as a bright star's. Unclipped, it would ring far around."""
BILATERAL = 5, 2.0, 24.0
"""The size, spread and threshold that average a drawing's flat areas and keep its edges."""


class NoiseTraits(NamedTuple):
    """What noise is like, whatever its strength. Each field is from 0 to 1."""

    gaussian: Any = 0.0
    """The chance that it is independent, Gaussian, and unrelated to the signal."""
    independent: Any = 0.0
    """The chance that no pixels or channels share it, and that all channels have as much."""
    correlation: Any = 0.0
    """From 0 where neighbours share none of it, to 1 where they share nearly all."""
    impulsive: Any = 0.0
    """The chance that it holds impulses or hot pixels."""
    compression: Any = 0.0
    """The chance that it is nothing but a lossy codec's artefacts."""


class CellEstimates(NamedTuple):
    """The head's output, by its channels."""

    log_sigma: Any
    """For red, green and blue."""
    log_error: Any
    """The logarithm of the expected absolute error of `log_sigma`."""
    trait_logits: Any
    code: Any

    @classmethod
    def split(cls, planes: Any) -> CellEstimates:
        code_start = 4 + len(NoiseTraits._fields)
        parts = slice(3), slice(3, 4), slice(4, code_start), slice(code_start, None)
        return cls(*(planes[..., part, :, :] for part in parts))

    def sigma(self, xp: Any = np) -> Any:
        return (xp.exp(self.log_sigma.clip(max=np.log(LEVELS))) - SIGMA_OFFSET).clip(min=0)


def as_colour(planes: Array) -> Array:
    """Grey as three equal channels, with no copy."""
    return np.broadcast_to(planes, (3, *planes.shape[1:]))


def _opponent(image: Array) -> Array:
    """Brightness and two colour differences. Grey has only the first, as three equal channels."""
    return decorrelate(image) if len(image) == 3 else np.float32(3**0.5) * image


def _detail(samples: Array, smooth: Array) -> Array:
    """What smoothing took away. It overwrites `smooth`."""
    np.subtract(samples, smooth, out=smooth)
    return np.clip(smooth, -TALLEST_DETAIL, TALLEST_DETAIL, out=smooth)


def _pyramid(opponent: Array) -> dict[str, Array]:
    """A Laplacian pyramid, less the rim."""
    levels = {}
    for step in PYRAMID_STEPS:
        opponent = opponent if step == 1 else halve(opponent)
        around = inner(opponent, FEATURE_MARGIN // step - 1)
        levels[f"detail{step}"] = _detail(inner(around, 1), blur(around))
    return levels


def _brightness(image: Array) -> Array:
    """About −1 at black and 1 at white, and logarithmic far beyond."""
    return np.arcsinh(image / np.float32(LEVELS / 2) - 1)


def _least_gap(image: Array) -> Array:
    """From 0 to 1: how far each pixel is from its likest neighbour. Hard edges add nothing."""
    x = inner(image, FEATURE_MARGIN - 1)
    down, across = np.abs(np.diff(x[..., 1:-1], axis=1)), np.abs(np.diff(x[:, 1:-1]))
    gap = functools.reduce(
        np.minimum, (down[:, 1:], down[:, :-1], across[..., 1:], across[..., :-1])
    )
    return gap / (gap + UNIT_FLOOR)


def encoder_inputs(image: Array) -> dict[str, Array]:
    """From float32 grey or RGB with a rim, whose sides are multiples of a cell."""
    opponent, samples = _opponent(image), inner(image, FEATURE_MARGIN)
    rows, columns = (n // DCT_SIDE for n in samples.shape[1:])
    blocks = inner(opponent[0], FEATURE_MARGIN).reshape(rows, DCT_SIDE, columns, DCT_SIDE)
    pixels = blocks.transpose(1, 3, 0, 2).reshape(-1, rows, columns)
    ends = (block_sum((samples == end).view(np.uint8), 4) / np.float32(8) for end in (0, LEVELS))
    context = _brightness(halve(halve(samples))), *ends, block_sum(_least_gap(opponent[:1]), 4) / 4
    pixels = np.clip(pixels - pixels.mean(axis=0), -TALLEST_DETAIL, TALLEST_DETAIL)
    return {**_pyramid(opponent), "blocks": pixels, "context": np.vstack(context)}


def attention_pool(cells: Any, weights: Any = 1.0, xp: Any = np) -> Any:
    """The cells' mean features under each head's attention, and under none; as one cell.

    `cells` is the encoder's output, whose first channels are the heads' logits.
    """
    logits, features = cells[..., :ATTENTION_HEADS, :, :], cells[..., ATTENTION_HEADS:, :, :]
    logits = xp.concat([logits, 0 * logits[..., :1, :, :]], -3)
    attention = weights * xp.exp(LARGEST_LOGIT * xp.tanh(logits / LARGEST_LOGIT))
    attention = attention / attention.sum((-2, -1))[..., None, None]
    pooled = xp.einsum("...hyx,...fyx->...hf", attention, features)
    return pooled.reshape(*pooled.shape[:-2], -1, 1, 1)


def pyramid_inputs(image: Array) -> dict[str, Array]:
    """The detail at each scale, and the brightness at half size, from a picture with a rim."""
    return {
        **_pyramid(_opponent(image)),
        "brightness": _brightness(halve(inner(image, FEATURE_MARGIN))),
    }


def picture_inputs(image: Array) -> dict[str, Array]:
    """The part of the denoiser's inputs that needs no estimate, from a picture with a rim.

    No convolution gives an impulse's height, or the noise beside a hard edge. The residuals of a
    median and of a bilateral filter do.
    """
    samples = inner(image, FEATURE_MARGIN)
    medians = (window_median(plane, 3) for plane in inner(image, FEATURE_MARGIN - 1))
    smooth = np.stack([*medians, *window_bilateral(inner(image, FEATURE_MARGIN - 2), *BILATERAL)])
    residuals = _detail(samples, smooth.reshape(2, *samples.shape)).reshape(smooth.shape)
    clipped = np.subtract(samples == LEVELS, samples == 0, dtype=np.float32)
    return {**pyramid_inputs(image), "residuals": residuals, "clipped": clipped}


def _variance(sigma: Any) -> Any:
    return (sigma * sigma).mean(-3)[..., None, :, :] + 1e-12


def denoiser_inputs(picture: dict[str, Any], sigma: Any, code: Any, xp: Any = np) -> dict[str, Any]:
    """`sigma` is at the picture's size, and `code` at half of it."""
    variance = _variance(sigma)
    unit = xp.sqrt(variance + UNIT_FLOOR**2)
    planes = {f"detail{s}": picture[f"detail{s}"] / unit[..., ::s, ::s] for s in PYRAMID_STEPS}
    each, rms, scale = sigma[..., ::2, ::2], xp.sqrt(variance[..., ::2, ::2]), unit[..., ::2, ::2]
    strength = [xp.log(scale / CELL), 2 * rms / scale - 1]
    hints = xp.concat([*strength, 2 * (each - rms) / scale, picture["brightness"], code], -3)
    planes |= {"clipped": picture["clipped"], "residuals": picture["residuals"] / unit}
    return planes | {"hints2": hints, "hints8": hints[..., ::4, ::4]}


def output_unit(sigma: Any, xp: Any = np) -> Any:
    """The grey levels that one unit of the denoiser's output stands for.

    It falls to 0 with sigma, and in a channel that is far cleaner than the others.
    """
    variance = _variance(sigma)
    strength = xp.minimum(2 * sigma, xp.sqrt(variance))
    return strength * xp.sqrt((variance + UNIT_FLOOR**2) / (variance + 1))


def grey_mixes() -> dict[str, Array]:
    """For each input, the matrix that turns a grey picture's channels into the colour ones."""
    hints = 1, 1, 3, 3, *[1] * CODE_SIZE
    copies: dict[str, tuple[int, ...]] = {
        "clipped": (3,),
        "residuals": (3, 3),
        "context": (3, 3, 3, 1),
    }
    copies |= {"hints2": hints, "hints8": hints}
    mixes = {name: np.eye(len(counts)).repeat(counts, axis=0) for name, counts in copies.items()}
    return mixes | {f"detail{step}": np.eye(3, 1) for step in PYRAMID_STEPS}
