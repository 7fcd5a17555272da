"""The blind model's weights. `features.py` explains its three networks."""

from __future__ import annotations

import functools
from collections.abc import Mapping

from ungrain.image.raster import Array
from ungrain.network.runtime import networks_in, shipped_arrays


class BlindModel:
    def __init__(self, name: str, arrays: Mapping[str, Array]) -> None:
        """`arrays` are those of a weights file. Any that belong to no network are left out."""
        self.name, self.arrays = name, {key: x for key, x in arrays.items() if "/" in key}
        networks = networks_in(self.arrays)
        self.encoder, self.head = networks["encoder"], networks["head"]
        self.denoiser = networks["denoiser"]


@functools.cache
def shipped_model() -> BlindModel:
    return BlindModel("blind", shipped_arrays("blind"))
