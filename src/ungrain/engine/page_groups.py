"""Groups a stack's pages by noise and range. A group shares its estimates, which avoids flicker."""

from __future__ import annotations

import collections
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ungrain.image.raster import Array
from ungrain.windows import compass, middle

MOST_GROUPS = 64
LIKE_NOISE = 0.08
"""The relative difference in noise within which pages are alike.

Sigmas this close call for the same settings, to within a few hundredths of a dB.
"""
LIKE_RANGE = 0.25
"""How far the darkest and brightest levels of like pages may differ, as a share of the range."""
CHANCE_ERRORS = 12
"""The allowance for sampling error, in units of 1/√n for n samples.

Two measurements of the same noise rarely have a greater relative difference.
"""


@dataclass
class PageGroup:
    """A group of like pages: the statistics of its first page, and the estimates that all share."""

    form: Hashable
    """What its pages must have exactly in common, such as shape and depth."""
    roughness: Array
    """The noise's sigma, then each channel's RMS distance from the median of a 3×3 cross."""
    ends: Array
    """The darkest and the brightest level, ignoring 0.1% of the samples at each end."""
    values: dict[Hashable, Any] = field(default_factory=dict)


class PageGroups:
    """The latest groups of like pages in one stack."""

    def __init__(self) -> None:
        self._recent: collections.deque[PageGroup] = collections.deque(maxlen=MOST_GROUPS)

    def of(self, form: Hashable, sample: Array, sigma: float) -> PageGroup:
        """Find the group that matches a page in `form`, noise and range, or else start one.

        `sample` is channels × tiles × rows × columns from the page, and `sigma` its noise.
        """
        v = compass(np.pad(sample, ((0, 0), (0, 0), (1, 1), (1, 1)), "edge"))
        # Sigma is blind to impulses; the distance from the median is not.
        outlying = np.sqrt(np.square(v.c - middle(v.n, v.s, v.e, v.w, v.c)).mean(axis=(1, 2, 3)))
        ends = np.quantile(sample.ravel()[::3], (0.001, 0.999))
        page = PageGroup(form, np.array([sigma, *outlying]), ends)
        slack = LIKE_NOISE + CHANCE_ERRORS / sample.size**0.5
        for group in (each for each in self._recent if each.form == form):
            if np.allclose(page.roughness, group.roughness, rtol=slack, atol=0) and np.allclose(
                page.ends, group.ends, rtol=0, atol=LIKE_RANGE * np.ptp(group.ends)
            ):
                return group
        self._recent.append(page)
        return page
