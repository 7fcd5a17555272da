"""What kind of data a picture is, asked before its noise is: one small test for each kind."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ungrain.blind import stabilise
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import cut_blocks, quick_sigma
from ungrain.specs.survey import Survey
from ungrain.specs.view import Bend, View
from ungrain.windows import halve

TILES, BLOCK = 64, 16
EDGE_DEPTH = 6
"""Padding is looked for this far in from the corners and from the middles of the sides."""
LEAST_PADDING = 0.02
"""Of the picture. A JPEG has flat blocks of any one value in less of it."""
UNEQUAL = 2.8
"""A channel this many times noisier than another would spoil it if they were cleaned together."""
SHARED_NOISE = 1.3
"""Noise that neighbours share reads this much stronger on every second pixel."""
MOSAIC_PEAK = 8
"""Noise and pictures have as much power at the three 2×2 frequencies as beside them."""
COLOURED = 0.1
"""Grey things show no pattern, so it is enough that this share of the blocks shows it plainly."""
STRUCTURE = 7
"""Noise alone has no slope this many times its median one."""
SHARED_EDGES = 0.3
"""A photograph's channels have their edges in the same places, with a correlation over 0.5."""


@frozen
class Kind:
    view: View
    joint: bool
    """Whether three channels are the colours of one picture."""
    unrelated: bool = False
    """Whether there are three, but they are to be cleaned apart."""


def recognise(
    survey: Survey,
    padded: bool | None = None,
    mosaic: bool | None = None,
    bend: Bend | None = None,
    joint: bool | None = None,
) -> Kind:
    """Each test sees the picture as those before have left it. An argument overrides its test."""

    def answer() -> Kind:
        view = View(padding=None if padded is False else padding(survey, bool(padded)))
        sample = survey.seen(view).sample(TILES)
        is_mosaic = _is_mosaic(sample) if mosaic is None else mosaic
        view = replace(view, mosaic=is_mosaic, filled=bool(view.padding or survey.valid))
        curve, counts = stabilise.curve_for(survey.seen(view).sample(TILES), survey.quantum, bend)
        view = replace(view, curve=curve, counts=counts)
        if survey.seen(view).picture.shape[0] != 3:
            return Kind(view, False)
        sample = survey.seen(view).sample(TILES)
        related = _are_colours(sample) if joint is None else joint
        return Kind(view, related, not related)

    return survey.shared(("kind", padded, mosaic, bend, joint), answer)


def padding(survey: Survey, known: bool = False) -> tuple[float, ...] | None:
    """A value that fills whole areas at the edge and, unless it is `known`, is rare in the rest.

    A page's paper and the zeros between photons fill areas too, but are common everywhere.
    """
    _, height, width = survey.picture.shape
    if min(height, width) < 2 * BLOCK:
        return None
    tops, lefts = ((0, (n - EDGE_DEPTH) // 2, n - EDGE_DEPTH) for n in (height, width))
    probes = [
        survey.picture.padded(slice(top, top + EDGE_DEPTH), slice(left, left + EDGE_DEPTH), 0)
        for top, left in itertools.product(tops, lefts)
        if (top, left) != (tops[1], lefts[1])
    ]
    values = [tuple(x[:, 0, 0].tolist()) for x in probes if (x == x[:, :1, :1]).all()]
    if not values:
        return None
    value = max(values, key=values.count)
    equal = (survey.sample(TILES) == np.reshape(value, (-1, 1, 1, 1))).all(axis=0)
    shares = cut_blocks(equal, BLOCK // 2, BLOCK // 2).mean(axis=(1, 2))
    free = shares < 0.1
    apart = free.sum() > 2 * np.sum(~free & (shares < 1))
    return value if known or (apart and equal.mean() > LEAST_PADDING) else None


def _is_mosaic(sample: Array) -> bool:
    """Whether much of a grey picture has a 2×2 pattern, as a sensor's colour filters give it."""
    if len(sample) > 1 or min(sample.shape[-2:]) < BLOCK:
        return False
    blocks, half = cut_blocks(sample, BLOCK, BLOCK), BLOCK // 2
    power = np.abs(np.fft.fft2(blocks[:: 1 + len(blocks) // 256])) ** 2
    pattern = power[:, 0, half] + power[:, half, 0] + power[:, half, half]
    beside = power[:, 0, half - 2] + power[:, half - 2, 0] + power[:, half - 2, half - 2]
    # Stripes have one of the three frequencies, but a mosaic has the third, or the first two.
    crossed = np.minimum(power[:, 0, half], power[:, half, 0]) + power[:, half, half]
    peaked = pattern > MOSAIC_PEAK * beside
    plainly = np.sum(peaked & (crossed > MOSAIC_PEAK / 2 * beside))
    return bool(np.mean(peaked & (crossed > beside)) > 0.5 or plainly > COLOURED * len(power) + 2)


def _are_colours(sample: Array) -> bool:
    """Whether three channels are best cleaned together."""
    sigmas = [quick_sigma(channel) for channel in sample[:, None, ::2]]
    equal = max(sigmas) < UNEQUAL * max(min(filter(None, sigmas), default=0), 1)
    if equal and _share_edges(sample):
        return True
    # A camera's noise may be as unequal, but then its neighbours share it, and so do its channels.
    spaced = quick_sigma(sample[np.argmax(sigmas), None, :, ::2, ::2])
    return spaced > SHARED_NOISE * max(*sigmas, 1)


def _share_edges(sample: Array) -> bool:
    """False if channels have plain structure of their own, each in different places."""
    height, width = (n // 4 * 4 for n in sample.shape[-2:])
    if min(height, width) < BLOCK:
        return True
    x = halve(halve(sample[..., :height, :width].astype(np.float64)))
    slopes = np.hypot(np.diff(x)[..., 1:, :], np.diff(x, axis=-2)[..., 1:]).reshape(3, -1)
    typical, steep = np.quantile(slopes, (0.5, 0.995), axis=1)
    structured = slopes[(steep > STRUCTURE * typical) & (slopes.std(axis=1) > 0)]
    if len(structured) < 2:
        return True
    return bool(np.corrcoef(structured)[np.triu_indices(len(structured), 1)].max() > SHARED_EDGES)
