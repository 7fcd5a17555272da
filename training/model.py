"""The network: a two-level U-net that predicts the noise, with its input scaling built in."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional


@dataclass(frozen=True)
class Design:
    channels: int
    width: int
    fills_extremes: bool = False


DESIGNS = {
    "grey": Design(channels=1, width=48),
    "colour": Design(channels=3, width=48),
    "repair": Design(channels=1, width=24, fills_extremes=True),
}

# Below this many grey levels the input is amplified no further, or edges would swamp the layers.
SCALE_FLOOR = 8.0
OPPONENT = functional.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]), dim=1)


def blur(planes: Tensor) -> Tensor:
    """The 3×3 binomial mean of each plane."""
    taps = torch.tensor([0.25, 0.5, 0.25])
    count = int(planes.shape[1])
    kernel = torch.outer(taps, taps).expand(count, 1, 3, 3)
    return functional.conv2d(functional.pad(planes, (1, 1, 1, 1), "reflect"), kernel, groups=count)


def fill(image: Tensor, good: Tensor) -> Tensor:
    """A first guess at each bad pixel: its nearest good neighbours, or all of them if none is."""
    total, weight = blur(image * good), blur(good)
    guess = (total + 0.02 * blur(total) + 1e-5 * blur(image)) / (
        weight + 0.02 * blur(weight) + 1e-5
    )
    return good * image + (1 - good) * guess


class Block(nn.Module):
    """A residual block whose gate lets it shrink a feature by the strength of others."""

    def __init__(self, width: int) -> None:
        super().__init__()
        hidden = width * 2 // 3
        self.value = nn.Conv2d(width, hidden, 3, padding=1)
        self.gate = nn.Conv2d(width, hidden, 3, padding=1)
        self.mix = nn.Conv2d(hidden, width, 3, padding=1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.mix(self.value(x) * torch.tanh(self.gate(x)))


class Denoiser(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
        width, channels = design.width, design.channels
        self.head = nn.Conv2d(4 * channels, width, 3, padding=1)
        self.context = nn.Conv2d(2 * channels, width, 2, stride=2)
        self.hint = nn.Conv2d(3, width, 1)
        self.encode = Block(width)
        self.down = nn.Conv2d(width, 2 * width, 2, stride=2)
        self.middle = nn.Sequential(Block(2 * width), Block(2 * width))
        self.up = nn.Conv2d(2 * width, 4 * width, 1)
        self.decode = nn.Sequential(Block(width), Block(width))
        self.tail = nn.Conv2d(width, 4 * channels, 3, padding=1)
        nn.init.zeros_(self.tail.weight)

    def forward(self, image: Tensor, sigma: Tensor, white: Tensor) -> Tensor:
        """`image` and `sigma` are in grey levels; `white` is 1 where sigma is sure and Gaussian."""
        extreme = (image >= 255).float() - (image <= 0).float()
        if self.design.fills_extremes:
            image = fill(image, 1 - extreme.abs())
        scale = torch.sqrt(sigma * sigma + SCALE_FLOOR**2)
        smooth = blur(image)
        detail = self.rotate(image - smooth, OPPONENT) / scale
        hints = torch.cat([torch.log(scale / 25), 2 * sigma / scale - 1.5, white - 0.5], dim=1)

        x = self.head(
            functional.pixel_unshuffle(detail, 2).contiguous(memory_format=torch.channels_last)
        )
        x = x + self.context(torch.cat([smooth / 128 - 1, extreme], dim=1)) + self.hint(hints)
        x = self.encode(x)
        x = x + functional.pixel_shuffle(self.up(self.middle(self.down(x))), 2)
        noise = functional.pixel_shuffle(self.tail(self.decode(x)), 2)
        return image - self.rotate(noise, OPPONENT.T) * scale

    def rotate(self, planes: Tensor, matrix: Tensor) -> Tensor:
        if self.design.channels == 1:
            return planes
        return functional.conv2d(planes, matrix[:, :, None, None])
