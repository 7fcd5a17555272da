"""Classifies a picture's noise and gives its strength, for `estimate` and for `auto`'s message."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ungrain.blind.estimator import OverallNoise, estimate_noise
from ungrain.blind.guard import DOUBTFUL
from ungrain.blind.kinds import SAMPLED_TILES, Overrides, recognise
from ungrain.blind.model import shipped_model
from ungrain.blind.stabilise import NARROW_SPAN
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise.analysis.impulses import Impulses, find_impulses, sigma_between_impulses
from ungrain.noise.analysis.neighbourhoods import Neighbourhoods
from ungrain.noise.analysis.spectrum import DCT_SIDE, BlockSpectra, rounded
from ungrain.specs.survey import NoiseDiagnosis, Survey
from ungrain.specs.view import Curve, View

FAINTEST = 3.0
"""The faintest sigma that counts as noise, in grey levels. Most photographs that pass for clean
hold nearly this much.
"""
FAINTEST_UNDER_IMPULSES = 4.6
"""The faintest sigma, in grey levels, that counts as further noise between impulses. Texture there
reads as up to this much.
"""
REPAIRED_ERROR = 1 / 8
"""The error that `repair` saves at an impulse, compared with `blind`, as a share of the range."""
CORRELATED = 0.2
"""The `NoiseTraits.correlation` of noise that is blurred by half a pixel."""
FEWEST_RELIABLE = 48 * 48
"""The fewest sampled pixels from which a diagnosis is marked as reliable."""
# Tail ratios between those of uniform, Gaussian, Laplacian and contaminated noise.
LIGHT_TAIL, HEAVY_TAIL, OUTLYING_TAIL = 2.6, 3.4, 4.8


def profile(survey: Survey) -> NoiseDiagnosis:
    """Diagnose a picture's noise: its kind, its strength, and the range that the data uses.

    Classical statistics find impulses. Failing those, the model says whether there is noise and how
    strong it is, and classical statistics name its distribution.
    """
    kind = recognise(survey, Overrides())
    unstretched = survey.seen(replace(kind.view, curve=Curve(), counts=False))
    tiles, quantum = unstretched.sampler.tiles(SAMPLED_TILES), survey.quantum
    low, high = (float(tiles.min()), float(tiles.max())) if kind.view.padding else survey.extent
    reliable = tiles[0].size >= FEWEST_RELIABLE
    if min(tiles.shape[-2:]) < DCT_SIDE or low == high:
        return NoiseDiagnosis(reliable=reliable)
    around = Neighbourhoods(tiles)
    # Photons and the far tail of a wide range land anywhere, as impulses do.
    ordinary = not kind.view.counts and kind.view.curve.is_linear
    impulses = find_impulses(around, low, high, quantum) if ordinary else Impulses()
    if impulses.fraction:
        noise = _impulsive(tiles, impulses, low, high, quantum)
    else:
        black, white = _working_range(tiles, low, high, quantum)
        summary = estimate_noise(survey.seen(kind.view), kind, shipped_model()).summary
        noise = _continuous(
            tiles, around, summary, kind.view, NoiseDiagnosis(black=black, white=white)
        )
    return replace(
        noise,
        sigma=rounded(noise.sigma),
        rms=rounded(noise.rms),
        reliable=reliable and noise.reliable,
    )


def _working_range(tiles: Array, low: float, high: float, quantum: float) -> tuple[float, float]:
    """Return the black and white levels to measure noise against.

    They are 0 and 255 if the data fills a fair part of that range, and otherwise lie just round the
    data. `low` and `high` are the extreme samples.
    """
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
) -> NoiseDiagnosis:
    """Diagnose a picture that has impulses: as salt-and-pepper, random impulses, or mixed noise."""
    sigma, fraction = sigma_between_impulses(tiles, impulses, low, high), impulses.fraction
    gap = 0.01 * (high - low)
    if impulses.uniform:
        black, white = _working_range(tiles, low, high, quantum)
    else:
        # An end that no impulse marks is moved out of the picture's reach.
        black = low if impulses.pepper else rounded(low - gap)
        white = high if impulses.salt else rounded(high + gap)
    kind = "impulse" if impulses.uniform else "salt-pepper"
    unclipped = tiles[(tiles > low) & (tiles < high)]
    if sigma > FAINTEST_UNDER_IMPULSES * (white - black) / LEVELS:
        kind = "mixed"
    elif unclipped.size > tiles.size / 2 and np.ptp(unclipped) < (high - low) / 4:
        # Hot pixels: the picture, and its own noise, lie in a small part of their range.
        own = _working_range(unclipped, float(unclipped.min()), float(unclipped.max()), quantum)
        if sigma > FAINTEST * NoiseDiagnosis(black=own[0], white=own[1]).step:
            kind, (black, white) = "mixed", own
    jump = (high - low) * (0.36 if impulses.uniform else 0.55)
    rms = math.sqrt(fraction * jump**2 + (1 - fraction) * sigma**2)
    # Repair also rewrites the samples that the other noise has clipped, each by about a sigma.
    clipped = 1 - unclipped.size / tiles.size - fraction
    gains = fraction * (REPAIRED_ERROR * (white - black)) ** 2 > clipped * sigma**2
    noise = NoiseDiagnosis(kind, sigma, rounded(fraction), rms, black=black, white=white)
    return replace(noise, variance=(sigma**2, 0, 0), marked=gains and not impulses.uniform)


def _found(base: NoiseDiagnosis, kind: str, variance: float) -> NoiseDiagnosis:
    """Return `base` with this kind of noise, at a variance that does not depend on brightness."""
    sigma = math.sqrt(variance)
    return replace(base, kind=kind, sigma=sigma, rms=sigma, variance=(variance, 0, 0))


def _counted(tiles: Array, base: NoiseDiagnosis, origin: float) -> NoiseDiagnosis:
    """Return `base` with the Poisson noise of small photon counts, whose zero lies at `origin`."""
    variance = float(np.square(np.diff(tiles)).mean()) / 2
    gain = variance / (float(tiles.mean()) - origin)
    return replace(
        _found(base, "poisson", variance), variance=(gain * (base.black - origin), gain, 0)
    )


def _continuous(
    tiles: Array, around: Neighbourhoods, summary: OverallNoise, view: View, base: NoiseDiagnosis
) -> NoiseDiagnosis:
    """Diagnose noise without impulses, from the model's `summary` of the picture in `view`.

    `base` holds the black and white levels, and the result is a completed copy of it.
    """
    if view.counts:
        return _counted(tiles, base, view.curve.origin)
    spectrum, curve = BlockSpectra(tiles, base.black, base.white), view.curve
    middle = np.median(tiles.ravel()[::7]).astype(np.float64)
    sigma = float(
        curve.backward(curve.raised(curve.forward(middle), np.array(summary.sigma))) - middle
    )
    if not len(spectrum) or summary.sigma < 1:
        return _found(base, "none", sigma**2)
    base = replace(base, reliable=summary.error < DOUBTFUL)
    if summary.traits.compression > 0.5:
        return replace(_found(base, "compression", sigma**2), correlated=True)
    if summary.traits.correlation > CORRELATED:
        return replace(_found(base, "gaussian", sigma**2), correlated=True)
    return _uncorrelated(spectrum, around, base, sigma)


def _uncorrelated(
    spectrum: BlockSpectra, around: Neighbourhoods, base: NoiseDiagnosis, sigma: float
) -> NoiseDiagnosis:
    """Classify spatially white noise by its tails and by how it grows with brightness.

    `sigma` is the model's estimate. The result is a completed copy of `base`.
    """
    curve, black, white = spectrum.curve(), base.black, base.white
    above = replace(curve, levels=(curve.levels - black) * LEVELS / (white - black))
    exponent = int(np.clip(round(above.exponent), 0, 2))
    tail = around.tail_ratio(black, white, exponent)

    def additive(kind: str, *variances: float) -> NoiseDiagnosis:
        """Diagnose additive noise, at the least of the model's variance and these classical ones.

        Calm blocks are more exact than the network, but any texture in them adds to their variance.
        """
        return _found(base, kind, min(sigma**2, *variances))

    if tail > OUTLYING_TAIL:
        return additive("contaminated", spectrum.mean_square())
    if exponent:
        powers = np.maximum(curve.levels - black, base.step) ** exponent
        gain = float(np.median(curve.variances / powers))
        by_tail = "multiplicative" if tail < LIGHT_TAIL + 0.1 else "speckle"
        kind, terms = ("poisson", (0, gain, 0)) if exponent == 1 else (by_tail, (0, 0, gain))
        return replace(_found(base, kind, gain * float(powers.mean())), variance=terms)
    if tail > HEAVY_TAIL:
        return additive("laplacian", spectrum.mean_square())
    if tail < LIGHT_TAIL:
        return additive("uniform", spectrum.mean_square(), curve.constant)
    return additive("gaussian", curve.constant)
