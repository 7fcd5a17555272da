"""Groups a stack's pages by their noise and range. A group shares one estimate, so no flicker."""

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
"""Sigmas this close, as a ratio, call for the same settings to within a few hundredths of a dB."""
LIKE_RANGE = 0.25
CHANCE_ERRORS = 12
"""Two measures of the same noise on n samples rarely differ by more than this over √n."""


@dataclass
class PageGroup:
    """What its first page looked like, and the estimates that its pages share."""

    form: Hashable
    roughness: Array
    ends: Array
    values: dict[Hashable, Any] = field(default_factory=dict)


class PageGroups:
    def __init__(self) -> None:
        self._recent: collections.deque[PageGroup] = collections.deque(maxlen=MOST_GROUPS)

    def of(self, form: Hashable, sample: Array, sigma: float) -> PageGroup:
        """The group of a page with this sample of tiles. Its pages all have the same `form`."""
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
