"""What a filter, a noise and their parameters are. `registry.py` declares and lists them."""

from __future__ import annotations

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from typing import Any, Literal

from ungrain.image.frozen import frozen
from ungrain.specs.survey import Survey
from ungrain.specs.training_pairs import Examples
from ungrain.specs.view import View
from ungrain.specs.weights import Weights

LARGEST_TILE = 2048
"""The side, in pixels, beyond which the engine does not let a tile grow."""

Values = types.SimpleNamespace
"""The values of one step's parameters, as attributes with their Python names."""
Domain = Literal["levels", "floats", "samples"]
"""The form in which a filter gets its samples. `TileFilter.domain` describes the three."""
Coefficients = tuple[float, ...]


@frozen
class Span:
    """A continuous range for `tune` to search."""

    low: float
    high: float


@frozen
class Param:
    """What a parameter means, what it may be, and where `tune` looks for its best value."""

    help: str
    bounds: tuple[float, float] = (0, math.inf)
    search: Span | Sequence[float | str] = ()
    odd: bool = False
    levels: bool = False
    """Whether its unit is made of grey levels, so that its meaning depends on the peak."""
    estimate: Callable[[Survey, Values], float | str] | None = None
    """A function that estimates the value from the image, when a spec leaves it out."""
    quiet: bool = False
    """Whether to omit the parameter even from a spec written in full, unless it was given."""
    words: tuple[str, ...] = ()
    """Words accepted besides numbers, such as "auto". The function gets them as strings."""


@frozen
class Parameter:
    """One parameter of a filter or a noise: its name, type and default, and its `Param`."""

    name: str
    kind: type
    """int, float, str, tuple or Weights; or object, for a number or a word as it was typed."""
    choices: tuple[str, ...]
    default: Any
    about: Param


