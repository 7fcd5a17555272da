"""Pairs each clean image of a comparison with its noisy versions and other programs' results."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence

from ungrain.batch.inputs import counterparts, expand
from ungrain.study.compare import Case


def _names(paths: Sequence[str]) -> dict[str, str]:
    """Each path under its base name, or in full where base names repeat."""
    bases = [os.path.basename(os.path.normpath(path)) for path in paths]
    return {
        base if bases.count(base) == 1 else path: path
        for base, path in zip(bases, paths, strict=True)
    }


def plan_cases(
    clean: str,
    noisy: Sequence[str],
    results: Sequence[str],
    recursive: bool = False,
    locate: Callable[[str], str] = str,
) -> list[Case]:
    """One case for a file; for a folder or a pattern, one for each image, matched by name."""
    images = expand([clean], recursive)
    in_folder = images[0].found

    def columns(arguments: Sequence[str]) -> dict[str, list[str]]:
        if in_folder:
            return {
                name: counterparts(path, images, recursive)
                for name, path in _names(arguments).items()
            }
        return {
            name: [path] for name, path in _names([each.path for each in expand(arguments)]).items()
        }

    def row(table: dict[str, list[str]], index: int) -> dict[str, str]:
        return {name: locate(paths[index]) for name, paths in table.items()}

    others = columns(noisy), columns(results)
    return [
        Case(
            image.name, locate(image.path), row(others[0], index), row(others[1], index), in_folder
        )
        for index, image in enumerate(images)
    ]
