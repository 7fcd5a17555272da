"""The noise of an image, as a record."""

from __future__ import annotations

import math

from ungrain import files
from ungrain.blind.kinds import Overrides, recognise
from ungrain.engine import Pipeline, Settings
from ungrain.engine.selection import COLOUR_NAMES
from ungrain.errors import FileError
from ungrain.filters import patterns
from ungrain.image.frozen import frozen
from ungrain.image.stack import Stack
from ungrain.specs.registry import FILTERS
from ungrain.specs.spec import Step
from ungrain.specs.survey import NoiseDiagnosis


@frozen
class NoiseLevel:
    kind: str
    sigma: float
    """In grey levels, where 255 is the peak."""
    sigma_counts: float
    """In the image's own units."""
    impulse_fraction: float


@frozen
class Estimate(NoiseLevel):
    """Its kind and sigma are those of what is left without the stripes and waves."""

    correlated: bool
    reliable: bool
    channels: dict[str, NoiseLevel]
    filter: str
    """The spec that `auto` would run."""
    stripes: str
    """Which lines have offsets of their own: columns, rows, both or none."""
    stripe_sigma: float
    periodic_amplitude: float
    """Of the strongest wave, in grey levels; 0 if there is none."""
    periodic_period: float | None
    periodic_angle: float | None


def estimate(stack: Stack, settings: Settings) -> Estimate:
    """The noise of an image; of a stack, that of its middle page, and of each channel there."""
    pipeline = Pipeline(stack, settings)
    draft = pipeline.start(len(stack) // 2)
    page, scale, survey = draft.source.page, draft.source.scale, pipeline.survey(draft)

    # A mosaic's pattern is its colours.
    plain = not recognise(survey, Overrides()).view.mosaic
    direction = patterns.sure_direction(survey) if plain else None
    found = patterns.striped(survey).values() if plain else []
    survey = survey.after(f"destripe:direction={direction}") if direction else survey
    wave = next(iter(patterns.sure_interference(survey)), None) if plain else None
    survey = survey.after("notch:peaks=pure") if wave else survey

    def strength(noise: NoiseDiagnosis) -> NoiseLevel:
        return NoiseLevel(
            noise.kind, noise.sigma, noise.sigma * scale.level, noise.impulse_fraction
        )

    count = draft.planes.shape[0]
    names = COLOUR_NAMES.get(page.model) or [f"channel {i + 1}" for i in range(count)]
    channels = {names[i]: strength(survey.channel(i).noise) for i in range(count) if count > 1}
    if (count := stack.axes.get("c", 1)) > 1:
        own = page.metadata.channel_names
        names = own if len(set(own)) == count else [f"channel {i + 1}" for i in range(count)]
        others = (stack.in_channel(draft.index, i) for i in range(count))
        found_in = (pipeline.survey(pipeline.start(index)).noise for index in others)
        channels = dict(zip(names, map(strength, found_in), strict=True))
    noise = survey.noise
    return Estimate(
        **vars(strength(noise)),
        correlated=noise.correlated,
        reliable=noise.reliable,
        channels=channels,
        filter=pipeline.decide(draft, Step(FILTERS["auto"])).plan.spec,
        stripes=direction or "none",
        stripe_sigma=round(math.hypot(*(each.sigma for each in found if each.sure)), 3),
        periodic_amplitude=round(wave.amplitude, 3) if wave else 0.0,
        periodic_period=round(wave.period, 3) if wave else None,
        periodic_angle=round(wave.angle, 1) % 180 if wave else None,
    )


@frozen
class SensorFigures:
    """What a raw file's own samples show of its sensor."""

    white: float
    """The electrons in a saturated site. Infinite if the noise does not grow with the light."""


def estimate_sensor(path: str, max_pixels: int) -> SensorFigures | None:
    """The noise of a raw file's own samples; None if they cannot be cleaned undeveloped."""
    from ungrain.engine.raw import sensor_noise
    from ungrain.files.raw.sensor import sensor_of

    if files.is_stream(path):  # It cannot be read again.
        return None
    try:
        sensor = sensor_of(files.load(path, max_pixels, undeveloped=True)[0])
    except FileError:
        return None
    gain = sensor_noise(sensor).gain
    return SensorFigures(sensor.span / gain if gain else math.inf)
