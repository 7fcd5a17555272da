"""Streams of frames: y4m, and PNG, JPEG or Netpbm pictures that follow one another in one file."""

from __future__ import annotations

import functools
import io
import re
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple, cast

from ungrain.files.base import READ_BYTES, CutShort, Unfit, length_of, read_at, stray
from ungrain.files.format import Format
from ungrain.files.formats import FORMATS
from ungrain.files.streams import Started
from ungrain.image.lazy import Lazy
from ungrain.image.page import Page
from ungrain.image.stack import Stack

FRAME_MARKS = {
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "pnm": rb"P[456]\s",
    "pam": rb"P7\s",
    "y4m": rb"YUV4",
}
"""A pattern for the start of each kind of stream. Each needs at most four bytes."""
LONGEST_FRAME_HEADER = 4096
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_NETPBM_HEADER = re.compile(
    rb"P(4)%b(\d+)%b(\d+)[ \t\n]|P([56])%b(\d+)%b(\d+)%b(\d+)[ \t\n]|P7\s.*?ENDHDR\n"
    % ((_GAP,) * 5),
    re.DOTALL,
)
_JPEG_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
Sink = Callable[[bytes], object]
"""A function that is given the copied bytes, a piece at a time."""


class Incoming:
    """A sequential reader of a file or pipe, with look-ahead. It waits only for bytes it needs."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._waiting = cast(io.BufferedReader, file), bytearray()
        self.position = 0
        """The number of bytes consumed so far."""

    def _receive(self) -> bool:
        """Add whatever bytes arrive next to the buffer. Returns False at the end of the input."""
        self._waiting += (data := self._file.read1(1 << 18))
        return bool(data)

    def peek(self, count: int) -> bytes:
        """Return the next `count` bytes without consuming them; fewer only at the input's end."""
        while len(self._waiting) < count and self._receive():
            pass
        return bytes(self._waiting[:count])

    def match(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        """Match a pattern at the current position, without consuming anything.

        Returns as soon as it matches, or None if it does not within `LONGEST_FRAME_HEADER` bytes.
        """
        while not (found := pattern.match(bytes(self._waiting[:LONGEST_FRAME_HEADER]))):
            if len(self._waiting) >= LONGEST_FRAME_HEADER or not self._receive():
                break
        return found

    def read(self, count: int) -> bytes:
        """Consume and return the next `count` bytes; fewer only at the input's end."""
        data = bytes(self._waiting[:count])
        del self._waiting[:count]
        # Reading in pieces means that a false length in a header allocates no memory.
        pieces, missing = [data], count - len(data)
        while missing and (piece := self._file.read(min(missing, READ_BYTES))):
            pieces.append(piece)
            missing -= len(piece)
        self.position += count - missing
        return b"".join(pieces)

    def read_line(self) -> bytes:
        """Consume and return the next line, including its newline.

        If no newline comes within `LONGEST_FRAME_HEADER` bytes, returns all the buffered bytes.
        """
        found = self.match(re.compile(rb"[^\n]*+\n"))
        return self.read(found.end() if found else len(self._waiting))

    def move(self, count: int, sink: Sink) -> None:
        """Pass exactly `count` bytes to `sink` in pieces, or raise `CutShort`."""
        while count:
            sink(data := self.read(min(count, READ_BYTES)))
            if not data:
                raise CutShort
            count -= len(data)

    def move_up_to(self, marker: re.Pattern[bytes], sink: Sink) -> None:
        """Give `sink` the bytes before the next match of a pattern that is two bytes long."""
        while not (found := marker.search(self._waiting)):
            self.move(max(len(self._waiting) - 1, 0), sink)
            if not self._receive():
                raise CutShort
        self.move(found.start(), sink)


class FrameFacts(NamedTuple):
    """Facts noted while copying a picture, which help to decide whether it is a stream's frame."""

    size: bytes = b""
    """A JPEG's height and width, as the four bytes in its header; empty for other formats."""
    may_go_on: bool = False
    """Whether the following bytes may belong to the picture, as previews and gain maps do."""
    is_whole_file: bool = False
    """Whether the picture is an animation or declares further parts, and so is not a frame."""


def _copy_png(source: Incoming, sink: Sink) -> FrameFacts:
    source.move(8, sink)
    kinds = [b""]
    while kinds[-1] != b"IEND":
        head = source.peek(8)
        kinds.append(head[4:])
        source.move(12 + int.from_bytes(head[:4]), sink)
    return FrameFacts(is_whole_file=b"acTL" in kinds)


def _copy_jpeg(source: Incoming, sink: Sink) -> FrameFacts:
    source.move(2, sink)
    facts = FrameFacts()
    while True:
        source.move_up_to(_JPEG_MARKER, sink)
        if source.peek(2) == b"\xff\xd9":
            source.move(2, sink)
            return facts
        segment = source.peek(2 + max(int.from_bytes(source.peek(4)[2:]), 2))
        marker, body = segment[1], segment[4:]
        facts = FrameFacts(
            body[1:5] if marker in (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA) else facts.size,
            facts.may_go_on or marker == 0xE1,
            facts.is_whole_file or (marker == 0xE2 and body.startswith(b"MPF\0")),
        )
        source.move(max(len(segment), 4), sink)


def _copy_netpbm(source: Incoming, sink: Sink) -> FrameFacts:
    if not (header := source.match(_NETPBM_HEADER)):
        raise CutShort
    if header[1]:
        length = -(-int(header[2]) // 8) * int(header[3])
    else:
        numbers = dict(re.findall(rb"(WIDTH|HEIGHT|DEPTH|MAXVAL)\s+(\d+)", header[0]))
        keys = b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"
        pnm_fields = header[5], header[6], 3 if header[4] == b"6" else 1, header[7]
        width, height, channels, maxval = map(
            int, pnm_fields if header[4] else (numbers.get(k, 0) for k in keys)
        )
        length = width * height * channels * (1 + (maxval > 255))
    source.move(header.end() + length, sink)
    return FrameFacts()


_COPIERS = {"png": _copy_png, "jpeg": _copy_jpeg, "pnm": _copy_netpbm, "pam": _copy_netpbm}
"""The function for each format that passes exactly one picture from a source to a sink."""


def _kind_ahead(source: Incoming) -> str | None:
    """Name the format whose signature comes next, as in `FRAME_MARKS`; None if there is none."""
    head = source.peek(4)
    return next((kind for kind, mark in FRAME_MARKS.items() if re.match(mark, head)), None)


def in_file(file: BinaryIO, format: Format, max_pixels: int) -> Stack | None:
    """Read a file of concatenated PNG or JPEG pictures as frames; None for any other file."""
    if format.name not in ("png", "jpeg"):
        return None
    source, copy, ends = Incoming(file), _COPIERS[format.name], [0]
    try:
        first = copy(source, len)
        ends.append(source.position)
        while not first.is_whole_file and _kind_ahead(source) == format.name:
            if copy(source, len).size != first.size:
                return None
            ends.append(source.position)
    except CutShort:
        # A JPEG that is followed by one damaged JPEG is more likely a photo with a broken preview.
        if len(ends) > (2 if format.name == "jpeg" else 1):
            raise
    finally:
        file.seek(0)
    if len(ends) < 3:
        return None
    lost = stray(read_at(file, ends[-1], READ_BYTES))

    def page(index: int) -> Page:
        data = read_at(file, ends[index], ends[index + 1] - ends[index])
        return format.read(io.BytesIO(data), max_pixels)[0].noting(
            *lost, **{"stream of": format.name}
        )

    return Stack(Lazy(len(ends) - 1, page), {"t": len(ends) - 1})


class _Copy:
    """One picture's bytes in a temporary file, since a picture may be larger than memory."""

    def __init__(self) -> None:
        self.file: BinaryIO = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def content(self) -> bytes:
        self.file.flush()
        return read_at(self.file, 0, length_of(self.file))


class Frame(NamedTuple):
    """One frame of a stream: its page, and access to its encoded bytes."""

    page: Page
    encoded: Callable[[], bytes]
    """A function that returns the bytes that the page was read from."""


class FrameStream:
    """Reads a stream's frames one at a time, each as soon as its last byte has come."""

    def __init__(self, file: BinaryIO, max_pixels: int) -> None:
        self._source, self._max_pixels = Incoming(file), max_pixels
        self._kind = _kind_ahead(self._source)
        self._copied: list[_Copy] = []
        """The pictures that have been taken from the source, but not yet decoded."""
        self._is_cut = False
        self.format = FORMATS[self._kind] if self._kind else None
        """The stream's format; None if the bytes are not of a kind that can be a stream."""
        self.lost: tuple[str, ...] = ()
        """A description of any stray bytes after the last frame, set once the stream ends."""

    def has_frames(self, at_once: bool) -> bool:
        """Decide whether the input is a stream of frames, as opposed to one ordinary file.

        Normally this waits for a second picture. If `at_once` is true, a lone picture counts as a
        stream of one frame, and it waits only if the picture may have data appended.
        """
        if self._kind in (None, "y4m"):
            return self._kind == "y4m"
        try:
            first = self._copy_next()
        except CutShort:
            return False
        if first.is_whole_file or (at_once and not first.may_go_on):
            return not first.is_whole_file
        if _kind_ahead(self._source) != self._kind:
            return False
        try:
            return self._copy_next().size == first.size
        except CutShort:
            self._copied.pop()
            self._is_cut = True
            return True

    def started(self) -> Started:
        """Hand back an input that is not a stream, so that it can be opened as one file.

        Returns a temporary file of the bytes consumed so far, and the source of the rest.
        """
        self._copied = self._copied or [_Copy()]
        first, *others = self._copied
        first.file.writelines(other.content() for other in others)
        return first.file, cast(BinaryIO, self._source)

    def __iter__(self) -> Iterator[Frame]:
        return self._video_frames() if self._kind == "y4m" else self._pictures()

    def _copy_next(self) -> FrameFacts:
        self._copied.append(copy := _Copy())
        return _COPIERS[cast(str, self._kind)](self._source, copy.file.write)

    def _pictures(self) -> Iterator[Frame]:
        assert self.format
        while self._copied or self._another_follows():
            if not self._copied:
                self._copy_next()
            copy = self._copied.pop(0)
            copy.file.seek(0)
            page = self.format.read(copy.file, self._max_pixels)[0]
            # Its samples may be read later, so the page holds on to the copy.
            yield Frame(page.noting(copy=copy), copy.content)

    def _another_follows(self) -> bool:
        """Whether another picture starts here, after any white space.

        Other trailing bytes are consumed and described in `lost`. Raises `Unfit` if they are
        followed by more pictures.
        """
        if self._is_cut:
            raise CutShort
        while self._source.peek(1).isspace():
            self._source.read(1)
        if _kind_ahead(self._source) == self._kind:
            return True
        rest, mark = self._source.read(READ_BYTES), FRAME_MARKS[cast(str, self._kind)]
        if 0 < len(rest) < 4 and rest[:1] in b"\x89\xffP":
            raise CutShort
        if re.search(mark, rest) or self._source.peek(1):
            raise Unfit(
                "something other than a picture lies between its frames; check what wrote it"
            )
        self.lost = stray(rest)
        return False

    def _video_frames(self) -> Iterator[Frame]:
        from ungrain.files import y4m

        header = y4m.VideoHeader.parse(self._source.read_line(), self._max_pixels)
        start = header.line
        while self._source.peek(1):
            line = y4m.check_frame_line(self._source.read_line())
            if len(samples := self._source.read(header.frame_bytes)) < header.frame_bytes:
                raise CutShort
            yield Frame(
                header.page(line, samples), functools.partial(b"".join, (start, line, samples))
            )
            start = b""
