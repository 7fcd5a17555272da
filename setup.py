"""Builds the compiled core where there is a compiler; everything else is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Extension, setup

CORE = Path("src/ungrain/core")
FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-trapping-math", "-fno-math-errno", "-Wno-psabi"]


def module(name: str, source: str, flags: list[str]) -> Extension:
    return Extension(
        f"ungrain.core.{name}",
        sources=[(CORE / source).as_posix()],
        depends=sorted(path.as_posix() for path in CORE.glob("*.hpp")),
        extra_compile_args=["/std:c++17", "/O2"] if sys.platform == "win32" else FLAGS + flags,
        language="c++",
        optional=True,
    )


setup(
    ext_modules=[
        # No fused multiply-add: the filters must round exactly as NumPy does.
        module("_kernels", "module.cpp", ["-funroll-loops", "-ffp-contract=off"]),
        # This one needs the vectors of GCC or Clang.
        module("_network", "network.cpp", ["-ffp-contract=fast"]),
    ]
)
