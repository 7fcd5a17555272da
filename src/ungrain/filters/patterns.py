"""Stripes and periodic patterns: for thermal frames, scanners and interference."""

import functools
import math
from typing import Annotated, Literal

import numpy as np

from ungrain.blind import kinds
from ungrain.image.depth import LEVELS
from ungrain.image.mosaic import repeated
from ungrain.image.raster import Array
from ungrain.noise.analysis import mesh, stripes, waves
from ungrain.noise.analysis.limits import SHORTEST_SIDE
from ungrain.specs.declarations import Param, Values
from ungrain.specs.parameters import RemovedShareKey
from ungrain.specs.registry import image_filter
from ungrain.specs.survey import Survey
from ungrain.specs.view import View
from ungrain.windows import Axis, compass, inner, middle, varies, window_sum

PATTERN_MARGIN, FILL_SIDE = 8, 3
MOST_OVERTONES = 6
BY_CHANCE = 0.1
"""The share of a window's fine detail that absent stripes may still seem to explain."""
AXES: tuple[Axis, ...] = ("columns", "rows")


def without_padding(survey: Survey, _: Values | None = None) -> View:
    """The view in which a picture's padding, such as black bars, is not measured or changed."""
    return View(padding=kinds.padding(survey))


def striped(survey: Survey) -> dict[Axis, stripes.Stripes]:
    """Measure the evidence for stripes along the columns and along the rows, ignoring padding."""
    unpadded = survey.seen(without_padding(survey))
    return unpadded.cache.for_group(
        "stripes", lambda: {axis: stripes.find_stripes(unpadded, axis) for axis in AXES}
    )


def _named(axes: list[Axis]) -> str | None:
    """The value of `direction` that stands for these axes, or None if there are none."""
    return "both" if len(axes) > 1 else axes[0] if axes else None


def likely_direction(survey: Survey) -> str | None:
    """The value of `direction` for the stripes that the picture seems to have, if any."""
    return _named([axis for axis, found in striped(survey).items() if found.likely])


def sure_direction(survey: Survey) -> str | None:
    """The value of `direction` for the stripes that are surely a sensor's, if any."""
    return _named([axis for axis, found in striped(survey).items() if found.sure])


def _direction(survey: Survey, _: Values) -> str:
    """Estimate `direction`: that of any likely stripes, or else the axis with the stronger ones."""
    return likely_direction(survey) or max(AXES, key=lambda axis: striped(survey)[axis].sigma)


def _stripe_planes(survey: Survey, p: Values) -> dict[str, object]:
    """Measure `destripe`'s side inputs: the stripes as planes, and the noise's sigma."""
    unpadded = survey.seen(without_padding(survey))
    picture, profiles = unpadded.picture, {}
    for axis in AXES if p.direction == "both" else [p.direction]:
        profiles[axis] = unpadded.cache.for_page(
            axis, functools.partial(stripes.measure_stripes, unpadded, axis)
        )

    def draw(rows: slice, columns: slice) -> Array:
        x = clean = picture.padded(rows, columns, 0)
        for axis, profile in profiles.items():
            if axis == "columns":
                clean = profile.removed_from(clean, rows, columns)
            else:
                clean = profile.removed_from(clean.swapaxes(1, 2), columns, rows).swapaxes(1, 2)
        return (x - clean).astype(np.float32)

    return {"pattern": unpadded.planes.computed(draw, picture.shape), "noise": survey.sigma}


