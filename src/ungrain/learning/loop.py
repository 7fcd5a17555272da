"""The training loop, with its optimisers and their schedule."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ungrain.image.frozen import frozen
from ungrain.learning.modules import DesignModule
from ungrain.learning.muon import Muon

ADAM_LAYERS = "tail", "out", "hint", "context"
"""The name prefixes of the layers, at a network's two ends, that Adam trains. Muon suits only the
hidden layers.
"""
Loss = Callable[[int], Tensor]
"""A function from the step number to that step's loss."""


@frozen
class Schedule:
    """The length, learning rates and weight averaging of a training run.

    The rates rise for `warm_up` steps, stay level, and fall linearly to zero over the last
    `cool_down_share` of the steps.
    """

    steps: int
    muon_rate: float
    adam_rate: float
    weight_decay: float = 0.0
    warm_up: int = 100
    cool_down_share: float = 0.7
    averaged_steps: int = 1
    """The span, in steps, of the exponential moving average of the weights that is kept."""

    def lr_scale(self, step: int) -> float:
        """Return the factor, from 0 to 1, on both learning rates at this step."""
        falling = (self.steps - step) / (self.cool_down_share * self.steps)
        return min((step + 1) / self.warm_up, 1, falling)


class Trainer:
    """Trains a model with Muon and Adam, and keeps a moving average of its weights."""

    def __init__(self, model: nn.Module, schedule: Schedule) -> None:
        self.model, self.schedule, self.step = model, schedule, 0
        networks = [each for each in model.modules() if isinstance(each, DesignModule)]
        hidden = [
            values
            for network in networks
            for name, values in network.arrays().items()
            if values.ndim == 4 and not name.startswith(ADAM_LAYERS)
        ]
        others = [each for each in model.parameters() if all(each is not x for x in hidden)]
        self.average = [each.detach().clone() for each in model.parameters()]
        self.muon = Muon(hidden, schedule.weight_decay)
        self.adam = torch.optim.Adam(others, betas=(0.9, 0.99), foreach=True)

    def run(self, *shards: Loss, each: Callable[..., Iterable[Any]] = map) -> Iterator[float]:
        """Take the remaining training steps, and yield the loss after each.

        A step follows the mean gradient of the `shards`. To compute them in parallel, pass a thread
        pool's `map` as `each`.
        """
        parameters = list(self.model.parameters())

        def differentiated(loss_at: Loss) -> tuple[float, Sequence[Tensor | None]]:
            loss = loss_at(self.step) / len(shards)
            return loss.item(), torch.autograd.grad(loss, parameters, allow_unused=True)

        while self.step < self.schedule.steps:
            losses, gradients = zip(*each(differentiated, shards), strict=True)
            for values, *parts in zip(parameters, *gradients, strict=True):
                used = [part for part in parts if part is not None]
                values.grad = sum(used, torch.zeros_like(values)) if used else None
            if nn.utils.clip_grad_norm_(parameters, 1.0).isfinite():
                lr_scale = self.schedule.lr_scale(self.step)
                self.adam.param_groups[0]["lr"] = self.schedule.adam_rate * lr_scale
                self.adam.step()
                self.muon.step(self.schedule.muon_rate * lr_scale, each)
            self.step += 1
            for mean, values in zip(self.average, parameters, strict=True):
                mean.lerp_(values.detach(), 1 / min(self.step, self.schedule.averaged_steps))
            yield sum(losses)

    @contextlib.contextmanager
    def averaged(self) -> Iterator[None]:
        """A context in which the model holds the moving average of its weights."""

        def swap() -> None:
            for mean, values in zip(self.average, self.model.parameters(), strict=True):
                mean.data, values.data = values.data, mean.data

        swap()
        try:
            yield
        finally:
            swap()

    def state(self) -> dict[str, Any]:
        """Everything that `restore` needs to go on from this step, for `torch.save`."""
        optimisers = {"adam": self.adam.state_dict(), "muon": self.muon.velocities}
        weights = {"model": self.model.state_dict(), "average": self.average}
        return {"step": self.step, **weights, **optimisers}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.load_state_dict(state["model"])
        self.adam.load_state_dict(state["adam"])
        self.muon.velocities, self.step = state["muon"], state["step"]
        self.average = state["average"]
