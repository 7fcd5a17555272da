"""Clean training images: photographs at several scales, and generated scenes."""

from __future__ import annotations

import string
from pathlib import Path
from typing import ClassVar

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

Pixels = NDArray[np.float32]
SIDE = 256


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng: Generator, shares: dict[str, int]) -> str:
    return str(rng.choice(list(shares), p=np.divide(list(shares.values()), sum(shares.values()))))


def turn(rng: Generator, patch: Pixels) -> Pixels:
    return np.rot90(patch[:, :: rng.choice((1, -1))], rng.integers(4))


def resize(image: Pixels, factor: float) -> Pixels:
    method = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
    return np.asarray(cv2.resize(image, None, fx=factor, fy=factor, interpolation=method))


def leaves(rng: Generator, photographs: list[Pixels]) -> Pixels:
    """Overlapping shapes, shaded or woven: photographs hold too few edges and stripes."""
    side = 2 * SIDE
    y, x = np.mgrid[:side, :side].astype(np.float32)
    palette = photographs[rng.integers(len(photographs))].reshape(-1, 3)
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
            fold = rng.uniform(0, 12) * np.sin(rng.normal(0, 0.015) * u + rng.normal(0, 0.015) * v)
            wave = np.sin((along + fold) * 2 * np.pi / log_uniform(rng, 5, 28))
            shade += contrast * np.tanh(log_uniform(rng, 0.7, 3) * (wave + rng.normal(0, 0.3)))
        scene[inside] = palette[rng.integers(len(palette))] + shade[:, None] * rng.uniform(
            0.8, 1, 3
        )
    return resize(np.asarray(cv2.GaussianBlur(scene, (0, 0), rng.uniform(0.3, 1.3))), 0.5)


def page(rng: Generator) -> Pixels:
    """Lines of random letters, on paper that is often pure white."""
    paper, ink = (255, 0) if rng.random() < 0.5 else (rng.integers(170, 250), rng.integers(90))
    sheet = Image.new("L", (SIDE, SIDE), int(paper))
    size = round(log_uniform(rng, 9, 40))
    font, letters = ImageFont.load_default(size), list(string.ascii_letters + "0123456789.,       ")
    for top in range(0, SIDE, round(size * rng.uniform(1.1, 1.8))):
        ImageDraw.Draw(sheet).text((0, top), "".join(rng.choice(letters, 70)), int(ink), font)
    return np.asarray(sheet.convert("RGB"), np.float32)


def cells(rng: Generator) -> Pixels:
    """Soft blobs and specks on a dark field, as under a fluorescence microscope."""
    scene = np.full((SIDE, SIDE, 3), rng.uniform(5, 50), np.float32)
    for count, radius in ((8, 30), (25, 8), (120, 1.5)):
        layer = np.zeros_like(scene)
        colour = rng.uniform(0.3, 1, 3)
        for centre in rng.uniform(0, SIDE, (count, 2)):
            box = (tuple(centre), tuple(radius * rng.uniform(0.7, 2, 2)), rng.uniform(0, 180))
            cv2.ellipse(layer, box, tuple(colour * log_uniform(rng, 8, 130)), -1)
        scene += cv2.GaussianBlur(layer, (0, 0), rng.uniform(0.8, 1.5 + radius / 8))
    return scene


def lettering(rng: Generator) -> Pixels:
    """Small print and line work, with strokes down to one hard pixel."""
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


