"""Checks the model's noise estimate against classical statistics and its own expected error."""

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
"""The sigma, in grey levels, below which noise or texture is not worth a warning."""
PATCHY = 2.5
"""The ratio of a typical block's roughness to a calm block's above which the roughness is taken for
picture detail. Noise leaves no calm places.
"""
DOUBTFUL = 0.35
"""The expected error in log sigma above which the model's estimate is only a guess."""
UNSURE, FAINT_SIGMA = 0.18, 2.0
"""The expected error in log sigma from which the user is asked to check the result, and the sigma
below which too little changes for that. Most validation pictures that are harmed exceed both.
"""
SURELY_SPOTS = 0.95
"""The probability of impulses, under `spots=remove`, from which `auto` names that key. It is high
because the key itself tells the model to expect spots.
"""
BACKED_OFF = 0.7
"""The lowest share of the strength used when the estimate is uncertain. It keeps 91% of the
reduction in MSE if the picture was noisy, and halves the error added if it was clean.
"""


@frozen
class Caution:
    """What to do when the estimated noise may be texture: denoise less, warn the user, or both."""

    share: float = 1.0
    """The factor to multiply the requested strength by."""
    warning: str = ""


def _scales(survey: Survey) -> list[Array]:
    """Return sampled tiles of the picture, at full resolution and at every second pixel.

    Spatially correlated grain shows its strength only in the second.
    """
    sample = survey.sampler.tiles(SAMPLED_TILES)
    return [sample, sample[..., ::2, ::2]]


def classical_sigma(survey: Survey) -> float:
    """Estimate the noise's sigma, in grey levels, without the model.

    The result is the greater of two estimates: from every pixel, and from every second one.
    """
    return survey.cache.for_group(
        "classical sigma", lambda: max(survey.sigma, quick_sigma(_scales(survey)[1]))
    )


def _is_patchy(sample: Array) -> bool:
    """Whether calm or flat areas lie among the sample's rough ones. Noise would leave none."""
    if min(sample.shape[-2:]) < DCT_SIDE:
        return False
    spectra = BlockSpectra(sample, 0, LEVELS)
    return not len(spectra) or spectra.unevenness() > PATCHY or Neighbourhoods(sample).is_drawing()


def missed_noise(survey: Survey, summary: OverallNoise) -> str:
    """Return a message if the model may have missed noise, and otherwise an empty string.

    That is where classical statistics find over twice the model's sigma, all over the picture.
    """
    classical, bar = classical_sigma(survey), math.hypot(2 * summary.sigma, VISIBLE_SIGMA)
    if classical < bar or all(_is_patchy(x) or quick_sigma(x) < bar for x in _scales(survey)):
        return ""
    # At this strength, the denoiser is given the classical sigma.
    strength = 2 - summary.sigma / classical
    return (
        "classical statistics see far more noise than the model, which takes it for texture; "
        f"if it is noise, try --strength {strength:.2g}"
    )


def check(survey: Survey, summary: OverallNoise) -> Caution:
    """Decide whether to denoise less, or to warn, because the estimated noise may be texture."""
    if summary.sigma < FAINT_SIGMA or summary.traits.compression > 0.5:
        return Caution()
    is_visible = summary.sigma >= VISIBLE_SIGMA
    if is_visible and summary.error > DOUBTFUL:
        # Back off gradually, since a picture that leaves only a little doubt is most often noisy.
        return Caution(
            max(round(DOUBTFUL / summary.error, 2), BACKED_OFF),
            "backed off, since what it would remove may be texture; "
            "guard=off overrides that, and if noise is still left, try --strength 2",
        )
    # In grey, nothing tells coarse grain from a rough surface.
    sample = survey.sampler.tiles(SAMPLED_TILES)
    if (
        is_visible
        and len(sample) == 1
        and summary.traits.correlation > 0.5
        and 2 * summary.sigma**2 > sample.var()
    ):
        return Caution(1, "what it removed as grain is most of what varies; check with `preview`")
    if is_unsure(summary):
        return Caution(1, "some of what it removed may be fine texture; check with `preview`")
    return Caution()


def is_unsure(summary: OverallNoise) -> bool:
    """Whether the model doubts its own sigma, and does not put the noise down to a codec."""
    return summary.error > UNSURE and summary.traits.compression <= 0.5


def has_many_spots(keeping: OverallNoise, removing: OverallNoise) -> bool:
    """Whether `spots=remove` would take out much that `spots=keep` leaves.

    The arguments are the model's noise estimates under those two settings.
    """
    spot_variance = removing.sigma**2 - keeping.sigma**2
    return (
        removing.traits.impulsive > SURELY_SPOTS
        and spot_variance > VISIBLE_SIGMA**2 + keeping.sigma**2 / 4
    )
