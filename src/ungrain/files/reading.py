"""Opens an image by its content, whatever its name says."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from ungrain.errors import FileError, one_line
from ungrain.files import frames
from ungrain.files.base import MAX_PIXELS, Unfit
from ungrain.files.foreign import refusal
from ungrain.files.format import Format
from ungrain.files.formats import (
    FORMATS,
    format_of_content,
    format_of_folder,
    format_of_name,
    head_of,
)
from ungrain.files.streams import STANDARD, Started, is_stream, seekable
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.stack import Stack


@frozen
class ImageFile:
    """An open image: its name for messages, its format and its pages."""

    name: str
    format: Format
    stack: Stack
    file: BinaryIO | None
    """The open file; None for an image that is a folder."""


def display_name(path: str) -> str:
    """Return the name to show for an input path: "standard input" for "-", otherwise the path."""
    return "standard input" if path == STANDARD else path


@contextlib.contextmanager
def open_image(
    path: str,
    max_pixels: int = MAX_PIXELS,
    undeveloped: bool = False,
    started: Started | None = None,
) -> Iterator[ImageFile]:
    """Open the image at `path`. Its pages are read on demand, until the block ends.

    If `undeveloped` is true, a camera's raw file keeps the sensor's samples, so that it can be
    written as DNG. If `path` is a pipe that has been partly read, `started` holds the bytes read so
    far and the pipe.
    """
    name = display_name(path)
    if os.path.isdir(path) and (format := format_of_folder(path, series=True)):
        assert format.read_folder
        with decoding(name, format):
            pages: Sequence[Page] = format.read_folder(path, max_pixels)
        yield ImageFile(name, format, _guarded(pages, name, format), None)
        return
    with seekable(path, started) as file:
        format = format_of_content(file)
        if format is None:
            raise FileError(f"{name}: {refusal(head_of(file), path)}")
        file.seek(0)
        reader = FORMATS["dng"] if undeveloped and format.name == "raw" else format
        with decoding(name, format):
            pages = frames.in_file(file, format, max_pixels) or reader.read(file, max_pixels)
        yield ImageFile(name, reader, _guarded(pages, name, format), file)


def _guarded(pages: Sequence[Page], name: str, format: Format) -> Stack:
    """Wrap the pages in a stack that reports a failure to decode one as a `FileError`."""

    def page(index: int) -> Page:
        with decoding(name, format):
            return pages[index]

    return (pages if isinstance(pages, Stack) else Stack(pages)).with_each(page)


@contextlib.contextmanager
def open_undeveloped_if_possible(path: str, max_pixels: int) -> Iterator[ImageFile]:
    """Open an image, keeping a raw file's sensor samples if DNG can hold them.

    Any other raw file is developed, and so is one from a pipe, which cannot be opened twice.
    """
    with contextlib.ExitStack() as closing:
        try:
            image = closing.enter_context(open_image(path, max_pixels, not is_stream(path)))
        except FileError:
            if is_stream(path):
                raise
            image = closing.enter_context(open_image(path, max_pixels))
        yield image


def format_of_file(path: str) -> Format | None:
    """Identify the format of a regular file or a Zarr store from its content.

    Returns None for a pipe, an unreadable file or an unknown format.
    """
    if is_stream(path):
        return None
    if os.path.isdir(path):
        return format_of_folder(path)
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return format_of_content(file)
    return None


def looks_like_image(path: str) -> bool:
    """Whether a file found in a folder is meant as an image, by its name or else its content."""
    if os.path.isdir(path):
        return format_of_folder(path) is not None
    if os.path.basename(path).upper() == "DICOMDIR":  # An index of a disc's files.
        return False
    # Programs that have nothing to do with pictures use some of MRC's extensions too.
    if format_of_name(path) and not path.lower().endswith(
        (".map", ".map.gz", ".rec", ".st", ".ali")
    ):
        # A broken link still counts as an image, so that it is reported and not skipped.
        return os.path.isfile(path) or (os.path.islink(path) and not os.path.exists(path))
    # Plenty of text starts as a Netpbm header does.
    return not path.lower().endswith(".txt") and format_of_file(path) is not None


def load(path: str, max_pixels: int = MAX_PIXELS, undeveloped: bool = False) -> Stack:
    """Read every page of the image at `path` into memory. See `open_image` for `undeveloped`."""
    with open_image(path, max_pixels, undeveloped) as image:
        # An undeveloped page is computed from samples that are in memory already.
        return image.stack if image.format.name == "dng" else image.stack.loaded()


@contextlib.contextmanager
def decoding(name: str, format: Format) -> Iterator[None]:
    """Turn any failure of a decoder into an error that names the file and the way out."""
    try:
        yield
    except Unfit as error:
        raise FileError(f"{name}: {error}") from None
    except MemoryError:
        raise FileError(f"{name}: there is not enough memory to read it") from None
    except FileError:
        raise
    except NotImplementedError as error:
        raise FileError(
            f"{name}: ungrain cannot read this kind of {format} ({one_line(error)}); "
            "convert it with the program that made it"
        ) from error
    except Exception as error:
        # Decoders report damage with exceptions of every type.
        raise FileError(
            f"{name}: this {format} file is damaged or cut short ({one_line(error)}); "
            "fetch or save it again"
        ) from error
