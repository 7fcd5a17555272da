"""Automatic: for any picture whose noise you do not know. Start here."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np

from ungrain.blind import guard as guarding
from ungrain.blind.estimator import OverallNoise, pool
from ungrain.blind.kinds import DataKind, Overrides, recognise
from ungrain.blind.model import shipped_model
from ungrain.blind.temporal import helpful_neighbours, resembles
from ungrain.filters import patterns
from ungrain.filters.blind import (
    ColourKey,
    FluxKey,
    GrainKey,
    MosaicKey,
    PaddingKey,
    RangeKey,
    SpotsKey,
)
from ungrain.network.runtime import shipped
from ungrain.noise.analysis.mesh import has_mesh
from ungrain.noise.analysis.specks import are_dirt, find_specks, has_two_levels, is_scan
from ungrain.scans.screens import find_screen
from ungrain.specs.declarations import Filter, Param
from ungrain.specs.parameters import NeighboursOrAutoKey, StrengthKey, page_radius
from ungrain.specs.plan import Plan
from ungrain.specs.registry import FILTERS, planning_filter
from ungrain.specs.spec import Step
from ungrain.specs.survey import Survey

CHANGES_NOTHING = 0.5
"""A sigma, in grey levels, below which blind's change is lost in rounding."""
SPOTS_ADVICE = "it kept many small spots; if they are defects, -f auto:spots=remove removes them"
MESH_ADVICE = "if the mesh every 8 pixels does not belong, -f notch:period=8+auto removes it"
TRANSFORM_NAMES = {"root": "a square root", "log": "a logarithm"}


@dataclass
class _Planner:
    """A plan in the making: the steps and messages so far, and the survey of their result."""

    survey: Survey
    strength: float
    spots: str
    steps: list[Step[Filter]] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    def add(self, finding: str, name: str, last: bool = False, **keys: object) -> None:
        """Append a step of the filter `name`, and the `finding` that calls for it.

        Keys that are None or at their defaults are left out. Unless the step is the `last`, the
        survey moves on to its result.
        """
        entry, keys = FILTERS[name], {"strength": self.strength, **keys}
        given = {
            k: v for k, v in keys.items() if v is not None and v != entry.parameters[k].default
        }
        self.steps.append(Step(entry, given))
        self.findings += [finding] * bool(finding)
        if not last:
            self.survey = self.survey.after(self.steps[-1].text(full=False))

    def plan(self) -> Plan:
        finding = " and ".join(self.findings) or "no noise to speak of"
        return Plan(
            tuple(self.steps), finding, tuple(self.doubts), tuple(dict.fromkeys(self.advice))
        )


def _switch(help: str) -> Param:
    return Param(help, quiet=True)


@planning_filter(models=shipped("blind"), needs_rgb=True, pages=page_radius)
def auto(
    survey: Survey,
    strength: StrengthKey = 1.0,
    neighbours: NeighboursOrAutoKey = 0,
    padding: PaddingKey = None,
    mosaic: MosaicKey = None,
    range: RangeKey = None,
    colour: ColourKey = None,
    scan: Annotated[
        Literal["yes", "no"] | None,
        _switch("Whether it is a black-and-white page to despeckle. Found unless given."),
    ] = None,
    patterns: Annotated[
        Literal["remove", "keep"], _switch("What to do with stripes and waves that it is sure of.")
    ] = "remove",
    guard: Annotated[
        Literal["on", "off"], _switch("Whether to back off if it would remove the picture.")
    ] = "on",
    grain: GrainKey = 0.0,
    flux: FluxKey = "free",
    spots: SpotsKey = "keep",
) -> Plan:
    """Recognises the kind of data, measures the noise, and runs the best filters for it.

    Printed dots go to descreen, specks on a page to despeckle, salt and pepper to repair, stripes
    to destripe, waves to notch, and the rest to blind. Where noise and texture are hard to tell
    apart, it says so. Its choice may improve between releases.
    """
    planner = _Planner(survey, strength, spots)
    if not strength:
        return Plan(())
    if patterns == "remove" and mosaic != "yes" and _descreen(planner):
        if strength > 1:  # descreen can only remove the dots, so smoothing harder is for blind.
            planner.add("", "blind", True)
        return planner.plan()
    scanned = scan == "yes" or (scan is None and mosaic != "yes" and is_scan(survey))
    if scanned and _despeckle(planner, are_defects=scan == "yes" or spots == "remove"):
        return planner.plan()
    if not planner.steps and _repair(planner):
        return planner.plan()
    overrides = Overrides(padding, mosaic, range, colour)
    if patterns == "remove" and not scanned and not recognise(survey, overrides).view.mosaic:
        _remove_patterns(planner)
    _clean(planner, overrides, neighbours, guard == "on", grain=grain, flux=flux, spots=spots)
    return planner.plan()


