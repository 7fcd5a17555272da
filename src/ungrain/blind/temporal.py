"""A page and its aligned neighbours as one picture with less noise, and the map of what is left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ungrain.blind.denoiser import run_denoiser
from ungrain.blind.estimator import NoiseEstimate, estimate_noise
from ungrain.blind.kinds import DataKind
from ungrain.blind.model import BlindModel
from ungrain.blind.optical_flow import FLOW_GRID, Aligner, extended, local_median, shift, warp
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise import clipping
from ungrain.specs.survey import LazyPlanes, Survey, central
from ungrain.windows import blur, decay, enlarged, halve, inner

MARGIN, TILE, SHIFT_SIDE = 16, 448, 256
NEAR_GAP, WIDE_GAP = 1.0, 0.4
"""The squared gap, near a pixel and widely round it, at which a neighbour counts for 1/e.

This and the next are shares of the noise's variance.
"""
CHANCE_CHANGE = 0.01
"""A squared change of brightness this small is likelier the guesses' error than the scene's."""
BLURRED_NOISE = 0.29
"""What two pages' noise adds to their squared gap after a 3×3 blur, with a little to spare."""
LEAST_BELIEVED = 0.22
"""This share of the gap between two guesses counts even where the pages themselves show none."""
FLAT = 0.03
"""In sigmas: the slopes that a guess leaves in a flat area."""
RELATED, UNRELATED = 0.5, 0.75
"""The mismatch of two outlines. It is 1 for unrelated pages, less what the flow finds by chance."""
ALIKE = 0.3
"""The coarse slopes of unrelated pictures have a correlation far below this."""
SLOW = 8
"""A change of brightness is followed in blocks of this side."""


def _middle_of(side: LazyPlanes) -> Array:
    """The brightness of the picture's middle, small enough for a quick transform."""
    x = side.padded(*central(side, 2 * SHIFT_SIDE), 0).mean(axis=0)
    return halve(np.pad(x, [(0, n % 2) for n in x.shape], "edge"))


def resembles(page: Survey, other: Survey) -> bool:
    """Whether two pages show much the same scene."""
    if page.picture.shape != other.picture.shape or min(page.picture.shape[1:]) < FLOW_GRID:
        return False
    a, b = (_middle_of(each.picture) for each in (page, other))
    b = np.roll(b, [-step for step in shift(a, b)], (0, 1))
    outlines = [np.diff(blur(blur(blur(x)))[::2, ::2]).ravel() for x in (a, b)]
    return bool(np.dot(*outlines) > ALIKE * np.prod([np.linalg.norm(x) for x in outlines]))


def _nearby(x: Array) -> Array:
    return blur(blur(extended(x, 2)))


def _slow(x: Array) -> Array:
    """What is common to wide areas. Medians keep a small subject from spreading into it."""
    blocks = local_median(local_median(halve(halve(halve(x)))))
    return enlarged(blur(extended(blocks, 2)), SLOW)


def _agreement(gap: Array, gap_of_guesses: Array, variance: Array) -> Array:
    """1 where a neighbour shows the same, falling to 0 where it does not.

    Two guesses at one scene differ too, along edges above all. So their gap counts in full only
    where the pages differ by more than their noise.
    """
    guessed = _nearby(np.square(gap_of_guesses).mean(axis=0, keepdims=True) / variance)
    seen = np.square(blur(extended(gap))).mean(axis=0, keepdims=True) / variance
    seen = np.maximum(enlarged(extended(_nearby(halve(seen))), 2) - BLURRED_NOISE, 0)
    squared = np.minimum(guessed, 2 * seen + LEAST_BELIEVED * guessed)
    return decay(squared / NEAR_GAP + _slow(squared) / WIDE_GAP)


def _outline(planes: Array, sigma: float, halvings: int = 1) -> Array:
    """The slopes between blocks. In large ones, a faint scene stands out of its noise."""
    x = planes.mean(axis=0)
    for _ in range(halvings):
        x = halve(x)
    return np.concatenate([np.diff(x, axis=axis).ravel() for axis in (0, 1)]) / sigma


def _mismatch(a: Array, b: Array, noise: float = 0) -> float:
    """From 0 for the same slopes to 1 for unrelated ones. `noise` is the variance of each's own."""
    gap, both = np.square(a - b).mean(), np.square(a).mean() + np.square(b).mean()
    # The noise is known only roughly, so a quarter of it is left to count against the pair.
    return float((gap - 1.5 * noise) / (max(both - 1.5 * noise, noise / 2) + FLAT**2))


