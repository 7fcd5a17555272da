"""Pairs each clean image of a comparison with its noisy versions and other programs' results."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Sequence

from ungrain.batch.inputs import Input, counterparts, expand
from ungrain.errors import UsageError
from ungrain.study.compare import Case


def _names(paths: Sequence[str]) -> dict[str, str]:
    """Map a display name to each path: its base name, or the whole path if base names repeat."""
    bases = [os.path.basename(os.path.normpath(path)) for path in paths]
    return {
        base if bases.count(base) == 1 else path: path
        for base, path in zip(bases, paths, strict=True)
    }


def _by_label(results: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Split the arguments of `--result` into unlabelled paths, and lists of paths by label.

    A labelled argument has the form `LABEL=PATH`.
    """
    unlabelled, labelled = [], dict[str, list[str]]()
    for text in results:
        # A label may hold an equals sign too, so the cut that leaves an existing path wins.
        cuts = [i for i, sign in enumerate(text) if sign == "=" and 0 < i < len(text) - 1]
        if not cuts or os.path.exists(text) or glob.glob(text):
            unlabelled.append(text)
        else:
            cut = next((i for i in cuts if os.path.exists(text[i + 1 :])), cuts[0])
            labelled.setdefault(text[:cut].strip(), []).append(text[cut + 1 :])
    return unlabelled, labelled


def plan_cases(
    sets: Sequence[str],
    noisy: Sequence[str],
    results: Sequence[str] = (),
    recursive: bool = False,
    locate: Callable[[str], str] = str,
    noises: int = 0,
) -> list[Case]:
    """Return one comparison case for each clean image in `sets` (files, folders or patterns).

    Where a set is a folder, noisy files and results are matched to its images by name. A labelled
    result is given once for each set and column, in the table's order. `noises` is the number of
    columns of synthetic noise, which follow those of `noisy`. `locate` turns a path into the one
    that a worker must use.
    """
    unlabelled, labelled = _by_label(results)
    if sets[1:] and (noisy or unlabelled):
        raise UsageError(
            "with --set, add the noise with -n, and give results as --result LABEL=FOLDER"
        )
    cases: list[Case] = []
    for place, (set_name, clean) in enumerate(_names(list(dict.fromkeys(sets))).items()):
        images = expand([clean], recursive)
        columns, others = (_matched(paths, images, recursive) for paths in (noisy, unlabelled))
        rows = {name: [paths] for name, paths in others.items()}
        for label, paths in labelled.items():
            count = len(columns) + noises or max(len(paths) // len(sets), 1)
            if len(paths) != count * len(sets):
                raise UsageError(
                    f"--result {label}=… is given {len(paths)} times, and the table has "
                    f"{count * len(sets)} columns; give it once for each, set by set"
                )
            own = paths[place * count :][:count]
            rows[label] = [next(iter(_matched([x], images, recursive).values())) for x in own]
        cases += (
            Case(
                image.name,
                locate(image.path),
                {name: locate(paths[index]) for name, paths in columns.items()},
                {name: [locate(paths[index]) for paths in row] for name, row in rows.items()},
                in_folder=image.found,
                set=set_name,
                labelled=frozenset(labelled),
            )
            for index, image in enumerate(images)
        )
    return cases


def _matched(
    arguments: Sequence[str], images: Sequence[Input], recursive: bool
) -> dict[str, list[str]]:
    """Map each argument's name in the table to its files, one for each clean image in `images`."""
    if images[0].found:
        return {k: counterparts(path, images, recursive) for k, path in _names(arguments).items()}
    return {k: [path] for k, path in _names([each.path for each in expand(arguments)]).items()}
