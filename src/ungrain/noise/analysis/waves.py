"""Finds periodic patterns as peaks in the spectrum, and measures each wave from place to place."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ungrain.core.blas import one_blas_thread
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.limits import FAINTEST_IN_SIGMAS, PEAK_POWER, SHORTEST_SIDE
from ungrain.specs.survey import Survey, Tile, central
from ungrain.windows import total, window_range, window_sum

SEARCHED_SIDE, MOST_WAVES, COMB = 512, 8, 4
"""The side of the central square that is searched, the most peaks that are tried, and the number of
like peaks beyond which they are taken for a comb of harmonics.
"""
FEWEST_CYCLES = 6
"""The fewest cycles of a wave across the searched square. A slower wave cannot be told from the
picture's shading.
"""
RING = 7
"""The radius, in frequency bins, of the area whose median a peak is compared with."""
FAINTEST_WAVE, STRONGEST_WAVE = 0.01, 0.25
"""The least and the greatest amplitude of interference, as shares of the picture's range. A fainter
wave does not show, and a stronger one is the picture.
"""
PRESENT, STEADY = 0.3, 0.65
"""The least `Wave.steadiness` of a pattern that fills the picture, and of interference."""
DEMOSAICED = 2
"""The least amplitude, in sigmas, of interference that repeats every two pixels. A camera's noise
has a 2×2 pattern of its own, up to this strong.
"""
HARMONIC, HIGHEST_OVERTONE = 0.08, 24
"""The amplitude of a harmonic, as a share of its wave's, above which the wave is no pure sine; and
the highest order considered. Bars and rules have harmonics, and interference has none.
"""
SURELY_STEADY, SURELY_SINE = 0.78, 0.2
"""The least steadiness, and the greatest relative amplitude at its harmonics, of a wave that is
interference beyond doubt.
"""
MOST_GRAIN_BESIDE_WAVES = 8
"""The ratio of the detail's power in a wave's direction to that in the others from which the wave
is taken for a surface in the scene, such as corrugated iron.
"""


@frozen
class Wave:
    """A sinusoidal pattern in a picture, whose amplitude and phase may vary from place to place."""

    down: float
    """The vertical frequency, in cycles a pixel."""
    across: float
    """The horizontal frequency, in cycles a pixel."""
    amplitudes: Array
    """Channels × rows × columns of complex amplitudes, at the centres of overlapping windows."""
    centres: tuple[Array, Array]
    """The rows and the columns of those windows' centres, in pixels."""
    steadiness: float
    """The tenth percentile of the amplitude, as a share of its mean."""

    @property
    def amplitude(self) -> float:
        """The wave's mean amplitude in grey levels, as an RMS over the channels."""
        return float(np.sqrt(np.mean(np.abs(self.amplitudes.mean(axis=(1, 2))) ** 2)))

    @property
    def period(self) -> float:
        return 1 / math.hypot(self.down, self.across)

    @property
    def angle(self) -> float:
        """The direction of the wave vector, in degrees: 0 is across, and 90 down."""
        return math.degrees(math.atan2(self.down, self.across)) % 180

    def drawn(self, rows: slice, columns: slice) -> Array:
        """Render the wave over a rectangle of the picture, as channels × rows × columns."""
        down, across = (
            _blend(centres, np.arange(span.start, span.stop), frequency)
            for centres, span, frequency in zip(
                self.centres, (rows, columns), (self.down, self.across), strict=True
            )
        )
        with one_blas_thread():
            left = down.T @ self.amplitudes.astype(np.complex64)
            return left.real @ across.real - left.imag @ across.imag


def _blend(centres: Array, places: Array, frequency: float) -> Array:
    """Return centres × places: the weights that interpolate local amplitudes, times the carrier."""
    position = np.interp(places, centres, np.arange(len(centres)))
    shares = np.maximum(1 - np.abs(position - np.arange(len(centres))[:, None]), 0)
    return (shares * np.exp(2j * np.pi * frequency * places)).astype(np.complex64)


def _windows(length: int, period: float) -> tuple[Array, int]:
    """Return the starts and the width of Hann windows that cover an axis, overlapping by half.

    Where the axis allows, a window holds at least eight cycles of a wave of `period` pixels.
    """
    width = int(min(max(8 * period, 96, length / 24), length / 2))
    return np.linspace(0, length - width, math.ceil(2 * length / width) - 1).astype(int), width


