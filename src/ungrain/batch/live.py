"""Processes a stream frame by frame, writing while it reads, and keeping only recent frames."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

from ungrain import files
from ungrain.batch.outcome import Outcome
from ungrain.batch.work import Work
from ungrain.errors import FileError
from ungrain.files.frames import Frame, FrameStream
from ungrain.files.streams import flowing
from ungrain.image.lazy import Lazy
from ungrain.image.stack import Stack

FRAMED_FORMATS = "y4m", "pnm", "pbm", "pgm", "ppm", "pam"
"""The formats that hold any number of frames in one file. PNG and JPEG do so only as streams."""
HELD_FRAME_BYTES = 1 << 25
"""The size above which an encoded frame waits to be written on disk, and not in memory."""


def can_flow(source: files.Format, target: files.Format, path: str) -> bool:
    """Whether frames of the format `source` can be written to `path` one at a time."""
    as_pictures = target.name in ("png", "jpeg") and (target is source or files.is_stream(path))
    return target.name in FRAMED_FORMATS or as_pictures


class Arrivals:
    """A buffer of the frames read from a stream. Its length counts those already dropped too."""

    def __init__(self, stream: FrameStream, name: str) -> None:
        self._stream, self._frames, self._name = stream, iter(stream), name
        self._count = 0
        self.held: dict[int, Frame] = {}
        self.failure: FileError | None = None
        """Why the stream ended early, if it did."""

    def __len__(self) -> int:
        return self._count

    def wait_for(self, index: int) -> None:
        """Read until frame `index` has come or the stream ends. A `FileError` goes to `failure`."""
        assert self._stream.format
        try:
            with files.decoding(self._name, self._stream.format):
                while self._count <= index and (frame := next(self._frames, None)):
                    self.held[self._count] = frame
                    self._count += 1
        except FileError as error:
            self.failure = error

    def let_go(self, index: int) -> None:
        """Drop frame `index` from the buffer, unless it is the first."""
        # The first frame stays, since it says what the stack is like.
        if index > 0:
            del self.held[index]


def run_stream(work: Work, stream: FrameStream, format: files.Format, outcome: Outcome) -> None:
    """Process and write each frame of a stream, as soon as the neighbours it needs have come.

    If the stream is cut short, its whole frames are written before the error is raised.
    """
    job, name = outcome.job, files.display_name(outcome.job.source)
    arrivals, reach = Arrivals(stream, name), work.reach()
    arrivals.wait_for(reach)
    if not arrivals:
        raise arrivals.failure or FileError(f"{name}: it has no frames; check what wrote it")
    pages = Lazy(arrivals, lambda index: arrivals.held[index].page)
    first = work.prepared(Stack([pages[0]]))
    stack = work.prepared(Stack(pages, is_live=True))
    stack = replace(stack, known_scale=first.scale)
    outcome.notes += work.advice(name, first[0])
    lost: list[str] = []
    changed = work.change(stack, lambda i: work.depth_for(stack, i, format, job, lost), job)
    is_copy = work.changes_nothing() and format is stream.format

    index = 0
    output: BinaryIO | None = None
    with contextlib.ExitStack() as closing:
        while index < len(arrivals):
            # A frame goes out whole or not at all.
            with tempfile.SpooledTemporaryFile(HELD_FRAME_BYTES) as encoded:
                if is_copy:
                    encoded.write(arrivals.held[index].encoded())
                else:
                    options = replace(work.write_options(first.scale), continues=index > 0)
                    lost += files.encode(
                        job.target, encoded, [changed.stack[index]], format, options
                    )
                output = output or closing.enter_context(flowing(job.target))
                encoded.seek(0)
                shutil.copyfileobj(encoded, output)
                output.flush()
            lost[:] = dict.fromkeys(lost)
            changed.tell(outcome, range(index, index + 1), _frame_namer(job.source))
            changed.forget_before(index + 1 - reach)
            arrivals.let_go(index - reach)
            index += 1
            arrivals.wait_for(index + reach)
        in_place = os.path.realpath(job.source) == os.path.realpath(job.target)
        if arrivals.failure and in_place and not files.is_stream(job.target):
            raise arrivals.failure  # What is left of the last frame must not be lost.
    outcome.specs = outcome.specs or ["none"]
    outcome.warnings += files.loss_warnings(job.target, format, [*lost, *stream.lost])
    if arrivals.failure:
        frames = "its one whole frame was" if index == 1 else f"its {index:,} whole frames were"
        raise FileError(f"{arrivals.failure} ({frames} written)")


def _frame_namer(source: str) -> Callable[[int], str]:
    """Return a function from a frame's index to its name in messages."""
    return lambda index: f"{source}, frame {index + 1}" if index else source
