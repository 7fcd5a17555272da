"""Stages that imitate exporting a picture: to grey, tone curves, colour maps, dither, codecs."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from training.simulation.example import Example
from training.simulation.sampling import Pixels, chance, grey, log_uniform, pick, quantise

COMMON_CODECS = {"webp": 12, "jpeg": 88}
"""The relative shares of the codecs that a picture is saved with by default."""
COLOUR_MAPS = "HOT", "HOT", "INFERNO", "MAGMA", "VIRIDIS", "JET", "TURBO", "OCEAN", "PLASMA"


def compressed(
    rng: Generator,
    example: Example,
    qualities: tuple[float, float],
    codecs: Mapping[str, float] = COMMON_CODECS,
) -> Example:
    """Pass the noisy picture through a lossy codec, whose artefacts become part of the noise.

    The codec is drawn by its share in `codecs`, and its quality from the range `qualities`. Its
    blocks usually lie on the picture's own grid, but at times are shifted, as by a later crop.
    """
    top, left = rng.integers(16, size=2) * chance(rng, 0.2)
    samples = np.pad(np.uint8(quantise(example.noisy)), ((top, 0), (left, 0), (0, 0)), "reflect")
    # Half of the draws are log-uniform, since low qualities differ most from one another.
    quality = round(rng.uniform(*qualities) if chance(rng, 0.5) else log_uniform(rng, *qualities))
    decoded = _through_codec(rng, samples, pick(rng, codecs), quality)[top:, left:]
    only_artefacts = example.traits.compression or not example.noise.any()
    example = example.with_noisy(np.float32(decoded))
    return replace(example, traits=example.traits._replace(compression=float(only_artefacts)))


def _through_codec(rng: Generator, samples: np.ndarray, codec: str, quality: int) -> np.ndarray:
    """Encode and decode 8-bit grey or RGB samples with `jpeg`, `webp` or `jpeg2000`."""
    colour = samples.shape[2] == 3
    if codec == "jpeg2000":
        # JPEG 2000 has no quality scale, so ask for about the PSNR that JPEG has at this quality.
        file, target = io.BytesIO(), {"quality_mode": "dB", "quality_layers": [28 + quality / 7]}
        picture = Image.fromarray(samples.squeeze())
        picture.save(file, "JPEG2000", irreversible=True, mct=int(colour), **target)
        return np.atleast_3d(Image.open(file))
    if codec == "webp":
        _, data = cv2.imencode(".webp", samples[:, :, ::-1], [cv2.IMWRITE_WEBP_QUALITY, quality])
    else:
        subsampling = int(rng.choice((0x221111, 0x211111, 0x111111), p=(0.72, 0.1, 0.18)))
        options = cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, subsampling
        _, data = cv2.imencode(".jpg", samples[:, :, ::-1], options)
    return np.atleast_3d(cv2.imdecode(data, int(colour)))[:, :, ::-1]


def one_channel(rng: Generator, example: Example) -> Example:
    """Reduce a colour example to grey, by taking one of its channels or its luma.

    Green is the likeliest channel. It has twice the sensor's sites, and so a grain of its own.
    """
    if example.clean.shape[2] == 1:
        return example
    channel = int(rng.choice((0, 1, 1, 2, 3, 3)))
    noisy, clean = (
        np.dstack([x, grey(x)])[:, :, [channel]] for x in (example.noisy, example.clean)
    )
    return example.with_noisy(noisy, clean)


def video_coded(rng: Generator, example: Example) -> Example:
    """Compress the noisy picture as video would, which smears faint noise into blotches.

    WebP, which is one frame of VP8, stands in for the video codec. A quarter of the draws are JPEG.
    """
    return compressed(rng, example, (55, 97), {"webp": 3, "jpeg": 1})


def brightened(rng: Generator, example: Example) -> Example:
    """Round a dark picture to 8 bits, then lift it and its target by a gain and a gamma.

    The noise and the quantisation steps grow with it.
    """
    noisy = quantise(example.noisy)
    black = rng.uniform(0, 1) * float(np.quantile(noisy[::2, ::2], 0.01))
    white = max(float(np.quantile(noisy[::2, ::2], 0.99)) * rng.uniform(0.9, 1.8), black + 50)
    gamma = rng.uniform(0.6, 1) ** chance(rng, 0.6)

    def lifted(x: Pixels) -> Pixels:
        return np.float32(255 * np.clip((x - black) / (white - black), 0, 1) ** gamma)

    return example.with_noisy(lifted(noisy), lifted(example.clean))


def graded(rng: Generator, example: Example) -> Example:
    """Apply an editor's levels and gamma to the noisy picture and its target.

    They reshape the noise, and may clip its tails.
    """
    noisy = quantise(example.noisy) if chance(rng, 0.5) else example.noisy
    low, high = np.quantile(noisy[::2, ::2], (0.003, 0.997)) if chance(rng, 0.6) else (0, 255)
    span, gamma = max(high - low, 60), log_uniform(rng, 0.5, 1.4) ** chance(rng, 0.6)

    def through(x: Pixels) -> Pixels:
        return np.float32(255 * np.clip((x - low) / span, 0, 1) ** gamma)

    return example.with_noisy(through(noisy), through(example.clean))


def false_colour(rng: Generator, example: Example) -> Example:
    """Turn a grey example into RGB by a stain's tint or a colour map, as instruments export it."""
    if example.clean.shape[2] == 3:
        return example
    levels = np.arange(256, dtype=np.uint8)[:, None]
    if chance(rng, 0.5):
        table = levels * rng.permutation([1, rng.choice((0, 1, rng.random())), rng.random() ** 4])
    else:
        name = rng.choice(COLOUR_MAPS)
        table = cv2.applyColorMap(levels, getattr(cv2, f"COLORMAP_{name}"))[:, 0, ::-1]

    def shown(x: Pixels) -> Pixels:
        return np.float32(np.dstack([np.interp(x, levels[:, 0], each) for each in table.T]))

    return example.with_noisy(shown(example.noisy), shown(example.clean))


def dithered(rng: Generator, example: Example) -> Example:
    """Dither the noisy picture: to a few levels by a Bayer matrix, or to a palette by diffusion."""
    x = quantise(example.noisy)
    if chance(rng, 0.5):
        step = 255 / round(log_uniform(rng, 4, 16))
        thresholds = _bayer_thresholds(len(x), int(rng.integers(2, 4)))
        return example.with_noisy(step * np.floor(x / step + thresholds))
    picture = Image.fromarray(np.uint8(x).squeeze()).convert("RGB")
    if x.shape[2] == 3 and chance(rng, 0.3):
        reduced = picture.convert("P")
    else:
        colours = round(log_uniform(rng, 4, 12) * x.shape[2])
        reduced = picture.quantize(palette=picture.reduce(2).quantize(colours))
    return example.with_noisy(np.float32(reduced.convert("RGB"))[:, :, : x.shape[2]])


def _bayer_thresholds(side: int, order: int) -> Pixels:
    """Return the thresholds of Bayer's ordered dither, between 0 and 1, as `side` × `side` × 1.

    The pattern repeats every `2 ** order` pixels.
    """
    ranks = np.zeros((1, 1))
    for _ in range(order):
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    return np.float32(np.pad((ranks + 0.5) / ranks.size, (0, side - len(ranks)), "wrap"))[..., None]