def _is_own_mirror(down: float, across: float) -> bool:
    """Whether a frequency is its own negative, being 0 or the Nyquist frequency on each axis.

    Such a wave has one spectral peak in place of a pair, and so shows twice as strong.
    """
    return all(abs(2 * frequency - round(2 * frequency)) < 1e-4 for frequency in (down, across))


def _demodulated(survey: Survey, down: float, across: float) -> tuple[Array, tuple[Array, Array]]:
    """Measure the picture's complex amplitude at one frequency, in overlapping Hann windows.

    Returns channels × rows × columns of amplitudes, and the rows and columns of the windows'
    centres.
    """
    _, height, width = survey.picture.shape
    (tops, tall), (lefts, wide) = (
        _windows(n, 1 / math.hypot(down, across)) for n in (height, width)
    )

    def probes(starts: Array, extent: int, span: slice, frequency: float) -> Array:
        places = np.arange(span.start, span.stop)
        phase = np.clip((places - starts[:, None] + 0.5) / extent, 0, 1)
        return np.sin(np.pi * phase) ** 2 * (2 / extent) * np.exp(-2j * np.pi * frequency * places)

    def on_tile(rows: slice, columns: slice) -> Array:
        x, right = survey.picture.padded(rows, columns, 0), probes(lefts, wide, columns, across).T
        with one_blas_thread():
            return probes(tops, tall, rows, down) @ (x @ right.real + 1j * (x @ right.imag))

    tiles = [
        (slice(top, min(top + SEARCHED_SIDE, height)), slice(left, min(left + 2048, width)))
        for top in range(0, height, SEARCHED_SIDE)
        for left in range(0, width, 2048)
    ]
    doubled = 1 if _is_own_mirror(down, across) else 2
    return doubled * total(survey.sampler.each(on_tile, tiles)), (
        tops + (tall - 1) / 2,
        lefts + (wide - 1) / 2,
    )


@one_blas_thread()
def measure_wave(survey: Survey, down: float, across: float) -> Wave:
    """Measure the wave nearest to a frequency in cycles a pixel, refining that frequency."""
    local, centres = _demodulated(survey, down, across)
    # A frequency that is a little off shows as a phase that turns from window to window.
    nudges = []
    for axis, places in enumerate(centres, 1):
        first, second = (np.delete(local, end, axis) for end in (-1, 0))
        rough = np.angle(np.sum(second * first.conj())) / (2 * np.pi * np.diff(places).mean())
        tries = rough + np.linspace(-0.5, 0.5, 201) / np.ptp(places)
        turned = np.moveaxis(local, axis, -1) @ np.exp(-2j * np.pi * np.outer(places, tries))
        nudges.append(float(tries[np.argmax(np.square(np.abs(turned.sum(axis=1))).sum(axis=0))]))
    if _is_own_mirror(down, across):
        nudges = [0.0, 0.0]
    down, across = down + nudges[0], across + nudges[1]
    local = local * np.exp(
        -2j * np.pi * np.add.outer(centres[0] * nudges[0], centres[1] * nudges[1])
    )
    mean = local.mean(axis=(1, 2), keepdims=True)
    # A few windows hold much of the picture at this frequency, and they count for less.
    for _ in range(3):
        gaps = np.square(np.abs(local - mean))
        weight = 1 / (gaps + np.median(gaps, axis=(1, 2), keepdims=True) + 1e-30)
        mean = np.average(local, (1, 2), weight, keepdims=True)
    shares = (local * mean.conj()).real.sum(axis=0) / (np.square(np.abs(mean)).sum() + 1e-30)
    # One amplitude for the whole picture takes the least of the picture with it.
    varied = np.median(gaps) > 0.1**2 * np.square(np.abs(mean)).mean() and _stands_out(
        survey, local, down, across
    )
    return Wave(
        down,
        across,
        local if varied else mean + 0 * local,
        centres,
        float(np.quantile(shares, 0.1)),
    )


