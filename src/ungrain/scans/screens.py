"""Finds the halftone screens of a printed picture: square lattices of peaks in its spectrum."""

from __future__ import annotations

import math

import numpy as np

from ungrain.blind.features import FEATURE_MARGIN
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.network.runtime import load
from ungrain.noise.analysis import waves
from ungrain.noise.analysis.limits import SHORTEST_SIDE
from ungrain.noise.analysis.spectrum import cut_blocks
from ungrain.scans import features
from ungrain.specs.survey import Survey

SCREEN_PERIODS = 2.4, 16.5
"""The range of screen periods, in pixels, that the network was trained on."""
SCREEN_TILES, SCREEN_SIDE, JUDGED_TILES = 14, 192, 2
"""The number of tiles sampled, their side in pixels, and how many the network judges."""
FAINTEST_SCREEN = 0.75
"""The least amplitude of a screen, in grey levels, over all the tiles. Fainter dots do not show."""
SAME_RULING = 0.15
"""The relative difference in period within which two lattices are inks of one print. Harmonics
differ by more.
"""
SCREENED_SHARE = 0.25
"""The share of the judged tiles' pixels that the network must classify as print."""
DOTS_SHARE = 0.5
"""The least share of the fine detail's power that a print's dots hold. Rows of type hold less."""


@frozen
class HalftoneScreen:
    """A lattice of halftone dots that was found in a picture."""

    period: float
    """The distance between dots, in pixels."""
    angles: tuple[int, ...]
    """The angle of each ink's rows of dots, in degrees anticlockwise from the horizontal."""
    sure: bool
    """Whether the lattice is print, and not part of the scene, such as cloth or a fence."""

    def describe(self) -> str:
        angles = ", ".join(f"{angle}°" for angle in self.angles)
        return f"a printed screen with a dot every {self.period:g} pixels, at {angles}"


def find_screen(survey: Survey) -> HalftoneScreen | None:
    """Return the strongest square lattice in the picture's spectrum, or None if it has none."""
    return survey.cache.for_page("screen", lambda: _find(survey))


def _find(survey: Survey) -> HalftoneScreen | None:
    sample = survey.sampler.tiles(SCREEN_TILES, SCREEN_SIDE)[:3]
    side = min(*sample.shape[-2:], SCREEN_SIDE) // FEATURE_MARGIN * FEATURE_MARGIN
    if side < SHORTEST_SIDE:
        return None
    tiles = np.stack([cut_blocks(x, side, side) for x in sample], 1)
    tiles = features.stretch_for(survey, is_print=True).applied(tiles)
    spectrum = waves.amplitude_spectrum(tiles.reshape(-1, side, side))
    peaks = [_frequency(spectrum, *at) for at in waves.spectral_peaks(spectrum, FAINTEST_SCREEN)]
    # A lattice has a second peak at right angles to the first. Stripes and fences have none.
    lattices = [
        f
        for f in peaks
        if SCREEN_PERIODS[0] < 1 / abs(f) < SCREEN_PERIODS[1]
        and any(abs(other + turn * f) < 1 / side for other in peaks for turn in (1j, -1j))
    ]
    if not lattices:
        return None
    period, angles = round(1 / abs(lattices[0]), 1), list[int]()
    for f in (f for f in lattices if abs(abs(f) * period - 1) < SAME_RULING):
        angle = round(-math.degrees(np.angle(f))) % 90
        angles += [angle] * all(2 < (angle - other) % 90 < 88 for other in angles)
    return HalftoneScreen(period, tuple(sorted(angles)), _is_print(tiles, lattices[0], period))


def _frequency(spectrum: Array, row: int, column: int) -> complex:
    """Return a spectral peak's centroid in cycles a pixel, as the complex across + i·down."""
    power, side = np.square(waves.near_peak(spectrum, row, column, 1)), len(spectrum)
    down, across = (
        ((at + np.average((-1, 0, 1), weights=power.sum(axis))) / side + 0.5) % 1 - 0.5
        for at, axis in ((row, 1), (column, 0))
    )
    return complex(across, down)


def _share_at_period(planes: Array, period: float) -> float:
    """Return the share of the fine detail's power that lies at this period, in any direction.

    Fine detail is everything with up to twice that period.
    """
    power, cycles = np.square(waves.amplitude_spectrum(planes)), np.fft.fftfreq(planes.shape[-1])
    ratio = np.hypot(cycles[:, None], cycles) * period
    return float(power[np.abs(ratio - 1) < SAME_RULING].sum() / (power[ratio > 0.5].sum() + 1e-30))


def _is_print(tiles: Array, frequency: complex, period: float) -> bool:
    """Whether the tiles in which this frequency is strongest show dots of print, and not scene.

    `tiles` is tiles × channels × rows × columns, and `frequency` is in cycles a pixel.
    """
    places = np.arange(tiles.shape[-1])
    down, across = (np.exp(2j * np.pi * f * places) for f in (frequency.imag, frequency.real))
    centred = tiles - tiles.mean(axis=(2, 3), keepdims=True)
    strengths = np.abs(np.einsum("tcyx,y,x->tc", centred, down, across)).sum(axis=1)
    judged = tiles[np.argsort(-strengths, kind="stable")[:JUDGED_TILES]]
    if _share_at_period(judged.reshape(-1, *tiles.shape[-2:]), period) < DOTS_SHARE:
        return False
    network, shares = load("descreen"), []
    for tile in judged:
        x = np.pad(tile, [(0, 0), *[(network.design.margin + FEATURE_MARGIN,) * 2] * 2], "reflect")
        inputs = features.descreening_inputs(features.channel_groups(x)[0], period)[1]
        shares.append(np.mean(network(inputs)[-1] > 0))
    return bool(np.mean(shares) > SCREENED_SHARE)
