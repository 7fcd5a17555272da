"""Recognises the kind of data, before its noise is measured: one small test for each kind."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Literal

import numpy as np

from ungrain.blind import stabilise
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import cut_blocks
from ungrain.specs.survey import Survey
from ungrain.specs.view import Transform, View
from ungrain.windows import halve

SAMPLED_TILES, TESTED_BLOCK = 64, 16
EDGE_DEPTH = 6
"""The side, in pixels, of the squares probed for padding at each corner and each edge's middle."""
LEAST_PADDING = 0.02
"""The share of the picture that one value must fill to count as padding. A JPEG's flat blocks of
any one value fill less.
"""
MOSAIC_PEAK = 8
"""The least ratio of a block's power at the three 2×2 frequencies to its power beside them that
suggests a Bayer CFA. Noise and ordinary pictures give about 1.
"""
BALANCED = 0.5
"""The least ratio of the weaker to the stronger of the row and column patterns in a Bayer CFA."""
COLOURED = 0.1
"""The share of blocks with a clear 2×2 pattern that is enough for a Bayer CFA. It is small because
grey objects show no pattern.
"""
STRUCTURE_SLOPE = 7
"""The ratio of a channel's steepest gradients to its median one above which it has structure. Noise
alone stays below it.
"""
SHARED_EDGES = 0.3
"""The correlation of gradient magnitudes above which channels are taken for one picture's colours.
A photograph's channels give over 0.5.
"""


@frozen
class Overrides:
    """The user's choices for the tests in `recognise`, from a spec's keys. None means to test."""

    padding: Literal["skip", "include"] | None = None
    mosaic: Literal["yes", "no"] | None = None
    range: Transform | None = None
    colour: Literal["joint", "apart"] | None = None


@frozen
class DataKind:
    """The result of `recognise`: how a picture is presented to the model."""

    view: View
    """The padding, the Bayer layout and the stabilising curve to apply first."""
    channels: int
    """The number of channels in that view."""
    joint: bool
    """Whether the channels are the three colours of one picture."""

    @property
    def groups(self) -> list[slice]:
        """The slices of channels that the model takes in one run: three together, or one alone.

        A Bayer CFA's four sites make two overlapping groups of three.
        """
        if self.view.mosaic and self.channels == 4:
            return [slice(0, 3), slice(1, 4)]
        return [slice(3)] if self.joint else [slice(i, i + 1) for i in range(self.channels)]

    @property
    def may_clip(self) -> bool:
        """Whether samples at 0 and at 255 in this view may be noise that was cut off."""
        curve = self.view.curve
        return curve.is_linear and not (curve.offset or self.view.counts)


def recognise(survey: Survey, given: Overrides) -> DataKind:
    """Detect a picture's padding, Bayer CFA and stabilising curve, and whether it is in colour.

    The tests run in that order, each on the picture as the earlier ones have transformed it. A
    choice in `given` replaces its test.
    """

    def sample(view: View) -> Array:
        return survey.seen(view).sampler.tiles(SAMPLED_TILES)

    def run_tests() -> DataKind:
        value = None if given.padding == "include" else padding(survey, given.padding == "skip")
        view = View(padding=value)
        mosaic = given.mosaic == "yes" if given.mosaic else _is_bayer_cfa(sample(view))
        view = replace(view, mosaic=mosaic, filled=bool(view.padding or survey.valid))
        curve, counts = stabilise.curve_for(sample(view), survey.quantum, given.range)
        view = replace(view, curve=curve, counts=counts)
        channels = survey.seen(view).picture.shape[0]
        joint = channels == 3 and (
            given.colour == "joint" if given.colour else _share_edges(sample(view))
        )
        return DataKind(view, channels, joint)

    return survey.cache.for_group(("kind", given), run_tests)


def padding(survey: Survey, known: bool = False) -> tuple[float, ...] | None:
    """Return each channel's value in the padding round a picture, or None if it has no padding.

    Padding fills whole areas at the edge and is rare elsewhere, whereas a page's paper and the
    zeros between photons are common everywhere. If padding is `known` to exist, a flat area at the
    edge is enough.
    """
    _, height, width = survey.picture.shape
    if min(height, width) < 2 * TESTED_BLOCK:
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
    equal = (survey.sampler.tiles(SAMPLED_TILES) == np.reshape(value, (-1, 1, 1, 1))).all(axis=0)
    shares = cut_blocks(equal, TESTED_BLOCK // 2, TESTED_BLOCK // 2).mean(axis=(1, 2))
    free = shares < 0.1
    apart = free.sum() > 2 * np.sum(~free & (shares < 1))
    return value if known or (apart and equal.mean() > LEAST_PADDING) else None


def _is_bayer_cfa(sample: Array) -> bool:
    """Whether much of a grey picture has a 2×2 pattern, as a sensor's colour filters give it."""
    if len(sample) > 1 or min(sample.shape[-2:]) < TESTED_BLOCK:
        return False
    blocks, half = cut_blocks(sample, TESTED_BLOCK, TESTED_BLOCK), TESTED_BLOCK // 2
    power = np.abs(np.fft.fft2(blocks[:: 1 + len(blocks) // 256])) ** 2
    pattern = power[:, 0, half] + power[:, half, 0] + power[:, half, half]
    beside = power[:, 0, half - 2] + power[:, half - 2, 0] + power[:, half - 2, half - 2]
    # A Bayer CFA has two equal greens. So it shows the diagonal frequency, or else the other two
    # equally. Uneven rows and columns show those two with unrelated strengths, and no diagonal.
    weaker, stronger = np.sort([power[:, 0, half], power[:, half, 0]], axis=0)
    balanced = np.median(weaker) > BALANCED * np.median(stronger)
    crossed = balanced * weaker + power[:, half, half]
    peaked = pattern > MOSAIC_PEAK * beside
    clear = np.sum(peaked & (crossed > MOSAIC_PEAK / 2 * beside))
    return bool(np.mean(peaked & (crossed > 2 * beside)) > 0.5 or clear > COLOURED * len(power) + 2)


def _share_edges(sample: Array) -> bool:
    """Whether three channels may be the colours of one picture, judging by where their edges lie.

    False if a channel is constant, or if those with clear structure have it in different places.
    """
    if not np.ptp(sample, axis=(1, 2, 3)).all():
        return False
    height, width = (n // 4 * 4 for n in sample.shape[-2:])
    if min(height, width) < TESTED_BLOCK:
        return True
    x = halve(halve(sample[..., :height, :width].astype(np.float64)))
    slopes = np.hypot(np.diff(x)[..., 1:, :], np.diff(x, axis=-2)[..., 1:]).reshape(3, -1)
    typical, steep = np.quantile(slopes, (0.5, 0.995), axis=1)
    structured = slopes[(steep > STRUCTURE_SLOPE * typical) & (slopes.std(axis=1) > 0)]
    if len(structured) < 2:
        return True
    return bool(np.corrcoef(structured)[np.triu_indices(len(structured), 1)].max() > SHARED_EDGES)