def _stands_out(survey: Survey, local: Array, down: float, across: float) -> bool:
    """Whether a wave varies from place to place by more than the picture would make it."""
    turn = 2 / _windows(min(survey.picture.shape[1:]), 1 / math.hypot(down, across))[1]
    beside = _demodulated(survey, down + turn, across + turn)[0]
    gaps = np.abs(local - local.mean(axis=(1, 2), keepdims=True))
    return bool(np.median(gaps) > 2 * np.median(np.abs(beside)))


def amplitude_spectrum(x: Array) -> Array:
    """Return the amplitude of the sine at each frequency, for channels × rows × columns.

    The result is rows × columns in the order of `fft2`: an RMS over the channels, under a Hann
    window.
    """
    window = np.outer(*(np.hanning(n).astype(np.float32) for n in x.shape[1:]))
    half = np.fft.rfft2((x - x.mean(axis=(1, 2), keepdims=True)) * window)
    half = 2 * np.sqrt(np.square(np.abs(half)).mean(axis=0)) / window.sum()
    mirrored = np.roll(half[::-1], 1, axis=0)[:, 1 : x.shape[2] - half.shape[1] + 1]
    return np.hstack([half, mirrored[:, ::-1]])


def near_peak(spectrum: Array, row: float, column: float, reach: int) -> Array:
    """Return the square of a spectrum within `reach` bins of a place, wrapping at the edges."""
    places = (np.arange(-reach, reach + 1) + round(at) for at in (row, column))
    return spectrum.take(next(places), 0, mode="wrap").take(next(places), 1, mode="wrap")


