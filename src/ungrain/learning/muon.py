"""Muon (Jordan et al., 2024): momentum whose update is made orthogonal before each step."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
"""The coefficients of x, x³ and x⁵ in the polynomial that each step applies to singular values."""
MOMENTUM = 0.95


def orthogonalise(matrix: Tensor) -> Tensor:
    """Move a matrix's singular values close to 1, by five Newton-Schulz steps.

    The steps run on the smaller Gram matrix, which is several times cheaper for a wide layer.
    """
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    a, b, c = NEWTON_SCHULZ
    matrix = matrix / (torch.linalg.norm(matrix) + 1e-12)
    gram = matrix @ matrix.T
    identity = torch.eye(len(gram), device=gram.device)
    transform = step = a * identity + b * gram + c * (gram @ gram.T)
    for _ in range(4):
        gram = step @ gram @ step
        step = a * identity + b * gram + c * (gram @ gram.T)
        transform = step @ transform
    return transform @ matrix


class Muon:
    """The Muon optimiser, with Nesterov momentum and decoupled weight decay."""

    def __init__(self, weights: Iterable[Tensor], decay: float) -> None:
        self.weights, self.decay = list(weights), decay
        self.velocities = [torch.zeros_like(weight) for weight in self.weights]

    def step(self, rate: float, each: Callable[..., Iterable[Any]] = map) -> None:
        """Update each weight that has a gradient. `each` may be a thread pool's `map`."""

        @torch.no_grad()
        def move(weight: Tensor, velocity: Tensor) -> None:
            if weight.grad is not None:
                velocity.lerp_(weight.grad, 1 - MOMENTUM)
                update = orthogonalise(weight.grad.lerp(velocity, MOMENTUM).flatten(1))
                weight.mul_(1 - rate * self.decay)
                weight.sub_(update.reshape(weight.shape), alpha=rate)

        list(each(move, self.weights, self.velocities))
