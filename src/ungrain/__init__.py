"""ungrain: denoise images, blind or by a named filter."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from ungrain.api import add_noise, denoise, estimate, measure, read, tune, write
    from ungrain.errors import FileError, UngrainError, UngrainWarning, UsageError
    from ungrain.image.arrays import Image
    from ungrain.specs.declarations import Param, Span
    from ungrain.specs.registry import composed_filter, image_filter, planning_filter

__all__ = [
    "FileError",
    "Image",
    "Param",
    "Span",
    "UngrainError",
    "UngrainWarning",
    "UsageError",
    "add_noise",
    "composed_filter",
    "denoise",
    "estimate",
    "image_filter",
    "measure",
    "planning_filter",
    "read",
    "tune",
    "write",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command can set up NumPy before NumPy loads."""
    if name in __all__:
        for source in ("errors", "specs.registry", "image.arrays", "api"):
            module = importlib.import_module(f"ungrain.{source}")
            if hasattr(module, name):
                return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module 'ungrain' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
