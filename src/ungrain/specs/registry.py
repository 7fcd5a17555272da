"""What a filter, a noise and their parameters are, and the catalogues that hold them."""

from __future__ import annotations

import importlib
import inspect
import math
import types
import typing
import warnings
from collections.abc import Callable, Iterable, Iterator, KeysView, Mapping, Sequence
from typing import Any, Generic, Literal, TypeVar

from ungrain.errors import UngrainWarning, UsageError
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.survey import Survey
from ungrain.specs.training_pairs import Examples
from ungrain.specs.view import View
from ungrain.specs.weights import Weights

MAX_PASSES = 100
LARGEST_TILE = 2048
PLUGIN_GROUP = "ungrain.filters"

Values = types.SimpleNamespace
Domain = Literal["levels", "floats", "samples"]
Coefficients = tuple[float, ...]
Function = TypeVar("Function", bound=Callable[..., Any])
T = TypeVar("T")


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
    """Its value for the image in hand, when a spec leaves it out."""
    quiet: bool = False
    """Whether a spec that is written out in full still omits it, unless it was given."""


@frozen
class Parameter:
    """A `Param`, with what the function's signature says about it."""

    name: str
    kind: type
    choices: tuple[str, ...]
    default: Any
    about: Param


@frozen
class Declaration:
    """What filters and noises share: a name, a function, and its parameters by their keys."""

    name: str
    function: Callable[..., Any]
    parameters: dict[str, Parameter]

    @property
    def description(self) -> str:
        return inspect.getdoc(self.function) or self.name

    @property
    def summary(self) -> str:
        return self.description.splitlines()[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled by name, so that a worker uses its own copy of the code."""
        return _look_up, (isinstance(self, Noise), self.name, PLUGIN_FILES)


@frozen
class Filter(Declaration):
    """A filter as `image_filter` declared it, which explains these fields."""

    margin: Callable[[Values], int]
    domain: Callable[[Values], Domain]
    joint: bool
    grid: int
    largest_tile: int
    guide: Callable[[Values], str | None]
    compiled: Callable[[Values], Sequence[Any] | None]
    check: Callable[[Values], str | None]
    fit: Callable[[Examples, Values], Coefficients] | None
    plans: bool
    composes: bool
    needs_rgb: bool
    makes_tones: bool
    models: Callable[[Values], Sequence[str]]
    reconstruction: bool
    pages: Callable[[Values], int]
    sides: Callable[[Survey, Values], Mapping[str, object]] | None
    view: Callable[[Survey, Values], View] | None
    surveys: bool
    """Whether it reads its input through a survey as well as tile by tile."""

    @property
    def trained(self) -> bool:
        return self.fit is not None or self.fine_tunes

    @property
    def fine_tunes(self) -> bool:
        return any(parameter.kind is Weights for parameter in self.parameters.values())

    @property
    def summary(self) -> str:
        return super().summary + (" A reconstruction." if self.reconstruction else "")

    @property
    def built_in(self) -> bool:
        return self.function.__module__.startswith("ungrain.")


@frozen
class Noise(Declaration):
    strength: str
    """The parameter that `snr=` stands in for."""


Entry = TypeVar("Entry", bound=Declaration)


def normalise(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def nearest(word: str, known: Iterable[str]) -> str:
    """A question that offers the closest of `known`, or nothing if none is close."""
    import difflib

    matches = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f" Did you mean '{matches[0]}'?" if matches else ""


class Catalogue(Generic[Entry]):
    """Declarations by name. Their modules, and plug-ins, load only when they may matter."""

    def __init__(self, noun: str, package: str, plugin_group: str | None = None) -> None:
        self.noun = noun
        self.entries: dict[str, Entry] = {}
        self._package, self._plugin_group = package, plugin_group

    def add(self, entry: Entry) -> None:
        built_in = entry.function.__module__.startswith(f"{self._package}.")
        if entry.name in (self.entries if built_in else self.names()):
            raise UsageError(f"a {self.noun} named '{entry.name}' exists; choose another name")
        self.entries[entry.name] = entry

    def _modules(self) -> list[str]:
        return [
            f"{self._package}.{name}" for name in importlib.import_module(self._package).FAMILIES
        ]

    def names(self, until: str | None = None) -> KeysView[str]:
        """The built-in ones, or enough of them to hold `until`, and the plug-ins known so far."""
        for module in self._modules():
            if until not in self.entries:
                importlib.import_module(module)
        return self.entries.keys()

    def __iter__(self) -> Iterator[Entry]:
        """By family, whatever was loaded first, and then the plug-ins."""
        self.names()
        self._load_plugins()
        order = {module: place for place, module in enumerate(sorted(self._modules()))}
        entries = self.entries.values()
        return iter(
            sorted(entries, key=lambda each: order.get(each.function.__module__, len(order)))
        )

    def __getitem__(self, name: str) -> Entry:
        key = normalise(name)
        if key not in self.entries and key not in self.names(until=key):
            self._load_plugins()
        if key not in self.entries:
            other = NOISES if self.noun == "filter" else FILTERS
            hint = f" It is a {other.noun}." if key in other.names() else nearest(key, self.entries)
            hint += f" `ungrain {self.noun}s` lists them all."
            raise UsageError(f"there is no {self.noun} '{name}'.{hint}")
        return self.entries[key]

    def _load_plugins(self) -> None:
        group, self._plugin_group = self._plugin_group, None
        if group is None:
            return
        from importlib.metadata import entry_points

        for point in sorted(entry_points(group=group), key=lambda point: point.name):
            try:
                point.load()
            except (Exception, SystemExit) as error:
                message = f"plug-in '{point.name}' failed to load and is left out: {error!r}"
                warnings.warn(message, UngrainWarning, stacklevel=2)


FILTERS: Catalogue[Filter] = Catalogue("filter", "ungrain.filters", PLUGIN_GROUP)
NOISES: Catalogue[Noise] = Catalogue("noise", "ungrain.noise")


PLUGIN_FILES: dict[str, bytes] = {}
"""The source of each loose file that has been run, by its path. Workers are sent it."""


def _look_up(noise: bool, name: str, plugin_files: Mapping[str, bytes]) -> Declaration:
    for path, source in plugin_files.items():
        importlib.import_module("ungrain.specs.plugins").run(path, source)
    return NOISES[name] if noise else FILTERS[name]


def image_filter(
    *,
    margin: int | Callable[[Values], int] = 0,
    name: str | None = None,
    passes: int = 1,
    pass_search: Sequence[int] = (1, 2, 3, 4),
    domain: Domain | Callable[[Values], Domain] = "levels",
    joint: bool = False,
    grid: int = 1,
    largest_tile: int = LARGEST_TILE,
    guide: Callable[[Values], str] | None = None,
    compiled: Callable[[Values], Sequence[Any] | None] | None = None,
    check: Callable[[Values], str | None] | None = None,
    fit: Callable[[Examples, Values], Coefficients] | None = None,
    plans: bool = False,
    composes: bool = False,
    needs_rgb: bool = False,
    makes_tones: bool = False,
    models: Callable[[Values], Sequence[str]] = lambda _: (),
    reconstruction: bool = False,
    pages: int | Callable[[Values], int] = 0,
    sides: Callable[[Survey, Values], Mapping[str, object]] | None = None,
    view: Callable[[Survey, Values], View] | None = None,
) -> Callable[[Function], Function]:
    """Declare a filter: a function from a padded tile, and its parameters, to the filtered tile.

    margin: how many pixels it reads beyond each side of its result.
    passes, pass_search: the default number of passes, and the numbers that `tune` tries.
    domain: "levels" is floats with black at 0 and white at 255. A filter with no unit of its own
        may ask for "floats", on any scale; or for "samples" of any type, if it converts them
        itself or only picks.
    joint: it gets channels × rows × columns, not one channel at a time.
    grid: its tiles must start and end on multiples of this.
    largest_tile: the side beyond which a tile would take too much memory.
    guide: the spec of a filter whose result it gets as a second argument.
    compiled: the name and arguments of the core's kernel for these values, if it has one.
    check: what is wrong with a combination of values, if anything.
    fit: makes its `coefficients` from noisy and clean examples.
    plans: it gets a survey in place of a tile, and returns the spec to run, or a `Plan`.
    composes: it gets a survey in place of a tile, and returns planes made with `survey.planes`.
    needs_rgb: under `--channels` it still sees all three, and only part of its change is kept.
    makes_tones: from a picture of fewer than 8 bits, its result gets 8.
    models: the names and checksums of its trained weights, for a record of what ran.
    pages: how many pages it reads on each side of its own. Its tile then has a first axis of
        pages; but one with a survey asks the survey for those that it wants.
    sides: further arguments by name. Those that are planes, such as the survey's `guide(spec)` or
        `valid`, are cut to the same padded tile.
    view: how the picture is to be shown to it. Its side planes must come from `survey.seen(view)`.
    """

    def declare(function: Function) -> Function:
        parameters = _parameters(function)
        repeat = Param("How many times to apply it.", (1, MAX_PASSES), pass_search)
        parameters["passes"] = Parameter("passes", int, (), passes, repeat)
        FILTERS.add(
            Filter(
                normalise(name or function.__name__),
                function,
                parameters,
                margin=_per_values(margin),
                domain=_per_values(domain),
                joint=joint,
                grid=grid,
                largest_tile=largest_tile,
                guide=guide or _nothing,
                compiled=compiled or _nothing,
                check=check or _nothing,
                fit=fit,
                plans=plans,
                composes=composes,
                needs_rgb=needs_rgb,
                makes_tones=makes_tones,
                models=models,
                reconstruction=reconstruction,
                pages=_per_values(pages),
                sides=sides,
                view=view,
                surveys=bool(plans or composes or guide or sides or view),
            )
        )
        return function

    return declare


def noise_model(strength: str) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    """Declare a noise: a function from grey levels, a generator and its parameters to levels."""

    def declare(function: Callable[..., Array]) -> Callable[..., Array]:
        parameters = _parameters(function)
        ratio = Param(f"The signal-to-noise ratio in dB, in place of {strength}.", (-60, 120))
        parameters["snr"] = Parameter("snr", float, (), None, ratio)
        NOISES.add(Noise(normalise(function.__name__), function, parameters, strength))
        return function

    return declare


def spec_key(argument: str) -> str:
    """A Python argument's name as a spec writes it: `lambda_` is `lambda`."""
    return normalise(argument.rstrip("_"))


def _nothing(_: Values) -> None:
    return None


def _per_values(setting: T | Callable[[Values], T]) -> Callable[[Values], T]:
    return setting if callable(setting) else lambda _: setting


def _parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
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
