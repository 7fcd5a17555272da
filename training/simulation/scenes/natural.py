"""Generated scenes like those of photographs: overlapping shapes, texture and small lights."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

from training.simulation.sampling import (
    SIDE,
    Pixels,
    blur,
    chance,
    crop,
    grey,
    hills,
    log_uniform,
    resize,
    rms,
)
from training.simulation.scenes.drawn import drawing
from training.simulation.spectra import shaped


def leaves(rng: Generator, photograph: Pixels) -> Pixels:
    """Draw a dead-leaves scene: overlapping shapes, shaded or striped, which give many edges.

    The shapes take their colours from random pixels of `photograph`.
    """
    side = 2 * SIDE
    y, x = np.mgrid[:side, :side].astype(np.float32)
    palette = photograph.reshape(-1, 3)
    scene = np.full((side, side, 3), 128, np.float32)
    for radius in np.sort([log_uniform(rng, 12, 300) for _ in range(50)])[::-1]:
        mask = np.zeros((side, side), np.uint8)
        centre = rng.uniform(0, side, 2)
        box = (tuple(centre), (2 * radius, radius * log_uniform(rng, 0.05, 2)), rng.uniform(0, 180))
        if rng.random() < 0.5:
            cv2.ellipse(mask, box, 1, -1)
        else:
            cv2.fillConvexPoly(mask, cv2.boxPoints(box).astype(np.int32), 1)
        inside = mask > 0
        u, v = x[inside] - centre[0], y[inside] - centre[1]
        shade = rng.normal(0, 0.12) * u + rng.normal(0, 0.12) * v
        contrast = log_uniform(rng, 6, 70)
        for _ in range(rng.choice(3, p=(0.35, 0.45, 0.2))):
            angle = rng.uniform(0, np.pi) if rng.random() < 0.8 else rng.integers(2) * np.pi / 2
            along = u * np.cos(angle) + v * np.sin(angle)
            bend = rng.uniform(0, 12) * np.sin(rng.normal(0, 0.015) * u + rng.normal(0, 0.015) * v)
            wave = np.sin((along + bend) * 2 * np.pi / log_uniform(rng, 5, 28))
            shade += contrast * np.tanh(log_uniform(rng, 0.7, 3) * (wave + rng.normal(0, 0.3)))
        scene[inside] = palette[rng.integers(len(palette))] + shade[:, None] * rng.uniform(
            0.8, 1, 3
        )
    return resize(np.asarray(cv2.GaussianBlur(scene, (0, 0), rng.uniform(0.3, 1.3))), 0.5)


def litter(rng: Generator, photograph: Pixels) -> Pixels:
    """Draw fur, grass or pebbles: fine random texture that the model must not take for noise.

    Its colour comes from a random patch of `photograph`.
    """
    side = 2 * SIDE
    palette = crop(rng, photograph, 96).reshape(-1, 3).mean(axis=0) * 0.6 + 50
    scene = np.full((side, side, 3), palette * rng.uniform(0.2, 1), np.float32)
    length, contrast = log_uniform(rng, 4, 50), log_uniform(rng, 0.1, 0.6)
    thickness = log_uniform(rng, 1.5, 4) if rng.random() < 0.6 else length * rng.uniform(0.4, 1)
    heading, scatter = rng.uniform(0, 180), log_uniform(rng, 6, 180)
    for _ in range(min(int(2 * side**2 / (length * thickness)), 12000)):
        size = rng.lognormal(0, 0.45)
        box = (tuple(rng.uniform(0, side, 2)), (length * size, thickness * size))
        colour = palette * rng.lognormal(0, contrast) * rng.lognormal(0, contrast / 8, 3)
        cv2.ellipse(scene, (*box, rng.normal(heading, scatter)), tuple(colour.tolist()), -1)
    return resize(np.asarray(cv2.GaussianBlur(scene, (0, 0), rng.uniform(0.5, 1.4))), 0.5)


def shaded(rng: Generator) -> Pixels:
    """Draw a render of simple objects: sharp outlines, smooth shading and soft shadows."""
    shapes = drawing(rng)
    shapes = np.float32(cv2.medianBlur(np.uint8(shapes), 5)) if chance(rng, 0.7) else shapes
    shapes = shapes + rng.uniform(0, 0.9) * (grey(shapes) - shapes)
    light = np.exp(rng.uniform(0.1, 0.5) * hills(rng, SIDE, log_uniform(rng, 15, 70)))
    shadow = blur(hills(rng, SIDE, 30) > 0.8, log_uniform(rng, 1, 10)) * rng.uniform(0, 0.6)
    return blur(shapes, 0.45) * light * (1 - shadow) * rng.uniform(0.3, 0.9)


def meadow(rng: Generator) -> Pixels:
    """Draw distant grass or sand behind smooth objects.

    The texture is as fine as noise, but stops at the objects' edges.
    """
    texture = shaped(rng, rng.standard_normal((SIDE, SIDE, 1), np.float32), 0.6)
    clumps = blur(rng.standard_normal((2 * SIDE, SIDE, 1), np.float32), rng.uniform(1, 3))[::2]
    texture += rng.uniform(0.2, 0.8) * clumps / clumps.std()
    texture *= log_uniform(rng, 4, 22) * np.exp(rng.uniform(0.1, 0.4) * hills(rng, SIDE, 40))
    ground = rng.uniform(60, 190) + rng.normal(0, 15, 3) + rng.uniform(2, 14) * hills(rng, SIDE, 25)
    scene = np.float32(ground + texture * rng.uniform(0.85, 1.1, 3))
    for _ in range(rng.integers(10, 24)):
        mask = np.zeros((SIDE, SIDE), np.uint8)
        size = log_uniform(rng, 40, 300), log_uniform(rng, 7, 45)
        box = tuple(rng.uniform(0, SIDE, 2)), size, rng.uniform(0, 180)
        cv2.ellipse(mask, box, 255, -1, cv2.LINE_AA)
        colour = rng.uniform(10, 240) + rng.normal(0, 15, 3) + 20 * hills(rng, SIDE, 20)
        scene += mask[:, :, None] / 255 * (colour - scene)
    return scene


def smooth(rng: Generator) -> Pixels:
    """Draw a scene like sky or a wall: flat or gently rolling, at times with a sharp step."""
    relief = rng.choice((0, log_uniform(rng, 1, 40)), p=(0.25, 0.75))
    scene = (
        rng.uniform(20, 220)
        + rng.normal(0, 15, 3)
        + relief * hills(rng, SIDE, log_uniform(rng, 7, 80))
    )
    if rng.random() < 0.3:
        scene = scene + rng.normal(0, 50) * (hills(rng, SIDE, 25) > 0)
    return scene.astype(np.float32)


def weave(rng: Generator) -> Pixels:
    """Draw cloth, mesh or a grating: a fine periodic texture that is a little warped and uneven."""
    y, x = np.float32(np.indices((SIDE, SIDE, 1))[:2])
    period, angle = log_uniform(rng, 2.3, 9), rng.choice((0, np.pi / 4, rng.uniform(0, np.pi)))
    threads = []
    for turn in angle, angle + rng.choice((np.pi / 2, rng.uniform(0.6, 2.5))):
        warp = log_uniform(rng, 0.05, 3) * hills(rng, SIDE, log_uniform(rng, 6, 60))
        along = x * np.cos(turn) + y * np.sin(turn) + warp
        threads.append(np.sin(2 * np.pi * along / (period * rng.uniform(0.8, 1.25))))
    first, second = threads
    pattern = (first, first + second, first * second, np.maximum(first, second))[rng.integers(4)]
    unevenness = rng.uniform(0, 0.5) * hills(rng, SIDE, log_uniform(rng, 1, 12))
    pattern = (pattern - pattern.mean()) * np.exp(unevenness)
    light = np.exp(rng.uniform(0, 0.35) * hills(rng, SIDE, log_uniform(rng, 10, 80)))
    colour = rng.uniform(50, 190) + rng.normal(0, 18, 3)
    return np.float32(colour * light * (1 + pattern * log_uniform(rng, 0.03, 0.35) / rms(pattern)))


def lit_windows(rng: Generator) -> Pixels:
    """Draw a town at night: dark buildings with rows of small lit windows, and street lamps."""
    side = 2 * SIDE
    scene = np.zeros((side, side, 3), np.float32) + rng.uniform(2, 45) * rng.uniform(0.6, 1, 3)
    pitch, lamp = log_uniform(rng, 5, 16), np.float32([255, 215, 160])
    for top in np.sort(rng.uniform(-50, side, rng.integers(15, 70))):
        left, width = rng.uniform(-50, side), log_uniform(rng, 25, 140)
        wall = rng.uniform(3, 50) * rng.uniform(0.7, 1, 3)
        cv2.rectangle(scene, (int(left), int(top)), (int(left + width), side), wall.tolist(), -1)
        down, across = pitch * rng.uniform(0.8, 1.4, 2)
        tall, wide = (max(int(step * rng.uniform(0.25, 0.65)), 2) for step in (down, across))
        tint = lamp if chance(rng, 0.6) else rng.uniform(170, 255, 3)
        lit = rng.random((int((side - top) / down), int(width / across))) < rng.uniform(0.03, 0.6)
        for row, column in np.argwhere(lit):
            y, x = int(top + (row + 0.3) * down), int(left + (column + 0.3) * across)
            if min(y, x) >= 0:
                scene[y : y + tall, x : x + wide] = tint * rng.lognormal(-0.3, 0.5)
    lamps = np.zeros_like(scene)
    count = round(log_uniform(rng, 5, 1500))
    lamps[tuple(rng.integers(side, size=(2, count)))] = lamp * rng.lognormal(1.5, 1, (count, 1))
    scene = blur(scene + blur(lamps, 1), rng.uniform(0.5, 1.6))
    return resize(scene + rng.uniform(0, 0.5) * blur(scene, 8), 0.5)
