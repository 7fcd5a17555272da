"""A network's architecture as data, which its weights file carries."""

from __future__ import annotations

import json
from dataclasses import asdict
from functools import cached_property
from typing import Literal

from ungrain.image.frozen import frozen

LayerKind = Literal["input", "convolve", "gate", "add", "fold", "unfold", "energy"]
ENERGY_FLOOR = 0.01
"""The offset that keeps an energy layer's logarithm finite where a picture is exactly flat."""


@frozen
class Layer:
    """One layer of a network, which works on the outputs of the layers named in `sources`.

    convolve: a `size` × `size` convolution, with the weights stored under the layer's name.
    gate: a convolution to twice the channels, then the first half times the tanh of the second.
    fold: pixel unshuffle, to half the size, with each 2×2 square's channels side by side.
    unfold: pixel shuffle, the inverse of that.
    energy: half the size, a quarter of the logarithm of each 2×2 square's mean square.
    """

    name: str
    kind: LayerKind
    sources: tuple[str, ...]
    channels: int
    step: int
    """The spacing of the layer's output, in the picture's pixels: 2 at half resolution."""
    size: int = 1


@frozen
class Design:
    """A network's architecture: its layers in the order that they run. The last is the output."""

    layers: tuple[Layer, ...]

    @cached_property
    def margins(self) -> dict[str, int]:
        """The margin, in the picture's pixels, that each layer needs round the output, by name."""
        needed = dict.fromkeys((layer.name for layer in self.layers), 0)
        for layer in reversed(self.layers):
            for source in layer.sources:
                reach = needed[layer.name] + layer.size // 2 * layer.step
                needed[source] = max(needed[source], reach)
        return needed

    @property
    def margin(self) -> int:
        """The margin, in the picture's pixels, that every input must have round the output.

        It is rounded up to a multiple of the coarsest input's step.
        """
        step = max(layer.step for layer in self.layers if layer.kind == "input")
        return -(-max(self.margins.values()) // step) * step

    @property
    def grid(self) -> int:
        """The number that the output's sides, in the picture's pixels, must be multiples of."""
        return max(layer.step for layer in self.layers)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each weight and bias, by its name in a weights file."""
        widths, shapes = {x.name: x.channels for x in self.layers}, dict[str, tuple[int, ...]]()
        for layer in (x for x in self.layers if x.kind in ("convolve", "gate")):
            outputs, inputs = (
                layer.channels * (1 + (layer.kind == "gate")),
                widths[layer.sources[0]],
            )
            shapes[f"{layer.name}.weight"] = outputs, inputs, layer.size, layer.size
            shapes[f"{layer.name}.bias"] = (outputs,)
        return shapes

    def dumps(self) -> str:
        layers = [asdict(layer) for layer in self.layers]
        return json.dumps({"margin": self.margin, "grid": self.grid, "layers": layers})

    @classmethod
    def loads(cls, text: str) -> Design:
        listed = json.loads(text)["layers"]
        return cls(tuple(Layer(**{**each, "sources": tuple(each["sources"])}) for each in listed))
