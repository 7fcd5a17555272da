"""Hands a design and its weights to the compiled core, in the form that core/network.cpp takes."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import get_args

import numpy as np

from ungrain import core
from ungrain.core.blas import one_blas_thread
from ungrain.image.raster import Array
from ungrain.network.design import Design, Layer, LayerKind

OUTPUTS_PER_PANEL, CACHE_LINE = 16, 64
# The points of the core's F(6×6, 3×3), and the fractions that its input transform leaves out.
_CORE_POINTS = 0, 1, -1, 2, -2, 1 / 2, -1 / 2
_FRACTIONS = 1, -2 / 9, -2 / 9, 1 / 90, 1 / 90, 32 / 45, 32 / 45
_AT_POINTS = np.vstack(
    [np.diag(_FRACTIONS) @ np.vander(_CORE_POINTS, 3, increasing=True), [0, 0, 1]]
)
_TRANSFORMS = {1: np.ones((1, 1)), 3: np.kron(_AT_POINTS, _AT_POINTS)}
"""The matrix that takes a kernel's taps to the core's form, for each kernel size."""


def pack(weights: Mapping[str, tuple[Array, Array]]) -> dict[str, tuple[Array, Array]]:
    """Convert each layer's weight and bias to the layout that the compiled core reads.

    The weights become Winograd positions × panels × inputs × `OUTPUTS_PER_PANEL`, flattened. All
    layers' weights share one array, which is large enough for NumPy to ask for huge pages.
    """
    factors = {name: _factors(weight) for name, (weight, _) in weights.items()}
    memory = np.empty(
        sum(len(a) * b.shape[1] for a, b in factors.values()) + OUTPUTS_PER_PANEL, np.float32
    )
    memory, packed = memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize :], {}
    with one_blas_thread():
        for name, (transform, taps) in factors.items():
            matrices, memory = np.split(memory, [len(transform) * taps.shape[1]])
            np.matmul(transform, taps, out=matrices.reshape(len(transform), -1))
            # A gate's second half may start within a panel, so a whole one is read past its end.
            packed[name] = matrices, np.pad(_whole_panels(weights[name][1]), (0, OUTPUTS_PER_PANEL))
    return packed


def _whole_panels(x: Array) -> Array:
    """Pad the first axis with zeros to a multiple of `OUTPUTS_PER_PANEL`."""
    return np.concatenate([x, np.zeros((-len(x) % OUTPUTS_PER_PANEL, *x.shape[1:]), x.dtype)])


def _factors(weight: Array) -> tuple[Array, Array]:
    """Return two matrices whose product is a weight's packed form: the transform, and the taps.

    `weight` is outputs × inputs × size × size.
    """
    size, panels = (
        weight.shape[-1],
        _whole_panels(weight).reshape(-1, OUTPUTS_PER_PANEL, *weight.shape[1:]),
    )
    taps = panels.transpose(3, 4, 0, 2, 1).reshape(size * size, -1)
    return _TRANSFORMS[size].astype(np.float32), taps


@functools.cache
def _fused(design: Design) -> dict[str, Layer]:
    """Return the layers that the core runs, by the name of their output, after merging some.

    An input that only feeds a pixel unshuffle is read already unshuffled. The convolutions that
    feed a sum each add to the total as they go.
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
    """View an input as the core reads it: side × side × planes × `height` × `width`.

    The side is that of any pixel unshuffle merged into the input, and otherwise 1.
    """
    side = math.isqrt(channels // len(planes))
    planes = planes.astype(np.float32, copy=False)
    planes = np.broadcast_to(planes, (len(planes), side * height, side * width))
    return planes.reshape(-1, height, side, width, side).transpose(2, 4, 0, 1, 3)


def run(
    design: Design,
    packed: Mapping[str, tuple[Array, Array]],
    inputs: Mapping[str, Array],
    lanes: int = 16,
) -> Array:
    """Run a network in the compiled core. Returns float32 channels × rows × columns.

    `inputs` has each input layer's planes, with that layer's margin. Tests lower `lanes`, the
    number of floats in a vector, to run the narrower instruction sets.
    """
    assert core.network
    first, margins = design.layers[0], design.margins
    size = [n * first.step - 2 * margins[first.name] for n in inputs[first.name].shape[1:]]
    places, layers = {name: place for place, name in enumerate(_fused(design))}, []
    for layer in _fused(design).values():
        shape = layer.channels, *((n + 2 * margins[layer.name]) // layer.step for n in size)
        arrays: tuple[Array | None, ...] = packed.get(layer.name, (None, None))
        if layer.kind == "input":
            arrays = _as_read(inputs[layer.name], *shape), None
        sources, kind = (
            tuple(places[name] for name in layer.sources),
            get_args(LayerKind).index(layer.kind),
        )
        layers.append((kind, sources, layer.channels, layer.size, *shape[1:], *arrays))
    result = np.empty(shape, np.float32)
    core.network.run(layers, result, lanes)
    return result
