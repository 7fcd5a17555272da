"""The blind model's weights. `features.py` explains its three networks."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping

from ungrain.blind.features import grey_mixes
from ungrain.blind.optical_flow import SAVED_MODEL_STIFFNESS, STIFFNESS
from ungrain.image.raster import Array
from ungrain.network.runtime import Network, networks_in, shipped_arrays
from ungrain.specs.weights import Weights

REMOVING_SPOTS = "removing_spots."
"""The key prefix, in a weights file, of the biases that `spots=remove` uses instead."""


class BlindModel:
    """The blind denoiser's three trained networks: the encoder, the head and the denoiser."""

    def __init__(self, arrays: Mapping[str, Array], flow_stiffness: float = STIFFNESS) -> None:
        """Build the networks from the arrays of a weights file, ignoring any other arrays.

        `flow_stiffness` regularises the optical flow that aligns a page's neighbours.
        """
        self.flow_stiffness = flow_stiffness
        self.arrays = {
            key: x for key, x in arrays.items() if "/" in key and not key.startswith(REMOVING_SPOTS)
        }
        self._all_arrays, self.removes_spots = dict(arrays), False
        networks = networks_in(self.arrays)
        self.encoder, self.head = networks["encoder"], networks["head"]
        self.denoiser = networks["denoiser"]

    @functools.cached_property
    def removing_spots(self) -> BlindModel:
        """The model for `spots=remove`: the same weights, with other biases after the encoder."""

        def shifted(name: str, network: Network) -> Network:
            weights = {}
            for layer, (weight, bias) in network.weights.items():
                own = self._all_arrays.get(f"{REMOVING_SPOTS}{name}/{layer}.bias", bias)
                weights[layer] = weight, own.astype(bias.dtype)
            return Network(network.design, weights)

        model = copy.copy(self)
        vars(model).pop("_for_grey", None)
        model.removes_spots = True
        model.head, model.denoiser = shifted("head", self.head), shifted("denoiser", self.denoiser)
        return model

    def for_channels(self, count: int) -> BlindModel:
        """Return the variant of this model for a picture of `count` channels, 1 or 3."""
        return self if count == 3 else self._for_grey

    @functools.cached_property
    def _for_grey(self) -> BlindModel:
        """A copy of this model whose encoder and denoiser take one channel's inputs."""
        model, mixes = copy.copy(self), grey_mixes()
        model.encoder, model.denoiser = self.encoder.narrowed(mixes), self.denoiser.narrowed(mixes)
        return model


@functools.lru_cache(4)
def model_of(weights: Weights) -> BlindModel:
    """Return the blind model that a weights file holds. The last few are cached."""
    return BlindModel(weights.arrays, SAVED_MODEL_STIFFNESS)


@functools.cache
def _shipped() -> BlindModel:
    return BlindModel(shipped_arrays("blind"))


def shipped_model(spots: str = "keep") -> BlindModel:
    """Return the built-in model of `auto` and `blind`, for `spots` of "keep" or "remove"."""
    return _shipped().removing_spots if spots == "remove" else _shipped()
