"""Automatic: for any picture whose noise you do not know. Start here."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from ungrain.blind.kinds import Kind
from ungrain.blind.temporal import resembles
from ungrain.filters import blind, guard, patterns
from ungrain.noise.analysis.specks import find_specks, is_scan
from ungrain.specs.parameters import STRONGEST, Neighbours, Strength, page_radius
from ungrain.specs.registry import Param, Values, image_filter
from ungrain.specs.spec import show
from ungrain.specs.survey import Plan, Survey

STRONGEST_UNDER_REPAIR = 22
"""Under stronger noise, one network does better than repairing first."""
BENDS = {"root": "a square root", "log": "a logarithm"}
NEIGHBOURS_ADVICE = "its pages resemble each other, so -f auto:neighbours=2 may clean them further"
COUNTS_ADVICE = "whole numbers cannot hold so faint a result; --depth float keeps its fractions"


@dataclass
class _Planner:
    """The steps so far, and the survey of what they leave."""

    survey: Survey
    strength: float
    filled: float = 0
    """The share of samples that were filled in. They make the noise read that much too low."""
    steps: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    def add(self, finding: str, name: str, last: bool = False, **keys: object) -> None:
        keys.setdefault("strength", self.strength)
        given = (k for k, v in keys.items() if v is not None and (k, v) != ("strength", 1))
        listed = ",".join(f"{key}={show(keys[key])}" for key in given)
        self.steps.append(f"{name}:{listed}" if listed else name)
        self.findings += [finding] * bool(finding)
        if not last:
            self.survey = self.survey.after(self.steps[-1])

    def plan(self) -> Plan:
        finding = f"found {' and '.join(self.findings) or 'no noise to speak of'}"
        return Plan("+".join(self.steps) or "none", finding, tuple(self.doubts), tuple(self.advice))


def _switch(help: str) -> Param:
    return Param(help, quiet=True)


@image_filter(plans=True, pages=page_radius, pass_search=())
def auto(
    survey: Survey,
    strength: Strength = 1.0,
    neighbours: Neighbours = 0,
    padding: blind.Padding = None,
    mosaic: blind.Mosaic = None,
    range: blind.Range = None,
    colour: blind.Colour = None,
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
) -> Plan:
    """Recognises the kind of data, measures the noise, and runs the best filters for it.

    Specks on a scan go to despeckle, stripes to destripe, waves to notch, salt and pepper to
    repair, and the rest to blind. It checks what that would remove, and backs off with a warning
    if that is the picture. Its choice may improve between releases.
    """
    planner = _Planner(survey, strength)
    if not strength:
        return Plan("none", "did nothing at strength 0")
    scanned = scan == "yes" or (scan is None and mosaic != "yes" and is_scan(survey))
    if scanned and _despeckle(planner):
        return planner.plan()
    if not planner.steps and _repair(planner):
        return planner.plan()
    overrides = Values(padding=padding, mosaic=mosaic, range=range, colour=colour)
    if patterns == "remove" and not scanned and not blind.kind_of(survey, overrides).view.mosaic:
        _remove_patterns(planner)
    _clean(planner, overrides, neighbours, guard == "on")
    return planner.plan()


def _despeckle(planner: _Planner) -> bool:
    """True if the page has two levels only, and so no other noise."""
    specks, sample = find_specks(planner.survey), planner.survey.sample(64)
    two_levels = not ((sample > sample.min()) & (sample < sample.max())).any()
    if specks.dark or specks.light:
        sizes = {"dark": specks.dark, "light": specks.light}
        planner.add("specks on a black-and-white page", "despeckle", two_levels, **sizes)
    return two_levels


def _repair(planner: _Planner) -> bool:
    """True if salt and pepper is the only noise."""
    noise = planner.survey.noise
    alone = noise.kind == "salt-pepper"
    if alone or (noise.marked and noise.sigma < STRONGEST_UNDER_REPAIR * noise.step):
        ends = {"black": noise.black, "white": noise.white}
        finding = f"salt and pepper in {noise.impulse_fraction:.1%} of the samples"
        planner.add(finding, "repair", alone, amount=noise.impulse_fraction, **ends)
        planner.filled = noise.impulse_fraction
    return alone


def _remove_patterns(planner: _Planner) -> None:
    if direction := patterns.sure_direction(planner.survey):
        lines = "columns and rows" if direction == "both" else direction
        planner.add(f"stripes along the {lines}", "destripe", direction=direction)
    if waves := patterns.interference(planner.survey):
        planner.add(f"a wave every {waves[0].period:.3g} pixels", "notch", peaks="pure")


def _clean(planner: _Planner, overrides: Values, neighbours: int, guarded: bool) -> None:
    survey = planner.survey
    kind, noise = blind.kind_of(survey, overrides), survey.noise
    verdict = guard.check(survey, kind) if guarded else guard.Verdict()
    strength = min(round(planner.strength * round(1 + planner.filled, 2), 6), STRONGEST)
    if verdict.share < 1:
        strength = round(strength * verdict.share, 2)
        planner.doubts.append(
            f"what it would remove {verdict.fault}, so it backed off to strength {strength:g}; "
            "-f auto:guard=off overrides that"
        )
    elif verdict.fault:
        planner.doubts.append(f"what it removed {verdict.fault}; check that it was noise")
    named = {key: getattr(overrides, key) or found for key, found in _keys_of(kind).items()}
    finding = noise.describe() if noise.kind != "none" or not planner.findings else ""
    finding += "".join(f", {words}" for words in _words_for(kind)) if finding else ""
    planner.add(finding, "blind", True, strength=strength, neighbours=neighbours or None, **named)
    planner.advice += [COUNTS_ADVICE] * bool(kind.view.counts and survey.quantum)
    alone = not neighbours and noise.kind != "none"
    if alone and any(resembles(survey, other) for other in survey.neighbours(1)):
        planner.advice.append(NEIGHBOURS_ADVICE)


def _keys_of(kind: Kind) -> dict[str, str | None]:
    """The keys of `blind` for whatever is out of the ordinary."""
    view = kind.view
    return {
        "padding": "skip" if view.padding else None,
        "mosaic": "yes" if view.mosaic else None,
        "range": view.curve.bend if view.curve.bend in BENDS else None,
        "colour": "apart" if kind.unrelated else None,
    }


def _words_for(kind: Kind) -> list[str]:
    view = kind.view
    words = {
        "in a raw mosaic of colours": view.mosaic,
        "in counts of a few photons": view.counts,
        "in channels that it cleans apart": kind.unrelated,
        f"over a range that needs {BENDS.get(view.curve.bend)}": view.curve.bend in BENDS,
        "beside areas of one value that it leaves alone": view.padding,
    }
    return [text for text, holds in words.items() if holds]
