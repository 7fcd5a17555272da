"""Estimates a filter's mean squared error from the noisy image alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ungrain.engine import Draft, Pipeline, Planes, Settings, tiles
from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.lazy import Lazy
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack
from ungrain.noise import clipping
from ungrain.specs.spec import parse_steps
from ungrain.specs.survey import NoiseDiagnosis
from ungrain.study.metrics import Scores
from ungrain.study.tuning.objective import Objective
from ungrain.windows import window_sum

TILE_SIDE, MOST_SAMPLES = 128, 300_000
"""The side of the tiles sampled from a large picture, and the budget of samples for them all."""
PROBE = 0.2
"""The size of SURE's random perturbation, as a fraction of the noise's standard deviation."""
HELD_OUT = 0.03
"""The fraction of the uncorrupted samples that `_held_out` replaces with impulses."""
NEARLY_GAUSSIAN = ("gaussian", "poisson", "speckle", "multiplicative", "uniform", "none")


@frozen
class RiskEstimator:
    """A way to estimate a filter's MSE without the clean image."""

    method: str
    inputs: list[Array]
    """The images to run the filter on, as channels × rows × columns in grey levels."""
    mse: Callable[..., float]
    """A function from the filter's results, one argument for each input, to the estimated MSE."""
    doubt: str | None = None
    """The reason that the estimate cannot be trusted, if there is one."""


def blind_objective(stack: Stack, settings: Settings, seed: int, quick: bool = False) -> Objective:
    """Return an objective that estimates MSE on the middle page without a clean image.

    The method depends on the kind of noise. A `quick` objective samples half as much of a large
    image.
    """
    source, middle = Pipeline(stack, settings), len(stack) // 2
    survey, rng = source.survey(source.start(middle)), np.random.default_rng(seed)
    line, most = stack.line(middle, settings.along), MOST_SAMPLES // (1 + quick)
    noise, sample, place = survey.noise, _montage(survey.picture, most), line.index(middle)

    def pipeline_for(planes: Array) -> Pipeline:
        """Return a pipeline with `planes` as the middle page, and its neighbours sampled alike."""

        def page(index: int) -> Page:
            x = planes
            if index != place:
                x = _montage(source.start(line[index]).planes.in_domain("levels"), most)
            return Page.of(x.astype(np.float32).transpose(1, 2, 0), alpha=False)

        return Pipeline(
            Stack(Lazy(len(line), page), peak=LEVELS), replace(settings, channels="rgb")
        )

    def auto(planes: Array) -> Array:
        pipeline = pipeline_for(planes)
        return pipeline.run(parse_steps("auto"), pipeline.start(place)).planes.whole(pipeline.jobs)

    if noise.kind == "salt-pepper":
        estimator = _held_out(sample, noise, rng)
    elif noise.kind in NEARLY_GAUSSIAN and not noise.correlated:
        estimator = _sure(sample, noise, rng)
    else:
        estimator = _stand_in(sample, noise, auto)

    def score(drafts: Sequence[Draft], _: Sequence[str]) -> Scores:
        results = (draft.planes.whole(source.jobs).astype(np.float64) for draft in drafts)
        return {"mse": estimator.mse(*results) * stack.scale.level**2}

    doubts = [estimator.doubt]
    if noise.kind == "none":
        doubts.append("no noise stands out from the picture's own detail")
    if not noise.reliable:
        doubts.append("the image has too little flat area to measure its noise")
    notes = tuple(f"this estimate cannot be trusted: {doubt}" for doubt in doubts if doubt)
    method = f"estimated by {estimator.method}, for {noise.describe()}"
    return Objective(
        [pipeline_for(x) for x in estimator.inputs],
        score,
        "mse",
        method,
        doubts=notes,
        only_page=place,
    )


