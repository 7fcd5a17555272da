"""The steps of blind denoising, in order, in one function."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from ungrain.blind import postprocess, temporal
from ungrain.blind.denoiser import run_denoiser
from ungrain.blind.estimator import NoiseMap, estimate_noise
from ungrain.blind.guard import classical_sigma
from ungrain.blind.kinds import Overrides, recognise
from ungrain.blind.model import BlindModel
from ungrain.specs.survey import LazyPlanes, Survey


def denoise(
    survey: Survey,
    model: BlindModel,
    overrides: Overrides,
    strength: float = 1,
    neighbours: int | Literal["auto"] = 0,
    grain: float = 0,
    keep_flux: bool = False,
) -> LazyPlanes:
    """Denoise one page whose noise is unknown. Returns planes that are computed as they are read.

    `neighbours` is how many pages on each side to average in. `grain` is the share of the removed
    brightness noise to put back. `keep_flux` preserves the total of each small area.
    """
    # Recognise the data, and apply a variance-stabilising transform.
    kind = recognise(survey, overrides)
    stabilised, planes = survey.seen(kind.view), survey.planes

    # Estimate the noise. Averaging the page with its aligned neighbours leaves less of it.
    noisy, estimate = stabilised.picture, estimate_noise(stabilised, kind, model)
    if neighbours == "auto":
        neighbours = temporal.helpful_neighbours(stabilised, kind, model, tell=True)
    if others := stabilised.neighbours(neighbours):
        noisy, estimate = temporal.merge([stabilised, *others], kind, model)
    estimate, residual_share = _at_strength(strength, estimate, stabilised)

    # Denoise.
    clean = run_denoiser(planes, noisy, estimate, kind, model)
    clean = postprocess.refine(planes, noisy, clean, estimate, kind, strength)

    # Put back as much of the residual as was asked for, and undo the transform.
    if keep_flux:
        clean = postprocess.keep_flux(planes, stabilised.picture, clean, estimate.sigma, kind)
    clean = postprocess.blend(planes, stabilised.picture, clean, kind, residual_share, grain)
    return planes.restored(clean, kind.view)


def _at_strength(strength: float, estimate: NoiseMap, survey: Survey) -> tuple[NoiseMap, float]:
    """Return the noise map to denoise with at this strength, and the residual's share to put back.

    Below 1, strength blends towards the input. Above 1 it multiplies sigma, and adds in proportion
    to what classical statistics find beyond the estimate (at least one grey level), so that it
    helps where the model found no noise.
    """
    if strength <= 1:
        return estimate, 1 - strength
    added = (strength - 1) * max(classical_sigma(survey) - estimate.summary.sigma, 1)
    sigma = survey.planes.filtered(lambda sigma: strength * sigma + added, [estimate.sigma])
    return replace(estimate, sigma=sigma), 0