@frozen
class Declaration:
    """The base class of filters and noises: a name, a function, and its parameters by spec key."""

    name: str
    function: Callable[..., Any]
    parameters: dict[str, Parameter]
    redeclare: Callable[[], Declaration] = field(compare=False, repr=False)
    """A picklable function that finds or makes this declaration in another process."""

    @property
    def description(self) -> str:
        return inspect.getdoc(self.function) or self.name

    @property
    def summary(self) -> str:
        return self.description.splitlines()[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a way to find the declaration, so that a worker uses its own copy of the code."""
        return self.redeclare, ()


@frozen
class Noise(Declaration):
    """A noise: a function from grey levels and a random generator to noisy grey levels."""

    strength: str
    """The key of the parameter that `snr=` stands in for."""
    whole: bool = False
    """Whether the function must get a whole page at once, and not a band of rows at a time."""


@frozen
class Filter(Declaration):
    """The base class of the three kinds of filter. Its callable fields take a step's `Values`."""

    check: Callable[[Values], str | None] = lambda _: None
    """Returns what is wrong with a combination of values, or None."""
    pages: Callable[[Values], int] = lambda _: 0
    """Returns how many neighbouring pages of a stack the filter reads on each side."""
    needs_rgb: bool = False
    """Whether the filter must see all three colours, even if `--channels` asks for luma or chroma.

    The engine then keeps only that part of its change.
    """
    needs_integers: Callable[[Values], bool] = lambda _: False
    """Returns whether the filter can take only rounded samples from black to white."""
    makes_tones: bool = False
    """Whether the result needs 8 bits even if the picture has fewer, as when dither is removed."""
    models: Callable[[Values], Sequence[str]] = lambda _: ()
    """Returns the names and checksums of the filter's trained weights, for the run's record."""
    reconstruction: bool = False
    """Whether the filter's paper leaves part of it undefined, so that this code is a best guess."""
    external: bool = False
    """Whether the filter runs an outside network or program. Only the command line may name one."""

    @property
    def surveys(self) -> bool:
        """Whether the filter examines its input through a `Survey`, and so reads it repeatedly."""
        return True

    @property
    def trained(self) -> bool:
        """Whether `tune` must fit the filter to examples before it can run."""
        return self.fine_tunes

    @property
    def fine_tunes(self) -> bool:
        """Whether training this filter fine-tunes a network's weights."""
        return any(parameter.kind is Weights for parameter in self.parameters.values())

    @property
    def summary(self) -> str:
        return super().summary + (" A reconstruction." if self.reconstruction else "")

    @property
    def built_in(self) -> bool:
        return self.function.__module__.startswith("ungrain.") and not self.external


@frozen
class TileFilter(Filter):
    """The ordinary kind of filter: a function from a padded tile to the filtered tile."""

    margin: Callable[[Values], int] = lambda _: 0
    """Returns how many pixels the filter reads beyond each side of its result."""
    joint: bool = False
    """Whether the function gets channels × rows × columns, and not one channel at a time."""
    whole: bool = False
    """Whether the function gets the whole picture as one tile, and never on two threads at once."""
    guide: Callable[[Values], str | None] | None = None
    """Returns the spec of a filter whose result the function gets as a second argument, or None."""
    sides: Callable[[Survey, Values], Mapping[str, object]] | None = None
    """Returns more keyword arguments for the function. Planes are cut to the same padded tile."""
    view: Callable[[Survey, Values], View] | None = None
    """Returns the `View` to filter in. Any side planes must come from `survey.seen(view)`."""
    domain: Callable[[Values], Domain] = lambda _: "levels"
    """Returns the form of the tile. "levels" are floats with black at 0 and white at 255.

    A filter with no unit of its own may ask for "floats" on any scale, or for the stored "samples"
    of any type.
    """
    grid: int = 1
    """The number of pixels on whose multiples the filter's tiles must start and end."""
    largest_tile: int = LARGEST_TILE
    """The side, in pixels, beyond which a tile would take too much memory."""
    compiled: Callable[[Values], Sequence[Any] | None] = lambda _: None
    """Returns the name and arguments of the core's equivalent kernel, or None if there is none."""
    fit: Callable[[Examples, Values], Coefficients] | None = None
    """Computes the filter's parameter `coefficients` from noisy and clean examples."""

    @property
    def surveys(self) -> bool:
        return bool(self.guide or self.sides or self.view)

    @property
    def trained(self) -> bool:
        return self.fit is not None


@frozen
class ComposedFilter(Filter):
    """A filter made of several steps: a function from a `Survey` to lazily computed planes."""


@frozen
class PlanningFilter(Filter):
    """A filter that chooses others: a function from a `Survey` to a spec or a `Plan`."""


def normalise(name: str) -> str:
    """A name or a key in its standard spelling: lower case, with hyphens for underscores."""
    return name.strip().lower().replace("_", "-")


def spec_key(argument: str) -> str:
    """A Python argument's name as a spec writes it: `lambda_` is `lambda`."""
    return normalise(argument.rstrip("_"))


def parameters_of(function: Callable[..., Any]) -> dict[str, Parameter]:
    """The arguments of `function` that are annotated with a `Param`, by their keys in a spec."""
    parameters = {}
    for argument in inspect.signature(function, eval_str=True).parameters.values():
        kind, *extras = typing.get_args(argument.annotation) or (None,)
        about = next((extra for extra in extras if isinstance(extra, Param)), None)
        if about is None:
            continue
        if typing.get_origin(kind) in (types.UnionType, typing.Union):
            kind = typing.get_args(kind)[0]
        choices = typing.get_args(kind) if typing.get_origin(kind) is Literal else ()
        kind = str if choices else typing.get_origin(kind) or kind
        if kind not in (int, float, str, tuple, Weights):
            raise TypeError(f"{argument.name} must be an int, a float or a Literal of strings")
        default = None if argument.default is argument.empty else argument.default
        if default is None and argument.default is argument.empty and not about.estimate:
            raise TypeError(f"{argument.name} needs a default or an estimate")
        parameter = Parameter(argument.name, kind, choices, default, about)
        parameters[spec_key(argument.name)] = parameter
    return parameters
