"""Parses specs, the text `name:key=value,…+name…`, into checked steps, and writes them back."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import field, replace
from typing import Any, Generic

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.specs.declarations import (
    Declaration,
    Filter,
    Noise,
    Parameter,
    Span,
    Values,
    normalise,
)
from ungrain.specs.registry import FILTERS, NOISES, Catalogue, Entry, nearest
from ungrain.specs.weights import Weights

MAX_CHAIN_PASSES = 200
MAX_SWEEP = 500
TRUE_SIGMA = "true"
"""The value of `sigma=true`, until `compare` replaces it with the column's real sigma."""
# A plus joins steps unless it is a number's sign or its exponent's.
_JOIN = re.compile(r"(?<![=:/])(?<!\.\.)(?<![\d.][eE])\+|\+(?![\d.])")
_DECIMAL_COMMA = re.compile(r"(=\d+),(?=\d+(,\D|$))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


@frozen
class Step(Generic[Entry]):
    """One filter or noise in a chain, with the values that its spec gave."""

    entry: Entry
    given: dict[str, Any] = field(default_factory=dict)
    searches: dict[str, Span | tuple[Any, ...]] = field(default_factory=dict)
    """The ranges (`a..b`) and lists (`a/b/c`) that the spec gave in place of values, by key."""
    file: str | None = field(default=None, compare=False)
    """The saved filter or the model that `@FILE` read this step from."""

    def __getitem__(self, key: str) -> Any:
        return self.given.get(key, self.entry.parameters[key].default)

    @property
    def values(self) -> Values:
        """Every parameter's value, by its Python name. One that is to be estimated is None."""
        return Values(**{p.name: self[key] for key, p in self.entry.parameters.items()})

    def updated(self, **given: Any) -> Step[Entry]:
        """Copy this step with these values set, in place of any range or list for the same keys."""
        searches = {key: search for key, search in self.searches.items() if key not in given}
        return replace(self, given={**self.given, **given}, searches=searches)

    def text(self, full: bool = True) -> str:
        """Write this step as a spec: with its defaults if `full`, else with only the given keys."""
        if full and self.entry.name == "none":
            return "none"
        chosen = {
            key: self[key]
            for key, parameter in self.entry.parameters.items()
            if key in self.given or (full and not parameter.about.quiet)
        }
        if isinstance(self.entry, Noise) and "snr" in self.given:
            chosen.pop(self.entry.strength, None)
        path = getattr(chosen.get("coefficients"), "path", None)
        if path or not full:
            chosen.pop("coefficients", None)
        if path:
            chosen.pop("steps", None)
        pairs = {key: show(value) for key, value in chosen.items() if value not in (None, ())}
        for key, search in self.searches.items():
            if isinstance(search, Span):
                pairs[key] = f"{show(search.low)}..{show(search.high)}"
            else:
                pairs[key] = "/".join(map(show, search))
        listed = ",".join(f"{key}={value}" for key, value in pairs.items())
        name = f"@{path}" if path else self.entry.name
        return f"{name}:{listed}" if listed else name


Chain = tuple[Step[Filter], ...]
NoiseChain = tuple[Step[Noise], ...]


def show(value: Any) -> str:
    """Format a value as the shortest spec text that parses back to it."""
    if isinstance(value, tuple):
        return ":".join(map(show, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def text_of(chain: Iterable[Step[Entry]], full: bool = True) -> str:
    """Write a chain as a spec: with its defaults if `full`, else with only the given keys."""
    return "+".join(step.text(full) for step in chain)


def split(spec: str) -> list[str]:
    """Split a spec into its steps' texts, at each plus sign that is not part of a number."""
    return _JOIN.split(spec)


def parse_steps(spec: str) -> Chain:
    """Parse a spec into filter steps. Each value is checked alone; `checked` tests combinations."""
    return tuple(parse_step(part, FILTERS) for part in split(spec))


def swept(spec: str) -> list[str]:
    """Expand a spec into one spec for each combination of the values that it lists as `a/b/c`."""
    return combinations([("", part) for part in split(spec)])


def combinations(parts: Sequence[tuple[str, str]]) -> list[str]:
    """Expand steps into one spec for each combination of the values that they list as `a/b/c`.

    Each of `parts` is one step: a prefix to leave alone, such as a path, and the text to expand.
    """
    pieces: list[Sequence[str]] = []
    for fixed, text in parts:
        cut = re.split(r"(?<==)([^,]*/[^,]*)", text)
        pieces += [["+"], [fixed], *(x.split("/") if i % 2 else [x] for i, x in enumerate(cut))]
    if (count := math.prod(map(len, pieces))) > MAX_SWEEP:
        spec = "+".join(map("".join, parts))
        raise UsageError(f"{spec} has {count:,} combinations, and the limit is {MAX_SWEEP}")
    return list(dict.fromkeys("".join(each) for each in itertools.product(*pieces[1:])))


def wants_true_sigma(step: Step[Filter]) -> bool:
    """Whether the step was given `sigma=true`."""
    return step.given.get("sigma") == TRUE_SIGMA


def checked(
    steps: Sequence[Step[Filter]], *, searchable: bool = False, comparing: bool = False
) -> Chain:
    """Return `steps` as a chain, or raise UsageError if their values conflict or pass a limit.

    Ranges and lists are allowed only if `searchable`, and `sigma=true` only if `comparing`.
    """
    for step in steps:
        if wants_true_sigma(step):
            if not comparing:
                raise UsageError(
                    f"{step.entry.name}: only `compare` knows sigma=true; give a number"
                )
            step = step.updated(sigma=1.0)
        if step.searches and not searchable:
            key = next(iter(step.searches))
            raise UsageError(f"{step.entry.name}: give {key} one value, or use `tune` or `preview`")
        if not step.searches and (problem := step.entry.check(step.values)):
            raise UsageError(f"{step.entry.name}: {problem}")
    if sum(step["passes"] for step in steps) > MAX_CHAIN_PASSES:
        raise UsageError(f"a chain may have at most {MAX_CHAIN_PASSES} passes in all; shorten it")
    return tuple(steps)


def parse_noises(specs: str | Sequence[str]) -> NoiseChain:
    text = specs if isinstance(specs, str) else "+".join(specs)
    steps = tuple(parse_step(part, NOISES) for part in split(text))
    for step in steps:
        if step.searches:
            raise UsageError(
                f"{step.entry.name}: a noise takes single values; `compare` sweeps a/b/c"
            )
        if {"snr", step.entry.strength} <= step.given.keys():
            raise UsageError(f"{step.entry.name}: give snr or {step.entry.strength}, not both")
    return steps


def untrained(chain: Chain) -> list[Step[Filter]]:
    """The steps of a chain that need training and have no coefficients yet."""
    return [step for step in chain if step.entry.trained and not step["coefficients"]]


def require_trained(chain: Chain) -> None:
    for step in untrained(chain):
        file = "trained.npz" if step.entry.fine_tunes else "trained.json"
        raise UsageError(
            f"{step.entry.name} must be trained first: ungrain tune NOISY -f {step.text(False)} "
            f"--reference CLEAN --save {file}\nThen use it with -f @{file}"
        )


def parse_step(text: str, catalogue: Catalogue[Entry]) -> Step[Entry]:
    name, _, listed = text.partition(":")
    if not name.strip():
        raise UsageError(f"a {catalogue.noun}'s name is missing; write name:key=value,key=value")
    if (pointed := _DECIMAL_COMMA.sub(r"\1.", text)) != text:
        raise UsageError(f"{text}: commas separate keys; for a decimal number, write {pointed}")
    return with_keys(catalogue[name], listed, catalogue)


def with_keys(entry: Entry, listed: str, catalogue: Catalogue[Entry]) -> Step[Entry]:
    """Make a step of `entry` from `listed`, the `key=value,key=value` part of a spec."""
    step = Step(entry)
    for pair in filter(str.strip, listed.split(",")):
        written, equals, value = pair.partition("=")
        key = normalise(written)
        key = "neighbours" if key == "neighbors" and key not in step.entry.parameters else key
        if not equals:
            raise UsageError(f"{step.entry.name}: '{pair}' is not key=value; {_keys(step)}")
        if key not in step.entry.parameters:
            raise UsageError(_unknown_key(step, key, catalogue))
        if key in step.given or key in step.searches:
            raise UsageError(f"{step.entry.name}: {key} is given twice; keep one")
        try:
            _assign(step, key, value.strip())
        except UsageError as error:
            raise UsageError(f"{step.entry.name}: {key} {error}") from None
    return step


def _keys(step: Step[Entry]) -> str:
    """The phrase of an error message that lists a step's keys."""
    return f"its keys are {', '.join(step.entry.parameters)}"


def _unknown_key(step: Step[Entry], key: str, catalogue: Catalogue[Entry]) -> str:
    """The error message for a key that a step lacks, with a likely spelling or owner of the key."""
    takers = [entry.name for entry in catalogue if key in entry.parameters]
    named = ", ".join(takers[:6]) + " and others" * (len(takers) > 6)
    elsewhere = f" (It is a key of {named}.)" if takers else ""
    hint = nearest(key, step.entry.parameters) or elsewhere
    return f"{step.entry.name} has no key '{key}'; {_keys(step)}.{hint}"


def _assign(step: Step[Entry], key: str, text: str) -> None:
    """Parse one key's text into `step`: a value into `given`, a range or a list into `searches`."""
    parameter = step.entry.parameters[key]
    if key == "sigma" and text.lower() == TRUE_SIGMA and _sigma_is_noise_strength(step.entry):
        step.given[key] = TRUE_SIGMA
    elif parameter.kind is tuple:
        step.given[key] = tuple(_number(part) for part in text.split(":"))
    elif parameter.kind is Weights:
        step.given[key] = Weights.named(text)
    elif "/" in text:
        step.searches[key] = tuple(parse_value(parameter, part.strip()) for part in text.split("/"))
    elif ".." in text and parameter.kind is not str:
        ends = [part.strip() for part in text.split("..", 1)]
        if parameter.kind is object:
            # A program's parameter has no type. Take it for an integer if both ends are written
            # as integers more than 1 apart, so that 0..1 stays continuous.
            whole = "." not in "".join(ends) and _number(ends[1]) - _number(ends[0]) > 1
            parameter = replace(parameter, kind=int if whole else float)
        low, high = (parse_value(parameter, end) for end in ends)
        if low >= high:
            raise UsageError(f"must run from low to high, not {text}")
        if parameter.kind is float:
            step.searches[key] = Span(low, high)
        elif high - low > 10_000:
            raise UsageError("has too wide a range; narrow it")
        else:
            step.searches[key] = tuple(range(low, high + 1, 2 if parameter.about.odd else 1))
    else:
        step.given[key] = parse_value(parameter, text)


def _sigma_is_noise_strength(entry: Declaration) -> bool:
    """Whether an entry's key `sigma` is the noise's strength. That of `gaussian` is a width."""
    sigma = entry.parameters["sigma"]
    is_number = sigma.kind in (int, float, object)
    return isinstance(entry, Filter) and is_number and (sigma.about.levels or not entry.built_in)


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise UsageError(f"must be a number, not '{text}'")
    return float(text)


def parse_value(parameter: Parameter, text: str) -> Any:
    """Parse one value of a parameter, and raise UsageError if it is not allowed."""
    if parameter.kind is object:
        return text
    if parameter.kind is str:
        choices = {normalise(choice): choice for choice in parameter.choices}
        if choices and normalise(text) not in choices:
            listed = ", ".join(parameter.choices)
            raise UsageError(f"must be one of {listed}, not '{text}'.{nearest(text, choices)}")
        return choices.get(normalise(text), text)
    if normalise(text) in parameter.about.words:
        return normalise(text)
    number = _number(text)
    low, high = parameter.about.bounds
    if not low <= number <= high:
        raise UsageError(f"must be {describe_bounds(parameter)}, not {text}")
    if parameter.kind is float:
        return number
    if not number.is_integer():
        raise UsageError(f"must be a whole number, not {text}")
    if parameter.about.odd and number % 2 == 0:
        options = (show(n) for n in (number - 1, number + 1) if low <= n <= high)
        raise UsageError(f"must be odd, not {text}; try {' or '.join(options)}")
    return int(number)


def describe_bounds(parameter: Parameter) -> str:
    if parameter.kind in (str, tuple, object, Weights):
        return ", ".join(parameter.choices)
    low, high = parameter.about.bounds
    bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    return ", or ".join([bounds, *parameter.about.words])
