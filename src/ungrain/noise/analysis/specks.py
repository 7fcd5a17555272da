"""Recognises scans of ink on paper, and measures the size of the specks on them."""

from __future__ import annotations

import math

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.survey import Survey
from ungrain.windows import footprint

LEAST_CONTRAST = 32
"""The least range of a scan, in grey levels."""
NEAR_END, MOSTLY = 0.15, 0.8
"""The share of the contrast within which a sample counts as paper (twice that for ink), and the
share of a scan's samples that must be one or the other.
"""
LARGEST_SPECK = 12
"""The largest area of a speck, in pixels. A larger blot is ink."""
CLEARANCES, LEAST_OPEN = (24, 12, 6, 3), 0.12
"""The distances from ink, in pixels, that are tried in turn to define open paper, and the share of
the paper that must be open. Dots that belong to letters lie near ink.
"""
FEWEST_SPECKS = 5
MOST_DISPERSION = 2.5
"""The ratio of variance to mean, in the counts of dots by row or column, above which they are lined
up. Random specks give 1, and dotted lines far more.
"""
MOST_SHADES = 3
"""The most shaded spots in open paper for each speck. Noise makes more, because most of its spots
never reach the threshold between paper and ink.
"""
LEAST_CLUMPED = 0.4
"""The least number of specks larger than a pixel, as a share of what chance would give. Random
specks touch each other now and then, and the dots of dither far less often.
"""
SURE_COUNT = 16
"""The fewest specks that can be told from a chart's points."""
MOST_VOIDS = 0.15
"""The most by which the share of empty squares on a dirty page exceeds what chance gives. The
squares hold three specks on average, so by chance one in twenty is empty.
"""
SMALLEST_MARKER = 5
"""The least area, in pixels, of a point plotted on a chart."""
LEAST_VARIETY = 1.3
"""The least ratio of the upper to the lower quartile of the ink in specks of dirt. A chart's points
are all alike.
"""


@frozen
class Specks:
    """The sizes up to which a scan's blots are more likely specks than part of the picture."""

    split: float
    """The grey level that divides dark from light."""
    dark: int
    """The area of the largest dark speck, in pixels; 0 if there are none."""
    light: int
    """The area of the largest light speck, in pixels; 0 if there are none."""


def has_two_levels(survey: Survey) -> bool:
    sample = survey.sampler.tiles(64)
    return not ((sample > sample.min()) & (sample < sample.max())).any()


def is_scan(survey: Survey) -> bool:
    """Whether the picture has two levels only, or is mostly light paper and dark ink."""
    sample = survey.sampler.tiles(64)
    low, high = float(sample.min()), float(sample.max())
    if high - low < LEAST_CONTRAST:
        return False
    if has_two_levels(survey):
        return True
    paper = float(np.median(sample))
    reach = NEAR_END * (paper - low)
    on_paper = np.abs(sample - paper) < reach
    in_ink = sample < low + 2 * reach
    return bool(high - paper < 2 * reach and on_paper.mean() + in_ink.mean() > MOSTLY)


def find_specks(survey: Survey) -> Specks:
    """Threshold a scan midway between its extremes, and size its dark and its light specks."""

    def answer() -> Specks:
        tiles = survey.sampler.tiles(24, 160).mean(axis=0)
        split = round(float(tiles.min() + tiles.max()) / 2, 3)
        return Specks(split, *(_largest_speck(depth) for depth in (split - tiles, tiles - split)))

    return survey.cache.for_group("specks", answer)


def are_dirt(survey: Survey, specks: Specks) -> bool:
    """Whether a page's small blots are surely dirt, and not the points or dashes of a chart.

    Dirt is plentiful, colourless and spread evenly. Plotted points gather where the data is, and
    each is the same round marker.
    """
    from scipy import ndimage

    colours = survey.sampler.tiles(24, 160)
    tiles = colours.mean(axis=0)
    depth = specks.split - tiles if specks.dark else tiles - specks.split
    labels, sizes = _blots(marks := depth > 0)
    small = marks & (sizes[labels] <= (specks.dark or specks.light))
    firsts = _first_pixels(labels) & small
    contrast = float(np.ptp(tiles))
    if firsts.sum() < SURE_COUNT or np.ptp(colours[:, small], axis=0).mean() > contrast / 4:
        return False

    paper = ~ndimage.maximum_filter(marks & ~small, (1, 5, 5))
    if not (density := np.sum(firsts & paper) / max(paper.sum(), 1)):
        return False
    square = 1, *[round(math.sqrt(3 / density))] * 2
    voids = ~ndimage.maximum_filter(firsts & paper, square, mode="wrap")
    # Between lines of print a square holds less paper, and so is empty more often by chance.
    by_chance = np.exp(-3 * ndimage.uniform_filter(paper.astype(np.float32), square, mode="wrap"))
    if np.mean((voids - by_chance)[paper]) > MOST_VOIDS:
        return False
    # A marker's ink, with its smoothed rim, is the same wherever it lies between the pixels.
    ink = ndimage.uniform_filter(depth - np.median(depth), (1, 9, 9))[firsts]
    low, high = np.quantile(ink, (0.25, 0.75))
    return bool(np.median(sizes[labels[firsts]]) < SMALLEST_MARKER or high > LEAST_VARIETY * low)


