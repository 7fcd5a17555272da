"""The blind model's weights. `features.py` explains its three networks."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping

from ungrain.blind.features import grey_mixes
from ungrain.image.raster import Array
from ungrain.network.runtime import networks_in, shipped_arrays
from ungrain.specs.weights import Weights


class BlindModel:
    def __init__(self, arrays: Mapping[str, Array]) -> None:
        """`arrays` are those of a weights file. Any that belong to no network are left out."""
        self.arrays = {key: x for key, x in arrays.items() if "/" in key}
        networks = networks_in(self.arrays)
        self.encoder, self.head = networks["encoder"], networks["head"]
        self.denoiser = networks["denoiser"]

    def for_channels(self, count: int) -> BlindModel:
        """The model whose encoder and denoiser take the features of one channel, or of three."""
        return self if count == 3 else self._for_grey

    @functools.cached_property
    def _for_grey(self) -> BlindModel:
        model, mixes = copy.copy(self), grey_mixes()
        model.encoder, model.denoiser = self.encoder.narrowed(mixes), self.denoiser.narrowed(mixes)
        return model


@functools.lru_cache(4)
def model_of(weights: Weights) -> BlindModel:
    return BlindModel(weights.arrays)


@functools.cache
def shipped_model() -> BlindModel:
    return BlindModel(shipped_arrays("blind"))
