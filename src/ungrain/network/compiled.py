"""Hands a design and its weights to the compiled core, in the form that core/network.cpp takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import get_args

import numpy as np

from ungrain import core
from ungrain.image.raster import Array
from ungrain.network import winograd
from ungrain.network.design import Design, Kind

PANEL, CACHE_LINE = 16, 64
# The core's input transform has whole numbers only, which leaves its fractions to the weights.
_FRACTIONS = np.array([1 / 4, -1 / 6, -1 / 6, 1 / 24, 1 / 24, 1], np.float32)


def pack(weight: Array, bias: Array) -> tuple[Array, Array]:
    """Outputs × inputs × size × size, as positions × panels × inputs × the outputs of a panel."""
    spare = -len(bias) % PANEL
    if weight.shape[-1] == 3:
        matrices = winograd.prepare(weight) * np.outer(_FRACTIONS, _FRACTIONS).reshape(-1, 1, 1)
    else:
        matrices = weight.reshape(len(weight), -1).T[None]
    panels = np.pad(matrices, ((0, 0), (0, 0), (0, spare))).reshape(*matrices.shape[:2], -1, PANEL)
    memory = np.empty(panels.size + PANEL, np.float32)
    aligned = memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize :][: panels.size]
    aligned[:] = panels.swapaxes(1, 2).ravel()
    return aligned, np.pad(bias, (0, spare))


def run(
    design: Design,
    packed: Mapping[str, tuple[Array, Array]],
    inputs: Mapping[str, Array],
    portable: bool = False,
) -> Array:
    """The result, from each input layer's planes. `portable` forgoes AVX2, for the tests."""
    assert core.network
    first, margins = design.layers[0], design.margins
    size = [n * first.step - 2 * margins[first.name] for n in inputs[first.name].shape[1:]]
    places, layers = {layer.name: i for i, layer in enumerate(design.layers)}, []
    for layer in design.layers:
        shape = layer.channels, *((n + 2 * margins[layer.name]) // layer.step for n in size)
        arrays: tuple[Array | None, ...] = packed.get(layer.name, (None, None))
        if layer.kind == "input":
            arrays = np.broadcast_to(inputs[layer.name].astype(np.float32, copy=False), shape), None
        sources, kind = (
            tuple(places[name] for name in layer.sources),
            get_args(Kind).index(layer.kind),
        )
        layers.append((kind, sources, layer.channels, layer.size, *shape[1:], *arrays))
    result = np.empty(shape, np.float32)
    core.network.run(layers, result, portable)
    return result
