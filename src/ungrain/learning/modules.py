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
"""Whether the processor computes in bfloat16. If so, using it halves the time of a step; if not, it
would take far longer.
"""


def batch(arrays: Sequence[np.ndarray]) -> Tensor:
    """Stack channels × rows × columns arrays into one float32 tensor, on the default device."""
    stacked = torch.as_tensor(np.stack(arrays).astype(np.float32, copy=False))
    return stacked.contiguous(memory_format=torch.channels_last)


def batched(examples: Sequence[Mapping[str, np.ndarray]]) -> dict[str, Tensor]:
    """Stack several examples' named inputs into one batch tensor for each name."""
    return {name: batch([each[name] for each in examples]) for name in examples[0]}


def inputs_of(
    prepare: Callable[[np.ndarray], Mapping[str, np.ndarray]], pictures: Iterable[np.ndarray]
) -> dict[str, Tensor]:
    """Compute each picture's network inputs with `prepare`, and stack them into one batch.

    Grey pictures are taken as three equal channels, so that they can share a batch with colour.
    """
    return batched([prepare(features.as_colour(each)) for each in pictures])


def fast_arithmetic() -> torch.autocast:
    """A context in which networks run in bfloat16, if the default device is faster at that."""
    device = torch.get_default_device().type
    is_faster = torch.cuda.is_bf16_supported() if device == "cuda" else HAS_BFLOAT16
    return torch.autocast(device, torch.bfloat16, is_faster and device in ("cpu", "cuda"))


def pixel_unshuffle(x: Tensor) -> Tensor:
    """Move each 2×2 square into the channels, in the runtime's order, which is not PyTorch's."""
    batch, channels, height, width = x.shape
    squares = x.permute(0, 2, 3, 1).reshape(batch, height // 2, 2, width // 2, 2 * channels)
    return squares.transpose(2, 3).reshape(batch, height // 2, width // 2, -1).permute(0, 3, 1, 2)


def pixel_shuffle(x: Tensor) -> Tensor:
    """Spread the channels over 2×2 squares, in the runtime's order, which is not PyTorch's."""
    batch, _, height, width = x.shape
    squares = x.permute(0, 2, 3, 1).reshape(batch, height, width, 2, -1).transpose(2, 3)
    return squares.reshape(batch, 2 * height, 2 * width, -1).permute(0, 3, 1, 2)


class DesignModule(nn.Module):
    """A trainable PyTorch module that runs a `Design`.

    Its convolutions pad with zeros, so that small patches keep their size, whereas `Network` takes
    off a margin.
    """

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
        """Copy in each layer's weight and bias, given as `Network.weights` holds them."""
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
    """The blind model in PyTorch, for training. `blind/features.py` explains its three networks."""

    def __init__(self, designs: Mapping[str, Design]) -> None:
        super().__init__()
        self.encoder, self.head, self.denoiser = (
            DesignModule(designs[name]) for name in ("encoder", "head", "denoiser")
        )

    @classmethod
    def of(cls, model: BlindModel) -> BlindModule:
        """Return a trainable copy of a `BlindModel`."""
        networks = {"encoder": model.encoder, "head": model.head, "denoiser": model.denoiser}
        module = cls({name: network.design for name, network in networks.items()})
        for name, network in networks.items():
            getattr(module, name).load_arrays(network.weights)
        return module

    def estimate(self, inputs: Mapping[str, Tensor]) -> CellEstimates:
        """Estimate each cell's noise from a batch of encoder inputs."""
        with fast_arithmetic():
            cells = self.encoder(inputs).float()
        # In float32, since bfloat16 would round sigma to a percent.
        pooled = features.attention_pool(cells, xp=torch)
        return CellEstimates.split(self.head({"cells": cells, "pooled": pooled}))

    def noise(self, picture: dict[str, Tensor], sigma: Tensor, code: Tensor) -> Tensor:
        """Predict the noise in a batch of pictures, as batch × 3 × rows × columns in grey levels.

        The arguments are those of `features.denoiser_inputs`.
        """
        inputs = features.denoiser_inputs(picture, sigma, code, torch)
        with fast_arithmetic():
            return self.denoiser(inputs).float() * features.output_unit(sigma, torch)


def interpolation(cells: int, start: int, length: int, step: int) -> Tensor:
    """Return the matrix, samples × `cells`, that interpolates a line of cells linearly.

    There is one sample for every `step` pixels, over the `length` pixels from `start`.
    """
    places = (start + torch.arange(step / 2, length, step)) / CELL - 0.5
    return (1 - (places.clamp(0, cells - 1)[:, None] - torch.arange(cells)).abs()).clamp(min=0)


def spread_over(cells: Tensor, corners: np.ndarray, side: int, step: int) -> Tensor:
    """Interpolate each picture's cells bilinearly over a square crop, at every `step`th pixel.

    `cells` is batch × channels × rows × columns. `corners` has each crop's top and left, and `side`
    is its side, in pixels.
    """
    down, across = (
        torch.stack([interpolation(count, start, side, step) for start in starts])[:, None]
        for count, starts in zip(cells.shape[2:], corners.T.tolist(), strict=True)
    )
    return (down @ cells @ across.mT).contiguous(memory_format=torch.channels_last)


def arrays_of(model: nn.Module) -> dict[str, np.ndarray]:
    """Convert a model to the arrays of a weights file: each network's design and float16 weights.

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