def graphics(rng: Generator, photographs: list[Pixels]) -> Pixels:
    """Codes, hatching, halftones and plots: hard detail as fine as noise, but with an order."""
    y, x = np.mgrid[:SIDE, :SIDE]
    kind = rng.integers(4)
    if kind == 0:
        module = rng.integers(2, 6)
        marks = (rng.random((SIDE, SIDE)) < rng.uniform(0.2, 0.5))[y // module, x // module]
    elif kind == 1:
        down, across, gap = *rng.integers(-1, 2, 2), rng.integers(3, 12)
        marks = ((down * y + across * x) % gap == 0) | (rng.integers(2) * x % gap == 1)
        marks &= hills(rng, SIDE, 20)[:, :, 0] > -0.6
    elif kind == 2:
        tone = Scenes.crop(rng, photographs[rng.integers(len(photographs))], SIDE).mean(axis=2)
        turned = 2 * np.pi / rng.uniform(3.5, 9) * np.exp(1j * rng.choice((0, 0.26, np.pi / 4)))
        screen = (x + 1j * y) * turned
        marks = tone < 128 + 64 * (np.sin(screen.real) + np.sin(screen.imag))
    else:
        lines = np.zeros((SIDE, SIDE), np.uint8)
        for _ in range(rng.integers(10, 120)):
            steps = rng.normal(0, log_uniform(rng, 2, 25), (20, 2)).cumsum(axis=0)
            cv2.polylines(lines, [np.int32(steps + rng.uniform(0, SIDE, 2))], False, 1)
        marks = lines > 0
    paper, ink = rng.permutation([rng.uniform(150, 255), rng.uniform(0, 110)])
    sheet = np.where(marks[:, :, None], ink, paper) + rng.normal(0, 10, 3)
    return np.asarray(cv2.GaussianBlur(np.float32(sheet), (0, 0), rng.choice((0.1, 0.1, 0.6))))


def litter(rng: Generator, photographs: list[Pixels]) -> Pixels:
    """Fur, grass and pebbles: fine random texture, which must not pass for noise."""
    side, photograph = 2 * SIDE, photographs[rng.integers(len(photographs))]
    palette = Scenes.crop(rng, photograph, 96).reshape(-1, 3).mean(axis=0) * 0.6 + 50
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


def hills(rng: Generator, side: int, spread: float, channels: int = 1) -> Pixels:
    """A smooth random field of deviation about 1."""
    knots = rng.standard_normal((*[round(side / spread / 2) + 3] * 2, channels), np.float32)
    field = cv2.resize(knots, (side, side), interpolation=cv2.INTER_CUBIC)
    return np.asarray(field).reshape(side, side, channels)


def smooth(rng: Generator) -> Pixels:
    """Sky, walls and terrain: flat or gently rolling, at times with a step."""
    relief = rng.choice((0, log_uniform(rng, 1, 40)), p=(0.25, 0.75))
    scene = (
        rng.uniform(20, 220)
        + rng.normal(0, 15, 3)
        + relief * hills(rng, SIDE, log_uniform(rng, 7, 80))
    )
    if rng.random() < 0.3:
        scene = scene + rng.normal(0, 50) * (hills(rng, SIDE, 25) > 0)
    return scene.astype(np.float32)


def spots(rng: Generator) -> Pixels:
    """Stars, or stained dots, on an even ground."""
    light = np.zeros((SIDE, SIDE, 3), np.float32)
    count, spread = round(log_uniform(rng, 30, 600)), log_uniform(rng, 0.75, 2.2)
    rows, columns = rng.integers(SIDE, size=(2, count))
    heights = rng.lognormal(np.log(log_uniform(rng, 20, 120)), 0.9, (count, 1))
    light[rows, columns] = heights * rng.uniform(0.6, 1, (count, 3)) * 2 * np.pi * spread**2
    return rng.uniform(5, 70) + np.asarray(cv2.GaussianBlur(light, (0, 0), spread))


class Scenes:
    """Draws random patches, turned and re-lit, from every kind of clean image."""

    SHARES: ClassVar = {
        "photograph": 73,
        "leaves": 9,
        "litter": 4,
        "print": 5,
        "cells": 2,
        "smooth": 5,
        "spots": 3,
    }

    def __init__(self, folder: Path, seed: int) -> None:
        rng = np.random.default_rng(seed)
        paths = sorted(folder.glob("*.png"))
        if not paths:
            raise SystemExit(f"{folder} holds no PNG photographs")
        photographs = [np.asarray(Image.open(path).convert("RGB"), np.float32) for path in paths]
        scaled = [resize(image, by) for image in photographs for by in (0.4, 0.55, 0.75, 1.3)]
        self.kinds = {
            "photograph": 2 * photographs + scaled,
            "leaves": [leaves(rng, photographs) for _ in range(200)],
            "litter": [litter(rng, photographs) for _ in range(90)],
            "print": [draw(rng) for draw in (page, lettering, lettering) for _ in range(70)]
            + [graphics(rng, photographs) for _ in range(70)],
            "cells": [cells(rng) for _ in range(80)],
            "smooth": [smooth(rng) for _ in range(200)],
            "spots": [spots(rng) for _ in range(100)],
        }

    def patch(
        self,
        rng: Generator,
        side: int,
        zoom: float = 1,
        shares: dict[str, int] = SHARES,
        tries: int = 2,
    ) -> Pixels:
        """The busiest of up to `tries` crops: a flat sky teaches little."""
        kind = self.kinds[pick(rng, shares)]
        span = int(np.ceil(side / zoom)) + 1
        crops = [
            self.crop(rng, kind[rng.integers(len(kind))], span)
            for _ in range(rng.integers(1, tries + 1))
        ]
        patch = turn(rng, max(crops, key=lambda crop: np.abs(np.diff(crop[::4, :, 1])).mean()))
        if rng.random() < 0.3:
            patch = patch[:, :, rng.permutation(3)]
        if zoom != 1:
            patch = resize(np.ascontiguousarray(patch), zoom)
        patch = patch[:side, :side]
        if rng.random() < 0.5:
            mean = patch.mean()
            patch = (patch - mean) * log_uniform(rng, 0.7, 1.5) + mean + rng.normal(0, 20)
        return np.ascontiguousarray(np.clip(patch, 0, 255), np.float32)

    @staticmethod
    def crop(rng: Generator, image: Pixels, side: int) -> Pixels:
        top, left = (rng.integers(extent - side + 1) for extent in image.shape[:2])
        return image[top : top + side, left : left + side]
