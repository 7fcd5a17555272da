"""Fixed-pattern noise in stripes: an offset and a gain for each column, or row, of a sensor.

The step from one column to the next is the same all the way down where it is the sensor's, and
comes and goes where it is the picture's. The code speaks of columns; rows are turned to match.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.limits import FAINTEST_IN_SIGMAS, PEAK_POWER, SHORTEST_SIDE
from ungrain.noise.analysis.spectrum import QUARTILE
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.windows import Axis

BANDS, COLUMNS_AT_ONCE = 6, 1024
"""The number of bands that the rows are divided into, and the most columns read at once."""
GLANCED_ROWS, MEASURED_ROWS = 24, 128
"""How many rows of each band are read to find stripes, and to measure them."""
FINE = 1 / 4.5
"""The frequency, in cycles a column, above which a periodic pattern may be the sensor's.
Interleaved amplifiers repeat every two to four columns, which is finer than a lens draws.
"""
SURE = 5
"""The least ratio of the stripes' power to that of the difference between the picture's halves."""
FAINTEST_STRIPES, STRONGEST_STRIPES = 0.004, 0.3
"""The least and the greatest sigma of stripes, as shares of the picture's range. Fainter stripes do
not show, and stronger ones are the picture.
"""
DENSE = 0.13
"""The least ratio of the lower to the upper quartile of the steps' sizes. Gaussian steps give 0.28,
and rules and bars give 0.
"""
LEAST_FLATNESS = 0.25
"""The least ratio of the stripes' power in the top octave to that in the next. Independent offsets
give 1, and curtains far less.
"""
TALLEST_STEPS = 6
"""The greatest ratio of the 97th percentile of the steps' sizes to their median. Gaussian steps
give 3.2, and rules and planks give more.
"""
SHORTEST_RUN = 16
"""The least mean number of usable columns between clipped ones. Bars on white paper give fewer."""
WEAKEST_BAND = 0.5
"""The least share of the stripes that each band must show. A sensor's run its whole length."""
MOST_GRAIN = 1.55
"""The greatest ratio of the roughness across the stripes, once they are removed, to that along
them. Most pictures give about 1, and wood grain more.
"""
DRIFT = 2
"""The ratio of the power that a band's halves share to the power of their disagreement, above which
the band has stripes of its own.
"""
CALM = 0.1
"""The gradient, as a share of the steps' noise, below which the picture counts as level."""
WANDER = 6e-4
"""The least error variance that the picture adds to a step, as a share of the stripes' variance. It
limits how wide the fitted stripes can be.
"""


@frozen
class Stripes:
    """The result of `find_stripes`: how strong they are, and how surely they are the sensor's."""

    sigma: float = 0.0
    """The offsets' standard deviation, in grey levels."""
    likely: bool = False
    """Whether the steps between lines have the spectrum of a sensor's, and not of bars or rules."""
    sure: bool = False
    """Whether the stripes also pass the tests against wood grain and a chart's lines."""


@frozen
class Profile:
    """A sensor's fixed pattern. It added offset + gain · (x − level) to each channel and column.

    `offset` is channels × bands × columns, given for the middle of each band of rows, since it may
    drift down a column. `gain` is channels × columns, and `height` is the picture's.
    """

    offset: Array
    gain: Array
    level: float
    height: int

    def removed_from(self, x: Array, rows: slice, columns: slice) -> Array:
        """Return the tile `x`, which lies at these rows and columns, with the stripes removed."""
        band = (np.arange(rows.start, rows.stop) + 0.5) * BANDS / self.height - 0.5
        band = np.clip(band, 0, BANDS - 1)
        above = np.minimum(band.astype(int), BANDS - 2)
        offset, below = self.offset[:, :, columns], (band - above)[:, None]
        offset = (1 - below) * offset[:, above] + below * offset[:, above + 1]
        return (x - self.level - offset) / (1 + self.gain[:, None, columns]) + self.level


def _read(planes: LazyPlanes, axis: Axis, rows: slice, columns: slice) -> Array:
    """Read a rectangle, transposing the picture if need be so that its stripes are columns."""
    if axis == "columns":
        return planes.padded(rows, columns, 0)
    return planes.padded(columns, rows, 0).swapaxes(1, 2)


def _size(survey: Survey, axis: Axis) -> tuple[int, int]:
    """Return the picture's length along the stripes, and its length across them."""
    _, height, width = survey.picture.shape
    return (height, width) if axis == "columns" else (width, height)


