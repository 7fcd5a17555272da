"""Cuts one crop from each picture of the corpus."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL import Image

from training.data.corpus import Picture
from ungrain.image.raster import Array

SIDES = {"training": 512, "validation": 256}
"""The side of a crop in pixels, for each part of the corpus."""
SHORTEST_SIDE = 256
"""The side in pixels that a smaller picture is mirrored out to: the largest that training draws."""
CANDIDATES = 4
"""The number of random crops from which the most detailed is chosen."""


def busiest_crop(data: bytes, picture: Picture) -> Array:
    """Decode and reduce a picture's file, and return the most detailed of a few random crops.

    The result is 8-bit RGB. Transparent parts are laid over white.
    """
    image = Image.open(io.BytesIO(data)).convert("RGBA")
    image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    width, height = (side // picture.reduction for side in image.size)
    pixels = np.asarray(image.resize((width, height), Image.Resampling.LANCZOS))
    lacking = [(0, max(SHORTEST_SIDE - side, 0)) for side in (height, width)]
    pixels = np.pad(pixels, [*lacking, (0, 0)], "reflect")
    rng, side = np.random.default_rng(picture.number), SIDES[picture.part]
    crops = []
    for _ in range(CANDIDATES):
        top, left = (rng.integers(max(extent - side, 0) + 1) for extent in pixels.shape[:2])
        crops.append(pixels[top : top + side, left : left + side])
    return max(crops, key=lambda crop: np.abs(np.diff(np.int16(crop[::4, :, 1]))).mean())


def save_crop(crop: Array, path: Path) -> None:
    """Write a crop as a PNG, atomically, so that any crop found on disk is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    Image.fromarray(crop).save(partial, "PNG", compress_level=1)
    partial.replace(path)
