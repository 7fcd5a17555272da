"""The steps after the network: those that refine its result, and those that undo part of it."""

from __future__ import annotations

import functools

import numpy as np

from ungrain.blind import ridge
from ungrain.blind.estimator import NoiseMap
from ungrain.blind.kinds import DataKind
from ungrain.image.depth import LEVELS
from ungrain.image.page import LUMA
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE
from ungrain.noise import clipping
from ungrain.specs.survey import LazyPlanes, PlaneFactory
from ungrain.windows import block_sum, blur, decorrelate, enlarged, inner, window_sum

MEAN_BLOCK = 5
"""The side, in pixels, of the blocks from which the residual's local mean is taken. Its window is
triangular, and seven blocks wide.
"""
OUTLIER = 8
"""The residual, in sigmas, beyond which a sample is an impulse or picture detail. Even heavy-tailed
noise stays within it.
"""
RIPPLE = 0.03
"""The amplitude, in sigmas, below which fine detail is taken for the network's own artefact."""
CLIPPED_LIMIT = 0.01
"""The local share of clipped samples from which the residual's mean is no longer corrected."""
RIDGE_SHARE, RIDGE_FLAT = 0.5, 0.1
"""The share of the regression's change to take, and the flatness at which it skips a patch."""
FLUX_BLURS = 3
"""The number of 3×3 binomial blurs that `keep_flux` gives the residual. They make a Gaussian of 1.2
pixels, which leaves a quarter of white noise's sigma.
"""


def refine(
    planes: PlaneFactory,
    noisy: LazyPlanes,
    clean: LazyPlanes,
    estimate: NoiseMap,
    kind: DataKind,
    strength: float,
) -> LazyPlanes:
    """Improve the network's result, `clean`, by three steps that the network cannot learn.

    They remove checkerboard artefacts, restore the local mean, and apply non-local ridge
    regression. The last two run only where the kind of noise allows.
    """
    view, traits = kind.view, estimate.summary.traits
    beside = noisy, estimate.sigma
    independent = traits.independent > 0.5
    unbiased = independent or view.counts or not view.curve.is_linear
    # The later steps have wide margins, which the network must not compute twice.
    clean = planes.cached(clean) if unbiased else clean
    # The network heeds an overstated sigma only in part, so more strength also flattens more here.
    step = functools.partial(_without_checkerboard, RIPPLE * max(strength, 1) ** 4)
    clean = planes.filtered(step, [clean, estimate.sigma], 4)
    if unbiased:
        step = functools.partial(_with_local_mean, kind)
        clean = planes.filtered(step, [clean, *beside], 4 * MEAN_BLOCK, MEAN_BLOCK)
    if independent:
        step = functools.partial(_regressed, kind, RIDGE_SHARE * (1 + traits.gaussian) / 2)
        clean = planes.filtered(
            step, [clean, *beside], ridge.RIDGE_MARGIN, ridge.STEP, NETWORK_TILE
        )
    return clean


def _without_checkerboard(ripple: float, x: Array, sigma: Array) -> Array:
    """Smooth away detail fainter than `ripple` sigmas. The result is 4 pixels smaller on each side.

    Pixel shuffle leaves a trace of its 4×4 grid in flat areas. The kernel 1 2 2 2 1 nulls it.
    """
    smooth = x
    for _ in range(2):
        pairs = smooth[:, 1:] + smooth[:, :-1]
        pairs = pairs[:, 1:] + pairs[:, :-1]
        smooth = (pairs[:, 2:] + pairs[:, :-2]).swapaxes(1, 2)
    detail, faint = inner(x, 2) - smooth / 64, np.square(ripple * inner(sigma, 4))
    return inner(x, 4) - inner(detail, 2) * (faint / (blur(blur(detail * detail)) + faint + 1e-20))


def _with_local_mean(kind: DataKind, clean: Array, noisy: Array, sigma: Array) -> Array:
    """Shift `clean` so that the residual has a local mean of 0.

    That also makes the inverse transform unbiased. The result is 4 × `MEAN_BLOCK` pixels smaller on
    each side.
    """

    def local_mean(x: Array) -> Array:
        return window_sum(window_sum(block_sum(x, MEAN_BLOCK), 4), 4) / (MEAN_BLOCK * 4 * 4) ** 2

    view = kind.view
    residual = view.curve.excess(noisy, clean)
    mean = local_mean(residual if view.counts else residual * (np.abs(residual) < OUTLIER * sigma))
    if kind.may_clip:
        # Clipping shifts the noise's mean, and the network has rightly undone that.
        clipped = local_mean(((noisy == 0) | (noisy == LEVELS)).astype(np.float32))
        mean *= np.maximum(1 - clipped / CLIPPED_LIMIT, 0)
    result = view.curve.raised(inner(clean, 4 * MEAN_BLOCK), enlarged(mean, MEAN_BLOCK))
    return np.maximum(result, 0) if view.counts else result


def _regressed(kind: DataKind, share: float, clean: Array, noisy: Array, sigma: Array) -> Array:
    """Add `share` of the non-local ridge correction, which learns the picture's repeated structure.

    The result is `clean` so corrected, and `RIDGE_MARGIN` pixels smaller on each side.
    """
    noisy = np.where(np.abs(noisy - clean) > OUTLIER * sigma, clean, noisy)
    if kind.may_clip:
        noisy = clipping.unclipped(noisy, clean, 0, LEVELS, sigma + 1e-6)
    result = inner(clean, ridge.RIDGE_MARGIN).copy()
    for group in kind.groups:
        penalty = ridge.PENALTY * np.square(sigma[group]).mean(axis=0) + 1e-6
        change = ridge.correction(
            decorrelate(noisy[group]), decorrelate(clean[group]), penalty, RIDGE_FLAT
        )
        result[group] = inner(clean[group], ridge.RIDGE_MARGIN) + share * decorrelate(
            change, inverse=True
        )
    return result


def keep_flux(
    planes: PlaneFactory, noisy: LazyPlanes, clean: LazyPlanes, sigma: LazyPlanes, kind: DataKind
) -> LazyPlanes:
    """Add the blurred residual to `clean`, so that any area a few pixels wide keeps its total.

    What stood far above the noise comes back as it was, since it may be a sharp star.
    """
    curve = kind.view.curve

    def on_tile(clean: Array, noisy: Array, sigma: Array) -> Array:
        clean = np.where(np.abs(noisy - clean) > OUTLIER * sigma, noisy, clean)
        clean, noisy = curve.backward(clean), curve.backward(noisy)
        residual = noisy - clean
        for _ in range(FLUX_BLURS):
            residual = blur(residual)
        return curve.forward(inner(clean, FLUX_BLURS) + residual)

    return planes.filtered(on_tile, [planes.cached(clean), noisy, sigma], FLUX_BLURS)


def blend(
    planes: PlaneFactory,
    noisy: LazyPlanes,
    clean: LazyPlanes,
    kind: DataKind,
    share: float,
    grain: float,
) -> LazyPlanes:
    """Add `share` of the residual back to `clean`, and `grain` of the rest as brightness only."""
    curve = kind.view.curve

    def on_tile(clean: Array, noisy: Array) -> Array:
        residual = curve.excess(noisy, clean)
        brightness = (
            sum(weight * x for weight, x in zip(LUMA, residual, strict=True))
            if kind.joint
            else residual
        )
        return curve.raised(clean, share * residual + (1 - share) * grain * brightness)

    if share == 1:
        return noisy
    return planes.filtered(on_tile, [clean, noisy]) if share or grain else clean
