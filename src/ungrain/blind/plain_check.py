"""A second opinion on the model's estimate, from plain statistics."""

from __future__ import annotations

from ungrain.noise.analysis.spectrum import quick_sigma
from ungrain.specs.survey import Survey


def plain_sigma(survey: Survey) -> float:
    """Grain that neighbours share shows its strength only on every second pixel."""
    return survey.cache.for_group(
        "plain sigma",
        lambda: max(survey.sigma, quick_sigma(survey.sampler.tiles(64)[..., ::2, ::2])),
    )
