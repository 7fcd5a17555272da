"""Generated scenes like those of microscopes, scanners, telescopes and radar."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

from training.simulation.sampling import (
    SIDE,
    Pixels,
    blur,
    chance,
    hills,
    log_uniform,
    resize,
)


def fibres(rng: Generator) -> Pixels:
    """Draw stained filaments and dots, blurred by a microscope, in a haze of their own light."""
    light = np.zeros((SIDE, SIDE), np.float32)
    heading, scatter = rng.uniform(0, 7), log_uniform(rng, 0.08, 4)
    length, curl = round(log_uniform(rng, 2, 40)), log_uniform(rng, 0.02, 0.5)
    for _ in range(round(log_uniform(rng, 500, 16000) / length)):
        angles = rng.normal(heading, scatter) + rng.normal(0, curl, length).cumsum()
        path = rng.uniform(0, SIDE, 2) + 4 * np.c_[np.cos(angles), np.sin(angles)].cumsum(axis=0)
        cv2.polylines(
            light, [np.int32(path)], False, rng.lognormal(0, 0.6), int(rng.choice((1, 1, 2)))
        )
    light = light[:, :, None] * np.exp(rng.uniform(0.2, 1) * hills(rng, SIDE, 30))
    light = blur(light, log_uniform(rng, 0.9, 2.2)) + rng.uniform(0, 2) * blur(
        light, rng.uniform(3, 10)
    )
    return np.repeat(light * 255 / np.quantile(light, 0.999), 3, axis=2)


def organs(rng: Generator) -> Pixels:
    """Draw a slice through a body: nearly flat regions, soft edges, vessels and faint texture."""
    scene = np.full((SIDE, SIDE, 1), 100, np.float32)
    for _ in range(rng.integers(3, 9)):
        field = hills(rng, SIDE, log_uniform(rng, 3, 30)) + 0.1 * hills(rng, SIDE, 3)
        level = rng.uniform(0, 2)
        inside = (
            field > level if chance(rng, 0.75) else np.abs(field - level) < rng.uniform(0.04, 0.2)
        )
        scene = np.where(inside, 100 + rng.normal(0, log_uniform(rng, 4, 70)), scene)
    scene = scene + rng.uniform(0, 2) * hills(rng, SIDE, log_uniform(rng, 2, 10))
    return np.repeat(blur(scene, rng.uniform(0.7, 1.6)), 3, axis=2)


def strata(rng: Generator) -> Pixels:
    """Draw wavy layers, as tomography and ultrasound show tissue or ground."""
    depth = np.arange(SIDE)[:, None, None] + log_uniform(rng, 2, 25) * hills(rng, SIDE, 60)
    scene = np.full((SIDE, SIDE, 1), rng.uniform(20, 90), np.float32)
    for top in rng.normal(rng.uniform(60, 200), log_uniform(rng, 20, 90), rng.integers(3, 12)):
        below = depth + rng.uniform(0, 3) * hills(rng, SIDE, 12) - top
        fading = np.exp(-np.maximum(below, 0) / log_uniform(rng, 3, 60))
        scene = scene + (below > 0) * fading * rng.normal(35, 35)
    texture = rng.uniform(0, 0.12) * hills(rng, SIDE, log_uniform(rng, 1.5, 8))
    return np.repeat(blur(scene * (1 + texture), rng.uniform(0.8, 2.2)), 3, axis=2)


def surface(rng: Generator) -> Pixels:
    """Draw a map of heights or temperatures: a random field, smoother and stronger than grain."""
    field = blur(rng.standard_normal((SIDE, SIDE, 1), np.float32), log_uniform(rng, 2.2, 8))
    return np.repeat(128 + field * rng.uniform(15, 45) / field.std(), 3, axis=2)


def cells(rng: Generator) -> Pixels:
    """Draw soft blobs and specks on a dark field, as under a fluorescence microscope."""
    scene = np.full((SIDE, SIDE, 3), rng.uniform(5, 50), np.float32)
    for count, radius in ((8, 30), (25, 8), (120, 1.5)):
        layer = np.zeros_like(scene)
        colour = rng.uniform(0.3, 1, 3)
        for centre in rng.uniform(0, SIDE, (count, 2)):
            box = (tuple(centre), tuple(radius * rng.uniform(0.7, 2, 2)), rng.uniform(0, 180))
            cv2.ellipse(layer, box, tuple(colour * log_uniform(rng, 8, 130)), -1)
        scene += cv2.GaussianBlur(layer, (0, 0), rng.uniform(0.8, 1.5 + radius / 8))
    return scene


def points_of_light(rng: Generator, count: int, faintest: float, widest: float) -> Pixels:
    """Draw `count` round points of many brightnesses on black, as a lens shows stars or sparks.

    The result is `SIDE` × `SIDE` × 3. `faintest` is the least peak, in grey levels. `widest` bounds
    the points' standard deviation, in pixels.
    """
    side = 2 * SIDE  # They are drawn at twice the size, so that they lie between the pixels.
    places = rng.uniform(0, side, (count, 2))
    if chance(rng, 0.25):  # A cluster.
        places[::2] = rng.normal(
            rng.uniform(0, side, 2), log_uniform(rng, 20, 120), places[::2].shape
        )
    # Each step towards the faint holds several times as many points as the step before.
    peaks = faintest * (1 + rng.pareto(rng.uniform(0.8, 1.8), (count, 1)))
    tints = np.exp(np.outer(rng.normal(0, rng.uniform(0, 0.25), count), (1, 0, -1)))
    light, width = np.zeros((side, side, 3), np.float32), log_uniform(rng, 0.9, 2 * widest)
    totals = np.minimum(peaks, 5000) * tints * 2 * np.pi * width**2
    np.add.at(light, tuple(np.int32(places % side).T), totals)
    points = resize(blur(light, width), 0.5)
    return points + rng.uniform(0, 0.4) * blur(points, 1.3 * width)


def star_field(rng: Generator) -> Pixels:
    """Draw stars of every brightness, sparse or crowded, on a dark sky that may hold a nebula."""
    count = round(log_uniform(rng, 2000, 16000) if chance(rng, 0.5) else log_uniform(rng, 25, 2000))
    stars = points_of_light(
        rng, count, faintest=log_uniform(rng, 3, 130), widest=2.25 if count < 2000 else 1.1
    )
    clouds = sum(hills(rng, SIDE, spread) * spread**0.6 for spread in (40, 15, 5, 2)) / 11
    nebula = np.exp(rng.uniform(0.3, 1.2) * clouds) * rng.random(3) ** rng.uniform(0.3, 1.5)
    sky = 60 * rng.random() ** 2 + chance(rng, 0.6) * log_uniform(rng, 3, 200) * nebula
    if chance(rng, 0.3):  # One object, such as a galaxy, on empty space.
        outline = blur(np.float32(hills(rng, SIDE, 50) > 0), log_uniform(rng, 2, 15))
        sky, stars = sky * outline, stars * outline
    scene = np.float32(sky + stars)
    return 255 * np.tanh(scene / 255) if chance(rng, 0.5) else np.minimum(scene, 255)


def terrain(rng: Generator) -> Pixels:
    """Draw land as radar shows it without speckle: a patchwork of fields, roads and dark water."""
    scene = np.full((SIDE, SIDE), 70, np.float32)
    size, heading = log_uniform(rng, 12, 90), rng.uniform(0, 180)
    for _ in range(round(2 * (SIDE / size) ** 2)):
        box = tuple(rng.uniform(0, SIDE, 2)), tuple(size * rng.lognormal(0, 0.5, 2))
        corners = cv2.boxPoints((*box, rng.normal(heading, 8))).astype(np.int32)
        cv2.fillConvexPoly(scene, corners, 70 * rng.lognormal(0, 0.35))
    for _ in range(rng.integers(8)):
        ends = rng.integers(-50, SIDE + 50, (2, 2)).tolist()
        cv2.line(scene, *ends, rng.choice((20.0, 140.0)), int(rng.integers(1, 4)))
    relief = np.exp(rng.uniform(0, 0.3) * hills(rng, SIDE, log_uniform(rng, 2, 12)))
    water = hills(rng, SIDE, log_uniform(rng, 12, 50)) > rng.uniform(0, 2.5)
    scene = np.where(water, rng.uniform(4, 25), scene[:, :, None] * relief)
    return np.repeat(blur(scene, rng.uniform(0.4, 1)), 3, axis=2)
