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
GLANCED_ROWS, MEASURED_ROWS = 24, 128
"""How many rows of each band are read to find stripes, and to measure them."""
FINE = 1 / 4.5
"""Interleaved amplifiers repeat every two to four columns, which is finer than a lens draws."""
SURE = 5
"""The sensor's power must be this many times what the picture's two halves disagree by."""
FAINTEST_STRIPES, STRONGEST_STRIPES = 0.004, 0.3
"""Of the picture's range. Fainter stripes do not show, and stronger ones are the picture."""
DENSE = 0.13
"""The lower quartile of Gaussian steps is 0.28 of the upper. That of rules and bars is 0."""
LEAST_FLATNESS = 0.25
"""Unrelated offsets have as much power in the top octave as in the next. Curtains have far less."""
TALLEST_STEPS = 6
"""The 97th percentile of Gaussian steps is 3.2 times their median. Rules and planks give more."""
WEAKEST_BAND = 0.5
"""A sensor's stripes run its whole length: each band shows at least this share of them."""
MOST_GRAIN = 1.55
"""Without its stripes, a picture is about as rough across them as along them. Wood is not."""
DRIFT = 2
"""A band has stripes of its own if its halves share this many times what they disagree by."""
CALM = 0.1
"""A slope of this share of the steps' noise cannot be told from level."""
WANDER = 6e-4
"""Of the stripes' variance, what the picture adds to a step at least. It limits their width."""


@frozen
class Stripes:
    sigma: float = 0.0
    """The offsets' standard deviation, in grey levels."""
    likely: bool = False
    """Whether the steps between lines have the spectrum of a sensor's, and not of bars or rules."""
    sure: bool = False
    """Whether they also pass the tests that tell them from wood grain and from a chart's lines."""


@frozen
class Profile:
    """What the sensor added to each channel and column: offset + gain · (x − level).

    The offset is given for the middle of each band of rows, since it may drift down a column.
    """

    offset: Array
    gain: Array
    level: float
    height: int

    def removed_from(self, x: Array, rows: slice, columns: slice) -> Array:
        band = (np.arange(rows.start, rows.stop) + 0.5) * BANDS / self.height - 0.5
        band = np.clip(band, 0, BANDS - 1)
        above = np.minimum(band.astype(int), BANDS - 2)
        offset, below = self.offset[:, :, columns], (band - above)[:, None]
        offset = (1 - below) * offset[:, above] + below * offset[:, above + 1]
        return (x - self.level - offset) / (1 + self.gain[:, None, columns]) + self.level


def _read(side: LazyPlanes, axis: Axis, rows: slice, columns: slice) -> Array:
    if axis == "columns":
        return side.padded(rows, columns, 0)
    return side.padded(columns, rows, 0).swapaxes(1, 2)


def _size(survey: Survey, axis: Axis) -> tuple[int, int]:
    _, height, width = survey.picture.shape
    return (height, width) if axis == "columns" else (width, height)


def _bands(survey: Survey, axis: Axis, columns: slice, most_rows: int) -> Array:
    """Channels × bands × rows × columns, with NaN where no stripe could show."""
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
    """Frequencies, and the power there of the profile that has these steps."""
    window, frequency = np.hanning(steps.shape[-1]), np.fft.rfftfreq(steps.shape[-1])[1:]
    power = np.abs(np.fft.rfft(steps * window)[..., 1:]) ** 2 / np.square(window).sum()
    return frequency, power / (2 * np.sin(np.pi * frequency)) ** 2


def _floor(frequency: Array, power: Array, low: float = 1 / 8, high: float = 1) -> float:
    """The level of a spectrum between its peaks."""
    return float(np.median(power[..., (frequency >= low) & (frequency < high)])) / math.log(2)


def find_stripes(survey: Survey, axis: Axis) -> Stripes:
    height, width = _size(survey, axis)
    if min(height, width) < SHORTEST_SIDE:
        return Stripes()
    left = max(width - COLUMNS_AT_ONCE, 0) // 2
    x = _bands(survey, axis, slice(left, min(left + COLUMNS_AT_ONCE, width)), GLANCED_ROWS)
    steps = np.diff(x)
    seen = np.isfinite(steps).mean(axis=(0, 1, 2)) > 0.25
    if seen.sum() < SHORTEST_SIDE - 1:
        return Stripes()
    halves = _middle(steps[..., seen].reshape(len(x), 2, -1, seen.sum()), 2)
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
    sure = likely and _is_from_sensor(steps[..., seen], np.diff(x, axis=2))
    return Stripes(round(sigma, 3), likely, sure)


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
    left = roughness(across - shared[:, :, None])
    return left < max(MOST_GRAIN * roughness(along), float(usual) / 4)


