"""Pairs each input with its output, and refuses a plan that would lose a file."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import PurePath

from ungrain import files
from ungrain.batch.inputs import Input, expand
from ungrain.errors import UsageError
from ungrain.image.frozen import frozen

_FIELD = re.compile(r"\{(\w+)\}")


@frozen
class Job:
    """One input image, and where and in which format its result is written."""

    source: str
    target: str
    format: str | None
    """The name of the output's format; None for the same as the source's."""
    name: str | None = None
    """The name that tells this file from the others of a batch; None for a single file."""
    residual: str | None = None
    """The path to write the residual (what the filter removed) to, if it is wanted."""
    shown: bool = False
    """Whether before-and-after pictures are wanted, for a sheet, a report or the terminal."""

    @property
    def is_store_to_store(self) -> bool:
        """Whether an OME-Zarr store is to be written as one again."""
        return self.format == "zarr" and files.is_zarr_store(self.source)

    @property
    def is_done(self) -> bool:
        """Whether the job's output already exists."""
        is_store = self.format == "zarr" and files.is_zarr_store(self.target)
        return is_store or os.path.isfile(self.target)


def plan(
    arguments: Sequence[str],
    output: str | None,
    *,
    to: str | None = None,
    residual: str | None = None,
    recursive: bool = False,
    in_place: bool = False,
    protected: Sequence[str] = (),
    raw_to_dng: bool = False,
    tell: Callable[[str], None] = lambda note: None,
) -> list[Job]:
    """Return one job for each image that `arguments` name, with its output path and format.

    Raises `UsageError` if outputs clash, or would replace a `protected` file or, without
    `in_place`, an input. With `raw_to_dng`, a camera's raw file is written as DNG unless another
    format is named. `tell` is called with a line about any sidecar files and videos that were
    skipped.
    """
    if output is None and not in_place:
        # Of two names, the second is more likely a forgotten -o than a file to replace.
        alone = len(arguments) == 1
        raise UsageError(
            "say where the result goes: -o FILE, -o FOLDER/ or -o -" + " (or --in-place)" * alone
        )
    format = files.format_named(to) if to else None
    folder = os.path.dirname(output.partition("{")[0]) if output and "{" in output else output
    one_file = bool(output) and _names_one_image(output or "")
    inputs = expand(arguments, recursive, avoid=folder, tell=tell, series=one_file)
    many = len(inputs) > 1 or (os.path.isdir(arguments[0]) and inputs[0].found)
    jobs = []
    for each in inputs:
        source_format = files.format_of_file(each.path)
        # By its name too, so that a damaged one fails by itself and does not stop the batch.
        is_raw = any(
            x and x.name in ("raw", "dng") for x in (source_format, files.format_of_name(each.path))
        )
        usual = format or (files.FORMATS["dng"] if is_raw and raw_to_dng else None)
        target = each.path if output is None else _destination(output, each, many, usual)
        if is_raw and os.path.realpath(target) == os.path.realpath(each.path):
            raise UsageError(
                f"{each.path} is a camera's raw file, which is never replaced; "
                "give -o another name or folder"
            )
        # What a filter removed is no sensor's picture, so it cannot be a DNG.
        kind = files.FORMATS["tiff"] if usual and usual.name == "dng" else format
        removed = residual and _destination(residual, each, many, kind)
        if removed and files.format_of_name(removed) in (None, files.FORMATS["dng"]):
            raise UsageError(f"{removed}: give the residual an image's extension, such as .png")
        name = each.name if many or target != output else None
        written = _format_for(target, format, each, usual or source_format)
        if written == "dng" and not (raw_to_dng and (is_raw or source_format is None)):
            cause = (
                f"{each.path} is not a camera's raw file"
                if raw_to_dng
                else "only denoise writes those"
            )
            raise UsageError(
                f"{target}: it cannot be a DNG, since {cause}; add --to tiff, or name a .tif"
            )
        jobs.append(Job(each.path, target, written, name, removed))
    pairs = [(job.source, path) for job in jobs for path in (job.target, job.residual) if path]
    refuse_clashes(pairs, protected, in_place)
    return jobs


def _names_one_image(output: str) -> bool:
    """Whether an output is one image or a pipe, and not a folder or a template for several."""
    format = files.format_of_name(output)
    if format and format.write_folder:
        return not _FIELD.search(output)
    is_named = files.is_stream(output) or format is not None
    return is_named and not (os.path.isdir(output) or _FIELD.search(output))


def beside(output: str, jobs: Sequence[Job]) -> list[str]:
    """Return a path for an extra picture of each job, such as its sheet; PNG by default.

    The list is empty unless `output` is a folder or a template.
    """
    if not (_FIELD.search(output) or output.endswith(("/", os.sep)) or os.path.isdir(output)):
        return []
    sources = (Input(job.source, job.name or os.path.basename(job.source)) for job in jobs)
    return [_destination(output, each, True, files.FORMATS["png"]) for each in sources]


