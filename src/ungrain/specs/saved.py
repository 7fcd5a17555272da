"""Saved filters: what `tune --save` writes, and the `@FILE` in a spec that loads it.

Version 1 is JSON. Version 2 is an archive that holds such JSON beside a model's weights.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ungrain.errors import FileError, UsageError
from ungrain.specs import spec, weights
from ungrain.specs.declarations import Filter
from ungrain.specs.registry import FILTERS, PLUGIN_FILES, is_network
from ungrain.specs.spec import Chain, Step
from ungrain.specs.weights import ARCHIVE_MARK, ARCHIVE_VERSION, MOST_ARCHIVE_BYTES, Weights

VERSION = 1
MAX_BYTES = 1 << 20


def parse_filters(
    specs: str | Sequence[str], *, searchable: bool = False, comparing: bool = False
) -> Chain:
    """Parse one spec, or several in a row, into a checked chain, loading any `@FILE` in them.

    Ranges and lists are allowed only if `searchable`, and `sigma=true` only if `comparing`.
    """
    steps: list[Step[Filter]] = []
    for text in [specs] if isinstance(specs, str) else specs:
        for file, rest in pieces(text):
            if file:
                steps += (replace(x, file=file[1:]) for x in _with_keys(load(file[1:]), rest[1:]))
            else:
                steps += spec.parse_steps(rest)
    return spec.checked(steps, searchable=searchable, comparing=comparing)


def files_read_by(steps: Iterable[Step[Filter]]) -> list[str]:
    """The paths of these steps' saved filters and models, and of all plug-in files.

    No output may replace one of them.
    """
    return [*(step.file for step in steps if step.file), *PLUGIN_FILES]


def pieces(text: str) -> list[tuple[str, str]]:
    """Split a spec into a pair for each step: ("@FILE", ":KEYS" or ""), or ("", "name:KEYS")."""
    parts, found = spec.split(text.strip()), []
    while parts:
        count, file, rest = 1, "", parts[0]
        if rest.lstrip().startswith("@"):
            # A file's name may hold a plus, so the longest name that exists wins.
            names = {n: "+".join(parts[:n]).strip()[1:] for n in range(len(parts), 0, -1)}
            count = next((n for n, name in names.items() if _path_in(name)), 1)
            path = _path_in(names[count]) or re.sub(r":[\w-]+=[^:]*$", "", names[count])
            file, rest = f"@{path}", names[count][len(path) :]
        found.append((file, rest))
        del parts[:count]
    return found


def _path_in(text: str) -> str | None:
    """The file that `FILE` or `FILE:key=value` names, if it exists."""
    path, _, keys = text.rpartition(":")
    return next(filter(os.path.exists, [text] if spec.split(keys)[1:] else [text, path]), None)


def _with_keys(chain: Chain, keys: str) -> Chain:
    """Copy a chain, with `keys` (`key=value,key=value`) overriding the values of its last step."""
    if not keys:
        return chain
    changes = spec.with_keys(chain[-1].entry, keys, FILTERS)
    given = {k: v for k, v in chain[-1].given.items() if k not in changes.searches}
    return (*chain[:-1], replace(changes, given=given | changes.given))


def check_savable(chain: Chain) -> None:
    """Refuse a chain that a saved filter file cannot hold."""
    for step in (step for step in chain if step.entry.external):
        raise UsageError(
            f"a saved filter never runs a program or an outside network, such as "
            f"{step.entry.name}; leave --save out, and keep the spec from --format spec"
        )
    if chain[1:] and any(step.entry.fine_tunes for step in chain):
        raise UsageError("fine-tuned is trained and saved alone; chain it later, as in dust+@FILE")


def dumps(chain: Chain) -> bytes:
    """Serialise a chain as a saved filter file: its spec, and any coefficients or model weights."""
    import json

    check_savable(chain)
    bare = (
        replace(step, given={k: v for k, v in step.given.items() if k != "coefficients"})
        for step in chain
    )
    document: dict[str, Any] = {"version": VERSION, "spec": spec.text_of(bare)}
    if chain[0].entry.fine_tunes:
        model = chain[0]["coefficients"]
        document |= {"version": ARCHIVE_VERSION, "record": model.record}
        return weights.pack(json.dumps(document, indent=2).encode(), model.arrays)
    if any(step.entry.trained for step in chain):
        document["coefficients"] = [step.given.get("coefficients", ()) for step in chain]
    return (json.dumps(document, indent=2) + "\n").encode()


def load(path: str) -> Chain:
    """Load the chain that `@path` stands for, from a saved filter file or an ONNX model."""
    if is_network(path):
        return (Step(FILTERS[f"@{path}"]),)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES)
            data += file.read(MOST_ARCHIVE_BYTES) if data.startswith(ARCHIVE_MARK) else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise FileError(f"{path}: {cause}; @FILE needs a file from `tune --save`") from None
    return loads(data, path)


def loads(data: bytes, name: str) -> Chain:
    """Parse a saved filter file's bytes into a checked chain. `name` is the file's path."""
    import json

    try:
        arrays = weights.unpack(data) if data.startswith(ARCHIVE_MARK) else {}
        if arrays and "filter" not in arrays:
            raise ValueError("it holds arrays but no filter")
        data = (arrays.pop("filter").tobytes() if arrays else data)[:MAX_BYTES]
        newest = ARCHIVE_VERSION if arrays else VERSION
        # Given bytes, the parser itself recognises UTF-16, UTF-32 and byte-order marks.
        document = json.loads(data)
        version = document.get("version") if isinstance(document, dict) else None
        if version is None:
            raise ValueError("it lacks a version")
        if type(version) not in (int, float) or version < 1 or version % 1:
            raise ValueError(f"its version must be a whole number from 1, not {version!r:.20}")
        if version > newest:
            raise FileError(
                f"{name}: it is a version {version} filter file, and this ungrain reads such files "
                f"up to version {newest}; upgrade ungrain"
            )
        if not isinstance(document.get("spec"), str):
            raise ValueError("it lacks a spec")
        if "@" in document["spec"]:
            raise ValueError("a saved filter may not name another file")
        chain = spec.parse_steps(document["spec"])
        if any(step.entry.external for step in chain):
            raise ValueError("a saved filter may not run a program")
        if arrays or any(step.entry.fine_tunes for step in chain):
            if chain[1:] or not chain[0].entry.fine_tunes:
                raise ValueError("its spec must be fine-tuned alone")
            weights.check_model(arrays)
            model = replace(Weights.of(arrays, document.get("record", {})), path=name)
            # Drop keys at their defaults, so that an option such as --strength can still set them.
            keys, step = chain[0].entry.parameters, chain[0]
            given = {key: value for key, value in step.given.items() if value != keys[key].default}
            return spec.checked([Step(step.entry, {**given, "coefficients": model})])
        lists = document.get("coefficients", [[]] * len(chain))
        if not isinstance(lists, list) or len(lists) != len(chain):
            raise ValueError("it needs one list of coefficients for each step")
        return spec.checked([_with_coefficients(*pair) for pair in zip(chain, lists, strict=True)])
    except (ValueError, UsageError, OverflowError, RecursionError) as error:
        cause = str(error).rstrip(".")
        message = f"{name}: damaged filter file ({cause}); save it again with `tune --save`"
        raise FileError(message) from None


def _with_coefficients(step: Step[Filter], numbers: Any) -> Step[Filter]:
    if not isinstance(numbers, list) or not all(
        type(number) in (int, float) and math.isfinite(number) for number in numbers
    ):
        raise ValueError("its coefficients must be finite numbers")
    if bool(numbers) != step.entry.trained:
        raise ValueError(f"{step.entry.name} {'takes no' if numbers else 'lacks its'} coefficients")
    return step.updated(coefficients=tuple(map(float, numbers))) if numbers else step
