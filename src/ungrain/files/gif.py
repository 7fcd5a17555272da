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

EXTENSION, IMAGE_DESCRIPTOR, GIF_TRAILER = b"!,;"
PLAIN_TEXT, CONTROL, COMMENT_LABEL, APPLICATION = 0x01, 0xF9, 0xFE, 0xFF
LOOP, ICC_APPLICATION, XMP_APPLICATION = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
XMP_TAIL = bytes([1, *range(255, -1, -1), 0])
"""The bytes that end an XMP extension. XMP is not cut into sub-blocks, but this ramp still leads a
reader that expects them to the extension's end."""
TO_BACKGROUND, TO_PREVIOUS = 2, 3
"""GIF's disposal methods: clear the frame's area, or restore what was there before."""
COLOURS, LARGEST_WORD = 256, 65535
DENSEST_GIF = 4096
"""A bound on the pixels for each byte of image data, since one LZW code stands for fewer."""


def _blocks(data: bytes, at: int) -> tuple[bytes, int]:
    """Read the length-prefixed sub-blocks at offset `at`. Returns their data and the end offset."""
    parts = []
    while at < len(data) and data[at]:
        parts.append(data[at + 1 : at + 1 + data[at]])
        at += 1 + data[at]
    if at >= len(data):
        raise CutShort
    return b"".join(parts), at + 1


def _counted(data: bytes) -> bytes:
    """Cut data into length-prefixed sub-blocks, followed by the empty one that ends them."""
    parts = (data[i : i + 255] for i in range(0, len(data), 255))
    return b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def _palette_bytes(flags: int) -> int:
    """Return the size in bytes of the colour table that a descriptor's flags announce, or 0."""
    return 3 << (flags & 7) + 1 if flags & 0x80 else 0