def _destination(output: str, source: Input, many: bool, format: files.Format | None) -> str:
    """Return the output path for one input, where `output` is a file, a folder or a template.

    `many` says that there is a batch. `format`, if given, replaces the input's extension in a name
    that is derived from the input's.
    """
    stem, extension = files.split_extension(source.name)
    # A DNG keeps its extension's capitals, so that a clash with the input is seen on any disk.
    if format and not (format.name == "dng" and extension.lower() == ".dng"):
        extension = format.extensions[0]
    if _FIELD.search(output) and not os.path.isdir(output):
        parent, stem = os.path.split(stem)
        fields = {"stem": stem, "name": stem + extension, "suffix": extension, "ext": extension[1:]}
        fields |= {"parent": parent or ".", "dir": os.path.dirname(source.path) or "."}
        if unknown := [word for word in _FIELD.findall(output) if word not in fields]:
            known = ", ".join(f"{{{word}}}" for word in fields)
            raise UsageError(f"{output}: there is no field {{{unknown[0]}}}; choose from {known}")
        path = _FIELD.sub(lambda match: fields[match[1]], output)
        # A template that does not place the tree itself keeps it next to the file's name.
        if parent and not re.search(r"\{(parent|dir)\}", output):
            path = os.path.join(os.path.dirname(path), parent, os.path.basename(path))
        return str(PurePath(path))
    if _names_one_image(output):
        if many:
            raise UsageError(
                f"several images cannot all go to {output}; "
                f"give -o a folder or a template such as 'out/{{stem}}.png'"
            )
        return output.rstrip("/" + os.sep)
    is_folder = output.endswith(("/", os.sep)) or os.path.isdir(output)
    return os.path.join(output, stem + extension) if is_folder or many or source.found else output


def _format_for(
    target: str, asked: files.Format | None, source: Input, usual: files.Format | None
) -> str | None:
    """Return the name of the format to write `target` in, from `--to` (`asked`) or its extension.

    If neither gives one, the format `usual` is written, and the result is None unless that format
    is a folder. Raises `UsageError` if the two disagree or the format cannot be written.
    """
    named, extension = files.format_of_name(target), files.split_extension(target)[1]
    if asked and named and asked != named:
        raise UsageError(f"{target}: its extension disagrees with --to {asked.name}; drop one")
    format = asked or named
    if (own := format or usual) and not own.writable:
        hint = (
            "name a .dng or a .tif" if usual and usual.writable else "add --to tiff, or name a .tif"
        )
        raise UsageError(f"{target}: ungrain reads {own} but cannot write it; {hint}")
    if own and (format or own.write_folder):
        return own.name
    if extension and not files.is_stream(target) and not source.name.endswith(extension):
        writable = (name for name, each in files.FORMATS.items() if each.writable)
        raise UsageError(
            f"{target}: ungrain cannot write {extension}; "
            f"use one of {', '.join(writable)}, or --to FORMAT"
        )
    return None


def refuse_clashes(
    pairs: Sequence[tuple[str, str]], protected: Sequence[str] = (), in_place: bool = False
) -> None:
    """Raise if two outputs share a path, or one would replace an input or cannot be written.

    `pairs` are (source, target); the source is "" for an output such as a report. `protected` are
    further files that must not be replaced. `in_place` lets a target replace its own source.
    """
    sources = {
        os.path.realpath(path): path for path in (*(source for source, _ in pairs), *protected)
    }
    by_folded_name = {path.casefold(): path for path in sources}
    stores = [path for path in sources if files.is_zarr_store(path)]
    makers: dict[str, str] = {}
    folders: set[str] = set()
    for source, target in pairs:
        real = target if files.is_stream(target) else os.path.realpath(target)
        if target in (files.STANDARD, "/dev/stdout") and sys.stdout.isatty():
            raise UsageError("an image would garble the terminal; pipe it on, or name a file")
        # On macOS a name in other capitals is the same file.
        twin = by_folded_name.get(real.casefold(), real)
        if twin != real and all(map(os.path.exists, (real, twin))) and os.path.samefile(real, twin):
            real = twin
        if real in makers:
            both = (
                f"{makers[real]} and {source}"
                if source and makers[real] != source
                else "two outputs"
            )
            raise UsageError(f"{both} would both be written to {target}; give them names apart")
        makers[real] = source
        for store in (x for x in stores if real.startswith(x) or x.startswith(real)):
            if (
                PurePath(store) in PurePath(real).parents
                or PurePath(real) in PurePath(store).parents
            ):
                raise UsageError(
                    f"{target} and {sources[store]} lie one inside the other; move one"
                )
        if real in sources and not (in_place and sources[real] == source):
            way_out = (
                "add --in-place to replace it"
                if sources[real] == source and not in_place
                else "choose another name"
            )
            raise UsageError(f"{target} is also an input; {way_out}")
        # Whether a folder can be written in is asked once; a name that is taken, every time.
        if os.path.dirname(real) not in folders or os.path.isdir(real):
            files.check_writable(target)
            folders.add(os.path.dirname(real))
    for folder in folders & makers.keys():
        raise UsageError(f"{folder} would be both an output and a folder of outputs; rename one")
