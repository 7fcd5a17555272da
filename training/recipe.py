"""Reads a recipe, and finds the data and the starting weights that it names."""

from __future__ import annotations

import hashlib
import io
import subprocess
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

OPTIONAL_DATA = {"pairs"}
"""The keys of `[data]` that may have no files. Profiles that need those are then left out."""


def _git(*arguments: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(("git", *arguments), cwd=Path(__file__).parent, capture_output=True)


def revision() -> str:
    """Return the short hash of the checked-out commit, with `-dirty` if a tracked file differs."""
    return (
        _git("describe", "--always", "--dirty", "--exclude=*").stdout.decode().strip() or "unknown"
    )


def checksum(paths: Sequence[Path]) -> dict[str, Any]:
    """The number of these files, and the SHA-256 of their bytes one after another."""
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes())
    return {"files": len(paths), "sha256": digest.hexdigest()}


@dataclass(frozen=True)
class Recipe:
    """A TOML file that holds every setting of one training run."""

    name: str
    text: str
    settings: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> Recipe:
        text = path.read_text("utf-8-sig")
        return cls(path.stem, text, tomllib.loads(text))

    def data_files(self, folders: Mapping[str, Path | None]) -> dict[str, list[Path]]:
        """Return the files that match the patterns under each key of the recipe's `[data]`.

        A pattern's first part names one of `folders`. Patterns under a folder that is None are left
        out, with a note, so that the downloadable corpus is enough for a trial.
        """
        files: dict[str, list[Path]] = {role: [] for role in self.settings["data"]}
        for role, patterns in self.settings["data"].items():
            for name, _, pattern in (each.partition("/") for each in patterns):
                if (folder := folders[name]) is None:
                    print(f"note: without --{name}, it trains without {name}/{pattern}")
                    continue
                if not (found := sorted(folder.glob(pattern))):
                    advice = "; build it with `python -m training.data`" * (name == "corpus")
                    raise SystemExit(f"{folder} holds nothing that matches {pattern}{advice}")
                files[role] += found
            if not files[role] and role not in OPTIONAL_DATA:
                raise SystemExit(f"this recipe's {role} data needs --images")
        return files

    def starting_weights(self, file: Path | None = None) -> dict[str, np.ndarray] | None:
        """The arrays that the recipe's `[start]` names, or None if it starts from random weights.

        They are read from `file` if that is given, and else from the repository's history.
        """
        if (start := self.settings.get("start")) is None:
            return None
        place = f"{start['commit']}:{start['path']}"
        data = file.read_bytes() if file else _git("cat-file", "blob", place).stdout
        if hashlib.sha256(data).hexdigest() != start["sha256"]:
            problem = (
                f"{file} has another checksum" if file else "this checkout's history lacks them"
            )
            raise SystemExit(
                f"the recipe starts from the weights at {place}, but {problem}; "
                "name a copy of that file with --start"
            )
        return dict(np.load(io.BytesIO(data)))
