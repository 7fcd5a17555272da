"""Runs a weights file: float16 arrays, and the design that says how they are joined."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ungrain import core
from ungrain.core.blas import one_blas_thread
from ungrain.image.raster import Array
from ungrain.network import compiled, winograd
from ungrain.network.design import ENERGY_FLOOR, Design, Layer
from ungrain.windows import inner

WEIGHTS = Path(__file__).with_name("weights")
NETWORK_TILE = 512
"""The side, in pixels, of the tiles that networks run on. Without the core, one takes about 120 MB
on its way through the layers.
"""


def pixel_unshuffle(x: Array) -> Array:
    """Halve the size of rows × columns × channels, moving each 2×2 square into the channels."""
    height, width, channels = x.shape
    squares = x.reshape(height // 2, 2, width // 2, 2 * channels).swapaxes(1, 2)
    return squares.reshape(height // 2, width // 2, -1)


def pixel_shuffle(x: Array) -> Array:
    """Double the size of rows × columns × channels, spreading the channels over 2×2 squares."""
    height, width, _ = x.shape
    return x.reshape(height, width, 2, -1).swapaxes(1, 2).reshape(2 * height, 2 * width, -1)


def energy(x: Array) -> Array:
    """Return log(mean square) / 4 for each 2×2 square of rows × columns × channels."""
    x = np.square(x)
    x = x[::2] + x[1::2]
    return np.log((x[:, ::2] + x[:, 1::2]) / 4 + ENERGY_FLOOR) / 4


def add(*terms: Array) -> Array:
    return functools.reduce(np.add, terms)


def pointwise(x: Array, matrix: Array, bias: Array, gated: bool) -> Array:
    """Apply a 1×1 convolution to rows × columns × channels. `matrix` is inputs × outputs.

    If `gated`, the result is the first half of the outputs times the tanh of the second.
    """
    x = (x.reshape(-1, len(matrix)) @ matrix + bias).reshape(*x.shape[:2], -1)
    if not gated:
        return x
    value, gate = np.split(x, 2, axis=-1)
    return value * np.tanh(gate)


WEIGHTLESS: dict[str, Callable[..., Array]] = {
    "add": add,
    "fold": pixel_unshuffle,
    "unfold": pixel_shuffle,
    "energy": energy,
}


class Network:
    """A design and its weights, ready to run."""

    def __init__(self, design: Design, weights: Mapping[str, tuple[Array, Array]]) -> None:
        self.design, self.weights = design, weights

    def __call__(self, planes: Mapping[str, Array]) -> Array:
        """Run the network on named inputs, which must all have a margin of `design.margin`.

        The inputs and the result are channels × rows × columns. The result has no margin.
        """
        design, inputs = self.design, {}
        for layer in (layer for layer in design.layers if layer.kind == "input"):
            x = planes[layer.name.removeprefix("input.")]
            surplus = (design.margin - design.margins[layer.name]) // layer.step
            # A 1×1 input is broadcast over the picture, and so has no margin to crop.
            inputs[layer.name] = x if x.shape[1:] == (1, 1) else inner(x, surplus)
        return compiled.run(design, self.packed, inputs) if core.network else self._in_numpy(inputs)

    def narrowed(self, mixes: Mapping[str, Array]) -> Network:
        """Return an equivalent network that takes fewer input channels.

        `mixes` maps an input's name to the matrix that gives its original channels from the fewer
        ones. The layers that read the inputs are linear, so their weights can absorb the matrices.
        """
        layers, weights = [], dict(self.weights)
        mixes = {f"input.{name}": mix for name, mix in mixes.items()}
        for layer in self.design.layers:
            for mix in (mixes[name] for name in layer.sources if name in mixes):
                if layer.kind == "fold":
                    mixes[layer.name] = np.kron(np.eye(4), mix)
                else:
                    weight, bias = weights[layer.name]
                    weight = np.einsum("oiyx,ij->ojyx", weight, mix.astype(np.float32))
                    weights[layer.name] = weight, bias
            channels = mixes[layer.name].shape[1] if layer.name in mixes else layer.channels
            layers.append(replace(layer, channels=channels))
        return Network(Design(tuple(layers)), weights)

    @functools.cached_property
    def packed(self) -> dict[str, tuple[Array, Array]]:
        """The weights in the layout of the compiled core."""
        return compiled.pack(self.weights)

    @functools.cached_property
    def _functions(self) -> dict[str, Callable[..., Array]]:
        """The NumPy function that computes each layer but the inputs, by the layer's name."""

        def function(layer: Layer) -> Callable[..., Array]:
            if layer.kind in WEIGHTLESS:
                return WEIGHTLESS[layer.kind]
            weight, bias = self.weights[layer.name]
            if layer.size == 3:
                kernel = winograd.prepare(weight)
                return lambda x: winograd.convolve(x, kernel, bias, layer.kind == "gate")
            matrix = np.ascontiguousarray(weight.reshape(len(weight), -1).T)
            return lambda x: pointwise(x, matrix, bias, layer.kind == "gate")

        return {layer.name: function(layer) for layer in self.design.layers if layer.sources}

    @one_blas_thread()
    def _in_numpy(self, inputs: Mapping[str, Array]) -> Array:
        """Run the network without the compiled core, on inputs cropped to their own margins."""
        layers, margins = {each.name: each for each in self.design.layers}, self.design.margins
        last_use = {source: layer for layer in layers.values() for source in layer.sources}
        values = {name: planes.transpose(1, 2, 0) for name, planes in inputs.items()}

        def cropped(name: str, margin: int) -> Array:
            x = values[name]
            surplus = (margins[name] - margin) // layers[name].step * (x.shape[:2] != (1, 1))
            return x[surplus : x.shape[0] - surplus, surplus : x.shape[1] - surplus]

        for name, function in self._functions.items():
            layer = layers[name]
            needed = margins[name] + layer.size // 2 * layer.step
            values[name] = function(*(cropped(source, needed) for source in layer.sources))
            for source in layer.sources:
                if last_use[source] is layer:
                    del values[source]
        return values[name].transpose(2, 0, 1)


