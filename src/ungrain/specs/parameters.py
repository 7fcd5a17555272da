"""The parameters and margins that several families share."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ungrain import windows
from ungrain.specs.declarations import Coefficients, Param, Span, Values

WIDEST_WINDOW = 1023
WIDEST_SLOW_WINDOW = 51
MOST_AUTO_NEIGHBOURS = 12
"""The most pages on each side that `neighbours=auto` uses. A stream is delayed by as many."""
LEVEL_BOUNDS = (0, 1e5)
POSITIVE_LEVEL_BOUNDS = (1e-6, 1e5)


def window_size(search: Sequence[int], widest: int = WIDEST_SLOW_WINDOW, least: int = 3) -> Param:
    """Describe a parameter that is a window's odd side. `tune` tries the sizes in `search`."""
    return Param("The window's side; wider smooths more.", (least, widest), search, odd=True)


def noise_multiple(help: str, factor: float, search: Span | tuple[()]) -> Param:
    """Describe a parameter in grey levels that defaults to `factor` times the estimated sigma."""
    return Param(
        f"{help} By default {factor:g} times the estimated noise.",
        POSITIVE_LEVEL_BOUNDS,
        search,
        levels=True,
        estimate=lambda survey, _: max(factor * survey.sigma, POSITIVE_LEVEL_BOUNDS[0]),
    )


def noise_sigma(search: Span | tuple[()]) -> Param:
    """Describe a parameter that is the noise's sigma in grey levels, estimated unless given."""
    return Param(
        "The noise's standard deviation; higher smooths more.",
        LEVEL_BOUNDS,
        search,
        levels=True,
        estimate=lambda survey, _: survey.sigma,
    )


def radius(values: Values) -> int:
    """The margin of a filter whose window, of side `size`, is centred on the pixel."""
    return values.size // 2


def page_radius(values: Values) -> int:
    """The most pages on each side that a filter with the key `neighbours` may read."""
    return MOST_AUTO_NEIGHBOURS if values.neighbours == "auto" else values.neighbours


def diameter(values: Values) -> int:
    """The margin of a filter that looks at every window that holds a pixel."""
    return values.size - 1


SigmaKey = Annotated[float, noise_sigma(Span(1, 150))]
ShapeKey = Annotated[windows.Shape, Param("The window's shape.")]
AxisKey = Annotated[windows.Axis, Param("The direction to filter along.")]
Trained = Annotated[Coefficients, Param("What `tune --reference` fitted, joined by colons.")]
HIGHEST_STRENGTH = 4
StrengthKey = Annotated[
    float, Param("0 changes nothing; above 1 smooths harder.", (0, HIGHEST_STRENGTH))
]
RemovedShareKey = Annotated[
    float, Param("The share of the pattern to remove. Above 1 is as 1.", (0, HIGHEST_STRENGTH))
]
NeighboursKey = Annotated[
    int, Param("How many pages of a stack to use on each side.", (0, 50), quiet=True)
]
NeighboursOrAutoKey = Annotated[
    int | Literal["auto"],
    Param(
        "How many pages of a stack to use on each side. With auto, as many as help.",
        (0, 50),
        quiet=True,
        words=("auto",),
    ),
]
