"""Clean training pictures: crops of real ones at several scales, and generated scenes."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from training.simulation.sampling import (
    SIDE,
    Pixels,
    area,
    blur,
    chance,
    crop,
    grey,
    log_uniform,
    resize,
    turn,
)
from training.simulation.scenes import drawn, natural, scientific

GENERATORS = {
    each.__name__: each
    for each in (
        *(drawn.page, drawn.lettering, drawn.graphics, drawn.drawing, drawn.digits),
        *(drawn.scatter_plot, drawn.topographic_map),
        *(natural.leaves, natural.litter, natural.shaded, natural.meadow, natural.smooth),
        *(natural.weave, natural.lit_windows),
        *(scientific.fibres, scientific.organs, scientific.strata, scientific.surface),
        *(scientific.cells, scientific.star_field, scientific.terrain),
    )
}
"""The generated kinds of scene, by the names that recipes use. Each makes a square RGB picture."""
GENERATED_PER_KIND = 400
"""How many scenes of each kind are generated. Crops, turns and lighting vary them further."""
SCALES = 1, 1, 1, 1, 0.5, 0.5, 0.6, 0.8, 1.3
"""The factors by which a real picture is resized. One that is listed twice is twice as likely."""


class Scenes:
    """Draws random clean pictures of a given kind, turned and re-lit."""

    def __init__(self, files: Mapping[str, Sequence[Path]]) -> None:
        """Take the paths of the real pictures of each kind, which must include `photograph`."""
        self.files = files
        self._read_kind = functools.cache(self._read_kind)
        self._generate = functools.cache(self._generate)

    def _read_kind(self, kind: str) -> tuple[list[np.ndarray], np.ndarray]:
        """Read all of a kind's pictures as 8-bit RGB; return them and their cumulative sizes."""
        pictures = [np.asarray(Image.open(path).convert("RGB")) for path in self.files[kind]]
        return pictures, np.cumsum([picture.size for picture in pictures])

    def _choose_picture(self, rng: Generator, kind: str) -> np.ndarray:
        """Draw a real picture of this kind, weighted by area so that all pixels are as likely."""
        pictures, areas = self._read_kind(kind)
        return pictures[np.searchsorted(areas, rng.integers(areas[-1]), "right")]

    def _generate(self, kind: str, index: int) -> np.ndarray:
        """Generate scene number `index` of a kind, as float16 since it is cached for the run."""
        rng, generate = np.random.default_rng([zlib.crc32(kind.encode()), index]), GENERATORS[kind]
        if generate in (natural.leaves, natural.litter):
            return np.float16(generate(rng, self._choose_picture(rng, "photograph")))
        return np.float16(generate(rng))

    def _square(self, rng: Generator, kind: str, side: int) -> Pixels:
        """Draw an RGB square of one kind of scene, not yet turned or re-lit."""
        if kind in GENERATORS:
            scene = self._generate(kind, int(rng.integers(GENERATED_PER_KIND)))
            return np.float32(crop(rng, scene, side))
        if kind == "textured":
            return self._textured(rng, side)
        if kind == "glittering":
            return self._glittering(rng, side)
        picture = self._choose_picture(rng, kind)
        # Reducing a picture also hides its 8-bit rounding, and any trace of JPEG compression.
        span = min(round(side / rng.choice(SCALES)), *picture.shape[:2])
        square = np.float32(crop(rng, picture, span))
        method = cv2.INTER_AREA if span > side else cv2.INTER_CUBIC
        if span == 2 * side and kind == "photograph" and chance(rng, 0.5):
            # Some are aliased, as thumbnails and the planes of a Bayer CFA are.
            method = int(rng.choice((cv2.INTER_NEAREST, cv2.INTER_CUBIC)))
        return square if span == side else cv2.resize(square, (side, side), interpolation=method)

    def _textured(self, rng: Generator, side: int) -> Pixels:
        """Draw a photograph, and lay a real texture over part of it, lit by the photograph."""
        photograph, texture = (self._square(rng, kind, side) for kind in ("photograph", "texture"))
        texture = np.maximum(grey(texture) if chance(rng, 0.5) else texture, 0) + 8
        relief = (texture / blur(texture, 12)) ** log_uniform(rng, 0.5, 1.6)
        surface = blur(photograph, log_uniform(rng, 0.7, 12)) * relief
        return photograph + (1 - blur(area(rng, side), 0.7)) * (surface - photograph)

    def _glittering(self, rng: Generator, side: int) -> Pixels:
        """Draw a picture under a swarm of bright points, such as sparks, spray or glitter."""
        ground = self._square(rng, str(rng.choice(("photograph", "art", "shaded", "smooth"))), side)
        count, faintest = round(log_uniform(rng, 300, 12000)), log_uniform(rng, 8, 120)
        points = crop(rng, scientific.points_of_light(rng, count, faintest, widest=1), side)
        if chance(rng, 0.6):
            points = points * blur(area(rng, side), log_uniform(rng, 1, 12))
        return np.minimum(rng.uniform(0.3, 1) * ground + points, 255)

    def draw(self, rng: Generator, kind: str, side: int, zoom: float = 1, tries: int = 2) -> Pixels:
        """Draw a scene of this kind, `side` × `side` × 3 from 0 to 255, enlarged by `zoom`.

        It is the most detailed of up to `tries` random crops, since a flat sky teaches little.
        """
        span = min(int(np.ceil(side / zoom)) + 1, SIDE)
        crops = [self._square(rng, kind, span) for _ in range(rng.integers(1, tries + 1))]
        scene = turn(rng, max(crops, key=lambda each: np.abs(np.diff(each[::4, :, 1])).mean()))
        if chance(rng, 0.3):
            scene = scene[:, :, rng.permutation(3)]
        scene = (scene if zoom == 1 else resize(scene, zoom))[:side, :side]
        if chance(rng, 0.1):
            scene = scene + rng.uniform(0, 1) * (scene - blur(scene, 1))
        if chance(rng, 0.5):
            mean = scene.mean()
            scene = (scene - mean) * log_uniform(rng, 0.7, 1.5) + mean + rng.normal(0, 20)
        return np.ascontiguousarray(np.clip(scene, 0, 255), np.float32)