def measure_stripes(survey: Survey, axis: Axis) -> Profile:
    """In two passes: removing a rough profile reveals the flat areas, which give a better one."""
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
    """The stripes that are left in one band, from the steps in its two halves."""
    shared, doubt = (upper + lower) / 2, (upper - lower) / 2
    tall = 3 * np.quantile(np.abs(shared), 0.75)
    floor, error = (_floor(*_power(np.clip(x, -tall, tall))) for x in (shared, doubt))
    if floor <= DRIFT * error:
        return np.zeros(len(shared) + 1)
    return _solved(shared, np.square(doubt) + floor / 4, floor - error)


class _Steps:
    """Channels × rows × pairs of columns: each step, and how far above `level` it lies."""

    def __init__(self, survey: Survey, axis: Axis, columns: slice, level: float) -> None:
        x = _bands(survey, axis, columns, MEASURED_ROWS)
        x = x.reshape(len(x), -1, x.shape[3])
        steps = np.diff(x)
        self.known, self.typical = np.isfinite(steps), _middle(steps, 1)[:, None]
        scatter = float(_middle(np.abs(steps - self.typical).ravel()[::7], 0))
        self.spread = max(scatter / QUARTILE, survey.quantum / 2, 1e-9)
        self.steps, self.above = map(np.nan_to_num, (steps, (x[..., 1:] + x[..., :-1]) / 2 - level))

    def lines(self) -> Array:
        """Each step as a line over brightness, by least squares that trusts the rows that agree.

        For each channel: the step, its variance, the slope, its variance, and the brightness.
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

    def _left(self, offset: Array, gain: Array) -> Array:
        return self.steps - np.diff(offset)[:, None] - np.diff(gain)[:, None] * self.above

    def by_half_band(self, offset: Array, gain: Array) -> Array:
        """What these stripes leave of each step, in each half of each band."""
        left = np.where(self.known, self._left(offset, gain), np.nan)
        return np.stack([_middle(half, 1) for half in np.array_split(left, 2 * BANDS, 1)], 1)

    def in_calm_rows(self, offset: Array, gain: Array) -> Array:
        """Each step where the picture is most nearly level, and the variance that this leaves."""
        from scipy.ndimage import gaussian_filter

        rough = np.diff(offset)[:, None]
        slope = self.known * self._left(offset, gain)
        slope = (slope / self.spread).astype(np.float32)
        unrest = gaussian_filter(np.square(gaussian_filter(slope, (0, 2, 1.5))), (0, 1, 6))
        weight = self.known / np.square(unrest + CALM**2)
        count = _down(weight) + 1e-6
        step = rough + self.spread * _down(weight * np.clip(slope, -4, 4)) / count
        # The noise of neighbouring steps largely cancels in their sum, and the picture's does not.
        error = (0.2 * _down(weight**2) / count + 0.5 * _down(weight * unrest) + 1) / count
        return np.hstack([step, self.spread**2 * error])


def _down(x: Array) -> Array:
    return x.sum(axis=1, keepdims=True)


def _unwound(steps: Array, error: Array, weak: bool = False) -> Array:
    """The stripes that best explain these steps, but for a few tall edges of the picture's own.

    `weak` stripes are believed only as far as they stand above the error.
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
    """Offsets of this variance, by least squares on the steps, discounting those that fit ill."""
    from scipy.linalg import solveh_banded

    rest = np.zeros_like(steps)
    for _ in range(8):
        weight = 1 / (error + WANDER * variance + 0.3 * np.square(rest))
        bands = np.stack([np.r_[0, -weight], np.r_[0, weight] + np.r_[weight, 0] + 1 / variance])
        offsets = solveh_banded(bands, -np.diff(np.r_[0, weight * steps, 0]))
        rest = steps - np.diff(offsets)
    return offsets
