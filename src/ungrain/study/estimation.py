"""The noise of an image, as a record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ungrain.depth import Peak
from ungrain.engine import Canvas, Settings
from ungrain.page import Page, scale_of
from ungrain.registry import FILTERS
from ungrain.survey import NoiseProfile

CHANNEL_NAMES = {"rgb": ("red", "green", "blue"), "cmyk": ("cyan", "magenta", "yellow", "black")}


@dataclass(frozen=True)
class Strength:
    kind: str
    sigma: float
    """In grey levels, where 255 is the peak."""
    sigma_counts: float
    """In the image's own units."""
    impulse_fraction: float


@dataclass(frozen=True)
class Estimate(Strength):
    correlated: bool
    reliable: bool
    channels: dict[str, Strength]
    filter: str
    """The spec that `auto` would run."""


def estimate(pages: Sequence[Page], settings: Settings, peak: Peak = None) -> Estimate:
    """The noise of an image; of a stack, that of its middle page."""
    page, scale = pages[len(pages) // 2], scale_of(pages, peak)
    canvas = Canvas(page, scale, settings)
    survey = canvas.survey(canvas.start)

    def strength(noise: NoiseProfile) -> Strength:
        return Strength(noise.kind, noise.sigma, noise.sigma * scale.level, noise.impulse_fraction)

    count = canvas.start.shape[0]
    names = CHANNEL_NAMES.get(page.model) or [f"channel {i + 1}" for i in range(count)]
    channels = {names[i]: strength(survey.channel(i).noise) for i in range(count) if count > 1}
    noise = survey.noise
    return Estimate(
        **vars(strength(noise)),
        correlated=noise.correlated,
        reliable=noise.reliable,
        channels=channels,
        filter=FILTERS["auto"].function(survey),
    )
