"""Hands a design and its weights to the compiled core, in the form that core/network.cpp takes."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from ungrain import core
from ungrain.core.blas import one_blas_thread
from ungrain.image.raster import Array
from ungrain.network.design import Design, Layer, LayerKind

OUTPUTS_PER_PANEL, CACHE_LINE = 16, 64
LONGEST_WEIGHTS = 32700
"""Just under 2¹⁵, which leaves room for rounding."""
# The points of the core's F(6×6, 3×3), and the fractions that its input transform leaves out.
_CORE_POINTS = 0, 1, -1, 2, -2, 1 / 2, -1 / 2
_FRACTIONS = 1, -2 / 9, -2 / 9, 1 / 180, 1 / 180, 32 / 45, 32 / 45
_AT_POINTS = np.vstack(
    [np.diag(_FRACTIONS) @ np.vander(_CORE_POINTS, 3, increasing=True), [0, 0, 1]]
)
_TRANSFORMS = {1: np.ones((1, 1)), 3: np.kron(_AT_POINTS, _AT_POINTS)}


class Packed(NamedTuple):
    """A layer's weights as core/products.hpp takes them."""

    matrices: Array | None = None
    bias: Array | None = None
    quanta: Array | None = None


def pack(weights: Mapping[str, tuple[Array, Array]], quantised: bool = False) -> dict[str, Packed]:
    """If `quantised`, the wide layers get 16-bit integers.

    The layers share one array, which is large enough for NumPy to ask for huge pages.
    """
    # Each term is a float or a pair of integers. With fewer inputs, pairing costs what it saves.
    paired = {
        name: quantised and weight.shape[1] >= 2 * OUTPUTS_PER_PANEL
        for name, (weight, _) in weights.items()
    }
    factors = {name: _factors(weight, paired[name]) for name, (weight, _) in weights.items()}
    sizes = {name: len(a) * b[0].size // (1 + paired[name]) for name, (a, b) in factors.items()}
    memory = np.empty(sum(sizes.values()) + OUTPUTS_PER_PANEL, np.float32)
    memory, packed = memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize :], {}
    with one_blas_thread():
        for name, (transform, taps) in factors.items():
            matrices, memory = np.split(memory, [sizes[name]])
            # A gate's second half may start within a panel, so a whole one is read past its end.
            bias = np.pad(_whole_panels(weights[name][1]), (0, OUTPUTS_PER_PANEL))
            quanta = _quanta(transform, weights[name][0]) if paired[name] else None
            if quanta is None:
                np.matmul(transform, taps, out=matrices.reshape(len(transform), -1))
            else:
                rows = matrices.view(np.int16).reshape(len(transform), -1)
                for row, factor in zip(rows, transform / quanta[:, None], strict=True):
                    np.rint(factor @ taps, out=row, casting="unsafe")
            packed[name] = Packed(matrices, bias, quanta)
    return packed


def _quanta(transform: Array, weight: Array) -> Array:
    """For each position, the step at which no output's weights are longer than 16 bits hold."""
    taps = weight.reshape(*weight.shape[:2], -1).astype(np.float64)
    squares = ((transform @ (taps.mT @ taps)) * transform).sum(axis=-1).max(axis=0)
    return (np.sqrt(squares + 1e-20) / LONGEST_WEIGHTS).astype(np.float32)


def _whole_panels(x: Array) -> Array:
    return np.concatenate([x, np.zeros((-len(x) % OUTPUTS_PER_PANEL, *x.shape[1:]), x.dtype)])


def _factors(weight: Array, paired: bool) -> tuple[Array, Array]:
    """Two matrices whose product is the packed form of outputs × inputs × size × size."""
    _, inputs, size, _ = weight.shape
    halves = 1 + paired
    panels = _whole_panels(weight).reshape(-1, OUTPUTS_PER_PANEL, halves, inputs // halves, size**2)
    taps = panels.transpose(4, 0, 3, 1, 2).reshape(size**2, -1)
    return _TRANSFORMS[size].astype(np.float32), taps


@functools.cache
def _fused(design: Design) -> dict[str, Layer]:
    """By the name of its value, each layer whose work no other can do on the way.

    An input that is only folded is read folded, and the convolutions of a sum add up as they go.
    """
    uses = Counter(source for layer in design.layers for source in layer.sources)
    lone = {layer.name: layer.kind for layer in design.layers if uses[layer.name] == 1}
    layers: dict[str, Layer] = {}
    for layer in design.layers:
        convolved = [name for name in layer.sources if lone.get(name) == "convolve"]
        total = [name for name in layer.sources if name not in convolved]
        if layer.kind == "fold" and lone.get(layer.sources[0]) == "input":
            source = layers.pop(layer.sources[0])
            layers[layer.name] = replace(source, channels=layer.channels, step=layer.step)
        elif layer.kind == "add" and len(total) <= 1:
            for name, value in zip(convolved, [*convolved[:-1], layer.name], strict=True):
                term = layers.pop(name)
                layers[value], total = replace(term, sources=(*term.sources, *total)), [value]
        else:
            layers[layer.name] = layer
    return layers


def _as_read(planes: Array, channels: int, height: int, width: int) -> Array:
    """A view with three axes of channels: the rows and columns of a fold, if any, and its own."""
    side = math.isqrt(channels // len(planes))
    planes = planes.astype(np.float32, copy=False)
    planes = np.broadcast_to(planes, (len(planes), side * height, side * width))
    return planes.reshape(-1, height, side, width, side).transpose(2, 4, 0, 1, 3)


def run(
    design: Design,
    packed: Mapping[str, Packed],
    inputs: Mapping[str, Array],
    lanes: int = 16,
) -> Array:
    """The result, from each input layer's planes. Tests narrow the vectors to `lanes` floats."""
    assert core.network
    first, margins = design.layers[0], design.margins
    size = [n * first.step - 2 * margins[first.name] for n in inputs[first.name].shape[1:]]
    places, layers = {name: place for place, name in enumerate(_fused(design))}, []
    for layer in _fused(design).values():
        shape = layer.channels, *((n + 2 * margins[layer.name]) // layer.step for n in size)
        arrays = packed.get(layer.name, Packed())
        if layer.kind == "input":
            arrays = Packed(_as_read(inputs[layer.name], *shape))
        sources, kind = (
            tuple(places[name] for name in layer.sources),
            get_args(LayerKind).index(layer.kind),
        )
        layers.append((kind, sources, layer.channels, layer.size, *shape[1:], *arrays))
    result = np.empty(shape, np.float32)
    core.network.run(layers, result, lanes)
    return result
