"""Chooses the variance-stabilising transform and the gain that make deep data look like 8 bits."""

from __future__ import annotations

import itertools

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise.analysis.spectrum import DCT_SIDE, BlockSpectra, quick_sigma
from ungrain.specs.view import Curve, Transform
from ungrain.windows import compass, middle

BEST_SIGMAS = 5.0, 18.0
"""The range of noise sigma, in grey levels, in which the model works best."""
MOST_OVERFLOW = 16
"""The most that a picture is stretched to amplify faint noise, as a multiple of the gain that would
just fit it to 0–255.
"""
HEADROOM = 8
"""The grey levels left free at each end of the range when data is stretched."""
NARROW_SPAN = LEVELS / 3
"""The span, in grey levels, below which data is stretched."""
WIDE_RATIO = 3
"""The ratio of sigma in the highlights to sigma in the shadows from which noise is stabilised."""
TOE = 0.02
"""The point below which a transform is linear, as a share of the darkest areas' height above its
origin. Lower samples, zeros above all, would fly far down a logarithm.
"""
BIN_EDGES = (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 1)
"""The quantiles of block brightness that bound the bins of the noise level function."""
LEAST_PER_BIN = 12
NOISE_TILT = 6
"""The ratio of a block's low-frequency power to its mid-frequency power from which the block is
taken to hold picture detail, and not only noise.
"""
MOST_COUNTS, COUNTS_SIGMA = 8, 40
"""The mean below which photon counts get special handling, and the most sigma, in grey levels, that
they are stretched to. At a higher mean, rounding to whole counts loses none of their total.
"""


def curve_for(sample: Array, quantum: float, transform: Transform | None) -> tuple[Curve, bool]:
    """Choose the stabilising curve for a picture. Returns it, and whether the data is small counts.

    `sample` is channels × tiles × rows × columns. `quantum` is the step between the file's values,
    or 0 for floats. `transform` is the user's choice, or None to choose from the data.
    """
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
    """Return a linear stretch if the sample holds small photon counts, and None otherwise.

    Counts are whole steps above the lowest value, with a variance close to their mean.
    """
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
    """Replace samples far brighter than the rest of the picture with a local median.

    A block with a hot pixel is both bright and rough, as if the noise grew with the light.
    """
    calm = _cross_median(np.pad(sample, [(0, 0)] * (sample.ndim - 2) + [(1, 1)] * 2, "reflect"))
    return np.where(sample > calm.max() + np.ptp(calm), calm, sample)


def _noise_by_level(sample: Array) -> tuple[Array, Array]:
    """Measure the noise level function. Returns rising grey levels, and the sigma at each.

    Only blocks that hold little but noise are used. Both arrays are empty if there are too few.
    """
    spectrum = BlockSpectra(_without_hot_pixels(sample), -np.inf, np.inf)
    noisy = spectrum.band(1, 2) < NOISE_TILT * spectrum.band(3, 8)
    order = np.argsort(spectrum.means[noisy], kind="stable")
    means, power = spectrum.means[noisy][order], spectrum.band(5)[noisy][order]
    edges = np.multiply(BIN_EDGES, len(order)).astype(int)
    bins = [slice(a, b) for a, b in itertools.pairwise(edges) if b - a >= LEAST_PER_BIN]
    found = np.array([(np.median(means[b]), np.quantile(power[b], 0.3) ** 0.5) for b in bins])
    return (found[:, 0], found[:, 1]) if bins else (np.empty(0), np.empty(0))


def _transform(sample: Array, asked: Transform | None) -> Curve:
    """Return the curve, with no gain yet, that makes the noise level function flattest.

    The transform is `asked`, if that is given. Otherwise it stays linear unless the noise grows
    strongly with brightness.
    """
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

    # `depth` is how far the origin lies below the darkest level. It is at least half a sigma, or
    # the noisy samples would lie below the origin much of the time.
    depths = np.geomspace(max(sigmas[0] / 2, 1e-6 * span), span + sigmas[0], 40).tolist()
    transforms: list[Transform] = [asked] if asked else ["root", "log"]
    transform, depth = min(itertools.product(transforms, depths), key=unevenness)
    below = np.mean(sample < darkest - (1 - TOE) * depth) / max(np.mean(sample < darkest), 1e-9)
    # Read noise reaches below the origin, and must not be magnified there.
    toe = depth * (1 if below > 0.1 else TOE)
    return Curve(transform, darkest - depth, toe=toe)


def _fitted(curve: Curve, sample: Array) -> Curve:
    """Return `curve` with a gain and an offset that suit the model's range and noise strengths.

    `sample` has already been through `curve`.
    """
    # The median keeps hot pixels from squeezing the rest into nothing.
    low, high = np.quantile(_cross_median(sample).ravel()[::3], (0.001, 0.999)).tolist()
    sigma, linear = quick_sigma(sample), curve.is_linear
    within = sample.min() >= 0 and sample.max() <= LEVELS
    if linear and within and high - low > NARROW_SPAN and sigma >= BEST_SIGMAS[0]:
        return Curve()
    low, high = low - 3 * sigma, high + 3 * sigma
    if high <= low:
        low, high = float(sample.min()), float(sample.max())
    fit = (LEVELS - 2 * HEADROOM) / (high - low)
    # Grain shows its full strength only between samples that lie well apart.
    sigmas = np.maximum([sigma, max(sigma, quick_sigma(sample[..., ::4, ::4]))], 1e-30)
    least, most = np.minimum(BEST_SIGMAS / sigmas, MOST_OVERFLOW * fit).tolist()
    gain = min(max(fit, least), most)
    # Where the sensor clipped at black, the model must see that it did.
    clipped = linear and np.mean(sample == 0) > 0.002 and sample.min() == 0
    offset = 0 if clipped else HEADROOM - gain * (0 if linear else low)
    return Curve(
        curve.transform,
        (0 if clipped else low) if linear else curve.origin,
        gain,
        offset,
        curve.toe,
    )
