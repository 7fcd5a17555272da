"""Expands files, folders and patterns into a list of input images."""

from __future__ import annotations

import collections
import glob
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePath

from ungrain import files
from ungrain.errors import FileError, UsageError
from ungrain.image.frozen import frozen

SIDECARS = ".xmp .thm .pp3 .dop .aae .on1 .arp .ctg .wav"
VIDEOS = ".mov .mp4 .m4v .avi .mts .m2ts .mkv .mxf .3gp .lrv .lrf .crm .nev .braw .mlv"
COMPANIONS = frozenset(f"{SIDECARS} {VIDEOS}".split())
"""The extensions of files that cameras and editors leave beside pictures, which are skipped.

Some of those files look like images.
"""


@frozen
class Input:
    """One image named on the command line, or found through a folder or a pattern."""

    path: str
    name: str
    """The path relative to the folder or pattern that found the image; else its base name."""
    found: bool = False
    """Whether the image was found through a folder or a pattern, and not named directly."""


def expand(
    arguments: Sequence[str],
    recursive: bool = False,
    avoid: str | None = None,
    tell: Callable[[str], None] = lambda note: None,
    series: bool = False,
) -> list[Input]:
    """Return the images that `arguments` (files, folders or patterns) name, each once.

    The folder `avoid` is not searched. `tell` is called with one line about any sidecar files and
    videos that were skipped. A Zarr store is one image. With `series`, so is a folder that holds
    one DICOM series.
    """
    if list(arguments).count(files.STANDARD) > 1:
        raise UsageError("standard input can be read only once; give - once")
    inputs: dict[str, Input] = {}
    passed_over: list[str] = []
    for argument in arguments:
        # A shell expands card/* itself, so a sidecar may be named among the pictures.
        if len(arguments) > 1 and _is_companion(argument):
            passed_over.append(argument)
            continue
        if os.path.isdir(argument) and files.format_of_folder(argument, series):
            path = argument.rstrip("/" + os.sep) or argument
            inputs.setdefault(
                _canonical(path), Input(path, os.path.basename(os.path.abspath(path)))
            )
            continue
        for each in _expand(argument, recursive, avoid, passed_over):
            inputs.setdefault(_canonical(each.path), each)
    if passed_over and not inputs:
        raise FileError(f"{arguments[0]} and the others are sidecar files or videos; name images")
    if passed_over:
        kinds = ", ".join(sorted({os.path.splitext(path)[1].lower() for path in passed_over}))
        tell(f"passed over {len(passed_over)} of the files, as sidecars or videos ({kinds})")
    return list(inputs.values())


def _is_companion(path: str) -> bool:
    return os.path.splitext(path)[1].lower() in COMPANIONS and os.path.isfile(path)


def _canonical(path: str) -> str:
    """Return the path with links in its folders resolved, so that duplicates compare equal.

    A link to a file is not resolved, and so counts as an entry of its own.
    """
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)


def _expand(
    argument: str, recursive: bool, avoid: str | None, passed_over: list[str]
) -> list[Input]:
    """Return the images that one argument names, adding sidecars and videos to `passed_over`."""
    if os.path.isdir(argument):
        root, pattern = argument, os.path.join(glob.escape(argument), "**/*" if recursive else "*")
    elif _is_pattern(argument) and not os.path.exists(argument):
        literal = itertools.takewhile(lambda part: not _is_pattern(part), PurePath(argument).parts)
        root, pattern = str(PurePath(*literal)), argument
    else:
        return [
            Input(argument, "stdin" if argument == files.STANDARD else os.path.basename(argument))
        ]
    found = sorted(_outside(_matches(pattern), avoid, root))
    passed_over += filter(_is_companion, found)
    paths = [path for path in found if not _is_companion(path) and files.looks_like_image(path)]
    if not paths:
        hint = (
            "; add --recursive to look in its folders"
            if root == argument and not recursive
            else "; check the name"
        )
        raise FileError(f"{argument}: no images found{hint}")
    return [Input(path, PurePath(os.path.relpath(path, root)).as_posix(), True) for path in paths]


def _matches(pattern: str) -> Iterator[str]:
    """Yield the paths that match a glob pattern.

    `**` is expanded here, since glob's own would go round a loop of symbolic links.
    """
    parts = PurePath(pattern).parts
    if "**" not in parts:
        yield from glob.iglob(pattern)
        return
    at = parts.index("**")
    for top in glob.iglob(os.path.join(*parts[:at], "")) if at else [""]:
        for folder in _folders(top):
            yield from _matches(os.path.join(glob.escape(folder), *parts[at + 1 :] or "*"))


def _folders(top: str) -> Iterator[str]:
    """Yield `top` and each folder below it, once, preferring a real path to a link to it."""
    visited, waiting = set(), collections.deque([top])
    while waiting:
        folder = waiting.popleft()
        if (real := os.path.realpath(folder)) not in visited:
            visited.add(real)
            yield folder
            for child in sorted(glob.iglob(os.path.join(glob.escape(folder), "*", ""))):
                linked = os.path.islink(os.path.dirname(child))
                if not files.is_zarr_store(child):  # Its chunks are no images.
                    (waiting.append if linked else waiting.appendleft)(child)


def _is_pattern(text: str) -> bool:
    return any(sign in text for sign in "*?[")


def _outside(paths: Iterator[str], folder: str | None, root: str) -> Iterator[str]:
    """Drop the paths inside the output `folder`, unless the search's `root` is itself inside it.

    Without this, a second run would take the first one's results for inputs.
    """
    inside = folder and os.path.join(os.path.realpath(folder), "")
    if not inside or os.path.join(os.path.realpath(root), "").startswith(inside):
        return paths
    return (path for path in paths if not _canonical(path).startswith(inside))


def counterparts(folder: str, images: Sequence[Input], recursive: bool) -> list[str]:
    """Return each image's counterpart in `folder`: the file of the same name, or else stem."""
    if not os.path.isdir(folder):
        raise UsageError(f"{folder}: beside a folder of images, this must be a folder too")
    others = expand([folder], recursive)
    paths = {files.split_extension(other.name)[0]: other.path for other in others}
    paths |= {other.name: other.path for other in others}
    matches = [
        paths.get(image.name) or paths.get(files.split_extension(image.name)[0], "")
        for image in images
    ]
    if "" in matches:
        raise FileError(
            f"{folder}: it has no counterpart of {images[matches.index('')].name}; add one"
        )
    return matches
