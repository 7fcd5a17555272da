"""Builds the compiled core where there is a compiler; everything else is in pyproject.toml."""

import runpy
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("src/ungrain/core")
gcc_flags = runpy.run_path("core_flags.py")["gcc_flags"]


class BuildCores(build_ext):
    """Gives each core the flags of the compiler in use. On Windows that may be MSVC or MinGW."""

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            # It builds the filters' core. The networks' needs the vectors of GCC or Clang.
            extension.extra_compile_args = ["/std:c++17", "/O2"]
        else:
            is_windows = sys.platform == "win32"
            extension.extra_compile_args = gcc_flags(extension.name.rpartition(".")[2], is_windows)
            extension.extra_link_args = ["-static"] * is_windows
        super().build_extension(extension)


def module(name: str, source: str) -> Extension:
    return Extension(
        f"ungrain.core.{name}",
        sources=[(CORE / source).as_posix()],
        depends=sorted(path.as_posix() for path in CORE.glob("*.hpp")),
        language="c++",
        optional=True,
    )


setup(
    ext_modules=[module("_kernels", "module.cpp"), module("_network", "network.cpp")],
    cmdclass={"build_ext": BuildCores},
)