def _montage(picture: Planes, most_samples: int) -> Array:
    """Return the picture, or if it is too large a montage of tiles from all over it.

    The result is channels × rows × columns, with about `most_samples` samples at most.
    """
    channels, height, width = picture.shape
    if channels * height * width <= most_samples:
        return picture.whole(1)
    places = tiles.spread(
        height, width, TILE_SIDE, max(4, most_samples // channels // TILE_SIDE**2)
    )
    tops = sorted({rows.start for rows, _ in places})
    return np.block([[picture.read(*at) for at in places if at[0].start == top] for top in tops])


def _local_mean(planes: Array) -> Array:
    return window_sum(np.pad(planes, ((0, 0), (2, 2), (2, 2)), "edge"), 5) / 25


def _clipped_noise(local_mean: Array, noise: NoiseDiagnosis) -> tuple[Array, Array]:
    """Return the bias and the variance of the noise after clipping, at each observed local mean."""
    x = np.linspace(noise.black, noise.white, 256)
    deviation = np.sqrt(np.polyval(noise.variance[::-1], x - noise.black) + 1e-30)
    below, above = (x - noise.black) / deviation, (noise.white - x) / deviation
    lift = clipping.lift(below, deviation) - clipping.lift(above, deviation)
    variance = deviation**2 * clipping.variance(below, above)
    return np.interp(local_mean, x + lift, lift), np.interp(local_mean, x + lift, variance)


def _sure(y: Array, noise: NoiseDiagnosis, rng: np.random.Generator) -> RiskEstimator:
    """Build an estimator from Stein's unbiased risk estimate (SURE), for the noisy planes `y`.

    The divergence is probed at random (Ramani, Blu and Unser, 2008). The probe is large enough to
    see the jumps of filters that make decisions.
    """
    lift, variance = _clipped_noise(_local_mean(y), noise)
    target, free = y - lift, (y != noise.black) & (y != noise.white)
    # Clipped samples stay so, or a filter would estimate other noise in the probed image.
    free_share = np.maximum(_local_mean(free.astype(float)), 0.2)
    probe = free * np.sqrt(variance / free_share) * rng.standard_normal(y.shape)

    def mse(result: Array, probed: Array) -> float:
        divergence = np.mean(probe * (probed - result)) / PROBE
        return float(np.mean((result - target) ** 2) - variance.mean() + 2 * divergence)

    doubt = f"{1 - free.mean():.0%} of the samples are clipped" if free.mean() < 0.85 else None
    return RiskEstimator("Monte Carlo SURE", [y, y + PROBE * probe], mse, doubt)


def _held_out(y: Array, noise: NoiseDiagnosis, rng: np.random.Generator) -> RiskEstimator:
    """Build an estimator for salt-and-pepper noise, in which the samples not hit are the truth.

    A few of those are replaced with impulses, which measures the filter's error on hits too. Falls
    back on SURE if there are no impulses, or no samples to hold out.
    """
    intact = (y > noise.black) & (y < noise.white)
    held = intact & (rng.random(y.shape) < HELD_OUT)
    if not held.any() or intact.all():
        return _sure(y, noise, rng)
    hit = y.copy()
    hit[held] = rng.choice(y[~intact], int(held.sum()))
    share = noise.impulse_fraction

    def mse(result: Array, repaired: Array) -> float:
        on_intact, on_hits = np.mean((result - y)[intact] ** 2), np.mean((repaired - y)[held] ** 2)
        return float((1 - share) * on_intact + share * on_hits)

    return RiskEstimator("held-out pixels", [y, hit], mse)


def _stand_in(y: Array, noise: NoiseDiagnosis, auto: Callable[[Array], Array]) -> RiskEstimator:
    """Build an estimator that measures the distance from `auto`'s result, in place of the truth.

    It is for heavy-tailed or correlated noise, which defeats both other estimators. Were `auto`'s
    result the posterior mean, the true error would be this distance plus `auto`'s own error. That
    is gauged by adding the residual back, shifted by half the image, and cleaning again.
    """
    pilot = auto(y)
    moved = np.roll(y - pilot, [extent // 2 for extent in y.shape[1:]], axis=(1, 2))
    own = float(np.mean((auto(np.clip(pilot + moved, y.min(), y.max())) - pilot) ** 2))
    doubt = (
        f"for {'correlated' if noise.correlated else noise.kind} noise it is measured against the "
        "result of auto, so the order is a good guide but the figures read low and favour auto"
    )
    return RiskEstimator(
        "comparison with auto",
        [y],
        lambda result: float(np.mean((result - pilot) ** 2)) + own,
        doubt,
    )