def _parts(data: bytes, max_pixels: int) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield each extension and image of a GIF as its label, its raw bytes and its joined data.

    The last item is labelled `GIF_TRAILER`, and its data is whatever follows the trailer.
    """
    at = 13 + _palette_bytes(data[10])
    while at < len(data) and data[at] != GIF_TRAILER:
        if data[at] not in (EXTENSION, IMAGE_DESCRIPTOR):
            at += 1
            continue
        if at + (10 if data[at] == IMAGE_DESCRIPTOR else 2) > len(data):
            raise CutShort
        if data[at] == EXTENSION:
            label, (contents, end) = data[at + 1], _blocks(data, at + 2)
        else:
            left, top, width, height, flags = struct.unpack_from("<4HB", data, at + 1)
            check_size(left + width, top + height, max_pixels)
            label, (contents, end) = (
                IMAGE_DESCRIPTOR,
                _blocks(data, at + 11 + _palette_bytes(flags)),
            )
            if width * height > DENSEST_GIF * len(contents):
                raise CutShort
        yield label, data[at:end], contents
        at = end
    yield GIF_TRAILER, data[at:], data[at + 1 :]


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    data = file.read()
    width, height = struct.unpack_from("<HH", data, 6)
    check_size(width, height, max_pixels)
    parts = list(_parts(data, max_pixels))
    metadata, plays = _metadata(parts, data[12])
    frames = list(_composited(data[: 13 + _palette_bytes(data[10])], parts, max_pixels))
    grey = all(is_grey for _, _, is_grey in frames)
    clear = not all(pixels[:, :, 3].all() for pixels, _, _ in frames)
    channels = [0] * grey + [0, 1, 2] * (not grey) + [3] * clear
    return [
        Page.of(
            pixels[:, :, channels],
            metadata=replace(metadata, timing=(time, plays) if frames[1:] else None),
        )
        for pixels, time, _ in frames
    ]


def _composited(
    head: bytes, parts: list[tuple[int, bytes, bytes]], max_pixels: int
) -> Iterator[tuple[Array, int, bool]]:
    """Yield each frame as RGBA pixels, its duration in ms, and whether its palette is grey.

    The frames are composited as a browser shows them. Pillow decodes each one alone, since in a
    sequence it loses a later palette or transparency.
    """
    areas = [
        struct.unpack_from("<4H", raw, 1) for label, raw, _ in parts if label == IMAGE_DESCRIPTOR
    ]
    if not areas:
        raise CutShort
    width, height = np.max(
        [(x + w, y + h) for x, y, w, h in [(0, 0, *struct.unpack_from("<HH", head, 6)), *areas]],
        axis=0,
    ).tolist()
    check_size(width, height, max_pixels)
    canvas, control = np.zeros((height, width, 4), np.uint8), bytes(4)
    for label, raw, contents in parts:
        if label == CONTROL:
            control = contents.ljust(4, b"\0")
        if label != IMAGE_DESCRIPTOR:
            continue
        left, top, wide, tall = struct.unpack_from("<4H", raw, 1)
        alone = (
            head[:6] + raw[5:9] + head[10:] + raw[:1] + bytes(4) + raw[5:] + bytes([GIF_TRAILER])
        )
        picture, (flags, hundredths, clear) = (
            pillow.open_picture(alone, "Gif"),
            struct.unpack_from("<BHB", control),
        )
        shown, area, colours = (
            canvas.copy(),
            np.s_[top : top + tall, left : left + wide],
            np.array(picture.convert("RGBA")),
        )
        colours[:, :, 3] *= np.asarray(picture) != clear if flags & 1 else True
        # Clear pixels keep their own colour where nothing shows through them.
        shown[area] = np.where(
            (colours[:, :, 3:] > 0) | (shown[area][:, :, 3:] == 0), colours, shown[area]
        )
        yield shown, 10 * hundredths, picture.mode == "L"
        disposal, control = flags >> 2 & 7, bytes(4)
        canvas = canvas if disposal == TO_PREVIOUS else shown.copy()
        if disposal == TO_BACKGROUND:
            canvas[area] = 0


def _metadata(parts: list[tuple[int, bytes, bytes]], aspect: int) -> tuple[Metadata, int]:
    """Return the metadata in a GIF's parts, and how many times it plays (0 for ever).

    `aspect` is the header's byte for the pixel aspect ratio.
    """
    icc = xmp = None
    plays, text, others, lost = 1, [], [], list[str]()
    for label, raw, contents in parts:
        name = contents[:11] if label == APPLICATION else b""
        if name == LOOP:
            repeats = int.from_bytes(contents[12:14], "little")
            plays = repeats and repeats + 1
        elif name == ICC_APPLICATION:
            icc = contents[11:]
        elif name == XMP_APPLICATION and raw.endswith(XMP_TAIL):
            xmp = raw[14 : -len(XMP_TAIL)]
        elif label == COMMENT_LABEL:
            text.append(("Comment", contents.decode(errors="replace")))
        elif label == APPLICATION:
            others.append(raw)
        elif label == GIF_TRAILER:
            lost += stray(contents) if raw else ["any frames after the source's missing end"]
        elif label not in (CONTROL, IMAGE_DESCRIPTOR):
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
        repeats = min(max(plays - 1, 0), LARGEST_WORD)
        file.write(application + LOOP + _counted(struct.pack("<BH", 1, repeats)))
    if metadata.icc:
        file.write(application + ICC_APPLICATION + _counted(metadata.icc))
    if metadata.xmp:
        file.write(application + XMP_APPLICATION + metadata.xmp.replace(b"\0", b"") + XMP_TAIL)
    for key, value in metadata.text:
        comment = value if key == "Comment" else f"{key}: {value}"
        file.write(bytes([EXTENSION, COMMENT_LABEL]) + _counted(comment.encode()))
    file.writelines(raw for kept in metadata.native_to("GIF").values() for raw in kept)
    for page in alike(pages):
        indices, palette, lost = _indexed(page)
        picture = Image.fromarray(indices, "P")
        picture.putpalette(palette.tobytes())
        hundredths = min(round((page.metadata.timing or (0, 0))[0] / 10), LARGEST_WORD)
        settings = (
            {"transparency": len(palette) - 1, "disposal": TO_BACKGROUND} if page.alpha else {}
        )
        settings = {"include_color_table": True, "duration": 10 * hundredths, **settings}
        file.writelines(GifImagePlugin.getdata(picture, (0, 0), **settings))
        losses += lost
    file.write(bytes([GIF_TRAILER]))
    return losses


def _indexed(page: Page) -> tuple[Array, Array, list[str]]:
    """Reduce an RGB page to 256 colours. Returns the indices, the n × 3 palette and the losses.

    If the page has alpha, the palette's last entry is the transparent one.
    """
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
        longest_side=LARGEST_WORD,
        lossy=True,
    )
]
