"""GIF, still or animated. Each frame is read as a whole picture, and gets a palette of its own."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ungrain.files import pillow
from ungrain.files.base import CutShort, WriteOptions, alike, check_size, stray
from ungrain.files.format import Format
from ungrain.image.page import Metadata, Page, Resolution
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

EXTENSION, PICTURE, END = b"!,;"
PLAIN_TEXT, CONTROL, COMMENT, APPLICATION = 0x01, 0xF9, 0xFE, 0xFF
LOOP, ICC, XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
XMP_TAIL = bytes([1, *range(255, -1, -1), 0])
"""XMP is not cut into blocks. This ramp leads a reader that thinks so to the end all the same."""
CLEAR = 2
COLOURS, LARGEST_NUMBER = 256, 65535
MOST_PIXELS_PER_BYTE = 4096
"""One code stands for fewer pixels than this."""


def _blocks(data: bytes, at: int) -> tuple[bytes, int]:
    """The contents of a run of counted blocks, and where it ends."""
    parts = []
    while at < len(data) and data[at]:
        parts.append(data[at + 1 : at + 1 + data[at]])
        at += 1 + data[at]
    if at >= len(data):
        raise CutShort
    return b"".join(parts), at + 1


def _counted(data: bytes) -> bytes:
    parts = (data[i : i + 255] for i in range(0, len(data), 255))
    return b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def _palette_bytes(flags: int) -> int:
    return 3 << (flags & 7) + 1 if flags & 0x80 else 0


def _parts(data: bytes, max_pixels: int) -> Iterator[tuple[int, bytes, bytes]]:
    """Each part's label, its bytes in the file, and its contents. The last is what follows."""
    at = 13 + _palette_bytes(data[10])
    while at < len(data) and data[at] != END:
        if data[at] not in (EXTENSION, PICTURE):
            at += 1
            continue
        if at + (10 if data[at] == PICTURE else 2) > len(data):
            raise CutShort
        if data[at] == EXTENSION:
            label, (contents, end) = data[at + 1], _blocks(data, at + 2)
        else:
            left, top, width, height, flags = struct.unpack_from("<4HB", data, at + 1)
            check_size(left + width, top + height, max_pixels)
            label, (contents, end) = PICTURE, _blocks(data, at + 11 + _palette_bytes(flags))
            if width * height > MOST_PIXELS_PER_BYTE * len(contents):
                raise CutShort
        yield label, data[at:end], contents
        at = end
    yield END, data[at:], data[at + 1 :]


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    data = file.read()
    width, height = struct.unpack_from("<HH", data, 6)
    check_size(width, height, max_pixels)
    parts = list(_parts(data, max_pixels))
    count = sum(label == PICTURE for label, _, _ in parts)
    metadata, plays = _metadata(parts, data[12])
    coded = [raw for label, raw, _ in parts if label in (CONTROL, PICTURE)]
    head = data[: 13 + _palette_bytes(data[10])]
    picture, frames = pillow.open_picture(b"".join([head, *coded, b";"]), "Gif"), []
    grey = picture.mode == "L"
    for index in range(count):
        picture.seek(index)
        timing = (picture.info.get("duration", 0), plays) if count > 1 else None
        frames.append((np.asarray(picture.convert("RGBA")), timing))
        grey = grey and picture.mode == "L"
    clear = not all(pixels[:, :, 3].all() for pixels, _ in frames)
    channels = [0] * grey + [0, 1, 2] * (not grey) + [3] * clear
    return [
        Page.of(pixels[:, :, channels], metadata=replace(metadata, timing=timing))
        for pixels, timing in frames
    ]


