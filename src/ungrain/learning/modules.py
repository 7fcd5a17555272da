"""A network's design as a PyTorch module, and the blind model made of three of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ungrain.blind import features
from ungrain.blind.features import CELL, CellEstimates
from ungrain.blind.model import BlindModel
from ungrain.network.design import ENERGY_FLOOR, Design, Layer

HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
"""Where the processor has it, a step takes half the time. Elsewhere it would take far longer."""


def batch(arrays: Sequence[np.ndarray]) -> Tensor:
    """Stack channels × rows × columns arrays into one float32 tensor, on the default device."""
    stacked = torch.as_tensor(np.stack(arrays).astype(np.float32, copy=False))
    return stacked.contiguous(memory_format=torch.channels_last)


def batched(examples: Sequence[Mapping[str, np.ndarray]]) -> dict[str, Tensor]:
    return {name: batch([each[name] for each in examples]) for name in examples[0]}


def inputs_of(
    prepare: Callable[[np.ndarray], Mapping[str, np.ndarray]], pictures: Iterable[np.ndarray]
) -> dict[str, Tensor]:
    """A batch of the blind model's inputs, in which grey stands beside colour."""
    return batched([prepare(features.as_colour(each)) for each in pictures])


def fast_arithmetic() -> torch.autocast:
    """A context in which networks run in bfloat16, if the default device is faster at that."""
    device = torch.get_default_device().type
    is_faster = torch.cuda.is_bf16_supported() if device == "cuda" else HAS_BFLOAT16
    return torch.autocast(device, torch.bfloat16, is_faster and device in ("cpu", "cuda"))


def pixel_unshuffle(x: Tensor) -> Tensor:
    batch, channels, height, width = x.shape
    squares = x.permute(0, 2, 3, 1).reshape(batch, height // 2, 2, width // 2, 2 * channels)
    return squares.transpose(2, 3).reshape(batch, height // 2, width // 2, -1).permute(0, 3, 1, 2)


def pixel_shuffle(x: Tensor) -> Tensor:
    batch, _, height, width = x.shape
    squares = x.permute(0, 2, 3, 1).reshape(batch, height, width, 2, -1).transpose(2, 3)
    return squares.reshape(batch, 2 * height, 2 * width, -1).permute(0, 3, 1, 2)


class DesignModule(nn.Module):
    """It pads where the package takes a margin, so that small patches keep their size."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
        self.convolutions = {
            key.removesuffix(".weight"): nn.Conv2d(shape[1], shape[0], shape[2])
            for key, shape in design.shapes.items()
            if key.endswith(".weight")
        }
        self.registered = nn.ModuleList(self.convolutions.values())
        if "tail" in self.convolutions:
            nn.init.zeros_(self.convolutions["tail"].weight)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def arrays(self) -> dict[str, Tensor]:
        """Each weight and bias, by its name in a weights file."""
        return {
            f"{name}.{part}": values
            for name, convolution in self.convolutions.items()
            for part, values in convolution.named_parameters()
        }

    @torch.no_grad()
    def load_arrays(self, weights: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
        """From each layer's weight and bias, as a `Network` holds them."""
        for name, convolution in self.convolutions.items():
            for values, array in zip(convolution.parameters(), weights[name], strict=True):
                values.copy_(torch.from_numpy(array))

    def bias_of(self, layer: str) -> Tensor:
        """The bias that a layer runs with. A subclass may vary it and share the weights."""
        bias = self.convolutions[layer].bias
        assert bias is not None
        return bias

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
            return pixel_unshuffle(x) if layer.kind == "fold" else pixel_shuffle(x)
        convolution, halves = self.convolutions[layer.name], 2 if layer.kind == "gate" else 1
        # Two narrow convolutions are faster here than one wide one that is cut in two.
        value, *gate = (
            functional.conv2d(x, weight, bias, padding=layer.size // 2)
            for weight, bias in zip(
                convolution.weight.chunk(halves),
                self.bias_of(layer.name).chunk(halves),
                strict=True,
            )
        )
        return value * torch.tanh(gate[0]) if gate else value


class BlindModule(nn.Module):
    """The blind model. `blind/features.py` explains its three networks."""

    def __init__(self, designs: Mapping[str, Design]) -> None:
        super().__init__()
        self.encoder, self.head, self.denoiser = (
            DesignModule(designs[name]) for name in ("encoder", "head", "denoiser")
        )

    @classmethod
    def of(cls, model: BlindModel) -> BlindModule:
        networks = {"encoder": model.encoder, "head": model.head, "denoiser": model.denoiser}
        module = cls({name: network.design for name, network in networks.items()})
        for name, network in networks.items():
            getattr(module, name).load_arrays(network.weights)
        return module

    def estimate(self, inputs: Mapping[str, Tensor]) -> CellEstimates:
        with fast_arithmetic():
            cells = self.encoder(inputs).float()
        # In float32, since bfloat16 would round sigma to a percent.
        pooled = features.attention_pool(cells, xp=torch)
        return CellEstimates.split(self.head({"cells": cells, "pooled": pooled}))

    def noise(self, picture: dict[str, Tensor], sigma: Tensor, code: Tensor) -> Tensor:
        """As three channels. `sigma` and `code` are as `features.denoiser_inputs` takes them."""
        inputs = features.denoiser_inputs(picture, sigma, code, torch)
        with fast_arithmetic():
            return self.denoiser(inputs).float() * features.output_unit(sigma, torch)


def interpolation(cells: int, start: int, length: int, step: int) -> Tensor:
    """The matrix that spreads a line of cells linearly over every `step`th of these pixels."""
    places = (start + torch.arange(step / 2, length, step)) / CELL - 0.5
    return (1 - (places.clamp(0, cells - 1)[:, None] - torch.arange(cells)).abs()).clamp(min=0)


def spread_over(cells: Tensor, corners: np.ndarray, side: int, step: int) -> Tensor:
    """Each picture's cells, interpolated over the square crop at its corner."""
    down, across = (
        torch.stack([interpolation(count, start, side, step) for start in starts])[:, None]
        for count, starts in zip(cells.shape[2:], corners.T.tolist(), strict=True)
    )
    return (down @ cells @ across.mT).contiguous(memory_format=torch.channels_last)


def arrays_of(model: nn.Module) -> dict[str, np.ndarray]:
    """A model as a weights file holds it: each network's design, and its weights in float16.

    A network that only varies some arrays of another has no design of its own.
    """
    arrays = {}
    for name, network in model.named_modules():
        if isinstance(network, DesignModule):
            prefix = name and f"{name}/"
            own = network.arrays()
            if own.keys() == network.design.shapes.keys():
                arrays[f"{prefix}design"] = np.frombuffer(network.design.dumps().encode(), np.uint8)
            for key, values in own.items():
                arrays[prefix + key] = values.detach().contiguous().half().cpu().numpy()
    return arrays
