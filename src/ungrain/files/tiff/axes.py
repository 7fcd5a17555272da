"""Reads the layout of a TIFF's pages in time, depth and channels from its description tag."""

from __future__ import annotations

import contextlib
import json
import math
import re

IMAGEJ_AXES = {"t": "frames", "z": "slices", "c": "channels"}
MOST_NAMED_AXES = 3


def read(description: str, pages: int) -> dict[str, int]:
    """Parse an ImageJ, OME or tifffile description into axis lengths by name, slowest first.

    Returns {} if the lengths do not multiply to the number of `pages`.
    """
    for parse in (_imagej, _ome, _shaped):
        with contextlib.suppress(ValueError, TypeError, KeyError, IndexError, RecursionError):
            axes = {
                name: length for name, length in parse(description, pages).items() if length > 1
            }
            if axes and math.prod(axes.values()) == pages:
                return axes
    return {}


def _imagej(description: str, _: int) -> dict[str, int]:
    fields = dict(re.findall(r"^(\w+)=(\d+)$", description, re.MULTILINE))
    axes = {name: int(fields.get(key, 1)) for name, key in IMAGEJ_AXES.items()}
    return axes if description.startswith("ImageJ=") else {}


def _ome(description: str, pages: int) -> dict[str, int]:
    images = re.findall(r"<(?:\w+:)?Pixels\b([^>]*)>", description)
    fields = dict(re.findall(r'(\w+)="([^"]*)"', images[0]))
    axes = {name.lower(): int(fields[f"Size{name}"]) for name in fields["DimensionOrder"][:1:-1]}
    # SizeC counts the samples within a page too.
    axes["c"] = pages // max(len(images) * axes["t"] * axes["z"], 1)
    return {"image": len(images), **axes}


def _shaped(description: str, pages: int) -> dict[str, int]:
    """Parse tifffile's JSON description into the lengths of the axes that run across pages."""
    record = json.loads(description)
    shape = [int(length) for length in record["shape"]]
    count = next((i for i in range(len(shape)) if math.prod(shape[:i]) == pages), 0)
    names = str(record.get("axes", "")).lower()[:count]
    if set(names) & set("tzc"):
        names_apart = [name if name in "tzc" else f"axis {i}" for i, name in enumerate(names)]
        return dict(zip(names_apart, shape, strict=False))
    return dict(zip("tzc", shape[:count], strict=False)) if 1 < count <= MOST_NAMED_AXES else {}
