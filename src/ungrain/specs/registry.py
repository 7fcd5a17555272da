"""The catalogues of filters and noises, and the decorators that add to them."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Callable, Iterable, Iterator, KeysView, Sequence
from typing import Any, Generic, TypeVar

from ungrain.errors import UngrainWarning, UsageError
from ungrain.specs.declarations import (
    ComposedFilter,
    Declaration,
    Filter,
    Noise,
    Param,
    Parameter,
    PlanningFilter,
    TileFilter,
    Values,
    normalise,
    parameters_of,
)
from ungrain.specs.declarations import Span as Span  # Plug-ins may import it from here.

MAX_PASSES = 100
PLUGIN_GROUP = "ungrain.filters"
NETWORK_SUFFIX = ".onnx"

Function = TypeVar("Function", bound=Callable[..., Any])
Entry = TypeVar("Entry", bound=Declaration)


def nearest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest of `known` to `word`, or "" if none is close."""
    import difflib

    matches = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f" Did you mean '{matches[0]}'?" if matches else ""


class Catalogue(Generic[Entry]):
    """The filters or the noises, by name. Modules and plug-ins are imported only when needed."""

    def __init__(self, noun: str, package: str, plugin_group: str | None = None) -> None:
        self.noun = noun
        self.entries: dict[str, Entry] = {}
        self._package, self._plugin_group = package, plugin_group

    def add(self, entry: Entry) -> None:
        built_in = entry.function.__module__ in self._modules()
        if entry.name in (self.entries if built_in else self.names()):
            raise UsageError(f"a {self.noun} named '{entry.name}' exists; choose another name")
        self.entries[entry.name] = entry

    def _modules(self) -> list[str]:
        return [
            f"{self._package}.{name}" for name in importlib.import_module(self._package).FAMILIES
        ]

    def names(self, until: str | None = None) -> KeysView[str]:
        """The names of the built-in entries and of the plug-ins that have been loaded so far.

        With `until`, it stops importing built-in modules once that name is known.
        """
        for module in self._modules():
            if until not in self.entries:
                importlib.import_module(module)
        return self.entries.keys()

    def __iter__(self) -> Iterator[Entry]:
        """Load every entry, and iterate over them: the built-in ones by module, then plug-ins."""
        self.names()
        self._load_plugins()
        order = {module: place for place, module in enumerate(sorted(self._modules()))}
        entries = self.entries.values()
        return iter(
            sorted(entries, key=lambda each: order.get(each.function.__module__, len(order)))
        )

    def __getitem__(self, name: str) -> Entry:
        """The entry of this name, loading its module if need be. `@FILE.onnx` names a network."""
        if self.noun == "filter" and name.startswith("@") and is_network(name):
            return importlib.import_module(f"{self._package}.onnx").declare(name[1:])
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
"""The source of each `--plugin` file that has been run, by its path. Workers are sent it."""


def is_network(path: str) -> bool:
    """Whether `@path` in a spec names an ONNX model, and not a saved filter."""
    return path.lower().endswith(NETWORK_SUFFIX)


def _look_up(noun: str, name: str) -> Declaration:
    return NOISES[name] if noun == "noise" else FILTERS[name]


def declaration(
    kind: type[Filter],
    function: Callable[..., Any],
    name: str | None = None,
    passes: int = 1,
    pass_search: Sequence[int] = (),
    **fields: Any,
) -> Filter:
    """Build a `kind` of filter from `function`, with the key `passes` added. It is not registered.

    `fields` are those of `kind`. For `margin`, `pages` and `domain`, a constant may stand in for a
    function of the step's values.
    """
    name, parameters = normalise(name or function.__name__), parameters_of(function)
    repeat = Param("How many times to apply it.", (1, MAX_PASSES), pass_search)
    parameters["passes"] = Parameter("passes", int, (), passes, repeat)
    given = {key: value for key, value in fields.items() if value is not None}
    for key in {"margin", "pages", "domain"} & given.keys():
        if not callable(given[key]):
            given[key] = lambda _, constant=given[key]: constant
    return kind(name, function, parameters, functools.partial(_look_up, "filter", name), **given)


def _declaring(kind: type[Filter], **fields: Any) -> Callable[[Function], Function]:
    """A decorator that adds a function to `FILTERS`, and returns it unchanged."""

    def declare(function: Function) -> Function:
        FILTERS.add(declaration(kind, function, **fields))
        return function

    return declare


def image_filter(
    *,
    margin: int | Callable[[Values], int] = 0,
    name: str | None = None,
    passes: int = 1,
    pass_search: Sequence[int] = (1, 2, 3, 4),
    joint: bool = False,
    whole: bool = False,
    check: Callable[[Values], str | None] | None = None,
    **more: Any,
) -> Callable[[Function], Function]:
    """Declare a filter: a function from a padded tile, and its parameters, to the filtered tile.

    The tile is one channel as read-only floats, with black at 0 and white at 255.

    Parameters
    ----------
    margin
        How many pixels it reads beyond each side of its result; or a function that gives this
        from the parameters' values.
    name
        Its name in a spec, if that is not the function's own.
    passes, pass_search
        How many times it runs by default, and the numbers of passes that `tune` tries.
    joint
        Give it channels × rows × columns, and not one channel at a time.
    whole
        Give it the whole picture in place of tiles, and never call it on two threads at once.
    check
        A function that says what is wrong with a combination of values, or returns None.
    **more
        Any other field of `TileFilter`, such as `guide`, `pages` or `sides`.
    """
    # Released plug-ins declare the other two kinds of filter with these keywords.
    plans, composes = more.pop("plans", False), more.pop("composes", False)
    shared = {"name": name, "passes": passes, "pass_search": pass_search, "check": check}
    if plans or composes:
        more = {key: x for key, x in more.items() if key in Filter.__dataclass_fields__}
        return _declaring(PlanningFilter if plans else ComposedFilter, **shared, **more)
    return _declaring(TileFilter, margin=margin, joint=joint, whole=whole, **shared, **more)


def composed_filter(*, name: str | None = None, **more: Any) -> Callable[[Function], Function]:
    """Declare a filter of several steps: a function from a `Survey` to the filtered planes.

    It builds those planes with `survey.planes`, so that they are still computed tile by tile.
    `more` sets any field of `Filter`, such as `models` or `pages`.
    """
    return _declaring(ComposedFilter, name=name, **more)


def planning_filter(*, name: str | None = None, **more: Any) -> Callable[[Function], Function]:
    """Declare a filter that chooses others: a function from a `Survey` to a spec or a `Plan`.

    `more` sets any field of `Filter`, such as `models` or `pages`.
    """
    return _declaring(PlanningFilter, name=name, **more)


def noise_model(strength: str, whole: bool = False) -> Callable[[Function], Function]:
    """Declare a noise: a function from grey levels, a generator and its parameters to levels.

    `strength` and `whole` are the fields of `Noise`.
    """

    def declare(function: Function) -> Function:
        name, parameters = normalise(function.__name__), parameters_of(function)
        ratio = Param(f"The signal-to-noise ratio in dB, in place of {strength}.", (-60, 120))
        parameters["snr"] = Parameter("snr", float, (), None, ratio)
        redeclare = functools.partial(_look_up, "noise", name)
        NOISES.add(Noise(name, function, parameters, redeclare, strength, whole))
        return function

    return declare
