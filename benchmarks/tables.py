"""What the benchmarks share: each part yields a header and rows, which are printed as Markdown."""

from __future__ import annotations

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

import ungrain
from ungrain.image.raster import Array
from ungrain.report.table import Cell, Table
from ungrain.report.text import markdown_table

THREADS = 2
ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"
Rows = Iterator[list[str]]
"""A table as rows of text cells, of which the first is the header."""


def load(folder: Path, pattern: str = "*.png") -> list[Array]:
    """Read the pictures in a folder that match `pattern`, in the order of their names."""
    return [np.asarray(ungrain.read(path)) for path in sorted(folder.glob(pattern))]


def psnr(clean: Array, image: Array) -> float:
    """Return the PSNR of `image` against `clean` in dB, capped at 99."""
    return min(ungrain.measure(clean, image, "psnr")["psnr"] or 0, 99)


def _shown(row: list[str]) -> list[str]:
    """Print a row to stderr and return it, to show progress in a table that takes many minutes."""
    print(*row, sep="  ", file=sys.stderr)
    return row


def print_table(rows: Iterable[list[str]]) -> None:
    """Print a header and its rows as a Markdown table."""
    header, *body = rows
    cells = [list(map(Cell, row)) for row in body]
    print(markdown_table(Table("", header, cells, text_columns=1 + ("peer" in header))), flush=True)


def main(about: str, parts: Sequence[Callable[..., Rows]], with_images: bool = False) -> None:
    """Run the parts that the command line names, or all of them, and print each one's table.

    Each runs in an empty temporary folder. If `with_images` is set, the command takes a folder of
    images, which is passed to each part.
    """
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=about)
    if with_images:
        parser.add_argument("images", type=lambda path: Path(path).resolve())
    parser.add_argument("parts", nargs="*", default=list(named), help=", ".join(named))
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print_table(map(_shown, named[name](*[options.images] if with_images else ())))
