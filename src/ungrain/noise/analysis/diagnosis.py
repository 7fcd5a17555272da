"""From measurements to a name and a strength."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ungrain.analysis.impulses import Impulses, find_impulses, sigma_between_impulses
from ungrain.analysis.neighbourhoods import QUARTILE, Neighbourhoods
from ungrain.analysis.spectrum import SIDE, Bands, Spectrum
from ungrain.depth import LEVELS
from ungrain.raster import Array
from ungrain.survey import NoiseProfile

FAINTEST = 3.0
FAINTEST_UNDER_IMPULSES = 4.6
FEWEST_MIXED = 0.012
ROUNDING = 0.4
"""Rounding a smooth slope to whole levels leaves a pattern a little weaker than this."""
MOSTLY_BLANK = 0.3
FEWEST_RELIABLE = 48 * 48
NARROW_SPAN = LEVELS / 3
# Tail ratios between those of uniform, Gaussian, Laplacian and contaminated noise.
LIGHT_TAIL, HEAVY_TAIL, OUTLYING_TAIL = 2.6, 3.4, 4.8


def _rounded(value: float) -> float:
    """Four digits: short enough for a spec, and above the last bit of any sum."""
    return float(f"{value:.4g}")


def quick_sigma(tiles: Array) -> float:
    """The noise's standard deviation, without asking its kind."""
    if min(tiles.shape[-2:]) < SIDE:
        steps = np.abs(np.concatenate([np.diff(tiles, axis=axis).ravel() for axis in (-2, -1)]))
        return _rounded(float(np.median(steps)) / QUARTILE / math.sqrt(2)) if steps.size else 0.0
    spectrum = Spectrum(tiles, 0, LEVELS)
    if not len(spectrum):
        return 0.0
    return _rounded(math.sqrt(np.median(spectrum.curve().variances)))


def profile(tiles: Array, extent: tuple[float, float], quantum: float) -> NoiseProfile:
    """The noise in channels × tiles × rows × columns, whose whole image spans `extent`."""
    low, high = extent
    reliable = tiles[0].size >= FEWEST_RELIABLE
    if min(tiles.shape[-2:]) < SIDE or low == high:
        return NoiseProfile(reliable=reliable)
    around = Neighbourhoods(tiles)
    impulses = find_impulses(around, low, high, quantum)
    noise = _impulsive(tiles, impulses, low, high, quantum) if impulses.fraction else None
    if not noise or _is_clipped_tail(noise, high - low):
        noise = _continuous(tiles, around, *_working_range(tiles, low, high, quantum))
        if noise.sigma > max(2 * FAINTEST * noise.level, 1.5 * quantum) and around.is_drawing():
            noise = NoiseProfile()
    reliable = reliable and noise.reliable
    return replace(noise, sigma=_rounded(noise.sigma), rms=_rounded(noise.rms), reliable=reliable)


def _is_clipped_tail(noise: NoiseProfile, span: float) -> bool:
    """Whether what looks like a few impulses is only strong noise reaching the range's ends."""
    few = noise.kind == "mixed" and noise.impulse_fraction < FEWEST_MIXED
    return few and noise.white - noise.black > span / 2


def _working_range(tiles: Array, low: float, high: float, quantum: float) -> tuple[float, float]:
    """The full scale if the data fills a fair part of it; else a range round the data."""
    darkest, brightest = np.quantile(tiles.ravel()[::5], (0.001, 0.999)).tolist()
    # A few wild samples must not squeeze the rest into nothing.
    reach = 8 * (brightest - darkest)
    low, high = max(low, darkest - reach), min(high, brightest + reach)
    if high - low >= NARROW_SPAN and low >= 0 and high <= LEVELS:
        return 0.0, float(LEVELS)
    # Stretched too far, the steps between whole numbers would pass for noise.
    span = max(1.15 * (high - low), 128 * quantum, 1e-6 * max(abs(low), abs(high)), 1e-20)
    black = 0.0 if 0 <= low < 0.05 * span else low - 0.05 * span
    white = black + span
    if quantum and high <= LEVELS < white:
        black, white = LEVELS - span, LEVELS
    digits = 3 - math.floor(math.log10(span))
    return round(black, digits), round(white, digits)