def _kinship(*mismatches: float) -> float:
    """1 for outlines of one scene, and 0 for those of two.

    Calm areas of unrelated pages agree within the noise, and merging them would still wipe out
    their faint detail.
    """
    return float(np.clip((UNRELATED - min(mismatches)) / (UNRELATED - RELATED), 0, 1))


def _first_pass(page: Survey, kind: DataKind, model: BlindModel) -> tuple[LazyPlanes, ...]:
    """The page less the bias of clipping, its map of sigma, and its pilot: itself cleaned alone."""

    def unclip(x: Array, sigma: Array, pilot: Array) -> Array:
        return inner(clipping.unclipped(x, pilot, 0, LEVELS, sigma + 1e-6), 1)

    def run() -> tuple[LazyPlanes, ...]:
        planes, estimate = page.planes, estimate_noise(page, kind, model)
        pilot = planes.cached(run_denoiser(planes, page.picture, estimate, kind, model))
        inputs = page.picture, estimate.sigma, pilot
        noisy = planes.cached(planes.filtered(unclip, inputs, 1)) if kind.may_clip else page.picture
        return noisy, estimate.sigma, pilot

    return page.cache.for_page(("first pass", kind, model), run)


def merge(
    pages: Sequence[Survey], kind: DataKind, model: BlindModel
) -> tuple[LazyPlanes, NoiseEstimate]:
    """The first of `pages` averaged with the others, and the estimate of the noise that is left."""
    # A page that is grey in RGB has one plane, though its neighbours may have three.
    kinds = [
        kind
        if (count := page.picture.shape[0]) == kind.channels
        else DataKind(kind.view, count, count == 3)
        for page in pages
    ]
    passes = [_first_pass(*each, model) for each in zip(pages, kinds, strict=True)]
    shape = pages[0].picture.shape
    channels, height, width = shape
    middles = [page.cache.for_page("middle", lambda: _middle_of(page.picture)) for page in pages]  # noqa: B023
    shifts = [[2 * step for step in shift(middles[0], other)] for other in middles[1:]]

    def read(index: int, rows: slice, columns: slice) -> list[Array]:
        """A page's samples, map and guess, with as many channels as the first page has."""
        x, sigma, pilot = (
            side.padded(rows, columns, 0).astype(np.float32) for side in passes[index]
        )
        same = len(x) == channels
        return [
            each if same else each.mean(0)[None].repeat(channels, 0) for each in (x, sigma, pilot)
        ]

    def draw(rows: slice, columns: slice) -> Array:
        down, across = (_widened(span) for span in (rows, columns))
        own, sigma, pilot = read(0, down, across)
        sums = own.copy()
        variances, weights = np.square(sigma), np.ones_like(sigma[:1])
        variance = variances.mean(axis=0, keepdims=True) + 1e-6
        typical = float(variance.mean()) ** 0.5
        aligner, outline = Aligner(pilot.mean(axis=0), typical**2), _outline(pilot, typical)
        broad = _outline(own, typical, 3)
        for index, (dy, dx) in enumerate(shifts, 1):
            moved = (
                slice(down.start + dy, down.stop + dy),
                slice(across.start + dx, across.stop + dx),
            )
            x, other_sigma, other = read(index, *moved)
            broadly = _mismatch(broad, _outline(x, typical, 3), 2 / SLOW**2 / channels)
            flow = aligner.flow_to(other.mean(axis=0))
            x, other = np.split(warp(np.vstack([x, other]), flow), 2)
            if not (kinship := _kinship(_mismatch(outline, _outline(other, typical)), broadly)):
                continue
            change = _slow(other - pilot)
            change *= np.square(change) / (np.square(change) + CHANCE_CHANGE * variance)
            weight = kinship * _agreement(x - change - own, other - change - pilot, variance)
            sums += weight * (x - change)
            variances += np.square(weight * other_sigma)
            weights += weight
        both = np.vstack([sums, np.sqrt(variances)]) / weights
        return inner(both, MARGIN)[:, : rows.stop - rows.start, : columns.stop - columns.start]

    both = pages[0].planes.computed(draw, (2 * channels, height, width), TILE)

    def half(part: slice) -> LazyPlanes:
        return pages[0].planes.computed(
            lambda rows, across: both.padded(rows, across, 0)[part], shape
        )

    estimate = estimate_noise(pages[0], kind, model)
    return half(slice(channels)), replace(estimate, sigma=half(slice(channels, None)))


def _widened(span: slice) -> slice:
    length = span.stop - span.start + 2 * MARGIN
    return slice(span.start - MARGIN, span.start - MARGIN + -(-length // FLOW_GRID) * FLOW_GRID)
