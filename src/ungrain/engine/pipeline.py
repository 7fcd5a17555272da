"""Runs chains of filters on one page."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ungrain import spec
from ungrain.depth import Depth, Scale
from ungrain.engine import tiles
from ungrain.engine.borders import Border
from ungrain.engine.colour import Channels
from ungrain.engine.passes import Pass, arguments_of
from ungrain.engine.picture import Picture
from ungrain.engine.rendered import Rendered
from ungrain.engine.source import Source
from ungrain.engine.surveyor import Surveyor
from ungrain.page import Page
from ungrain.raster import Raster
from ungrain.registry import Filter, Values
from ungrain.spec import Chain, Step
from ungrain.survey import NoiseProfile, Survey

LONGEST_FUSED_REACH = 48


@dataclass(frozen=True)
class Settings:
    border: Border = "mirror"
    channels: Channels = "rgb"
    jobs: int | None = None


@dataclass(frozen=True)
class Decision:
    """What a planning filter found, and what it ran."""

    noise: NoiseProfile
    chain: Chain


class Canvas:
    def __init__(self, page: Page, scale: Scale, settings: Settings) -> None:
        self.source, self.border = Source(page, scale, settings.channels), settings.border
        self.start = self.source.selected
        self.jobs = settings.jobs or tiles.available_cores()
        self.decisions: list[Decision] = []

    def run(self, chain: Chain, picture: Picture | None = None) -> Picture:
        picture = picture or self.start
        for step in chain:
            for _ in range(step["passes"]):
                picture = self.one_pass(picture, step)
        return picture

    def one_pass(self, picture: Picture, step: Step[Filter]) -> Picture:
        entry = step.entry
        if entry.name == "none":
            return picture
        read_twice = entry.plans or _estimated(step) or entry.guide(step.values)
        if read_twice or picture.reach > LONGEST_FUSED_REACH:
            picture = picture.stored(self.jobs)
        values = self.resolve(picture, step)
        if entry.plans:
            survey = self.survey(picture)
            chain = spec.parse_steps(entry.function(survey, **arguments_of(values)))
            self.decisions.append(Decision(survey.noise, chain))
            return self.run(chain, picture)
        one = Pass(entry, values, self.start.precision)
        picture = picture.in_domain(one.domain)
        picture = replace(picture, largest_tile=min(picture.largest_tile, entry.largest_tile))
        if one.guide:
            guide = self.run(spec.parse_steps(one.guide), picture).stored(self.jobs)
            picture = picture.beside(guide.in_domain(one.domain))
        return picture.filtered(
            one, one.margin, self.border, entry.grid, one.compiled(picture.dtype)
        )

    def resolve(self, picture: Picture, step: Step[Filter]) -> Values:
        """The step's values, with those that it leaves out estimated from `picture`."""
        values = step.values
        if missing := _estimated(step):
            survey = self.survey(picture)
            for name, estimate in missing.items():
                setattr(values, name, estimate(survey, values))
        return values

    def survey(self, picture: Picture) -> Surveyor:
        source = self.source
        quantum = 0 if source.page.depth.is_float else 1 / source.scale.level
        return Surveyor(picture.in_domain("levels"), quantum, self.jobs, source.mostly_visible)

    def finish(
        self, picture: Picture, depth: Depth | None = None, mask: Raster | None = None
    ) -> Page:
        """The page with `picture` for its colours. Its pixels are computed as they are read."""
        source, page = self.source, self.source.page
        depth = depth or page.depth
        colourless = source.channels == "chroma" and source.colours.shape[0] == 1
        if picture is self.start or colourless:
            return page.at_depth(depth, source.scale)
        raster = Rendered(source, picture, depth, mask, self.jobs)
        return replace(page, raster=raster, maxval=depth.maxval)


def _estimated(step: Step[Filter]) -> dict[str, Callable[[Survey, Values], Any]]:
    left_out = (p for key, p in step.entry.parameters.items() if step[key] is None)
    return {p.name: p.about.estimate for p in left_out if p.about.estimate}