def _descreen(planner: _Planner) -> bool:
    """Plan `descreen` if the picture surely has a halftone screen, and return whether it has.

    A doubtful screen only gets advice. That of a two-level picture is meant to be there, and stays.
    """
    screen = None if has_two_levels(planner.survey) else find_screen(planner.survey)
    if screen and screen.sure:
        planner.add(
            screen.describe(),
            "descreen",
            True,
            period=screen.period,
            strength=min(planner.strength, 1),
        )
    elif screen:
        planner.advice.append(
            f"if the pattern every {screen.period:g} pixels is the dots of print, "
            "-f descreen removes it"
        )
    return bool(screen and screen.sure)


def _despeckle(planner: _Planner, are_defects: bool) -> bool:
    """Plan `despeckle` if a scanned page has specks, and return whether it has only two levels.

    Such a page has no other noise. Unless the user has said that the specks `are_defects`, they are
    removed only if they are surely dirt.
    """
    specks, two_levels = find_specks(planner.survey), has_two_levels(planner.survey)
    # Among tones, light spots alone are more likely the highlights of a dark subject.
    if specks.dark or (specks.light and two_levels):
        if are_defects or are_dirt(planner.survey, specks):
            sizes = {"dark": specks.dark, "light": specks.light}
            planner.add("specks on a black-and-white page", "despeckle", two_levels, **sizes)
        else:
            planner.advice.append(SPOTS_ADVICE)
    return two_levels


def _repair(planner: _Planner) -> bool:
    """Plan `repair` if salt and pepper calls for it, and return whether that is the only noise."""
    noise = planner.survey.noise
    alone = noise.kind == "salt-pepper"
    if alone or noise.marked:
        ends = {"black": noise.black, "white": noise.white}
        finding = f"salt and pepper in {noise.impulse_fraction:.1%} of the samples"
        planner.add(finding, "repair", False, amount=noise.impulse_fraction, **ends)
    # Classical statistics miss impulses that stop short of the range's ends.
    return alone and _as_model_sees(planner, Overrides())[2].traits.impulsive < 0.5


def _as_model_sees(
    planner: _Planner, overrides: Overrides
) -> tuple[DataKind, Survey, OverallNoise]:
    """Run the blind estimator; return the kind of data, the survey in its view, and the noise."""
    kind = recognise(planner.survey, overrides)
    in_view = planner.survey.seen(kind.view)
    return kind, in_view, pool(in_view, kind, shipped_model(planner.spots))[1]


def _remove_patterns(planner: _Planner) -> None:
    """Plan to remove stripes and waves that are surely defects, and advise on doubtful ones."""
    if direction := patterns.sure_direction(planner.survey):
        lines = "columns and rows" if direction == "both" else direction
        planner.add(f"stripes along the {lines}", "destripe", direction=direction)
    elif patterns.likely_direction(planner.survey):
        planner.advice.append("if the stripes are the sensor's, -f destripe+auto removes them")
    if waves := patterns.sure_interference(planner.survey):
        planner.add(f"a wave every {waves[0].period:.3g} pixels", "notch", peaks="pure")
    elif waves := patterns.interference(planner.survey):
        planner.advice.append(
            f"if the wave every {waves[0].period:.3g} pixels is interference, "
            "-f notch:peaks=pure+auto removes it"
        )
    elif planner.survey.cache.for_group("mesh", lambda: has_mesh(planner.survey)):
        planner.advice.append(MESH_ADVICE)


