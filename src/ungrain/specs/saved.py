"""Saved filters: what `tune --save` writes, and the `@FILE` in a spec that loads it.

Version 1 is JSON. Version 2 is an archive that holds such JSON beside a model's weights.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ungrain.errors import FileError, UsageError
from ungrain.specs import spec, weights
from ungrain.specs.registry import FILTERS, Filter
from ungrain.specs.spec import Chain, Step
from ungrain.specs.weights import ARCHIVE_MARK, ARCHIVE_VERSION, MOST_ARCHIVE_BYTES, Weights

VERSION = 1
MAX_BYTES = 1 << 20


def parse_filters(specs: str | Sequence[str], *, searchable: bool = False) -> Chain:
    """The chain that one spec, or several in a row, describe."""
    steps: list[Step[Filter]] = []
    for text in [specs] if isinstance(specs, str) else specs:
        parts = spec.split(text.strip())
        while parts:
            count = 1
            if parts[0].lstrip().startswith("@"):
                # A file's name may hold a plus, so the longest name that exists wins.
                names = {n: "+".join(parts[:n]).strip()[1:] for n in range(len(parts), 0, -1)}
                count = next((n for n, name in names.items() if _path_in(name)), 1)
                path = _path_in(names[count]) or names[count]
                steps += _with_keys(load(path), names[count][len(path) + 1 :])
            else:
                steps += spec.parse_steps(parts[0])
            del parts[:count]
    return spec.checked(steps, searchable=searchable)


def _path_in(text: str) -> str | None:
    """The file that `FILE` or `FILE:key=value` names, if it exists."""
    path, _, keys = text.rpartition(":")
    return next(filter(os.path.exists, [text] if spec.split(keys)[1:] else [text, path]), None)


def _with_keys(chain: Chain, keys: str) -> Chain:
    if not keys:
        return chain
    changes = spec.parse_step(f"{chain[-1].entry.name}:{keys}", FILTERS)
    given = {k: v for k, v in chain[-1].given.items() if k not in changes.searches}
    return (*chain[:-1], replace(changes, given=given | changes.given))


def parse_rows(specs: Sequence[str], *, searchable: bool = False) -> dict[str, Chain]:
    """A chain for each spec, and for each value of its `a/b/c`, under the text that gives it."""
    texts = (text for typed in specs for text in spec.swept(typed))
    return {text: parse_filters(text, searchable=searchable) for text in texts}


def check_savable(chain: Chain) -> None:
    if chain[1:] and any(step.entry.fine_tunes for step in chain):
        raise UsageError("fine-tuned is trained and saved alone; chain it later, as in dust+@FILE")


def dumps(chain: Chain) -> bytes:
    """The spec, and beside it a model or one list of coefficients for each step."""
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
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES)
            data += file.read(MOST_ARCHIVE_BYTES) if data.startswith(ARCHIVE_MARK) else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise FileError(f"{path}: {cause}; @FILE needs a file from `tune --save`") from None
    return loads(data, path)


def loads(data: bytes, name: str) -> Chain:
    import json

    try:
        arrays = weights.unpack(data) if data.startswith(ARCHIVE_MARK) else {}
        data = (
            arrays.pop("filter").tobytes()[:MAX_BYTES] if "filter" in arrays else data[:MAX_BYTES]
        )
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
        chain = spec.parse_steps(document["spec"])
        if arrays or any(step.entry.fine_tunes for step in chain):
            if chain[1:] or not chain[0].entry.fine_tunes:
                raise ValueError("its spec must be fine-tuned alone")
            weights.check_model(arrays)
            model = replace(Weights.of(arrays, document.get("record", {})), path=name)
            # A key at its default stays open to an option such as --strength.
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
