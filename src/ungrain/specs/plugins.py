"""Loads filters from a Python file. Only `--plugin` leads here, so no spec can run code."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from typing import Any

from ungrain.errors import FileError
from ungrain.specs.declarations import Filter
from ungrain.specs.registry import FILTERS, PLUGIN_FILES

_declared: dict[str, list[str]] = {}


def load(path: str) -> list[str]:
    """Run a plug-in file, unless it has run already, and return the names of its filters."""
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}; --plugin takes a Python file") from None
    return run(os.path.realpath(path), source)


def run(path: str, source: bytes) -> list[str]:
    """Run a plug-in's `source`, unless it has run already, and return the names of its filters."""
    if PLUGIN_FILES.get(path) == source:
        return _declared[path]
    # A cluster's worker outlives a command, and may hold an earlier version of the file.
    for name in _declared.pop(path, ()):
        del FILTERS.entries[name]
    module = types.ModuleType(f"ungrain_plugins.{os.path.splitext(os.path.basename(path))[0]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    sys.path.append(os.path.dirname(path))
    before = set(FILTERS.names())
    # Standard output may be carrying an image.
    with contextlib.redirect_stdout(sys.stderr):
        _located(
            path, lambda: exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        )()
    names = [name for name in FILTERS.entries if name not in before]
    if not names:
        raise FileError(
            f"{_short_path(path)} declares no filter; "
            "put @image_filter(margin=…) above its function"
        )
    for name in names:
        FILTERS.entries[name] = _guarded(FILTERS.entries[name], path)
    PLUGIN_FILES[path], _declared[path] = source, names
    return names


def _redeclare(name: str, sources: Mapping[str, bytes]) -> Filter:
    """Run these plug-in files in a worker, and return the filter of this name."""
    for path, source in sources.items():
        run(path, source)
    return FILTERS[name]


def _short_path(path: str) -> str:
    """The path for messages: relative to the working folder, if it lies inside that."""
    return path.removeprefix(os.path.join(os.getcwd(), ""))


def _located(path: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that its exceptions become a FileError that names the line in `path`."""

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines, cause = [each.lineno for each in frames if each.filename == path], str(error)
            if isinstance(error, SyntaxError) and error.filename == path:
                lines, cause = [error.lineno], error.msg
            place = _short_path(path) + (f", line {lines[-1]}" if lines else "")
            raise FileError(f"{place}: {type(error).__name__}: {cause}") from error

    return call


def _guarded(entry: Filter, path: str) -> Filter:
    """Copy a plug-in's filter so that an error in any of its functions names the line in `path`.

    Its margin and its estimates may fail too. The copy also knows how to load itself in a worker.
    """
    parameters = {
        key: dataclasses.replace(
            p, about=dataclasses.replace(p.about, estimate=_located(path, p.about.estimate))
        )
        for key, p in entry.parameters.items()
        if p.about.estimate
    }
    hooks: dict[str, Any] = {
        name: _located(path, value) for name, value in vars(entry).items() if callable(value)
    }
    hooks["redeclare"] = functools.partial(_redeclare, entry.name, PLUGIN_FILES)
    return dataclasses.replace(entry, parameters=entry.parameters | parameters, **hooks)
