"""YUV4MPEG2, the uncompressed video that ffmpeg pipes: a line of header, and then the frames."""

from __future__ import annotations

import re
from typing import BinaryIO

import numpy as np

from ungrain.files.base import CutShort, Unfit, WriteOptions, alike, check_size, length_of, read_at
from ungrain.files.format import Format, byte_or_word
from ungrain.image.depth import Depth
from ungrain.image.frozen import frozen
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page
from ungrain.image.stack import Stack
from ungrain.image.video import TALLEST_STANDARD_DEFINITION, VideoCoding, VideoFrame

Y4M_MARK, FRAME_MARK, LONGEST_LINE = b"YUV4MPEG2 ", b"FRAME", 4096
Y4M_HEADER = "Y4M frame rate, aspect ratio and interlacing"
SUBSAMPLINGS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4), "mono": None}
"""The chroma subsampling factors, down and across, of each colour space; None for monochrome."""
Y4M_BITS = 8, 9, 10, 12, 14, 16
_COLOUR_SPACE = re.compile(r"(420|422|444|411|mono)(?:p?(\d\d?)|jpeg|mpeg2|paldv|(alpha))?")


@frozen
class VideoHeader:
    """The parsed first line of a y4m stream, which describes all its frames."""

    line: bytes
    """The line itself, with its newline."""
    shapes: tuple[tuple[int, int], ...]
    """The rows and columns of each plane."""
    coding: VideoCoding

    @classmethod
    def parse(cls, line: bytes, max_pixels: int) -> VideoHeader:
        if not line.endswith(b"\n"):
            raise CutShort
        words = line.decode("latin-1").split()[1:]
        fields = {word[0]: word[1:] for word in words}
        if not all(fields.get(key, "").isdecimal() for key in "WH"):
            raise Unfit("its header gives no width and height; check the program that wrote it")
        width, height = int(fields["W"]), int(fields["H"])
        check_size(width, height, max_pixels)
        space = _COLOUR_SPACE.fullmatch(fields.get("C", "420"))
        if not space or not 8 <= int(space[2] or 8) <= 16:
            raise NotImplementedError(f"its colour space is {fields['C'][:20]}")
        coding = VideoCoding(
            int(space[2] or 8),
            SUBSAMPLINGS[space[1]],
            "XCOLORRANGE=FULL" in words,
            fields.get("I") in ("t", "b", "m"),
            "BT.709" if height > TALLEST_STANDARD_DEFINITION else "BT.601",
        )
        chroma = [coding.chroma_shape(height, width)] * 2 if coding.subsampling else []
        return cls(line, ((height, width), *chroma, *[(height, width)] * bool(space[3])), coding)

    @property
    def frame_bytes(self) -> int:
        """The number of bytes in one frame's samples."""
        return (
            sum(rows * columns for rows, columns in self.shapes) * self.coding.depth.dtype.itemsize
        )

    def page(self, frame_line: bytes, samples: bytes) -> Page:
        """Make a page from a frame's FRAME line, including its newline, and its samples' bytes."""
        depth, planes, at = self.coding.depth, [], 0
        for shape in self.shapes:
            plane = np.frombuffer(samples, depth.dtype.newbyteorder("<"), shape[0] * shape[1], at)
            planes.append(plane.reshape(shape).astype(depth.dtype, copy=False))
            at += plane.nbytes
        metadata = Metadata(
            native={Y4M_HEADER: self}, layout={"content": (Y4M_HEADER,), "frame line": frame_line}
        )
        return Page.of(VideoFrame(planes, self.coding), maxval=depth.maxval, metadata=metadata)


def check_frame_line(line: bytes) -> bytes:
    """Return `line` if it is a complete FRAME line, and otherwise raise `Unfit`."""
    if not FRAME_MARK.startswith(line[: len(FRAME_MARK)]):
        raise Unfit("a frame does not start where its header's size says; check what wrote it")
    if not line.endswith(b"\n"):
        raise CutShort
    return line


def _line_at(file: BinaryIO, offset: int) -> bytes:
    return b"".join(read_at(file, offset, LONGEST_LINE).partition(b"\n")[:2])


def read(file: BinaryIO, max_pixels: int) -> Stack:
    header = VideoHeader.parse(_line_at(file, 0), max_pixels)
    starts, at = list[int](), len(header.line)
    while at < length_of(file) or not starts:
        starts.append(at)
        at += len(check_frame_line(_line_at(file, at))) + header.frame_bytes
    if at > length_of(file):
        raise CutShort

    def page(index: int) -> Page:
        line = _line_at(file, starts[index])
        return header.page(line, read_at(file, starts[index] + len(line), header.frame_bytes))

    return Stack(Lazy(len(starts), page), {"t": len(starts)})


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    header = _header_for(pages[0])
    if not options.continues:
        file.write(header.line)
    for page in alike(pages):
        file.write(page.metadata.layout.get("frame line", FRAME_MARK + b"\n"))
        frame = page.raster if isinstance(page.raster, VideoFrame) else _as_video(page, header)
        for plane in frame.planes:
            file.write(np.ascontiguousarray(plane, plane.dtype.newbyteorder("<")).data)
    return []


def _header_for(page: Page) -> VideoHeader:
    """Return the header for writing a page: the source's, changed to the page's depth.

    A page that did not come from y4m at this size gets full-range 4:4:4, or mono if it is grey.
    """
    height, width, channels = page.raster.shape
    source: VideoHeader | None = page.metadata.native.get(Y4M_HEADER)
    bits = page.depth.bits
    if source and source.shapes[0] == (height, width):
        if source.coding.bits == bits:
            return source
        kind = next(name for name, x in SUBSAMPLINGS.items() if x == source.coding.subsampling)
        words = [x for x in source.line.decode("latin-1").split() if not re.match("C|XYSCSS", x)]
    else:
        milliseconds = round((page.metadata.timing or (40, 0))[0]) or 40
        kind = "mono" if channels == 1 else "444"
        words = (
            f"YUV4MPEG2 W{width} H{height} F1000:{milliseconds} Ip A1:1 XCOLORRANGE=FULL".split()
        )
    suffix = "alpha" if page.alpha else "" if bits == 8 else f"{'p' * (kind != 'mono')}{bits}"
    line = " ".join([*words, f"C{kind}{suffix}"]).encode("latin-1") + b"\n"
    return VideoHeader.parse(line, width * height)


def _as_video(page: Page, header: VideoHeader) -> VideoFrame:
    """Convert a page of grey or RGB pixels to the planes that this header describes."""
    pixels, coding = page.raster.whole(), header.coding
    if page.model == "grey":
        return VideoFrame([pixels[:, :, 0]], coding)
    frame = VideoFrame([np.empty(shape, pixels.dtype) for shape in header.shapes], coding)
    for field in frame.fields:
        rgb = pixels[field, :, :3] / np.float32(coding.depth.limits[1])
        planes = coding.from_rgb(rgb, frame.planes[1][field].shape)
        for target, plane in zip(frame.planes, [*planes, pixels[field, :, -1]], strict=False):
            target[field] = coding.depth.quantise(plane)
    return frame


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    """Choose one of `Y4M_BITS`. A page with alpha gets 8 bits, the only depth that allows it."""
    exact = depth.dtype.kind == "u" and depth.limits[1] == 2**depth.bits - 1
    depth = depth if exact and depth.bits in Y4M_BITS else byte_or_word(depth, page)
    return Depth.unsigned(255) if page.alpha else depth


FORMATS = [
    Format("y4m", (".y4m",), Y4M_MARK, read, write, _nearest_depth, alpha=("rgb",), pages="many")
]
