"""Runs the shipped U-nets with NumPy's BLAS. training/network.py defines and trains the same."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from ungrain.blas import one_blas_thread
from ungrain.convolution import convolve, prepare
from ungrain.raster import Array
from ungrain.windows import decorrelate, inner

Model = Literal["grey", "colour", "repair"]

MARGIN = 33
FILL_MARGIN = 2
GRID = 4
LARGEST_TILE = 470
"""A tile of this side takes about 100 MB on its way through the layers."""
SCALE_FLOOR = 8.0


@functools.cache
def layers_of(model: Model) -> dict[str, Callable[..., Array]]:
    """Each layer as a function of rows × columns × channels."""

    def layer(weight: Array, bias: Array) -> Callable[..., Array]:
        if weight.shape[-1] == 3:
            return functools.partial(convolve, kernel=prepare(weight), bias=bias)
        matrix = np.ascontiguousarray(weight.reshape(len(weight), -1).T)
        return lambda x: (x.reshape(-1, len(matrix)) @ matrix + bias).reshape(*x.shape[:2], -1)

    with np.load(Path(__file__).parent / "weights" / f"{model}.npz", allow_pickle=False) as file:
        arrays = {name: file[name].astype(np.float32) for name in file.files}
    names = {name.rpartition(".")[0] for name in arrays}
    return {name: layer(arrays[f"{name}.weight"], arrays[f"{name}.bias"]) for name in names}


def blur(x: Array) -> Array:
    x = x[..., :-2, :] + 2 * x[..., 1:-1, :] + x[..., 2:, :]
    return (x[..., :-2] + 2 * x[..., 1:-1] + x[..., 2:]) / 16


def fill(image: Array, good: Array) -> Array:
    """A first guess at each bad pixel: its nearest good neighbours, or all of them if none is."""
    total, weight = blur(image * good), blur(good)
    guess = inner(total, 1) + 0.02 * blur(total) + 1e-5 * inner(blur(image), 1)
    guess /= inner(weight, 1) + 0.02 * blur(weight) + 1e-5
    return np.where(inner(good, FILL_MARGIN) > 0, inner(image, FILL_MARGIN), guess)


def unshuffle(x: Array) -> Array:
    """Half the size, with each 2×2 square's channels side by side."""
    height, width, channels = x.shape
    squares = x.reshape(height // 2, 2, width // 2, 2 * channels).swapaxes(1, 2)
    return squares.reshape(height // 2, width // 2, -1)


def shuffle(x: Array) -> Array:
    height, width, _ = x.shape
    return x.reshape(height, width, 2, -1).swapaxes(1, 2).reshape(2 * height, 2 * width, -1)


@one_blas_thread()
def predict(model: Model, image: Array, sigma: float, gaussian: bool, boost: float = 1) -> Array:
    """The clean image, from float32 channels × rows × columns on the 0–255 scale.

    `boost` shows the network the detail and the noise that many times as strong.
    """
    layers = layers_of(model)

    def block(name: str, x: Array) -> Array:
        mixed = layers[f"{name}.mix"](layers[f"{name}.both"](x, gated=True))
        mixed += x[2:-2, 2:-2]
        return mixed

    extreme = (image >= 255).astype(np.float32) - (image <= 0)
    if model == "repair":
        image, extreme = fill(image, 1 - np.abs(extreme)), inner(extreme, FILL_MARGIN)
    sigma *= boost
    scale = (sigma**2 + SCALE_FLOOR**2) ** 0.5
    hints = np.array([np.log(scale / 25), 2 * sigma / scale - 1.5, gaussian - 0.5], np.float32)
    smooth = blur(image)
    detail = decorrelate(inner(image, 1) - smooth) * (boost / scale)
    context = np.concatenate([smooth / 128 - 1, inner(extreme, 1)])

    x = layers["head"](unshuffle(detail.transpose(1, 2, 0)))
    x += layers["context"](unshuffle(inner(context, 2).transpose(1, 2, 0)))
    x += layers["hint"](hints[None, None])
    x = block("encode", x)
    coarse = block("middle.1", block("middle.0", layers["down"](unshuffle(x))))
    x = x[8:-8, 8:-8] + shuffle(layers["up"](coarse))
    noise = shuffle(layers["tail"](block("decode.1", block("decode.0", x)))).transpose(2, 0, 1)
    return inner(image, MARGIN) - decorrelate(noise, inverse=True) * (scale / boost)
