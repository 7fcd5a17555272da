"""A page and its aligned neighbours as one picture with less noise, and the map of what is left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ungrain.blind.denoiser import run_denoiser
from ungrain.blind.estimator import NoiseMap, estimate_noise
from ungrain.blind.kinds import DataKind
from ungrain.blind.model import BlindModel
from ungrain.blind.optical_flow import FLOW_GRID, Aligner, extended, local_median, shift, warp
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise import clipping
from ungrain.specs.parameters import MOST_AUTO_NEIGHBOURS
from ungrain.specs.survey import LazyPlanes, Survey, Tile, central
from ungrain.windows import blur, decay, enlarged, halve, inner

MARGIN, TILE, SHIFT_SIDE = 16, 448, 256
TRIED_SIDE, LEAST_HELP, FEWEST_AUTO_NEIGHBOURS = 256, 0.07, 2
"""`neighbours=auto` tries a square of this side, and takes a further pair of pages while that
removes this share of the noise's variance. It always takes a few, as the scene may change."""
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
    # A page that is grey in RGB has one plane, though its neighbours may have three.
    if (count := page.picture.shape[0]) != kind.channels:
        kind = DataKind(kind.view, count, count == 3)

    def unclip(x: Array, sigma: Array, pilot: Array) -> Array:
        return inner(clipping.unclipped(x, pilot, 0, LEVELS, sigma + 1e-6), 1)

    def run() -> tuple[LazyPlanes, ...]:
        planes, estimate = page.planes, estimate_noise(page, kind, model)
        pilot = planes.cached(run_denoiser(planes, page.picture, estimate, kind, model))
        inputs = page.picture, estimate.sigma, pilot
        noisy = planes.cached(planes.filtered(unclip, inputs, 1)) if kind.may_clip else page.picture
        return noisy, estimate.sigma, pilot

    return page.cache.for_page(("first pass", kind, model), run)


class _Comparison:
    """One rectangle of a page, against which neighbours are aligned and weighed."""

    def __init__(self, page: Survey, kind: DataKind, model: BlindModel, area: Tile) -> None:
        self.page, self.kind, self.model, self.area = page, kind, model, area
        self.own, self.sigma, self.pilot = self._read(page, *area)
        self.variance = np.square(self.sigma).mean(axis=0, keepdims=True) + 1e-6
        self.typical = float(self.variance.mean()) ** 0.5
        self.aligner = Aligner(self.pilot.mean(axis=0), self.typical**2)
        self.outline = _outline(self.pilot, self.typical)
        self.broad = _outline(self.own, self.typical, 3)

    def _read(self, page: Survey, rows: slice, columns: slice) -> list[Array]:
        """A page's samples, map of sigma and pilot, with as many channels as the own page has."""
        sides = _first_pass(page, self.kind, self.model)
        planes = [side.padded(rows, columns, 0).astype(np.float32) for side in sides]
        channels = self.page.picture.shape[0]
        return [x if len(x) == channels else x.mean(0)[None].repeat(channels, 0) for x in planes]

    def aligned(self, neighbour: Survey, move: Sequence[int]) -> tuple[Array, Array, Array] | None:
        """A neighbour's samples warped onto this rectangle, their sigma, and their weight.

        `move` is how far down and across the whole neighbour has moved. The result is None if it
        shows another scene.
        """
        area = (slice(x.start + n, x.stop + n) for x, n in zip(self.area, move, strict=True))
        x, sigma, pilot = self._read(neighbour, *area)
        broadly = _mismatch(self.broad, _outline(x, self.typical, 3), 2 / SLOW**2 / len(x))
        flow = self.aligner.flow_to(pilot.mean(axis=0))
        x, pilot = np.split(warp(np.vstack([x, pilot]), flow), 2)
        closely = _mismatch(self.outline, _outline(pilot, self.typical))
        if not (kinship := _kinship(closely, broadly)):
            return None
        change = _slow(pilot - self.pilot)
        change *= np.square(change) / (np.square(change) + CHANCE_CHANGE * self.variance)
        agreement = _agreement(x - change - self.own, pilot - change - self.pilot, self.variance)
        return x - change, sigma, kinship * agreement


def _move_between(page: Survey, other: Survey) -> list[int]:
    """How many pixels down and across the scene has moved from one page to the other."""
    a, b = (x.cache.for_page("middle", partial(_middle_of, x.picture)) for x in (page, other))
    return [2 * step for step in shift(a, b)]


def helpful_neighbours(page: Survey, kind: DataKind, model: BlindModel, tell: bool = False) -> int:
    """How many pages on each side are worth merging, for this page and those with like noise.

    It merges ever more distant ones in the middle of the picture, until a further pair would take
    away little of the noise that is left. With `tell`, the page's report says how many.
    """

    def count() -> int:
        if not page.neighbours(1):
            return 0
        rows, columns = map(_widened, central(page.picture, TRIED_SIDE))
        comparison, seen = _Comparison(page, kind, model, (rows, columns)), list[Survey]()
        weights = squares = np.ones_like(comparison.variance)
        taken, left = 0, 1.0
        for distance in range(1, MOST_AUTO_NEIGHBOURS + 1):
            pair = [x for x in page.neighbours(distance) if not any(x is y for y in seen)]
            seen += pair
            found = filter(None, (comparison.aligned(x, _move_between(page, x)) for x in pair))
            # The better side stands for both. The other may lie beyond a cut or the stack's end.
            weight = max((each[2] for each in found), key=np.sum, default=0)
            weights, squares = weights + 2 * weight, squares + 2 * np.square(weight)
            before, left = left, float(np.mean(squares / np.square(weights)))
            if not pair or (left > (1 - LEAST_HELP) * before and distance > FEWEST_AUTO_NEIGHBOURS):
                break
            taken = distance
        if tell:
            page.report.findings.append(lambda: f"that {taken} pages on each side help")
        return taken

    return page.cache.for_group(("helpful neighbours", kind, model), count)


def merge(
    pages: Sequence[Survey], kind: DataKind, model: BlindModel
) -> tuple[LazyPlanes, NoiseMap]:
    """The first of `pages` averaged with the others, and the estimate of the noise that is left."""
    for page in pages:  # Set up here, since tiles are drawn on several threads.
        _first_pass(page, kind, model)
    shape = pages[0].picture.shape
    channels, height, width = shape
    moves = [_move_between(pages[0], other) for other in pages[1:]]

    def draw(rows: slice, columns: slice) -> Array:
        comparison = _Comparison(pages[0], kind, model, (_widened(rows), _widened(columns)))
        sums, variances = comparison.own.copy(), np.square(comparison.sigma)
        weights = np.ones_like(variances[:1])
        for x, sigma, weight in filter(None, map(comparison.aligned, pages[1:], moves)):
            sums += weight * x
            variances += np.square(weight * sigma)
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