def _first_pixels(labels: Array) -> Array:
    """Return a mask of the first pixel of each labelled blot, so that each is counted once."""
    firsts = np.zeros(labels.shape, bool)
    firsts.flat[np.unique(labels, return_index=True)[1][1:]] = True
    return firsts


def _blots(marks: Array) -> tuple[Array, Array]:
    """Label each tile's 8-connected blots. Returns the pixels' labels, and each label's area."""
    from scipy import ndimage

    labels, count = ndimage.label(marks, np.pad(footprint(3)[None], ((1, 1), (0, 0), (0, 0))))
    return labels, np.bincount(labels.ravel(), minlength=count + 1)


def _largest_speck(depth: Array) -> int:
    """Return the area, in pixels, up to which blots are best removed as specks; 0 if none are.

    `depth` is how far each pixel lies beyond the threshold, on the specks' side. Specks are as
    common in open paper as beside the ink, so any surplus beside the ink is the picture's.
    """
    from scipy import ndimage

    if (marks := depth > 0).all():
        return 0
    (labels, sizes), shaded = _blots(marks), depth > np.median(depth[~marks]) / 2
    # A photograph's tones cross the split in small spots too, but those lie in wide shades.
    shades, areas = _blots(shaded)
    ink = marks & (sizes[labels] > LARGEST_SPECK) | shaded & (areas[shades] > 4 * LARGEST_SPECK)
    for clearance in CLEARANCES:
        near = ndimage.maximum_filter(ink, (1, 2 * clearance + 1, 2 * clearance + 1))
        if np.sum(~near) > LEAST_OPEN * np.sum(~ink):
            break
    firsts = _first_pixels(labels) & ~ink
    in_open, beside = (
        np.bincount(sizes[labels[firsts & place]], minlength=LARGEST_SPECK + 1)
        for place in (~near, near)
    )
    if in_open.sum() < FEWEST_SPECKS or not _is_chance(firsts & ~near, ~near, in_open[2:].sum()):
        return 0
    # Noise crosses the split too, but most of its spots stop short of it.
    if len(np.unique(shades[~near])) > MOST_SHADES * in_open.sum():
        return 0
    expected = in_open * np.sum(near & ~ink) / np.sum(~near)
    gain = in_open + np.minimum(beside, expected) - np.maximum(beside - expected, 0)
    largest = int(np.argmax(np.cumsum(gain * np.arange(LARGEST_SPECK + 1))[: clearance + 1]))
    # In small print whole letters are blots too, but they stand in lines.
    size = sizes[labels]
    while largest and any(_lined_up(firsts & x, ~ink) for x in (size == largest, size <= largest)):
        largest -= 1
    return largest


def _lined_up(dots: Array, room: Array) -> bool:
    """Whether dots crowd into some rows or columns more than chance allows.

    `dots` is a mask of one pixel for each dot, and `room` a mask of where they could lie.
    """
    density = dots.sum() / room.sum()
    surpluses = (dots.sum(axis) - density * room.sum(axis) for axis in (1, 2))
    return any(np.square(each).sum() > MOST_DISPERSION * dots.sum() for each in surpluses)


def _is_chance(dots: Array, room: Array, clumps: int) -> bool:
    """Whether dots lie as chance would put them: not lined up, and not kept apart as dither is.

    `room` is a mask of where they could lie, and `clumps` is how many are larger than a pixel.
    """
    expected = dots.sum() * (1 - math.exp(-4 * dots.sum() / room.sum()))
    if _lined_up(dots, room):
        return False
    return bool(expected < FEWEST_SPECKS or clumps > LEAST_CLUMPED * expected)
