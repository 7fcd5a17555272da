"""Opens files and pipes, so that every input is seekable and every output is all or nothing."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import shutil
import stat
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import BinaryIO

from ungrain.errors import FileError, UsageError

STANDARD = "-"
"""The path that stands for standard input or standard output."""
MOST_LINKS = 40
ZARR_MARKS = "zarr.json", ".zgroup", ".zarray"
"""The file names that identify a Zarr store, which has one of them in its top folder."""
Started = tuple[BinaryIO, BinaryIO]
"""A partly read pipe: a temporary file of the bytes read, positioned at its end, and the pipe."""
_STANDARD_NAMES = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_unfinished: set[str] = set()
_cleanups: set[Callable[[], object]] = set()
_sources: dict[BinaryIO, int] = {}
"""The files that are open for reading, and the thread that opened each."""
_naming = threading.RLock()
"""The lock that is held while a temporary file is given a name, renamed or removed."""


def _descriptor(path: str) -> int | None:
    """Return the file descriptor that a path such as /dev/fd/3 names, following links; or None."""
    for _ in range(MOST_LINKS):
        if path in _STANDARD_NAMES:
            return _STANDARD_NAMES[path]
        if found := re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", path):
            return int(found[1])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def is_stream(path: str) -> bool:
    """Whether `path` is a pipe, a device or an open descriptor, which cannot be renamed over."""
    if path == STANDARD or _descriptor(path) is not None:
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextlib.contextmanager
def seekable(path: str, started: Started | None = None) -> Iterator[BinaryIO]:
    """Open `path` as a seekable file, first copying a pipe to a nameless temporary file.

    If the pipe has been partly read, `started` holds the bytes read so far and the pipe.
    """
    with contextlib.ExitStack() as stack:
        file, pipe = started or (None, stack.enter_context(opened(path)))
        if is_stream(path):
            try:
                file = file or stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
                file.seek(0)
            except OSError as error:
                raise FileError(f"{path}: cannot copy it to a file ({error.strerror})") from None
        yield file or pipe


@contextlib.contextmanager
def opened(path: str) -> Iterator[BinaryIO]:
    """Open the file or pipe at `path` for reading, or raise `FileError`. "-" is standard input."""
    with contextlib.ExitStack() as stack:
        try:
            if path == STANDARD and (sys.stdin is None or sys.stdin.isatty()):
                raise FileError("standard input is a terminal; pipe an image in, or name a file")
            file = sys.stdin.buffer if path == STANDARD else stack.enter_context(open(path, "rb"))
            if not is_stream(path):
                _sources[file] = threading.get_ident()
                stack.callback(_sources.pop, file)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and os.path.islink(path):
                raise FileError(
                    f"{path}: it is a link to {os.readlink(path)}, which is gone; mend or remove it"
                ) from None
            raise FileError(
                f"{path}: {error.strerror}; check the name and its permissions"
            ) from None
        yield file


def check_writable(path: str) -> None:
    """Raise `FileError` if writing to `path` is sure to fail. Nothing is created or changed."""
    if is_stream(path):
        return
    if os.path.isdir(path) and not (is_zarr_name(path) and _may_replace_folder(path)):
        raise FileError(f"{path}: it is a folder; name a file")
    folder = os.path.dirname(os.path.realpath(path))
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK | os.X_OK):
        raise FileError(f"{path}: cannot write in {folder}; choose another folder")


def is_zarr_name(path: str) -> bool:
    return path.rstrip("/" + os.sep).lower().endswith(".zarr")


def is_zarr_store(path: str) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in ZARR_MARKS)


def _may_replace_folder(path: str) -> bool:
    """Whether a folder is a Zarr store or empty, so that replacing it loses no other files."""
    return is_zarr_store(path) or not os.listdir(path)


def link_warnings(path: str) -> list[str]:
    """Return a warning if replacing the file at `path` would break a hard link; otherwise []."""
    if is_stream(path) or not os.path.isfile(path) or os.stat(path).st_nlink < 2:
        return []
    return [f"{path}: replacing it broke a hard link, so its other names keep the old picture"]


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Yield a seekable file whose bytes reach `path` only if the block ends without an error."""
    try:
        with _spooled(path) if is_stream(path) else _renamed(os.path.realpath(path)) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _write_error(path, error) from None


@contextlib.contextmanager
def replacing_folder(path: str) -> Iterator[str]:
    """Yield an empty folder that replaces `path` only if the block ends without an error."""
    if is_stream(path):
        raise UsageError(f"{path}: this format is a folder, which cannot go through a pipe")
    check_writable(path)
    real = os.path.realpath(path)
    staging = os.path.join(os.path.dirname(real), f".ungrain-{os.urandom(8).hex()}.tmp")
    new, old = (os.path.join(staging, name) for name in ("new", "old"))
    try:
        with cleaning_up(functools.partial(shutil.rmtree, staging, ignore_errors=True)):
            os.makedirs(new)
            yield new
            # A folder cannot be renamed over another, so the old one steps aside first.
            with _naming:
                if os.path.lexists(real):
                    os.rename(real, old)
                try:
                    os.rename(new, real)
                except OSError:
                    if os.path.lexists(old):
                        os.rename(old, real)
                    raise
    except OSError as error:
        raise _write_error(path, error) from None


