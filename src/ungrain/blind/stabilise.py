"""Chooses the variance-stabilising transform and the gain that make deep data look like 8 bits."""

from __future__ import annotations

import itertools

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import DCT_SIDE, BlockSpectra, quick_sigma
from ungrain.specs.view import Curve, Transform
from ungrain.windows import compass, middle

SEEN_SIGMAS = 5.0, 18.0
"""The strengths of noise, in grey levels, that the model knows best."""
MOST_OVERFLOW = 16
"""To make faint noise that strong, the picture may be this many times too large for the range."""
HEADROOM = 8
NARROW_SPAN = LEVELS / 3
"""Data that spans less than this is stretched."""
WIDE_RATIO = 3
"""Noise that is this many times stronger in the lights than in the darks needs stabilising."""
TOE = 0.02
"""Of the darkest areas' level. Lower samples, zeros above all, would fly far down a logarithm."""
BIN_EDGES = (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 1)
LEAST_PER_BIN = 12
NOISE_TILT = 6
"""A block whose coarsest frequencies are this much stronger than the next holds picture."""
MOST_COUNTS, COUNTS_SIGMA = 8, 40
"""From this mean up, rounding to whole counts loses nothing of their total."""


def curve_for(sample: Array, quantum: float, transform: Transform | None) -> tuple[Curve, bool]:
    """The curve for these tiles, and whether they hold small counts. `transform` may be given."""
    if min(sample.shape[-2:]) < DCT_SIDE or sample.min() == sample.max():
        return Curve(), False
    if transform in (None, "plain") and (counted := _for_counts(sample, quantum)):
        return counted, True
    values = sample.ravel()[::7]
    # Data that spans far less than one level lies close to a whole number too.
    tolerance = 1e-3 * min(float(np.ptp(sample)), 1)
    eight_bit = np.abs(values - np.clip(np.rint(values), 0, LEVELS)).max() < tolerance
    if eight_bit and transform in (None, "plain"):
        return Curve(), False
    curve = Curve() if transform == "plain" else _transform(sample, transform)
    return _fitted(curve, curve.forward(sample.astype(np.float64))), False


def _for_counts(sample: Array, quantum: float) -> Curve | None:
    """Counts are whole steps above the lowest value, with a variance equal to their mean."""
    low = float(sample.min())
    steps = np.diff(np.unique(sample.ravel()[::3]))
    if not quantum and len(steps) < 2:
        return None
    step = quantum or float(steps.min())
    mean = (float(sample.mean(dtype=np.float64)) - low) / step
    if not 0 < mean < MOST_COUNTS:
        return None
    counts = (sample - low) / step
    variance = np.square(np.diff(np.diff(counts), axis=-2)).mean() / 4
    if not 0.7 < variance / mean < 1.5:
        return None
    top = max(float(np.quantile(counts.ravel()[::3], 0.9995)), 1)
    return Curve(origin=low, gain=min(COUNTS_SIGMA / mean**0.5, (LEVELS - HEADROOM) / top) / step)


def _cross_median(sample: Array) -> Array:
    v = compass(sample)
    return middle(v.n, v.s, v.e, v.w, v.c)


def _without_hot_pixels(sample: Array) -> Array:
    """A block with one is both bright and rough, as if the noise grew with the light."""
    calm = _cross_median(np.pad(sample, [(0, 0)] * (sample.ndim - 2) + [(1, 1)] * 2, "reflect"))
    return np.where(sample > calm.max() + np.ptp(calm), calm, sample)


def _noise_by_level(sample: Array) -> tuple[Array, Array]:
    """Some grey levels, and the noise's deviation at each, from blocks that hold little else."""
    spectrum = BlockSpectra(_without_hot_pixels(sample), -np.inf, np.inf)
    noisy = spectrum.band(1, 2) < NOISE_TILT * spectrum.band(3, 8)
    order = np.argsort(spectrum.means[noisy], kind="stable")
    means, power = spectrum.means[noisy][order], spectrum.band(5)[noisy][order]
    edges = np.multiply(BIN_EDGES, len(order)).astype(int)
    bins = [slice(a, b) for a, b in itertools.pairwise(edges) if b - a >= LEAST_PER_BIN]
    found = np.array([(np.median(means[b]), np.quantile(power[b], 0.3) ** 0.5) for b in bins])
    return (found[:, 0], found[:, 1]) if bins else (np.empty(0), np.empty(0))


def _transform(sample: Array, asked: Transform | None) -> Curve:
    """The transform and the origin that make the noise level function flattest."""
    levels, sigmas = _noise_by_level(sample)
    if len(levels) < 3 or levels[-1] == levels[0] or not sigmas.all():
        low, high = np.quantile(sample, (0, 0.5)).tolist()
        return Curve(asked, low, toe=max(TOE * (high - low), 1e-12)) if asked else Curve()
    if not asked and sigmas[-2:].min() < WIDE_RATIO * sigmas[0]:
        return Curve()
    darkest, span = float(levels[0]), float(levels[-1] - levels[0])

    def unevenness(choice: tuple[Transform, float]) -> float:
        transform, depth = choice
        return float(np.std(np.log(sigmas * Curve(transform).slope_at(levels - darkest + depth))))

    # Noise of a deviation far above its level would have to be negative much of the time.
    depths = np.geomspace(max(sigmas[0] / 2, 1e-6 * span), span + sigmas[0], 40).tolist()
    transforms: list[Transform] = [asked] if asked else ["root", "log"]
    transform, depth = min(itertools.product(transforms, depths), key=unevenness)
    below = np.mean(sample < darkest - (1 - TOE) * depth) / max(np.mean(sample < darkest), 1e-9)
    # Read noise reaches below the origin, and must not be magnified there.
    toe = depth * (1 if below > 0.1 else TOE)
    return Curve(transform, darkest - depth, toe=toe)


def _fitted(curve: Curve, sample: Array) -> Curve:
    """`curve`, which gave this sample, with the gain and the offset that fit it to the range."""
    # The median keeps hot pixels from squeezing the rest into nothing.
    low, high = np.quantile(_cross_median(sample).ravel()[::3], (0.001, 0.999)).tolist()
    sigma, plain = quick_sigma(sample), curve.is_linear
    within = sample.min() >= 0 and sample.max() <= LEVELS
    if plain and within and high - low > NARROW_SPAN and sigma >= SEEN_SIGMAS[0]:
        return Curve()
    low, high = low - 3 * sigma, high + 3 * sigma
    if high <= low:
        low, high = float(sample.min()), float(sample.max())
    fit = (LEVELS - 2 * HEADROOM) / (high - low)
    # Grain shows its full strength only between samples that lie well apart.
    sigmas = np.maximum([sigma, max(sigma, quick_sigma(sample[..., ::4, ::4]))], 1e-30)
    least, most = np.minimum(SEEN_SIGMAS / sigmas, MOST_OVERFLOW * fit).tolist()
    gain = min(max(fit, least), most)
    # Where the sensor clipped at black, the model must see that it did.
    clipped = plain and np.mean(sample == 0) > 0.002 and sample.min() == 0
    offset = 0 if clipped else HEADROOM - gain * (0 if plain else low)
    return Curve(
        curve.transform, (0 if clipped else low) if plain else curve.origin, gain, offset, curve.toe
    )