def _impulsive(
    tiles: Array, impulses: Impulses, low: float, high: float, quantum: float
) -> NoiseProfile:
    sigma, fraction = sigma_between_impulses(tiles, impulses, low, high), impulses.fraction
    gap = 0.01 * (high - low)
    if impulses.uniform:
        black, white = _working_range(tiles, low, high, quantum)
    else:
        # An end that no impulse marks is moved out of the picture's reach.
        black = low if impulses.pepper else _rounded(low - gap)
        white = high if impulses.salt else _rounded(high + gap)
    kind = "impulse" if impulses.uniform else "salt-pepper"
    spared = tiles[(tiles > low) & (tiles < high)]
    if sigma > FAINTEST_UNDER_IMPULSES * (white - black) / LEVELS:
        kind = "mixed"
    elif spared.size > tiles.size / 2 and np.ptp(spared) < (high - low) / 4:
        # Hot pixels: the picture, and its own noise, lie in a small part of their range.
        own = _working_range(spared, float(spared.min()), float(spared.max()), quantum)
        if sigma > FAINTEST * NoiseProfile(black=own[0], white=own[1]).level:
            kind, (black, white) = "mixed", own
    jump = (high - low) * (0.36 if impulses.uniform else 0.55)
    rms = math.sqrt(fraction * jump**2 + (1 - fraction) * sigma**2)
    marked = not impulses.uniform and 1 - spared.size / tiles.size < fraction + 0.06
    noise = NoiseProfile(kind, sigma, _rounded(fraction), rms, black=black, white=white)
    return replace(noise, variance=(sigma**2, 0, 0), marked=marked)


def _is_grain(bands: Bands, level: float) -> bool:
    """Whether a spectrum that is not white is noise that neighbours share.

    A picture's power falls steadily with frequency. Grain's is level at first and then drops, and
    the more fine detail there is, the plainer that bend has to be.
    """
    slope, drop = bands.coarse / bands.middle, bands.middle / max(bands.fine, 1e-30)
    bend = 1.55 if bands.fine < (1.6 * level) ** 2 else 3.3
    return (drop > 6 and drop > bend * slope) or (slope < 1.75 and bands.middle > (4 * level) ** 2)


def _found(clean: NoiseProfile, kind: str, variance: float) -> NoiseProfile:
    sigma = math.sqrt(variance)
    return replace(clean, kind=kind, sigma=sigma, rms=sigma, variance=(variance, 0, 0))


def _continuous(tiles: Array, around: Neighbourhoods, black: float, white: float) -> NoiseProfile:
    spectrum, clean = Spectrum(tiles, black, white), NoiseProfile(black=black, white=white)
    if not len(spectrum):
        return clean
    bands, level = spectrum.bands(), clean.level
    if bands.has_white_floor:
        return _white(spectrum, around, clean)
    if spectrum.blank_share > MOSTLY_BLANK:
        return clean
    # The bands hold about a fifth, a third and the rest of all frequencies.
    variance = 0.2 * bands.coarse + 0.35 * bands.middle + 0.45 * bands.fine
    if _is_grain(bands, level) and variance > (ROUNDING * level) ** 2:
        return replace(_found(clean, "gaussian", variance), correlated=True)
    if (calm := around.calm_sigma((black + white) / 2)) > 2 * FAINTEST * level:
        return replace(_found(clean, "gaussian", calm**2), reliable=False)
    return _found(clean, "none", min(variance, (FAINTEST * level) ** 2))


def _white(spectrum: Spectrum, around: Neighbourhoods, clean: NoiseProfile) -> NoiseProfile:
    """Noise that neighbours do not share, named by its tails and its growth with brightness."""
    curve, black, white = spectrum.curve(), clean.black, clean.white
    above = replace(curve, levels=(curve.levels - black) * LEVELS / (white - black))
    exponent = int(np.clip(round(above.exponent), 0, 2))
    if np.quantile(curve.variances, 0.9 if exponent == 2 else 0.5) < (FAINTEST * clean.level) ** 2:
        return _found(clean, "none", curve.constant)
    tail = around.tail_ratio(black, white, exponent)
    if tail > OUTLYING_TAIL:
        return _found(clean, "contaminated", spectrum.white_power())
    if exponent:
        powers = np.maximum(curve.levels - black, clean.level) ** exponent
        gain = float(np.median(curve.variances / powers))
        by_tail = "multiplicative" if tail < LIGHT_TAIL + 0.1 else "speckle"
        kind, terms = ("poisson", (0, gain, 0)) if exponent == 1 else (by_tail, (0, 0, gain))
        return replace(_found(clean, kind, gain * float(powers.mean())), variance=terms)
    if tail > HEAVY_TAIL:
        return _found(clean, "laplacian", spectrum.white_power())
    if tail < LIGHT_TAIL:
        return _found(clean, "uniform", min(spectrum.white_power(), curve.constant))
    return _found(clean, "gaussian", curve.constant)