def _write_error(path: str, error: OSError) -> FileError:
    cause = error.strerror or error
    return FileError(
        f"{path}: cannot write it ({cause}); check the space and the permissions there"
    )


@contextlib.contextmanager
def flowing(path: str) -> Iterator[BinaryIO]:
    """Open `path` for output that a pipe's reader gets at each flush, not only at the end.

    A pipe's file cannot seek. A regular file is still written all or nothing, as by `replacing`.
    """
    if not is_stream(path):
        with replacing(path) as file:
            yield file
        return
    number = sys.stdout.fileno() if path == STANDARD else _descriptor(path)
    try:
        with open(path if number is None else number, "wb", closefd=number is None) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _write_error(path, error) from None


def write_bytes(path: str, data: bytes) -> None:
    """Write `data` to `path`, all or nothing."""
    with replacing(path) as file:
        file.write(data)


def abandon_writes() -> None:
    """Delete unfinished outputs and run the clean-ups, before the process ends without unwinding.

    The lock on naming is never released, so no other thread can finish a file after this call.
    """
    _naming.acquire()
    for path in list(_unfinished):
        with contextlib.suppress(OSError):
            os.unlink(path)
    for cleanup in list(_cleanups):
        with contextlib.suppress(OSError):
            cleanup()


@contextlib.contextmanager
def cleaning_up(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup` when the block ends, or sooner if a signal ends the process."""
    _cleanups.add(cleanup)
    try:
        yield
    finally:
        cleanup()
        _cleanups.discard(cleanup)


@contextlib.contextmanager
def _spooled(path: str) -> Iterator[BinaryIO]:
    """Yield a temporary file, and copy it to the pipe or device at `path` if the block succeeds."""
    # Write to the descriptor itself, so that a shell's `>>` and its position are respected.
    number = sys.stdout.fileno() if path == STANDARD else _descriptor(path)
    if number is not None:
        # A closed descriptor must fail now, before the temporary file can take its number.
        os.write(number, b"")
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        with open(path if number is None else number, "wb", closefd=number is None) as stream:
            shutil.copyfileobj(file, stream)


@contextlib.contextmanager
def _renamed(path: str) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, which atomically replaces it if the block succeeds."""
    folder = os.path.dirname(path)
    os.makedirs(folder, exist_ok=True)
    temporary = os.path.join(folder, f".ungrain-{os.urandom(8).hex()}.tmp")
    nameless = _open_nameless(folder)
    try:
        with contextlib.ExitStack() as stack:
            with _naming:
                _unfinished.add(temporary)
                opened = open(temporary, "x+b") if nameless is None else open(nameless, "w+b")  # noqa: SIM115
            yield (file := stack.enter_context(opened))
            file.flush()
            _inherit(path, temporary if nameless is None else nameless)
            if nameless is not None:
                # Passing `src_dir_fd` makes Python call linkat, which can follow the /proc link.
                name = functools.partial(os.link, f"/proc/self/fd/{nameless}", src_dir_fd=nameless)
                with _naming:
                    # A new output is linked directly, so a kill cannot leave a temporary name.
                    with contextlib.suppress(FileExistsError):
                        name(path)
                        return
                    name(temporary)
        # Windows cannot replace an open file. By now all of the source has been read.
        for source, thread in list(_sources.items()):
            if thread == threading.get_ident() and os.path.realpath(source.name) == path:
                source.close()
        with _naming:
            os.replace(temporary, path)
    finally:
        with _naming, contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
        _unfinished.discard(temporary)


def _inherit(old: str, new: str | int) -> None:
    """Copy the owner, group, mode and extended attributes (including ACLs) from `old` to `new`.

    `new` is a path or a descriptor. Whatever the system does not allow is skipped.
    """
    if not os.path.exists(old):
        return
    status, allowed = os.stat(old), contextlib.suppress(OSError, AttributeError)
    with allowed:
        os.chown(new, -1, status.st_gid)
    with allowed:
        for name in os.listxattr(old):
            with allowed:
                os.setxattr(new, name, os.getxattr(old, name))
    with allowed:
        os.chown(new, status.st_uid, -1)
    with allowed:
        os.chmod(new, stat.S_IMODE(status.st_mode))


def _open_nameless(folder: str) -> int | None:
    """Open a file with no name in `folder`, and return its descriptor; None if unsupported.

    Even `kill -9` leaves nothing of such a file behind. Only Linux has them.
    """
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None
