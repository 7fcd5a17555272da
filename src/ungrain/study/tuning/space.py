"""The parameters of a chain that a search may move."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.specs.declarations import Span
from ungrain.specs.spec import Chain, show, untrained

MAX_GRID = 2000
MAX_CONTINUOUS = 8


@frozen
class Dimension:
    """One parameter of a chain that is searched, over a list of values or a continuous span."""

    step: int
    """The index in the chain of the step that has the parameter."""
    key: str
    name: str
    search: Span | tuple[Any, ...]
    bounds: tuple[float, float]
    """The least and greatest values that the parameter allows, which may lie beyond the search."""
    by_hand: bool
    """Whether the user's spec gave the search, and not the filter's declaration."""

    @property
    def options(self) -> tuple[Any, ...]:
        """The values on the grid; none if the axis is continuous."""
        return () if isinstance(self.search, Span) else self.search

    @property
    def ends(self) -> tuple[Any, Any]:
        if isinstance(self.search, Span):
            return self.search.low, self.search.high
        return min(self.search), max(self.search)

    def at(self, position: float) -> float:
        """Return the value at `position`, from 0 to 1, along the span, to four significant digits.

        The scale is logarithmic if the span is above 0, and linear otherwise.
        """
        low, high = self.ends
        value = low * (high / low) ** position if low > 0 else low + (high - low) * position
        return float(min(max(float(f"{value:.4g}"), low), high))

    def position(self, value: float) -> float:
        """Return where `value` lies along the span, from 0 to 1: the inverse of `at`."""
        low, high = self.ends
        value = min(max(value, low), high)
        return math.log(value / low, high / low) if low > 0 else (value - low) / (high - low)

    def bound_note(self, value: Any) -> str | None:
        """Return advice to widen the search if `value` is at an end that can move, or None."""
        low, high = self.ends
        if value is None or isinstance(value, str) or low == high:
            return None
        near = isinstance(self.search, Span) and self.position(value)
        at_low = value == low if near is False else near < 0.01
        at_high = value == high if near is False else near > 0.99
        # The built-in grids start at the smallest value that is of any use.
        at_low = at_low and low > self.bounds[0] and (self.by_hand or not self.options)
        if not (at_low or (at_high and high < self.bounds[1])):
            return None
        return (
            f"the best {self.name}, {show(value)}, lies on the {'lower' if at_low else 'upper'} "
            f"bound of its search; widen it with {self.key}=LOW..HIGH"
        )


def axes_of(chain: Chain) -> list[Dimension]:
    """Return the parameters to search in a chain.

    They are those that the spec gives a range or a list, and those that it leaves out and the
    filter declares a search for. A step that is already trained has none.
    """
    axes = []
    for index, step in enumerate(chain):
        if step.entry.trained and step["coefficients"]:
            continue
        for key, parameter in step.entry.parameters.items():
            search = step.searches.get(key, parameter.about.search)
            if search and key not in step.given:
                name = key if len(chain) == 1 else f"{step.entry.name} {key}"
                search = search if isinstance(search, Span) else tuple(search)
                axes.append(
                    Dimension(
                        index, key, name, search, parameter.about.bounds, key in step.searches
                    )
                )
    return axes


def with_values(chain: Chain, axes: Sequence[Dimension], values: Sequence[Any]) -> Chain:
    steps = list(chain)
    for axis, value in zip(axes, values, strict=True):
        steps[axis.step] = steps[axis.step].updated(**{axis.key: value})
    return tuple(steps)


def check_search(chain: Chain, blind: bool = False) -> None:
    """Refuse a search that cannot be made, or would not end in reasonable time."""
    for step in untrained(chain) if blind else ():
        raise UsageError(f"{step.entry.name} learns from a clean image; add --reference CLEAN")
    axes = axes_of(chain)
    # The last step's passes build on each other, so they come almost free.
    costly = (axis for axis in axes if (axis.step, axis.key) != (len(chain) - 1, "passes"))
    points = math.prod(len(axis.options) or 1 for axis in costly)
    continuous = sum(not axis.options for axis in axes)
    if points > MAX_GRID or continuous > MAX_CONTINUOUS:
        raise UsageError(
            f"this search has {points:,} grid points and {continuous} continuous parameters, and "
            f"the limit is {MAX_GRID:,} and {MAX_CONTINUOUS}; hold some by giving their values"
        )
