"""Draws the clean target of a training picture: a scene, lit and altered as its profile says."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from training.simulation.marks import MARKS
from training.simulation.profile import Profile
from training.simulation.sampling import (
    SIDE,
    Pixels,
    Streams,
    area,
    blur,
    chance,
    grey,
    hills,
    log_uniform,
    normal,
    pick,
    rms,
)
from training.simulation.scenes import Scenes


def draw_target(
    streams: Streams, scenes: Scenes, profile: Profile, side: int, colour: bool, deep: bool
) -> Pixels:
    """Draw a clean picture of this profile, `side` pixels square, in RGB if `colour`, else grey.

    If `deep`, its values may lie far above 255.
    """
    x = _subject(streams["scene"], scenes, profile, side, colour)
    if chance(rng := streams["dim"], profile.dim):
        x = x * log_uniform(rng, *profile.exposure)
    x = x + profile.pedestal * streams["pedestal"].random() ** 2
    if chance(rng := streams["ground"], profile.ground):
        cover = blur(area(rng, side), log_uniform(rng, 0.6, 4 if profile.glowing else 1.5))
        level = rng.choice((0, x.min(), x.min(), rng.uniform(0, 255), rng.uniform(0, 255)))
        shading = chance(rng, 0.5) * level / 15 * hills(rng, side, 40)
        x = x + cover * (np.maximum(level + shading, 0) - x)
    if chance(rng := streams["marked"], profile.marked):
        x = np.clip(MARKS[rng.choice(list(MARKS))](rng, x), 0, 255)
    if deep and chance(rng := streams["overflow"], 0.6):
        # Blur first, or the gain would magnify the scene's own 8-bit rounding into noise.
        overflow = log_uniform(rng, 1, 12)
        return blur(x, 0.3 + 0.35 * np.log(overflow)) * overflow
    if not deep and chance(rng := streams["own_grain"], profile.own_grain):
        x = np.clip(x + _own_grain(rng, x), 0, 255)
    if chance(rng := streams["mottle"], profile.mottle):
        x = np.clip(_mottled(rng, x), 0, 255)
    return np.float32(x)


def _subject(rng: Generator, scenes: Scenes, profile: Profile, side: int, colour: bool) -> Pixels:
    """Draw one of the profile's scenes: in colour, grey, toned, or as three unrelated stains."""
    zoom = log_uniform(rng, 1.2, 3.5) if chance(rng, profile.soft) else 1

    def one() -> Pixels:
        scene = scenes.draw(rng, pick(rng, profile.scenes), side, zoom, profile.tries)
        return _glowing(rng, scene) if chance(rng, profile.glowing) else scene

    x = _cfa_planes(rng, scenes, side, zoom) if chance(rng, profile.mosaic) else one()
    if not colour:
        return grey(x)
    if chance(rng, profile.glowing / 2):
        return np.dstack([grey(x), grey(one()), grey(one()) * chance(rng, 0.7)])
    if chance(rng, 0.05):
        return np.clip(grey(x) * rng.uniform(0.7, 1) + np.float32(rng.normal(10, 12, 3)), 0, 255)
    return x


def _cfa_planes(rng: Generator, scenes: Scenes, side: int, zoom: float) -> Pixels:
    """Draw a photograph, and return three of the four planes that a Bayer sensor would sample."""
    span = min(2 * side, SIDE)
    scene = scenes.draw(rng, "photograph", span, zoom)
    scene = scene * np.float32([rng.uniform(0.4, 1), 1, rng.uniform(0.4, 1)]) + rng.uniform(0, 20)
    colours = rng.choice([(0, 1, 1, 2), (2, 1, 1, 0), (1, 0, 2, 1), (1, 2, 0, 1)])
    sites = [scene[i // 2 :: 2, i % 2 :: 2, colour] for i, colour in enumerate(colours)]
    planes = np.dstack(sites[1:] if chance(rng, 0.5) else sites[:3])
    return np.pad(planes, (*[(0, side - span // 2)] * 2, (0, 0)), "reflect")


def _own_grain(rng: Generator, x: Pixels) -> Pixels:
    """Draw the faint grain that film and scanners leave in pictures that pass for clean.

    The result is the grain alone, to be added to `x`. It is soft, white or sharpened.
    """
    grain, form = normal(rng, x[:, :, :1]) + rng.uniform(0, 0.6) * normal(rng, x), rng.integers(3)
    if form == 0:
        grain += rng.uniform(0, 2) * blur(grain, rng.uniform(0.5, 1))
    for axis in rng.permutation(2)[: rng.integers(1, 3)] if form == 1 else ():
        grain -= rng.uniform(0.1, 0.35) * (np.roll(grain, 1, axis) + np.roll(grain, -1, axis))
    strongest = 2.4 if x.shape[2] == 3 else 4.4 if form == 1 else 3.2
    return grain * rng.uniform(0.2, 1) * strongest / rms(grain)


def _mottled(rng: Generator, x: Pixels) -> Pixels:
    """Blur the picture, and add faint random texture that has been through the same blur.

    The texture may be stronger in the bright parts.
    """
    width = log_uniform(rng, 1.5, 4)
    x, texture = blur(x, width), blur(normal(rng, x[:, :, :1]), width)
    texture *= (grey(x) + 10) ** rng.uniform(0, 1)
    return x + texture * rng.uniform(1, 3.4) / rms(texture)


def _glowing(rng: Generator, scene: Pixels) -> Pixels:
    """Make a scene look like fluorescence, softly glowing on a dark background.

    What glows is the scene's edges, its highlights, or all of it.
    """
    form = rng.integers(3)
    if form == 0:
        scene = np.abs(blur(scene, 1) - blur(scene, rng.uniform(2, 4)))
    elif form == 1:
        scene = np.maximum(scene - np.quantile(scene[::4, ::4], rng.uniform(0.1, 0.9)), 0)
    scene = blur(scene, log_uniform(rng, 0.6, 1.8))
    granules = hills(rng, len(scene), log_uniform(rng, 1.2, 4))
    scene = scene * np.exp(chance(rng, 0.5) * rng.uniform(0, 0.25) * granules)
    scene = ((scene - scene.min()) / max(np.ptp(scene), 8)) ** log_uniform(rng, 0.6, 2)
    return np.minimum(scene * log_uniform(rng, 25, 280) + 90 * rng.random() ** 3, 255)