def _bands(survey: Survey, axis: Axis, columns: slice, most_rows: int) -> Array:
    """Read up to `most_rows` from the middle of each band, as channels × bands × rows × columns.

    Samples that are clipped or missing can show no stripe, and are NaN.
    """
    height = _size(survey, axis)[0] // BANDS
    tall = min(most_rows, height)
    starts = (band * height + (height - tall) // 2 for band in range(BANDS))
    places = [slice(start, start + tall) for start in starts]
    x = np.stack([_read(survey.picture, axis, rows, columns) for rows in places], axis=1)
    usable = (x != 0) & (x != LEVELS)
    if survey.valid:
        usable &= np.stack([_read(survey.valid, axis, rows, columns) for rows in places], axis=1)
    return np.where(usable, x, np.nan).astype(np.float32)


def _middle(x: Array, axis: int) -> Array:
    """The interquartile mean of the values that are not NaN; 0 where there is none.

    The median of whole numbers would move in steps.
    """
    ordered, known = np.sort(np.moveaxis(x, axis, -1)), np.isfinite(x).sum(axis)[..., None]
    inside = np.abs(np.arange(ordered.shape[-1]) + 0.5 - known / 2) <= known / 4 + 0.25
    inside &= known > 0
    return np.where(inside, ordered, 0).sum(-1) / np.maximum(inside.sum(-1), 1)


def _power(steps: Array) -> tuple[Array, Array]:
    """Return frequencies, and the power spectrum of the column offsets that differ by `steps`."""
    window, frequency = np.hanning(steps.shape[-1]), np.fft.rfftfreq(steps.shape[-1])[1:]
    power = np.abs(np.fft.rfft(steps * window)[..., 1:]) ** 2 / np.square(window).sum()
    return frequency, power / (2 * np.sin(np.pi * frequency)) ** 2


def _floor(frequency: Array, power: Array, low: float = 1 / 8, high: float = 1) -> float:
    """Estimate a power spectrum's mean level between its peaks, from frequency `low` to `high`."""
    return float(np.median(power[..., (frequency >= low) & (frequency < high)])) / math.log(2)


def find_stripes(survey: Survey, axis: Axis) -> Stripes:
    """Test a sample of the picture for a sensor's stripes, in its columns or in its rows."""
    height, width = _size(survey, axis)
    if min(height, width) < SHORTEST_SIDE:
        return Stripes()
    left = max(width - COLUMNS_AT_ONCE, 0) // 2
    x = _bands(survey, axis, slice(left, min(left + COLUMNS_AT_ONCE, width)), GLANCED_ROWS)
    steps = np.diff(x)
    usable = np.isfinite(steps).mean(axis=(0, 1, 2)) > 0.25
    if usable.sum() < SHORTEST_SIDE - 1:
        return Stripes()
    halves = _middle(steps[..., usable].reshape(len(x), 2, -1, usable.sum()), 2)
    shared = halves.mean(axis=1)
    (frequency, power), (_, doubt) = _power(shared), _power(np.diff(halves, axis=1)[:, 0] / 2)
    power, doubt = power.mean(axis=0), doubt.mean(axis=0)
    small, large = np.quantile(np.abs(shared), (0.25, 0.75))
    # A few tall steps, such as a table's rules, have a flat spectrum too.
    common = _power(np.clip(shared, -3 * large, 3 * large))[1]
    floor = max(_floor(frequency, common) - _floor(frequency, doubt), 0)

    peaks = (power > PEAK_POWER * _floor(frequency, power)) & (power > PEAK_POWER**2 * doubt)
    coarse = power[(frequency < FINE) & (frequency > 1 / 64)]
    # A fine peak that does not tower over every coarse one is an overtone of bars or rules.
    peaks &= (frequency >= FINE) & (power[frequency >= FINE].max() > 3 * coarse.max())
    scattered = (
        floor > SURE * _floor(frequency, doubt)
        and small > DENSE * large
        and _floor(frequency, power, 1 / 4)
        > LEAST_FLATNESS * _floor(frequency, power, 1 / 8, 1 / 4)
    )
    span = float(np.diff(np.nanquantile(x.ravel()[::5], (0.001, 0.999)))[0])
    sigma = math.sqrt(floor + power[peaks].sum() / len(power))
    whole = math.sqrt(power[frequency > 1 / 16].mean())
    likely = bool(
        (scattered or peaks.any())
        and sigma > max(FAINTEST_STRIPES * span, FAINTEST_IN_SIGMAS * survey.sigma)
        and whole < STRONGEST_STRIPES * span
    )
    unbroken = np.count_nonzero(np.diff(usable)) * SHORTEST_RUN < 2 * usable.sum()
    sure = likely and unbroken and _is_from_sensor(steps[..., usable], np.diff(x, axis=2))
    return Stripes(round(sigma, 3), likely, bool(sure))


def _is_from_sensor(across: Array, along: Array) -> bool:
    """Whether stripes are independent of the scene: on all lines, in all bands, and alone.

    The arguments are the steps between columns and between rows, as channels × bands × rows ×
    columns, with NaN where they are unknown.
    """
    by_band, known = _middle(across, 2), np.isfinite(across).mean(axis=2) > 0.25
    shared = _middle(np.where(known, by_band, np.nan), 1)[:, None]
    usual, large, tallest = np.quantile(np.abs(shared), (0.5, 0.75, 0.97))
    if tallest > TALLEST_STEPS * usual:
        return False
    for band in np.flatnonzero(known.mean(axis=(0, 2)) > 0.25):
        others = _middle(np.delete(np.where(known, by_band, np.nan), band, 1), 1)
        own, others = (
            np.clip(each, -3 * large, 3 * large)[known[:, band]]
            for each in (by_band[:, band], others)
        )
        if np.dot(own, others) < WEAKEST_BAND * np.dot(others, others):
            return False

    def roughness(steps: Array) -> float:
        """A mean size of the steps that a few tall edges do not rule."""
        return float(np.nanmean(np.sqrt(np.abs(steps)))) ** 2

    # Where the scene is smooth, the error of `shared` is all that is left across the stripes.
    remaining = roughness(across - shared[:, :, None])
    return remaining < max(MOST_GRAIN * roughness(along), float(usual) / 4)


def measure_stripes(survey: Survey, axis: Axis) -> Profile:
    """Estimate the offset and the gain of every column, or row, of the picture.

    It takes two passes: removing a rough profile reveals the flat areas, which give a better one.
    """
    channels, (height, width) = survey.picture.shape[0], _size(survey, axis)
    if min(height, width) < SHORTEST_SIDE:
        return Profile(np.zeros((channels, BANDS, width)), np.zeros((channels, width)), 0, height)
    level = float(survey.sampler.tiles(20).mean())
    chunks = [
        (slice(0), slice(i, min(i + COLUMNS_AT_ONCE + 1, width)))
        for i in range(0, width - 1, COLUMNS_AT_ONCE)
    ]

    def measured(fit: Callable[[_Steps, slice], Array]) -> Array:
        parts = survey.sampler.each(
            lambda _, span: fit(_Steps(survey, axis, span, level), span), chunks
        )
        return np.concatenate(parts, axis=2).astype(np.float64)

    lines = measured(lambda steps, _: steps.lines())
    gain = np.array([_unwound(slope, error, weak=True) for _, _, slope, error, _ in lines])
    steps = lines[:, 0] - np.diff(gain) * lines[:, 4]
    rough = np.array([_unwound(*pair) for pair in zip(steps, 3 * lines[:, 1], strict=True)])
    calm = measured(lambda steps, span: steps.in_calm_rows(rough[:, span], gain[:, span]))
    offset = np.array([_unwound(*channel) for channel in calm])
    halves = measured(lambda steps, span: steps.by_half_band(offset[:, span], gain[:, span]))
    drift = [[_drift(*pair) for pair in channel.reshape(BANDS, 2, -1)] for channel in halves]
    return Profile(offset[:, None] + np.array(drift), gain, level, height)


def _drift(upper: Array, lower: Array) -> Array:
    """Estimate the column offsets left in one band, from the steps in its upper and lower halves.

    They are all 0 unless the halves agree.
    """
    shared, doubt = (upper + lower) / 2, (upper - lower) / 2
    tall = 3 * np.quantile(np.abs(shared), 0.75)
    floor, error = (_floor(*_power(np.clip(x, -tall, tall))) for x in (shared, doubt))
    if floor <= DRIFT * error:
        return np.zeros(len(shared) + 1)
    return _solved(shared, np.square(doubt) + floor / 4, floor - error)


class _Steps:
    """The differences between neighbouring columns, in rows sampled from each band.

    `steps` is channels × rows × pairs of columns. `above` is each pair's brightness less `level`.
    """

    def __init__(self, survey: Survey, axis: Axis, columns: slice, level: float) -> None:
        x = _bands(survey, axis, columns, MEASURED_ROWS)
        x = x.reshape(len(x), -1, x.shape[3])
        steps = np.diff(x)
        self.known, self.typical = np.isfinite(steps), _middle(steps, 1)[:, None]
        scatter = float(_middle(np.abs(steps - self.typical).ravel()[::7], 0))
        self.spread = max(scatter / QUARTILE, survey.quantum / 2, 1e-9)
        self.steps, self.above = map(np.nan_to_num, (steps, (x[..., 1:] + x[..., :-1]) / 2 - level))

    def lines(self) -> Array:
        """Fit the step between each pair of columns as a line over brightness, robustly.

        Returns channels × 5 × pairs: the step, its variance, the slope, its variance, and the mean
        brightness, at which that step holds.
        """
        steps, above, fit, noise = self.steps, self.above, self.typical, self.spread**2
        for _ in range(3):
            weight = self.known / np.square(1 + np.square(steps - fit) / (9 * noise))
            count = _down(weight) + 1e-6
            centre, mean = _down(weight * above) / count, _down(weight * steps) / count
            # Brightness that varies no more than the noise says nothing of a gain.
            scatter = _down(weight * np.square(above - centre)) + 4 * noise * count
            slope = _down(weight * (above - centre) * steps) / scatter
            fit = mean + slope * (above - centre)
        return np.hstack([mean, noise / count, slope, noise / scatter, centre])

    def _residual(self, offset: Array, gain: Array) -> Array:
        """Return the steps less what stripes of this offset and gain explain."""
        return self.steps - np.diff(offset)[:, None] - np.diff(gain)[:, None] * self.above

    def by_half_band(self, offset: Array, gain: Array) -> Array:
        """Return the typical step that these stripes leave unexplained, in each half of each band.

        The result is channels × half bands × pairs of columns.
        """
        residual = np.where(self.known, self._residual(offset, gain), np.nan)
        return np.stack([_middle(half, 1) for half in np.array_split(residual, 2 * BANDS, 1)], 1)

    def in_calm_rows(self, offset: Array, gain: Array) -> Array:
        """Measure the steps again, favouring rows that are level once these stripes are removed.

        Returns channels × 2 × pairs of columns: each step, and its error variance.
        """
        from scipy.ndimage import gaussian_filter

        rough = np.diff(offset)[:, None]
        slope = self.known * self._residual(offset, gain)
        slope = (slope / self.spread).astype(np.float32)
        unrest = gaussian_filter(np.square(gaussian_filter(slope, (0, 2, 1.5))), (0, 1, 6))
        weight = self.known / np.square(unrest + CALM**2)
        count = _down(weight) + 1e-6
        step = rough + self.spread * _down(weight * np.clip(slope, -4, 4)) / count
        # The noise of neighbouring steps largely cancels in their sum, and the picture's does not.
        error = (0.2 * _down(weight**2) / count + 0.5 * _down(weight * unrest) + 1) / count
        return np.hstack([step, self.spread**2 * error])


def _down(x: Array) -> Array:
    """Sum over the rows of channels × rows × columns, keeping that axis."""
    return x.sum(axis=1, keepdims=True)


def _unwound(steps: Array, error: Array, weak: bool = False) -> Array:
    """Recover each column's value from the steps between columns, ignoring the scene's own.

    `error` is each step's error variance. A few tall steps are taken for edges in the scene. `weak`
    stripes are believed only as far as they stand above the error.
    """
    from scipy import fft

    floor = _floor(*_power(steps))
    cosines = fft.dct(np.r_[0, np.cumsum(steps)], norm="ortho")
    finest = np.arange(len(cosines)) >= 2 * FINE * len(cosines)
    periodic = fft.idct(cosines * (finest & (cosines**2 > PEAK_POWER * floor)), norm="ortho")
    steps = steps - np.diff(periodic)
    variance = floor - (SURE if weak else 0.5) * float(np.median(error))
    if variance <= 1e-30:
        return periodic * (not weak)
    return periodic + _solved(steps, error, variance)


def _solved(steps: Array, error: Array, variance: float) -> Array:
    """Solve for the column offsets that best explain `steps`, by robust regularised least squares.

    `error` is each step's error variance, and `variance` is the offsets' prior variance.
    """
    from scipy.linalg import solveh_banded

    rest = np.zeros_like(steps)
    for _ in range(8):
        weight = 1 / (error + WANDER * variance + 0.3 * np.square(rest))
        bands = np.stack([np.r_[0, -weight], np.r_[0, weight] + np.r_[weight, 0] + 1 / variance])
        offsets = solveh_banded(bands, -np.diff(np.r_[0, weight * steps, 0]))
        rest = steps - np.diff(offsets)
    return offsets