def _around(spectrum: Array, row: float, column: float) -> float:
    """Estimate the spectrum's background amplitude round a place.

    It is the greatest of the medians over a square and over four lines through the place, since
    edges in the picture make ridges in its spectrum.
    """
    near = near_peak(spectrum, row, column, RING)
    lines = np.sort([near[RING], near[:, RING], near.diagonal(), near[::-1].diagonal()])
    # The medians are taken by sorting, since `np.median` is slow on so few values.
    return float(max(np.sort(near, None)[near.size // 2], lines[:, RING].max()))


def spectral_peaks(spectrum: Array, faintest: float) -> list[tuple[int, int]]:
    """Return the row and column of each clear peak above the amplitude `faintest`, strongest first.

    Only one of each mirrored pair is listed.
    """
    height, width = spectrum.shape
    down, across = np.ix_(*(np.float32(np.fft.fftfreq(n) * n) ** 2 for n in spectrum.shape))
    tops = spectrum == window_range(np.pad(spectrum, 2, "wrap"), 5)[1]
    tops &= (down + across >= FEWEST_CYCLES**2) & (spectrum > faintest)
    tops[:, width // 2 + 1 :] = False
    tops[height // 2 + 1 :, [0] if width % 2 else [0, width // 2]] = False
    places = np.argwhere(tops)[np.argsort(-spectrum[tops], kind="stable")][: 12 * MOST_WAVES]
    return [
        (i, j)
        for i, j in places.tolist()
        if spectrum[i, j] ** 2 > PEAK_POWER * _around(spectrum, i, j) ** 2
    ]


def _overtones(wave: Wave, shape: tuple[int, ...]) -> Iterator[tuple[int, float, float]]:
    """Yield the order, row and column of each harmonic of a wave, in a spectrum of this shape."""
    own = np.multiply((wave.down, wave.across), shape)
    for order in range(2, HIGHEST_OVERTONE + 1):
        # An overtone may alias onto the wave itself, or onto the mean.
        if not any(_coincide(order * own, other, shape) for other in (own, 0 * own)):
            down, across = (order * own).tolist()
            yield order, down, across


def _coincide(a: Array, b: Array, shape: tuple[int, ...]) -> bool:
    """Whether two places in a spectrum are within 1.5 bins, allowing for aliasing and mirroring."""
    half = np.divide(shape, 2)
    return any(np.abs((a + sign * b + half) % shape - half).max() < 1.5 for sign in (1, -1))


def _is_sine(wave: Wave, spectrum: Array) -> bool:
    """Whether the wave's second and third harmonics are both too weak to count."""
    return not any(
        near_peak(spectrum, row, column, 1).max()
        > max(HARMONIC * wave.amplitude, 4 * _around(spectrum, row, column))
        for order, row, column in _overtones(wave, spectrum.shape)
        if order <= 3
    )


def _calms(x: Array, wave: Wave, place: Tile) -> bool:
    """Whether removing the wave lowers the variance of flat areas.

    Perspective smears a wall's overtones, but its bricks are flat, and would come out wavy.
    """
    lag = max(round(wave.period / 6), 1)
    axis = 1 if abs(wave.down) > abs(wave.across) else 2

    def unrest(planes: Array) -> float:
        smooth = np.moveaxis(window_sum(planes, lag), axis, 0)
        return float(np.sqrt(np.abs(smooth[lag:] - smooth[:-lag])).mean())

    return unrest(x - wave.drawn(*place)) < unrest(x)


def find_waves(survey: Survey, only_pure: bool) -> list[Wave]:
    """Find the periodic patterns that run through the whole picture.

    With `only_pure`, keep just the steady sines without harmonics, such as interference makes.
    """
    if min(survey.picture.shape[1:]) < SHORTEST_SIDE:
        return []
    middle = central(survey.picture, SEARCHED_SIDE)
    x = survey.picture.padded(*middle, 0).astype(np.float32)
    spectrum = amplitude_spectrum(x)
    span = float(np.ptp(np.quantile(survey.sampler.tiles(20), (0.001, 0.999))))
    down, across = map(np.fft.fftfreq, spectrum.shape)
    waves: list[Wave] = []
    owned: list[Array] = []
    peaks = spectral_peaks(spectrum, FAINTEST_WAVE * span)
    # Thin rules give a row of peaks, all about as strong.
    comb = len(peaks) > COMB and spectrum[peaks[COMB]] > spectrum[peaks[0]] / 2
    for i, j in peaks[:MOST_WAVES]:
        if any(_coincide(np.array((i, j)), place, spectrum.shape) for place in owned):
            continue
        wave = measure_wave(survey, float(down[i]), float(across[j]))
        present = wave.steadiness > PRESENT and wave.amplitude > spectrum[i, j] / 3
        steady = wave.steadiness > STEADY and wave.amplitude < STRONGEST_WAVE * span
        least = survey.sigma * (
            DEMOSAICED if _is_own_mirror(wave.down, wave.across) else 2**0.5 * FAINTEST_IN_SIGMAS
        )
        pure = steady and not comb and wave.amplitude > least and _is_sine(wave, spectrum)
        if present and (not only_pure or (pure and _calms(x, wave, middle))):
            waves.append(wave)
        elif only_pure:
            owned += [np.array(place) for _, *place in _overtones(wave, spectrum.shape)]
    return waves


def is_from_outside(survey: Survey, wave: Wave) -> bool:
    """Whether a pure wave is surely interference, and not a ribbed or tiled surface in the scene.

    A surface's own roughness can hide its overtones. So here they must be seen to be absent, and
    the rest of the picture must have no grain that runs the same way.
    """
    middle = survey.picture.padded(*central(survey.picture, SEARCHED_SIDE), 0).astype(np.float32)
    spectrum = amplitude_spectrum(middle)
    overtones = (
        near_peak(spectrum, row, column, 1).max()
        for order, row, column in _overtones(wave, spectrum.shape)
        if order <= min(4, wave.period / 2)
    )
    if wave.steadiness < SURELY_STEADY or max(overtones, default=0) > SURELY_SINE * wave.amplitude:
        return False
    down, across = np.ix_(*map(np.fft.fftfreq, spectrum.shape))
    # Each frequency as a multiple of the wave's own, so that the wave lies at 1 and at −1.
    ratio = (across + 1j * down) / complex(wave.across, wave.down)
    off_peak = np.minimum(abs(ratio - 1), abs(ratio + 1)) * min(spectrum.shape) > 3.2 * wave.period
    nearby = off_peak & (abs(ratio) > 0.5) & (abs(ratio) < 3.5)
    aligned = abs(ratio.imag) < abs(ratio.real) / 6
    power = np.square(spectrum * abs(ratio))
    if not (nearby & aligned).any():
        return False
    return bool(
        power[nearby & aligned].mean() < MOST_GRAIN_BESIDE_WAVES * power[nearby & ~aligned].mean()
    )
