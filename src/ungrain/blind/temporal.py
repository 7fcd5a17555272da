"""Averages a page with its motion-compensated neighbours, and maps the noise that is left."""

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
"""The settings of `neighbours=auto`: the side of the square that it tests, the share of the
remaining noise variance that a further pair of pages must remove, and the fewest pairs that it
takes. It always takes a few, as the scene may change.
"""
NEAR_GAP, WIDE_GAP = 1.0, 0.4
"""The squared difference, close to a pixel and over a wide area, at which a neighbour's weight
falls to 1/e. Both are shares of the noise's variance.
"""
CHANCE_CHANGE = 0.01
"""The squared change of brightness, as a share of the noise's variance, below which it is more
likely an error of the pilots than a change in the scene.
"""
BLURRED_NOISE = 0.29
"""The share of the noise's variance that stays in two pages' squared difference after a 3×3 blur,
with a little to spare.
"""
LEAST_BELIEVED = 0.22
"""The share of two pilots' squared difference that counts even where the noisy pages show none."""
FLAT = 0.03
"""The size, in sigmas, of the gradients that a pilot has in a flat area."""
RELATED, UNRELATED = 0.5, 0.75
"""The values of `_mismatch` up to which a neighbour counts in full, and from which it is dropped.
Unrelated pages give 1, less what the flow matches by chance.
"""
ALIKE = 0.3
"""The correlation of coarse gradients above which two pages show the same scene. Unrelated pictures
give far less.
"""
SLOW = 8
"""The side, in pixels, of the blocks in which a change of brightness is measured."""


def _middle_of(picture: LazyPlanes) -> Array:
    """Return the brightness of the picture's centre at half size, small enough for a quick FFT."""
    x = picture.padded(*central(picture, 2 * SHIFT_SIDE), 0).mean(axis=0)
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
    """Blur with a 5×5 binomial kernel, keeping the size."""
    return blur(blur(extended(x, 2)))


def _slow(x: Array) -> Array:
    """Keep only what varies slowly, over many blocks of side `SLOW`. The size stays the same.

    Medians keep a small subject from spreading into the result.
    """
    blocks = local_median(local_median(halve(halve(halve(x)))))
    return enlarged(blur(extended(blocks, 2)), SLOW)


def _agreement(gap: Array, gap_of_pilots: Array, variance: Array) -> Array:
    """Return a neighbour's weight at each pixel: 1 where it shows the same, falling to 0 elsewhere.

    `gap` is the difference between the noisy pages, and `gap_of_pilots` that between their denoised
    versions. Two pilots of one scene differ too, along edges above all. So their difference counts
    in full only where the noisy pages differ by more than their noise.
    """
    predicted = _nearby(np.square(gap_of_pilots).mean(axis=0, keepdims=True) / variance)
    observed = np.square(blur(extended(gap))).mean(axis=0, keepdims=True) / variance
    observed = np.maximum(enlarged(extended(_nearby(halve(observed))), 2) - BLURRED_NOISE, 0)
    squared = np.minimum(predicted, 2 * observed + LEAST_BELIEVED * predicted)
    return decay(squared / NEAR_GAP + _slow(squared) / WIDE_GAP)


def _outline(planes: Array, sigma: float, halvings: int = 1) -> Array:
    """Return the brightness gradients, in sigmas, as one vector, after halving the size repeatedly.

    With more `halvings`, a faint scene stands out of its noise.
    """
    x = planes.mean(axis=0)
    for _ in range(halvings):
        x = halve(x)
    return np.concatenate([np.diff(x, axis=axis).ravel() for axis in (0, 1)]) / sigma


def _mismatch(a: Array, b: Array, noise: float = 0) -> float:
    """Compare two vectors of gradients: about 0 if they are the same, and 1 if they are unrelated.

    `noise` is the variance of the noise in each.
    """
    gap, both = np.square(a - b).mean(), np.square(a).mean() + np.square(b).mean()
    # The noise is known only roughly, so a quarter of it is left to count against the pair.
    return float((gap - 1.5 * noise) / (max(both - 1.5 * noise, noise / 2) + FLAT**2))


def _kinship(*mismatches: float) -> float:
    """Weight a whole neighbour by its least mismatch: 1 for this scene, and 0 for another.

    Calm areas of unrelated pages agree within the noise, and merging them would still wipe out
    their faint detail.
    """
    return float(np.clip((UNRELATED - min(mismatches)) / (UNRELATED - RELATED), 0, 1))


def _first_pass(page: Survey, kind: DataKind, model: BlindModel) -> tuple[LazyPlanes, ...]:
    """Denoise a page alone. Returns its noisy samples, its sigma map, and the result (the pilot).

    The noisy samples are corrected for the bias of clipping, where the data may be clipped.
    """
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
        self.aligner = Aligner(self.pilot.mean(axis=0), self.typical**2, model.flow_stiffness)
        self.outline = _outline(self.pilot, self.typical)
        self.broad = _outline(self.own, self.typical, 3)

    def _read(self, page: Survey, rows: slice, columns: slice) -> list[Array]:
        """Read a rectangle of `_first_pass`'s three results, with the reference page's channels."""
        results = _first_pass(page, self.kind, self.model)
        planes = [each.padded(rows, columns, 0).astype(np.float32) for each in results]
        channels = self.page.picture.shape[0]
        return [x if len(x) == channels else x.mean(0)[None].repeat(channels, 0) for x in planes]

    def aligned(self, neighbour: Survey, move: Sequence[int]) -> tuple[Array, Array, Array] | None:
        """Warp a neighbour onto this rectangle. Returns its samples, their sigma and their weights.

        `move` is the neighbour's global shift, in pixels down and across. The result is None if the
        neighbour shows another scene.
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
    """Return the scene's global shift from one page to the other, in pixels down and across."""
    a, b = (x.cache.for_page("middle", partial(_middle_of, x.picture)) for x in (page, other))
    return [2 * step for step in shift(a, b)]


def helpful_neighbours(page: Survey, kind: DataKind, model: BlindModel, tell: bool = False) -> int:
    """Return how many pages on each side are worth merging, for all pages with like noise.

    It merges ever more distant ones in the middle of the picture, until a further pair would take
    away little of the noise that is left. With `tell`, the page's report says how many.
    """

    def count() -> int:
        if not page.neighbours(1):
            return 0
        rows, columns = map(_widened, central(page.picture, TRIED_SIDE))
        comparison, tried = _Comparison(page, kind, model, (rows, columns)), list[Survey]()
        weights = squares = np.ones_like(comparison.variance)
        taken, left = 0, 1.0
        for distance in range(1, MOST_AUTO_NEIGHBOURS + 1):
            pair = [x for x in page.neighbours(distance) if not any(x is y for y in tried)]
            tried += pair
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
    """Average the first of `pages` with the others, aligned to it and weighted by their agreement.

    Returns the average, and the first page's noise estimate with its map of sigma reduced to match.
    """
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
    """Widen a span by `MARGIN` at both ends, and then to a length that `FLOW_GRID` divides."""
    length = span.stop - span.start + 2 * MARGIN
    return slice(span.start - MARGIN, span.start - MARGIN + -(-length // FLOW_GRID) * FLOW_GRID)
