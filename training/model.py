"""Any design as a PyTorch module."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ungrain.network.design import ENERGY_FLOOR, Design, Layer


def fold(x: Tensor) -> Tensor:
    batch, channels, height, width = x.shape
    squares = x.permute(0, 2, 3, 1).reshape(batch, height // 2, 2, width // 2, 2 * channels)
    return squares.transpose(2, 3).reshape(batch, height // 2, width // 2, -1).permute(0, 3, 1, 2)


def unfold(x: Tensor) -> Tensor:
    batch, _, height, width = x.shape
    squares = x.permute(0, 2, 3, 1).reshape(batch, height, width, 2, -1).transpose(2, 3)
    return squares.reshape(batch, 2 * height, 2 * width, -1).permute(0, 3, 1, 2)


class Model(nn.Module):
    """It pads where the package takes a margin, so that small patches keep their size."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design, self.convolutions = design, {}
        widths = {layer.name: layer.channels for layer in design.layers}
        for layer in design.layers:
            if layer.kind in ("convolve", "gate"):
                outputs = layer.channels * (2 if layer.kind == "gate" else 1)
                convolution = nn.Conv2d(widths[layer.sources[0]], outputs, layer.size)
                self.convolutions[layer.name] = convolution
        self.registered = nn.ModuleList(self.convolutions.values())
        nn.init.zeros_(self.convolutions["tail"].weight)
        self.to(memory_format=torch.channels_last)

    def arrays(self) -> dict[str, nn.Parameter]:
        """Each weight and bias, by its name in a weights file."""
        return {
            f"{name}.{part}": values
            for name, convolution in self.convolutions.items()
            for part, values in convolution.named_parameters()
        }

    @torch.no_grad()
    def start_from(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Inputs that the older network lacked start with no say."""
        for name, values in self.arrays().items():
            older = torch.from_numpy(arrays[name].astype(np.float32))
            values.zero_()[tuple(map(slice, older.shape))] = older

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        values = {f"input.{name}": planes for name, planes in inputs.items()}
        for layer in self.design.layers:
            if layer.kind != "input":
                values[layer.name] = self._run(layer, *(values[name] for name in layer.sources))
        return values[self.design.layers[-1].name]

    def _run(self, layer: Layer, x: Tensor, *others: Tensor) -> Tensor:
        if layer.kind == "add":
            return sum(others, x)
        if layer.kind == "energy":
            return torch.log(functional.avg_pool2d(x * x, 2) + ENERGY_FLOOR) / 4
        if layer.kind in ("fold", "unfold"):
            return fold(x) if layer.kind == "fold" else unfold(x)
        convolution, halves = self.convolutions[layer.name], 2 if layer.kind == "gate" else 1
        # Two narrow convolutions are faster here than one wide one that is cut in two.
        value, *gate = (
            functional.conv2d(x, weight, bias, padding=layer.size // 2)
            for weight, bias in zip(
                convolution.weight.chunk(halves), convolution.bias.chunk(halves), strict=True
            )
        )
        return value * torch.tanh(gate[0]) if gate else value
