"""Blind denoising from top to bottom."""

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
    """The cleaned page. Each step gives planes that are computed tile by tile, as they are read."""
    # Recognise the data, and see it through a variance-stabilising transform.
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
    """The estimate to denoise by, and the share of the residual to put back afterwards.

    Below 1, strength blends towards the input. Above 1 it multiplies sigma, and adds what plain
    statistics see beyond the estimate, or a grey level, so that it helps where the model saw none.
    """
    if strength <= 1:
        return estimate, 1 - strength
    added = (strength - 1) * max(classical_sigma(survey) - estimate.summary.sigma, 1)
    sigma = survey.planes.filtered(lambda sigma: strength * sigma + added, [estimate.sigma])
    return replace(estimate, sigma=sigma), 0
