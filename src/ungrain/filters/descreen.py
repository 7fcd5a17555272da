"""Inverse halftoning: for scans of magazines, books and newspapers, and for dither."""

from typing import Annotated

import numpy as np

from ungrain.blind.features import FEATURE_MARGIN
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE, load, shipped
from ungrain.noise.analysis.specks import has_two_levels
from ungrain.scans import features
from ungrain.scans.screens import SCREEN_PERIODS, find_screen
from ungrain.specs.declarations import Param
from ungrain.specs.parameters import RemovedShareKey
from ungrain.specs.registry import composed_filter
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.windows import inner, varies

NO_SCREEN = "descreen found no screen, and changed nothing; give the dots' spacing as period="
NO_HARDER = "descreen does all that it can at strength 1; to smooth harder, add +blind"


@composed_filter(models=shipped("descreen"), needs_rgb=True, makes_tones=True)
def descreen(
    survey: Survey,
    period: Annotated[
        float | None, Param("Pixels from one dot to the next. Found unless given.", SCREEN_PERIODS)
    ] = None,
    strength: RemovedShareKey = 1.0,
) -> LazyPlanes:
    """Turns the dots of a printed picture, or the dither of a one-bit one, back into tones.

    The spectrum gives the screen's period, and a network that is told it removes the dots and
    their moiré. Text and edges stay sharp. Detail that is finer than the screen was never printed.
    """
    if period is None and (screen := find_screen(survey)):
        period = screen.period
        survey.report.findings.append(screen.describe)
    if period is None and not has_two_levels(survey):
        survey.report.doubts.append(NO_SCREEN)
        return survey.picture
    if strength > 1:
        survey.report.doubts.append(NO_HARDER)
    network, stretch = load("descreen"), features.stretch_for(survey, is_print=True)
    margin = network.design.margin + FEATURE_MARGIN

    def tones(x: Array) -> Array:
        return features.refined_by(network, x, *features.descreening_inputs(x, period or 0))

    def on_tile(x: Array) -> Array:
        groups = features.channel_groups(stretch.applied(x))
        change = stretch.undone(np.vstack([tones(each) for each in groups]), x) - inner(x, margin)
        # What is exactly flat for longer than any period holds no dot.
        return inner(x, margin) + min(strength, 1) * change * varies(
            x, margin, 4 * FEATURE_MARGIN + 1
        )

    return survey.planes.filtered(on_tile, [survey.picture], margin, FEATURE_MARGIN, NETWORK_TILE)