def _clean(
    planner: _Planner,
    overrides: Overrides,
    neighbours: int | Literal["auto"],
    guarded: bool,
    **keys: object,
) -> None:
    """Plan the final `blind` step, unless the noise is too faint, and add warnings and advice.

    If `guarded`, the strength is lowered when the model seems to be removing the picture. `keys`
    are passed on to `blind`.
    """
    survey, strength = planner.survey, planner.strength
    (kind, in_view, summary), noise = _as_model_sees(planner, overrides), survey.noise
    # The user vouches for noise with a strength above 1, or with spots=remove if there are spots.
    has_defects = planner.spots == "remove" and summary.traits.impulsive > 0.5
    insisted = strength > 1 or has_defects
    missed = "" if insisted else guarding.missed_noise(in_view, summary)
    verdict = guarding.check(in_view, summary) if guarded and not insisted else guarding.Caution()
    if missed and guarding.is_unsure(summary):
        planner.doubts.append(missed)  # Alone, since the verdict may name another strength to try.
    else:
        planner.doubts += filter(None, [verdict.warning])
        planner.advice += filter(None, [missed])  # The model is sure that it is texture.

    if planner.spots == "keep":
        removing = pool(in_view, kind, shipped_model("remove"))[1]
        planner.advice += [SPOTS_ADVICE] * guarding.has_many_spots(summary, removing)

    finding = noise.describe() if noise.kind != "none" or not planner.findings else ""
    finding = "texture, or noise that it does not know" if missed else finding
    if has_defects:
        finding = "spots" if noise.kind == "none" else f"spots and {finding}"
    finding += "".join(f", {words}" for words in _words_for(kind)) if finding else ""
    if (summary.sigma < CHANGES_NOTHING and not insisted) or not np.ptp(survey.extent):
        planner.findings += [finding] * bool(finding)
        return
    named = {key: getattr(overrides, key) or found for key, found in _keys_of(kind).items()}
    named["colour"] = named["colour"] if kind.channels == 3 else None
    if neighbours == "auto":
        neighbours = helpful_neighbours(in_view, kind, shipped_model(planner.spots))
        planner.advice += [f"it uses {neighbours} pages on each side"] * bool(neighbours)
    keys["neighbours"] = neighbours if neighbours and survey.neighbours(1) else 0
    planner.add(
        finding, "blind", True, strength=round(strength * verdict.share, 4), **named, **keys
    )
    if kind.view.counts and survey.quantum:
        planner.advice.append(
            "whole numbers cannot hold so faint a result; --depth float keeps its fractions"
        )
    alone = not neighbours and noise.kind != "none"
    if alone and any(resembles(survey, other) for other in survey.neighbours(1)):
        planner.advice.append(
            "its pages resemble each other, so -f auto:neighbours=auto may clean them further"
        )


def _keys_of(kind: DataKind) -> dict[str, str | None]:
    """The values of `blind`'s keys that select this kind of data; None where it is ordinary."""
    view = kind.view
    return {
        "padding": "skip" if view.padding else None,
        "mosaic": "yes" if view.mosaic else None,
        "range": view.curve.transform if view.curve.transform in TRANSFORM_NAMES else None,
        "colour": "apart" if kind.channels == 3 and not kind.joint else None,
    }


def _words_for(kind: DataKind) -> list[str]:
    """Phrases that tell the user what is unusual about this kind of data."""
    view = kind.view
    words = {
        "in a raw mosaic of colours": view.mosaic,
        "in counts of a few photons": view.counts,
        "in channels that it cleans apart": kind.channels == 3 and not kind.joint,
        f"over a range that needs {TRANSFORM_NAMES.get(view.curve.transform)}": view.curve.transform
        in TRANSFORM_NAMES,
        "beside areas of one value that it leaves alone": view.padding,
    }
    return [text for text, holds in words.items() if holds]