def _subtract_pattern(
    x: Array, pattern: Array, noise: float, strength: float, share: Array | float = 1
) -> Array:
    """Subtract `pattern` from tile `x`, allowing for clipping, and drop `PATTERN_MARGIN` all round.

    `noise` is the noise's sigma, and `share` scales the pattern at each pixel. Exactly flat areas
    stay, since there the sensor saturated and no pattern shows.
    """
    removed = min(strength, 1) * share * varies(x, PATTERN_MARGIN) * inner(pattern, PATTERN_MARGIN)
    c = inner(x, PATTERN_MARGIN)
    black, white = c == 0, c == LEVELS
    # Samples that the noise clipped stay clipped, since the next filter relies on finding them.
    result = c - removed * ~((black | white) & (np.abs(removed) < noise))
    if not (black | white).any():
        return result
    # A sample that the pattern clipped lay anywhere within the pattern's height of black or white,
    # so its neighbours decide its value.
    x, pattern = (inner(each, PATTERN_MARGIN - FILL_SIDE // 2) for each in (x, pattern))
    known = ((x != 0) & (x != LEVELS)).astype(x.dtype)
    near = (window_sum(known * (x - pattern), FILL_SIDE) + c / 2) / (
        window_sum(known, FILL_SIDE) + 0.5
    )
    return np.where(black | white, middle(c, result, near), result)


def _local_share(x: Array, pattern: Array, direction: str) -> Array:
    """Estimate the stripes' local strength, as a factor from 0 to 2 on `pattern` at each pixel.

    A camera's tone curve makes it differ from 1. The result loses `PATTERN_MARGIN` on each side.
    """

    def fine(plane: Array) -> Array:
        v = compass(plane)
        return {"columns": v.w + v.e - 2 * v.c, "rows": v.n + v.s - 2 * v.c}.get(
            direction, v.w + v.e + v.n + v.s - 4 * v.c
        )

    expected, left, side = fine(pattern), fine(x - pattern), 2 * PATTERN_MARGIN - 1
    power, unexplained = (window_sum(np.square(each), side) for each in (expected, left))
    excess = window_sum(left * expected, side) / (power + 1e-12)
    # Trust the fit as far as it explains the remaining detail, which edges do only by chance.
    explained = np.square(excess) * power / (unexplained + 1e-12)
    return 1 + np.clip(excess, -1, 1) * explained / (explained + BY_CHANCE)


@image_filter(margin=PATTERN_MARGIN, view=without_padding, sides=_stripe_planes, pass_search=())
def destripe(
    x: Array,
    pattern: Array,
    noise: float,
    direction: Annotated[
        Literal["columns", "rows", "both"],
        Param("Which lines have offsets and gains of their own.", estimate=_direction),
    ],
    strength: RemovedShareKey = 1.0,
) -> Array:
    """Removes the offset and the gain of each column or row of a sensor.

    They are measured down the whole picture, from the steps between neighbouring lines. Bands wider
    than some tens of lines stay, and a thin line of the picture that runs its whole length goes.
    """
    return _subtract_pattern(x, pattern, noise, strength, _local_share(x, pattern, direction))


def interference(survey: Survey, only_pure: bool = True) -> list[waves.Wave]:
    """Find the periodic patterns that run through the picture; if `only_pure`, just the sines."""
    return survey.cache.for_page(("waves", only_pure), lambda: waves.find_waves(survey, only_pure))


def sure_interference(survey: Survey) -> list[waves.Wave]:
    """The picture's pure waves if every one of them is surely interference, and else none."""
    found = interference(survey)
    return found if all(waves.is_from_outside(survey, wave) for wave in found) else []


def _given_waves(survey: Survey, period: float, angle: float | None) -> list[waves.Wave]:
    """Measure the waves of a period that the user gave, in pixels, at `angle` in degrees.

    With no angle, it measures those across and down, with their overtones. A short whole period is
    left to `mesh`, except for a wave that drifts against the pixels.
    """

    def wave(order: int, degrees: float) -> waves.Wave:
        turn, frequency = math.radians(degrees), order / period
        return waves.measure_wave(survey, math.sin(turn) * frequency, math.cos(turn) * frequency)

    if angle is not None:
        return [wave(1, angle)]
    orders = range(1, 2 if _is_mesh(period) else min(int(period / 2), MOST_OVERTONES) + 1)
    across, *others = [wave(1, 0), wave(1, 90), *(wave(n, x) for n in orders[1:] for x in (0, 90))]
    steady = [each for each in (across, *others) if each.steadiness > waves.STEADY]
    return steady if _is_mesh(period) else [across, *(x for x in steady if x is not across)]


def _is_mesh(period: float) -> bool:
    """Whether a period is whole and short enough to be measured as one repeating cell of pixels."""
    return period % 1 == 0 and period <= mesh.LONGEST_MESH


def _wave_planes(survey: Survey, p: Values) -> dict[str, object]:
    """Measure `notch`'s side inputs: the periodic pattern as planes, and the noise's sigma."""
    shape = survey.picture.shape
    is_given = p.period and min(shape[1:]) >= SHORTEST_SIDE
    if is_given:
        found = _given_waves(survey, p.period, p.angle)
    else:
        found = interference(survey, p.peaks == "pure")

    def draw_waves(rows: slice, columns: slice) -> Array:
        nothing = np.zeros((shape[0], rows.stop - rows.start, columns.stop - columns.start), "f4")
        return sum((wave.drawn(rows, columns) for wave in found), nothing)

    if not (is_given and p.angle is None and _is_mesh(p.period)):
        return {"pattern": survey.planes.computed(draw_waves, shape), "noise": survey.sigma}
    cell = mesh.measure_mesh(survey, int(p.period), draw_waves).transpose(1, 2, 0)

    def draw(rows: slice, columns: slice) -> Array:
        return draw_waves(rows, columns) + repeated(cell, rows, columns).transpose(2, 0, 1)

    return {"pattern": survey.planes.computed(draw, shape), "noise": survey.sigma}


@image_filter(margin=PATTERN_MARGIN, view=without_padding, sides=_wave_planes, pass_search=())
def notch(
    x: Array,
    pattern: Array,
    noise: float,
    period: Annotated[
        float | None,
        Param(
            "Remove what repeats every so many pixels, across and down. Found unless given.",
            (1.4, 1e4),
        ),
    ] = None,
    angle: Annotated[
        float | None,
        Param("With period: only one wave, that runs from 0 (across) to 90 (down).", (-180, 180)),
    ] = None,
    peaks: Annotated[
        Literal["all", "pure"],
        Param("With pure, only steady sines go, and bars or rules with overtones stay."),
    ] = "all",
    strength: RemovedShareKey = 1.0,
) -> Array:
    """Removes periodic patterns, such as interference, by their peaks in the spectrum.

    Each wave is fitted over the whole picture and subtracted, so nothing rings. It takes a regular
    pattern that belongs to the picture too, unless peaks is pure.
    """
    return _subtract_pattern(x, pattern, noise, strength)
