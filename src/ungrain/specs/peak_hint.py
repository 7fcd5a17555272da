"""The hint for a spec whose grey levels are too coarse for the image that it meets."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ungrain.depth import Peak
from ungrain.page import Page, scale_of
from ungrain.spec import Step


def peak_advice(
    name: str, page: Page, steps: Iterable[Step[Any]], peak: Peak, searched: bool = False
) -> list[str]:
    """One line if few of the page's bits are used and a grey level is fixed, or `searched` for."""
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