def _metadata(parts: list[tuple[int, bytes, bytes]], aspect: int) -> tuple[Metadata, int]:
    """With it, how often the animation plays."""
    icc = xmp = None
    plays, text, others, lost = 1, [], [], list[str]()
    for label, raw, contents in parts:
        name = contents[:11] if label == APPLICATION else b""
        if name == LOOP:
            repeats = int.from_bytes(contents[12:14], "little")
            plays = repeats and repeats + 1
        elif name == ICC:
            icc = contents[11:]
        elif name == XMP and raw.endswith(XMP_TAIL):
            xmp = raw[14 : -len(XMP_TAIL)]
        elif label == COMMENT:
            text.append(("Comment", contents.decode(errors="replace")))
        elif label == APPLICATION:
            others.append(raw)
        elif label == END:
            lost += stray(contents) if raw else ["any frames after the source's missing end"]
        elif label not in (CONTROL, PICTURE):
            lost.append("a text overlay" if label == PLAIN_TEXT else "an unknown extension")
    return Metadata(
        icc,
        xmp=xmp,
        resolution=Resolution.stated(64, aspect + 15, "none") if aspect else None,
        text=tuple(text),
        native={"GIF application data": others} if others else {},
        unreadable=tuple(lost),
    ), plays


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    from PIL import GifImagePlugin, Image

    first = pages[0]
    metadata, losses = first.metadata, []
    file.write(b"GIF89a" + struct.pack("<HHB2x", first.raster.width, first.raster.height, 0x70))
    application = bytes([EXTENSION, APPLICATION, 11])
    if metadata.timing and (plays := metadata.timing[1]) != 1:
        repeats = min(max(plays - 1, 0), LARGEST_NUMBER)
        file.write(application + LOOP + _counted(struct.pack("<BH", 1, repeats)))
    if metadata.icc:
        file.write(application + ICC + _counted(metadata.icc))
    if metadata.xmp:
        file.write(application + XMP + metadata.xmp.replace(b"\0", b"") + XMP_TAIL)
    for key, value in metadata.text:
        comment = value if key == "Comment" else f"{key}: {value}"
        file.write(bytes([EXTENSION, COMMENT]) + _counted(comment.encode()))
    file.writelines(raw for kept in metadata.native_to("GIF").values() for raw in kept)
    for page in alike(pages):
        indices, palette, lost = _indexed(page)
        picture = Image.fromarray(indices, "P")
        picture.putpalette(palette.tobytes())
        hundredths = min(round((page.metadata.timing or (0, 0))[0] / 10), LARGEST_NUMBER)
        settings = {"transparency": len(palette) - 1, "disposal": CLEAR} if page.alpha else {}
        settings = {"include_color_table": True, "duration": 10 * hundredths, **settings}
        file.writelines(GifImagePlugin.getdata(picture, (0, 0), **settings))
        losses += lost
    file.write(bytes([END]))
    return losses


def _indexed(page: Page) -> tuple[Array, Array, list[str]]:
    """Indices, their palette and the losses. With alpha, the last entry is the clear one."""
    from PIL import Image

    pixels, room = page.raster.whole(), COLOURS - page.alpha
    shown = pixels[:, :, 3] >= 128 if page.alpha else np.ones(pixels.shape[:2], bool)
    colours = pixels[:, :, :3][shown]
    codes, places = np.unique(colours @ np.array([1 << 16, 1 << 8, 1]), return_inverse=True)
    palette = (codes[:, None] >> np.array([16, 8, 0])).astype(np.uint8)
    losses = ["partial transparency"] * bool(page.alpha and (pixels[:, :, 3] % 255).any())
    if len(codes) > room:
        losses.append(f"all but {room} colours")
        fewer = Image.fromarray(colours[None]).quantize(room)
        places = np.asarray(fewer)[0]
        palette = np.array(fewer.getpalette(), np.uint8).reshape(-1, 3)[:room]
    indices = np.full(shown.shape, len(palette) % COLOURS, np.uint8)
    indices[shown] = places
    return indices, np.pad(palette, ((0, int(page.alpha)), (0, 0))), losses


FORMATS = [
    Format(
        "gif",
        (".gif",),
        rb"GIF8[79]a",
        read,
        write,
        models=("rgb",),
        alpha=("rgb",),
        pages="frames",
        holds=frozenset({"icc", "xmp", "text"}),
        longest_side=LARGEST_NUMBER,
        lossy=True,
    )
]
