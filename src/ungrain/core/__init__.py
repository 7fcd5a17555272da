"""The compiled core: faster twins of a few NumPy definitions, with the same results to the bit.

The networks are the exception: they agree to within rounding.
"""

from __future__ import annotations

import importlib
import os
from types import ModuleType
from typing import Any

import numpy as np

from ungrain.image.raster import Array


def _load(name: str) -> ModuleType | None:
    if os.environ.get("UNGRAIN_NO_CORE"):
        return None
    try:
        return importlib.import_module(f"ungrain.core.{name}")
    except ImportError:
        return None


kernels, network = _load("_kernels"), _load("_network")


def describe() -> str:
    """Say which of the two compiled modules are in use, for `--version`."""
    if not (kernels or network):
        return "NumPy only"
    filters = f"compiled core, {kernels.instruction_set()}" if kernels else "NumPy"
    return f"filters: {filters}; networks: {'compiled core' if network else 'NumPy'}"


def missing() -> list[str]:
    """List those of "filters" and "networks" whose compiled module is not installed.

    The list is empty if the user has turned the core off.
    """
    parts = {"filters": kernels, "networks": network}
    return [] if os.environ.get("UNGRAIN_NO_CORE") else [k for k, x in parts.items() if not x]


def takes(kernel: str, dtype: np.dtype[Any], bordered: bool = False) -> bool:
    """Whether `run`, or `run_bordered` if `bordered`, has this compiled kernel for this dtype."""
    return kernels is not None and dtype.char in kernels.sample_types(kernel, bordered)


def run_bordered(
    samples: Array, result: Array, place: tuple[int, int, int], kernel: str, *arguments: float
) -> None:
    """Run a compiled kernel that extends the borders of `samples` itself, writing into `result`.

    `place` holds the row of `samples` at which `result` starts, the kernel's margin, and the index
    of the border mode.
    """
    if not (kernels and kernels.run_bordered(kernel, samples, result, place, arguments)):
        raise ValueError(f"the kernel {kernel} does not take these arrays")


def run(x: Array, shrink: int, kernel: str, *arguments: float, planes: int = 0) -> Array | None:
    """Run a compiled kernel on padded planes. Returns None if the core cannot take this array.

    The result is `shrink` pixels smaller in height and in width. It has `planes` channels if that
    is given, and otherwise as many as `x`.
    """
    if kernels is None or x.ndim > 3 or not takes(kernel, x.dtype):
        return None
    if x.strides[-1] != x.itemsize:
        x = np.ascontiguousarray(x)
    leading = (planes,) if planes else x.shape[:-2]
    result = np.empty((*leading, x.shape[-2] - shrink, x.shape[-1] - shrink), x.dtype)
    return result if kernels.run(kernel, x, result, arguments) else None
