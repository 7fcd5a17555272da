"""Generated scenes that a person or a program drew: print, charts, maps and cartoons."""

from __future__ import annotations

import string

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from training.simulation.sampling import (
    SIDE,
    Pixels,
    chance,
    hills,
    log_uniform,
    pick,
)

LETTERS = list(string.ascii_letters + "0123456789.,       ")


def page(rng: Generator) -> Pixels:
    """Draw lines of random letters, on paper that is often pure white."""
    paper, ink = (255, 0) if rng.random() < 0.5 else (rng.integers(170, 250), rng.integers(90))
    sheet = Image.new("L", (SIDE, SIDE), int(paper))
    size = round(log_uniform(rng, 7, 40))
    font, pen = ImageFont.load_default(size), ImageDraw.Draw(sheet)
    pen.fontmode = "L" if chance(rng, 0.7) else "1"
    for top in range(0, SIDE, round(size * rng.uniform(1.1, 1.8))):
        pen.text((0, top), "".join(rng.choice(LETTERS, 70)), int(ink), font)
    return np.asarray(sheet.convert("RGB"), np.float32)


def lettering(rng: Generator) -> Pixels:
    """Draw rows of small letter-like scribbles, with strokes down to one hard pixel."""
    paper, ink = rng.permutation([rng.uniform(150, 255), rng.uniform(0, 110)])
    sheet = np.full((SIDE, SIDE), paper, np.uint8)
    edge, size = (
        int(rng.choice((cv2.LINE_8, cv2.LINE_8, cv2.LINE_AA))),
        round(log_uniform(rng, 4, 14)),
    )
    stroke = int(rng.integers(1, 2 + size // 8))
    for top in range(0, SIDE, size + stroke + int(rng.integers(1, 6))):
        for left in range(0, SIDE, size * 3 // 4 + stroke + 1):
            corners = rng.integers(0, 4, (rng.integers(2, 7), 2)) * (size * 0.23, size / 3)
            points = np.int32(corners + np.array((left, top)))
            if rng.random() < 0.88:
                cv2.polylines(sheet, [points], False, int(ink), stroke, edge)
    return np.clip(sheet[:, :, None] * rng.uniform(0.93, 1.05, 3), 0, 255).astype(np.float32)


def graphics(rng: Generator) -> Pixels:
    """Draw a 2D barcode, hatching or tangled lines: hard detail as fine as noise, but ordered."""
    y, x = np.mgrid[:SIDE, :SIDE]
    kind = rng.integers(3)
    if kind == 0:
        module = rng.integers(2, 6)
        marks = (rng.random((SIDE, SIDE)) < rng.uniform(0.2, 0.5))[y // module, x // module]
    elif kind == 1:
        down, across, gap = *rng.integers(-1, 2, 2), rng.integers(3, 12)
        marks = ((down * y + across * x) % gap == 0) | (rng.integers(2) * x % gap == 1)
        marks &= hills(rng, SIDE, 20)[:, :, 0] > -0.6
    else:
        lines = np.zeros((SIDE, SIDE), np.uint8)
        for _ in range(rng.integers(10, 120)):
            steps = rng.normal(0, log_uniform(rng, 2, 25), (20, 2)).cumsum(axis=0)
            cv2.polylines(lines, [np.int32(steps + rng.uniform(0, SIDE, 2))], False, 1)
        marks = lines > 0
    paper, ink = rng.permutation([rng.uniform(150, 255), rng.uniform(0, 110)])
    sheet = np.where(marks[:, :, None], ink, paper) + rng.normal(0, 10, 3)
    return np.asarray(cv2.GaussianBlur(np.float32(sheet), (0, 0), rng.choice((0.1, 0.1, 0.6))))


def drawing(rng: Generator) -> Pixels:
    """Draw a cartoon or a chart: flat colours with outlines, and at times captions."""
    fine = int(rng.choice((1, 3, 3, 3)))
    side, ink = fine * SIDE, tuple(rng.integers(70, size=3).tolist())
    sheet = Image.new(
        "RGB", (side, side), tuple(np.minimum(rng.integers(120, 330, 3), 255).tolist())
    )
    pen, stroke = ImageDraw.Draw(sheet), round(fine * log_uniform(rng, 0.8, 3)) * chance(rng, 0.8)
    for _ in range(round(log_uniform(rng, 8, 60))):
        centre, radii = rng.uniform(0, side, 2), fine * np.exp(rng.uniform(1.5, 4.8, 2))
        box, colour = [*centre - radii, *centre + radii], tuple(rng.integers(256, size=3).tolist())
        shape = pick(rng, {"ellipse": 3, "rectangle": 2, "polygon": 2, "arc": 2, "text": 1})
        if shape == "polygon":
            corners = centre + radii * rng.normal(size=(4, 2))
            pen.polygon(corners.ravel().tolist(), colour, ink, stroke)
        elif shape == "arc":
            pen.arc(box, *rng.uniform(0, 360, 2), ink, max(stroke, 1))
        elif shape == "text":
            font = ImageFont.load_default(fine * log_uniform(rng, 9, 36))
            pen.text(box[:2], "".join(rng.choice(LETTERS, 20)), colour, font)
        else:
            getattr(pen, shape)(box, colour, ink, stroke)
    return np.asarray(sheet.reduce(fine), np.float32)


def _paper_and_ink(rng: Generator) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Choose RGB colours for paper and ink. Either may be the light one, which is often white."""
    light = np.minimum(rng.uniform(190, 300) + rng.normal(0, 8, 3), 255)
    dark = np.maximum(rng.uniform(-20, 70) + rng.normal(0, 8, 3), 0)
    paper, ink = (light, dark) if chance(rng, 0.65) else (dark, light)
    return tuple(map(int, paper)), tuple(map(int, ink))


def digits(rng: Generator) -> Pixels:
    """Draw a terminal or a spreadsheet: characters on a strict grid, smooth or as hard pixels."""
    paper, ink = _paper_and_ink(rng)
    sheet, size = Image.new("RGB", (SIDE, SIDE), paper), round(log_uniform(rng, 7, 18))
    pen, bitmap = ImageDraw.Draw(sheet), chance(rng, 0.3)
    font = ImageFont.load_default_imagefont() if bitmap else ImageFont.load_default(size)
    pen.fontmode = "L" if chance(rng, 0.75) else "1"
    down = rng.integers(8, 13) if bitmap else round(size * rng.uniform(0.95, 1.5))
    across = 6 if bitmap else round(size * rng.uniform(0.55, 0.7))
    alphabet = list(string.digits + " .") if chance(rng, 0.6) else LETTERS
    colourful = chance(rng, 0.3)
    for top in range(0, SIDE, down):
        colour = tuple(rng.integers(256, size=3).tolist()) if colourful else ink
        line = rng.choice(alphabet, SIDE // across + 1)
        for place, character in enumerate(line):
            pen.text((place * across, top), character, colour, font)
    return np.asarray(sheet, np.float32)


def scatter_plot(rng: Generator) -> Pixels:
    """Draw a chart: clouds of points, dotted lines and thin bars, on a blank or ruled ground."""
    fine = int(rng.choice((1, 3, 3, 3)))
    side, (paper, ink) = fine * SIDE, _paper_and_ink(rng)
    sheet = Image.new("RGB", (side, side), paper)
    pen, rule = ImageDraw.Draw(sheet), tuple(np.int32(np.average([paper, ink], 0, (6, 1))).tolist())
    for at in range(0, side, fine * rng.integers(20, 90)) if chance(rng, 0.5) else ():
        pen.line([0, at, side, at, side, 0, at, 0, at, side], rule, fine)
    for _ in range(rng.integers(1, 5)):
        colour = ink if chance(rng, 0.5) else tuple(rng.integers(256, size=3).tolist())
        radius = fine * log_uniform(rng, 0.7, 3.2)
        form = pick(rng, {"cloud": 6, "dotted": 2, "bars": 1.5})
        if form == "cloud":
            count, spread = round(log_uniform(rng, 15, 4000) / radius), side * rng.uniform(0.1, 0.6)
            points = rng.uniform(0, side, 2) + spread * rng.normal(size=(count, 2))
        else:
            xs = np.arange(0, side, 2 * radius * rng.uniform(1.2, 4))
            steps = rng.normal(rng.normal(0, radius), radius * rng.choice((0, 1, 6)), len(xs))
            points = np.c_[xs, rng.uniform(0, side) + steps.cumsum()]
        for x, y in points.tolist():
            if form == "bars":
                pen.line([x, y, x, side], colour, round(radius))
            else:
                pen.ellipse([x - radius, y - radius, x + radius, y + radius], colour)
    return np.asarray(sheet.reduce(fine), np.float32)


def topographic_map(rng: Generator) -> Pixels:
    """Draw a map: tinted and stippled areas, contour lines, roads, tiny houses and labels."""
    side = 2 * SIDE
    scene = np.zeros((side, side, 3), np.float32) + rng.uniform(215, 255, 3)
    for _ in range(rng.integers(2, 6)):
        inside = hills(rng, side, log_uniform(rng, 15, 80))[:, :, 0] > rng.uniform(0, 1.2)
        scene[inside] = rng.uniform(160, 245, 3)
        if chance(rng, 0.4):
            y, x = np.indices((side, side)) + rng.integers(16, size=(2, 1, 1))
            pitch = rng.integers(7, 20)
            scene[inside & (y % pitch < 3) & ((x + y // pitch * pitch // 2) % pitch < 3)] *= 0.5
    heights = sum(hills(rng, side, spread)[:, :, 0] * spread for spread in (60, 20, 8))
    levels = np.floor(heights / log_uniform(rng, 6, 40))
    contours = (np.diff(levels, 1, 0, 0) != 0) | (np.diff(levels, 1, 1, 0) != 0)
    scene[contours & chance(rng, 0.8)] = np.float32([150, 95, 50]) * rng.uniform(0.2, 1.3)
    sheet = Image.fromarray(np.uint8(np.clip(scene, 0, 255)))
    pen, road = ImageDraw.Draw(sheet), tuple(rng.integers(220, size=3).tolist())
    for _ in range(rng.integers(3, 40)):
        angles = rng.uniform(0, 7) + rng.normal(0, 0.25, 40).cumsum()
        path = rng.uniform(0, side, 2) + 9 * np.c_[np.cos(angles), np.sin(angles)].cumsum(axis=0)
        pen.line(path.ravel().tolist(), road, int(rng.integers(1, 5)))
        for x, y in (path + rng.normal(0, 6, path.shape))[rng.random(40) < rng.random() ** 2]:
            pen.rectangle([x, y, x + rng.integers(2, 7), y + rng.integers(2, 7)], (40, 35, 35))
    for _ in range(rng.integers(12)):
        font = ImageFont.load_default(log_uniform(rng, 14, 30))
        pen.text(tuple(rng.uniform(0, side, 2)), "".join(rng.choice(LETTERS, 8)), (20,) * 3, font)
    return np.asarray(sheet.reduce(2), np.float32)
