"""The engine, which handles scale, borders, passes, channels, tiles and threads for filters."""

from ungrain.engine.borders import Border
from ungrain.engine.colour import Channels
from ungrain.engine.filtering import filtered
from ungrain.engine.pipeline import Draft, Pipeline, Settings
from ungrain.engine.planes import Planes
from ungrain.engine.record import Decision

__all__ = ["Border", "Channels", "Decision", "Draft", "Pipeline", "Planes", "Settings", "filtered"]
