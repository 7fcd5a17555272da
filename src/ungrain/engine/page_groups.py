"""Sorts a stack's pages into families that share one survey, so that like frames do not flicker."""

from __future__ import annotations

import collections
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ungrain.image.raster import Array
from ungrain.windows import compass, middle

MOST_FAMILIES = 64
LIKE_NOISE = 0.08
"""Sigmas this close, as a ratio, call for the same settings to within a few hundredths of a dB."""
LIKE_RANGE = 0.25
CHANCE_ERRORS = 12
"""Two measures of the same noise on n samples rarely differ by more than this over √n."""


@dataclass
class Family:
    """What its first page looked like, and the answers that its pages share."""

    form: Hashable
    roughness: Array
    ends: Array
    answers: dict[Hashable, Any] = field(default_factory=dict)


class Families:
    def __init__(self) -> None:
        self._recent: collections.deque[Family] = collections.deque(maxlen=MOST_FAMILIES)

    def of(self, form: Hashable, sample: Array, sigma: float) -> Family:
        """The family of a page with this sample of tiles. Pages of another `form` are never kin."""
        v = compass(np.pad(sample, ((0, 0), (0, 0), (1, 1), (1, 1)), "edge"))
        # Sigma is blind to impulses; the distance from the median is not.
        outlying = np.sqrt(np.square(v.c - middle(v.n, v.s, v.e, v.w, v.c)).mean(axis=(1, 2, 3)))
        ends = np.quantile(sample.ravel()[::3], (0.001, 0.999))
        page = Family(form, np.array([sigma, *outlying]), ends)
        slack = LIKE_NOISE + CHANCE_ERRORS / sample.size**0.5
        for family in (each for each in self._recent if each.form == form):
            if np.allclose(page.roughness, family.roughness, rtol=slack, atol=0) and np.allclose(
                page.ends, family.ends, rtol=0, atol=LIKE_RANGE * np.ptp(family.ends)
            ):
                return family
        self._recent.append(page)
        return page
