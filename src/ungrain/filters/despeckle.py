"""Despeckling by the size of a blot: for black-and-white scans."""

import math
from typing import Annotated

import numpy as np

from ungrain.image.raster import Array
from ungrain.noise.analysis.specks import find_specks, is_scan
from ungrain.specs.declarations import Param, Values
from ungrain.specs.parameters import LEVEL_BOUNDS, StrengthKey
from ungrain.specs.registry import image_filter
from ungrain.specs.survey import Survey
from ungrain.windows import footprint, inner, window_sum

LARGEST = 100
PHOTOGRAPH = "despeckle is for black-and-white pages, and this is a photograph; try -f dust"


def _blot(shade: str) -> Param:
    """Describe the parameter for the largest "dark" or "light" blot to remove."""
    return Param(
        f"The largest {shade} blot to remove, in pixels.",
        (0, LARGEST),
        (0, 1, 2, 4, 8),
        estimate=lambda survey, _: getattr(find_specks(survey), shade),
    )


def _margin(p: Values) -> int:
    """The margin for `despeckle`: one pixel more than the largest blot's area.

    A blot that reaches from the tile to the margin's edge is then too large, whatever lies beyond.
    """
    return int(max(p.dark, p.light) * max(p.strength, 1)) + 1


def _warn_of_a_photograph(survey: Survey, _: Values) -> dict[str, object]:
    """Warn if the picture is no black-and-white page. As a `sides` hook, it adds no arguments."""
    if not is_scan(survey):
        survey.report.doubts.append(PHOTOGRAPH)
    return {}


@image_filter(margin=_margin, sides=_warn_of_a_photograph, joint=True, pass_search=())
def despeckle(
    x: Array,
    dark: Annotated[int, _blot("dark")],
    light: Annotated[int, _blot("light")],
    split: Annotated[
        float,
        Param(
            "The level between ink and paper.",
            LEVEL_BOUNDS,
            levels=True,
            estimate=lambda survey, _: max(find_specks(survey).split, 0),
        ),
    ],
    strength: StrengthKey = 1.0,
) -> Array:
    """Removes small blots from a black-and-white scan, and leaves every stroke as it is.

    A speck that touches a letter stays, and a full stop as small as the specks goes with them.
    """
    from scipy import ndimage

    margin = _margin(Values(dark=dark, light=light, strength=strength))
    result = c = inner(x, margin)
    is_dark, reach = x.mean(axis=0) < split, min(math.isqrt(margin), margin)
    for marks, largest in (is_dark, dark), (~is_dark, light):
        labels = ndimage.label(marks, footprint(3))[0]
        small = np.bincount(labels.ravel())[inner(labels, margin)] <= largest * max(strength, 1)
        ground = inner(~marks, margin - reach).astype(np.float64)
        count = window_sum(ground, 2 * reach + 1)
        around = window_sum(ground * inner(x, margin - reach), 2 * reach + 1) / np.maximum(count, 1)
        result = np.where(small & inner(marks, margin) & (count > 0), around, result)
    return c + min(strength, 1) * (result - c)
