"""Estimates the kind and strength of an image's noise, for `ungrain estimate`."""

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
    """The kind and strength of the noise in an image, or in one of its channels."""

    kind: str
    sigma: float
    """The noise's standard deviation in grey levels, where 255 is white."""
    sigma_counts: float
    """The noise's standard deviation in the image's own units."""
    impulse_fraction: float
    """The fraction of the samples that are hit by impulse noise."""


@frozen
class Estimate(NoiseLevel):
    """A full description of an image's noise, including stripes and periodic interference.

    `kind` and `sigma` describe the noise that is left once the stripes and waves are removed.
    """

    correlated: bool
    reliable: bool
    """Whether the image has enough flat area for a sure estimate."""
    channels: dict[str, NoiseLevel]
    filter: str
    """The spec that `auto` would run."""
    stripes: str
    """Which lines have offsets of their own: columns, rows, both or none."""
    stripe_sigma: float
    """The standard deviation of the stripes' offsets, in grey levels."""
    periodic_amplitude: float
    """The amplitude of the strongest periodic wave, in grey levels; 0 if there is none."""
    periodic_period: float | None
    """The period of the strongest wave, in pixels."""
    periodic_angle: float | None
    """The direction of the strongest wave, in degrees: 0 is across, and 90 down."""


def estimate(stack: Stack, settings: Settings) -> Estimate:
    """Estimate the noise of an image, overall and by channel. A stack's middle page is measured."""
    pipeline = Pipeline(stack, settings)
    draft = pipeline.start(len(stack) // 2)
    page, scale, survey = draft.source.page, draft.source.scale, pipeline.survey(draft)

    # The regular pattern of a colour mosaic is not stripes or interference.
    no_mosaic = not recognise(survey, Overrides()).view.mosaic
    direction = patterns.sure_direction(survey) if no_mosaic else None
    found = patterns.striped(survey).values() if no_mosaic else []
    survey = survey.after(f"destripe:direction={direction}") if direction else survey
    wave = next(iter(patterns.sure_interference(survey)), None) if no_mosaic else None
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
    """The properties of a camera's sensor, as estimated from a raw file's undeveloped samples."""

    white: float
    """The electrons in a saturated photosite. Infinite if the noise does not grow with light."""


def estimate_sensor(path: str, max_pixels: int) -> SensorFigures | None:
    """Estimate a sensor's saturation in electrons from the noise of a raw file.

    Returns None for a pipe, or a file whose samples cannot be cleaned undeveloped.
    """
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
