"""A network's architecture as data, which its weights file carries."""

from __future__ import annotations

import json
from dataclasses import asdict
from functools import cached_property
from typing import Literal

from ungrain.image.frozen import frozen

LayerKind = Literal["input", "convolve", "gate", "add", "fold", "unfold", "energy"]
ENERGY_FLOOR = 0.01
"""Keeps the logarithm finite where a picture is exactly flat."""


@frozen
class Layer:
    """One step, on rows × columns × channels.

    convolve: a `size` × `size` convolution, with the weights stored under the layer's name.
    gate: the same to twice the channels; the first half times the tanh of the second.
    fold: half the size, with each 2×2 square's channels side by side. unfold undoes it.
    energy: half the size, a quarter of the logarithm of each 2×2 square's mean square.
    """

    name: str
    kind: LayerKind
    sources: tuple[str, ...]
    channels: int
    step: int
    """How many of the picture's pixels lie between two of its values."""
    size: int = 1


@frozen
class Design:
    """Layers in the order that they run. The last is the result."""

    layers: tuple[Layer, ...]

    @cached_property
    def margins(self) -> dict[str, int]:
        """How many of the picture's pixels each layer must cover beyond the result."""
        needed = dict.fromkeys((layer.name for layer in self.layers), 0)
        for layer in reversed(self.layers):
            for source in layer.sources:
                reach = needed[layer.name] + layer.size // 2 * layer.step
                needed[source] = max(needed[source], reach)
        return needed

    @property
    def margin(self) -> int:
        """What every input must cover: a whole number of the coarsest one's values."""
        step = max(layer.step for layer in self.layers if layer.kind == "input")
        return -(-max(self.margins.values()) // step) * step

    @property
    def grid(self) -> int:
        """The result's sides must be multiples of this."""
        return max(layer.step for layer in self.layers)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of each weight and bias, by its name in a weights file."""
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
