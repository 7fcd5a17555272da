"""From files, folders and patterns to a list of images."""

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
"""The extensions of what cameras and editors leave beside pictures. Some look like images."""


@frozen
class Input:
    path: str
    name: str
    """Its path below the folder or the pattern that found it; else its base name."""
    found: bool = False
    """Whether a folder or a pattern gave it."""


def expand(
    arguments: Sequence[str],
    recursive: bool = False,
    avoid: str | None = None,
    tell: Callable[[str], None] = lambda note: None,
    series: bool = False,
) -> list[Input]:
    """The images that `arguments` name, each once. Nothing is found inside the folder `avoid`.

    `tell` gets one line about the sidecar files and videos that lie among them. A Zarr store is
    one image. With `series`, so is a folder that holds one DICOM series.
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
            inputs.setdefault(_place(path), Input(path, os.path.basename(os.path.abspath(path))))
            continue
        for each in _expand(argument, recursive, avoid, passed_over):
            inputs.setdefault(_place(each.path), each)
    if passed_over and not inputs:
        raise FileError(f"{arguments[0]} and the others are sidecar files or videos; name images")
    if passed_over:
        kinds = ", ".join(sorted({os.path.splitext(path)[1].lower() for path in passed_over}))
        tell(f"passed over {len(passed_over)} of the files, as sidecars or videos ({kinds})")
    return list(inputs.values())


def _is_companion(path: str) -> bool:
    return os.path.splitext(path)[1].lower() in COMPANIONS and os.path.isfile(path)


def _place(path: str) -> str:
    """Where an entry is, by any route. A link to a file is an entry of its own."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)


def _expand(
    argument: str, recursive: bool, avoid: str | None, passed_over: list[str]
) -> list[Input]:
    """The images that one argument names. The companions that it finds go to `passed_over`."""
    if os.path.isdir(argument):
        root, pattern = argument, os.path.join(glob.escape(argument), "**/*" if recursive else "*")
    elif _is_pattern(argument) and not os.path.exists(argument):
        plain = itertools.takewhile(lambda part: not _is_pattern(part), PurePath(argument).parts)
        root, pattern = str(PurePath(*plain)), argument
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
    """As glob, whose own ** would go round a loop of links."""
    parts = PurePath(pattern).parts
    if "**" not in parts:
        yield from glob.iglob(pattern)
        return
    at = parts.index("**")
    for top in glob.iglob(os.path.join(*parts[:at], "")) if at else [""]:
        for folder in _folders(top):
            yield from _matches(os.path.join(glob.escape(folder), *parts[at + 1 :] or "*"))


def _folders(top: str) -> Iterator[str]:
    """Each folder from `top` down, once; under its real name if it has one there."""
    seen, waiting = set(), collections.deque([top])
    while waiting:
        folder = waiting.popleft()
        if (real := os.path.realpath(folder)) not in seen:
            seen.add(real)
            yield folder
            for child in sorted(glob.iglob(os.path.join(glob.escape(folder), "*", ""))):
                linked = os.path.islink(os.path.dirname(child))
                if not files.is_zarr_store(child):  # Its chunks are no images.
                    (waiting.append if linked else waiting.appendleft)(child)


def _is_pattern(text: str) -> bool:
    return any(sign in text for sign in "*?[")


def _outside(paths: Iterator[str], folder: str | None, root: str) -> Iterator[str]:
    """Without this, a second run would take the first one's results for inputs."""
    inside = folder and os.path.join(os.path.realpath(folder), "")
    if not inside or os.path.join(os.path.realpath(root), "").startswith(inside):
        return paths
    return (path for path in paths if not _place(path).startswith(inside))


def counterparts(folder: str, images: Sequence[Input], recursive: bool) -> list[str]:
    """For each image, the file in `folder` with the same name, or else with the same stem."""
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
