"""Hints for a spec that is valid, but probably in other units than its author had in mind."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ungrain.image.depth import LEVELS, Peak
from ungrain.image.page import Page, scale_of
from ungrain.specs.declarations import Noise
from ungrain.specs.spec import Step, show

WIDEST_LIKELY_BLUR = 5
"""The sigma, in pixels, from which a Gaussian blur wipes out the picture and is rarely meant."""


def unit_advice(steps: Iterable[Step[Any]]) -> list[str]:
    """Return a hint for each value in these steps that seems to be given in the wrong unit."""
    lines = (
        f"{step.entry.name}: {doubt}"
        for step in steps
        for key, value in step.given.items()
        if not isinstance(value, str) and (doubt := _unit_doubt(step, key, value))
    )
    return list(dict.fromkeys(lines))


def _unit_doubt(step: Step[Any], key: str, value: Any) -> str | None:
    """The hint for one value that seems to be in the wrong unit, or None."""
    parameter, typed = step.entry.parameters[key], f"{key}={show(value)}"
    # A coefficient such as rational's k depends on the scale too, but is no number of levels.
    if parameter.about.levels and (parameter.default is None or parameter.default >= 1):
        scale = f"{typed} is on a scale of 0–255 at every depth"
        if 0 < value < 1:
            return f"{scale}; for {value:g} of white, write {key}={value * LEVELS:.4g}"
        if value > LEVELS and key == "sigma":
            return f"{scale}; for {value:g} of 65535, write {key}={value * LEVELS / 65535:.4g}"
    elif key == "sigma" and isinstance(step.entry, Noise):
        if value > 1 and step.entry.name in ("speckle", "multiplicative"):
            share = f"{value / LEVELS:.2g}"
            return f"{typed} is a share of each value; for {value:g} levels at white, write {share}"
    elif key == "sigma" and step.entry.name == "gaussian" and value >= WIDEST_LIKELY_BLUR:
        return (
            f"{typed} is the blur's width in pixels, not the noise's strength; "
            f"for noise of that strength, try -f nlm:{typed}, or leave -f out"
        )
    return None


def peak_advice(
    name: str, page: Page, steps: Iterable[Step[Any]], peak: Peak, searched: bool = False
) -> list[str]:
    """Suggest `--peak` if a page uses so few of its bits that grey levels are too coarse for it.

    Returns one line, which calls the page `name`, or none. It applies only if a parameter in grey
    levels has a fixed value or, with `searched`, is to be tuned.
    """
    depth = page.depth
    fixed = any(
        parameter.about.levels and (step[key] or (searched and parameter.about.search))
        for step in steps
        for key, parameter in step.entry.parameters.items()
    )
    if not fixed or peak is not None or depth.bits <= 8 or depth.is_float or depth.maxval:
        return []
    used = scale_of([page], "auto").peak
    if 4 * used > scale_of([page]).peak:
        return []
    return [
        f"{name}: its samples use {int(used).bit_length()} of {depth.bits} bits, so the spec's "
        f"grey levels are too coarse for it; try --peak {used:.0f} or --peak auto"
    ]
