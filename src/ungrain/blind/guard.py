"""A second opinion on the model's estimate, from plain statistics and from its own doubt."""

from __future__ import annotations

import math

from ungrain.blind.estimator import OverallNoise
from ungrain.blind.kinds import SAMPLED_TILES
from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.noise.analysis.neighbourhoods import Neighbourhoods
from ungrain.noise.analysis.spectrum import DCT_SIDE, BlockSpectra, quick_sigma
from ungrain.specs.survey import Survey

VISIBLE_SIGMA = 4.0
"""In grey levels. Fainter noise or texture is not worth a warning."""
PATCHY = 2.5
"""A picture's detail leaves places this many times calmer than the rest. Noise leaves none."""
DOUBTFUL = 0.35
"""The model's expected error in log sigma, beyond which its figure is only a guess."""
BACKED_OFF = 0.7
"""If it was noise, this share of the change has 91% of the gain; if not, half of the harm."""


@frozen
class Caution:
    share: float = 1.0
    """Of the strength that was asked for."""
    warning: str = ""


def _scales(survey: Survey) -> list[Array]:
    """Grain that neighbours share shows its strength only on every second pixel."""
    sample = survey.sampler.tiles(SAMPLED_TILES)
    return [sample, sample[..., ::2, ::2]]


def classical_sigma(survey: Survey) -> float:
    return survey.cache.for_group(
        "classical sigma", lambda: max(survey.sigma, quick_sigma(_scales(survey)[1]))
    )


def _is_patchy(sample: Array) -> bool:
    if min(sample.shape[-2:]) < DCT_SIDE:
        return False
    spectra = BlockSpectra(sample, 0, LEVELS)
    return not len(spectra) or spectra.unevenness() > PATCHY or Neighbourhoods(sample).is_drawing()


def missed_noise(survey: Survey, summary: OverallNoise) -> str:
    """A warning if plain statistics see over twice the noise that the model does, everywhere."""
    plain, bar = classical_sigma(survey), math.hypot(2 * summary.sigma, VISIBLE_SIGMA)
    if plain < bar or all(_is_patchy(x) or quick_sigma(x) < bar for x in _scales(survey)):
        return ""
    # At this strength, the denoiser is told the plain figure.
    strength = 2 - summary.sigma / plain
    return (
        "plain statistics see far more noise than the model, which takes it for texture; "
        f"if it is noise, try --strength {strength:.2g}"
    )


def check(survey: Survey, summary: OverallNoise) -> Caution:
    """Whether what the model takes for noise may be the picture."""
    if summary.sigma < VISIBLE_SIGMA or summary.traits.compression > 0.5:
        return Caution()
    if summary.error > DOUBTFUL:
        # By degrees, since a picture that leaves only a little doubt is most often noisy.
        return Caution(
            max(round(DOUBTFUL / summary.error, 2), BACKED_OFF),
            "backed off, since what it would remove may be texture; "
            "guard=off overrides that, and if noise is still left, try --strength 2",
        )
    # In grey, nothing tells coarse grain from a rough surface.
    sample = survey.sampler.tiles(SAMPLED_TILES)
    if (
        len(sample) == 1
        and summary.traits.correlation > 0.5
        and 2 * summary.sigma**2 > sample.var()
    ):
        return Caution(1, "what it removed as grain is most of what varies; check with `preview`")
    return Caution()


def has_many_spots(keeping: OverallNoise, removing: OverallNoise) -> bool:
    """Whether `spots=remove` would take much that `spots=keep` leaves, given both estimates."""
    marks = removing.sigma**2 - keeping.sigma**2
    return removing.traits.impulsive > 0.5 and marks > VISIBLE_SIGMA**2 + keeping.sigma**2 / 4