def networks_in(arrays: Mapping[str, Array]) -> dict[str, Network]:
    """Build the networks in a weights file's arrays, by name. A file's only network is named ""."""

    def network(prefix: str) -> Network:
        design = Design.loads(arrays[f"{prefix}design"].tobytes().decode())
        weighted = (layer.name for layer in design.layers if layer.kind in ("convolve", "gate"))

        def floats(key: str) -> Array:
            return arrays[prefix + key].astype(np.float32)

        return Network(design, {n: (floats(f"{n}.weight"), floats(f"{n}.bias")) for n in weighted})

    prefixes = (key.removesuffix("design") for key in arrays if key.endswith("design"))
    return {prefix.rstrip("/"): network(prefix) for prefix in prefixes}


def shipped_arrays(name: str) -> dict[str, Array]:
    """Read the arrays of a weights file that comes with the package."""
    with np.load(WEIGHTS / f"{name}.npz", allow_pickle=False) as file:
        return dict(file)


@functools.cache
def load(name: str) -> Network:
    """Return the only network of a weights file that comes with the package. It is cached."""
    return networks_in(shipped_arrays(name))[""]


def checksummed(name: str, data: bytes) -> str:
    """Return `name`, a hyphen, and the first 12 hex digits of the SHA-256 of `data`."""
    import hashlib

    return f"{name}-{hashlib.sha256(data).hexdigest()[:12]}"


def shipped(*names: str) -> Callable[[object], list[str]]:
    """Make a filter's `models` callback, listing these built-in weights files with checksums."""
    labels = functools.cache(
        lambda: [checksummed(x, (WEIGHTS / f"{x}.npz").read_bytes()) for x in names]
    )
    return lambda _: labels()
