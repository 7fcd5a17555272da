"""JPEG, written at a high quality and without chroma subsampling."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any, BinaryIO

from ungrain.files import exif, pillow
from ungrain.files.base import CutShort, WriteOptions, length_of
from ungrain.page import Page

QUALITY = 95
LONGEST_SEGMENT = 65_500
MOST_PIXELS_PER_BYTE = 8 * 64
X_RESOLUTION = 282
IPTC = "JPEG IPTC and Photoshop data"


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    picture: Any = pillow.open_picture(file, "JPEG", max_pixels)
    # The decoder would paint missing blocks grey without a word.
    if picture.width * picture.height > MOST_PIXELS_PER_BYTE * length_of(file):
        raise CutShort
    info = picture.info
    # Where the file states none, Pillow makes a resolution up.
    stated = info.get("jfif_unit") or X_RESOLUTION in exif.parse(info.get("exif"))
    comments = (body.rstrip(b"\0") for marker, body in picture.applist if marker == "COM")
    segments = [body for marker, body in picture.applist if marker == "APP13"]
    return [
        pillow.page_of(
            picture,
            resolution=pillow.dots_per_inch(picture) if stated else None,
            text=tuple(("Comment", comment.decode(errors="replace")) for comment in comments),
            native={IPTC: segments} if segments else {},
            unreadable=("the further pictures embedded in the source",) * ("mp" in info),
        )
    ]


def write(file: BinaryIO, pages: Sequence[Page], name: str, options: WriteOptions) -> list[str]:
    metadata = pages[0].metadata
    settings = pillow.save_options(metadata)
    too_long = [key for key in ("exif", "xmp") if len(settings.get(key, b"")) > LONGEST_SEGMENT]
    comments = [
        (value if key == "Comment" else f"{key}: {value}").encode() for key, value in metadata.text
    ]
    segments = [(0xFFED, body) for body in metadata.native.get(IPTC, ())]
    segments += [(0xFFFE, comment) for comment in comments if len(comment) <= LONGEST_SEGMENT]
    losses = [key.upper() for key in too_long]
    losses += ["text"] * any(len(comment) > LONGEST_SEGMENT for comment in comments)
    if (resolution := metadata.resolution) and resolution.unit != "none":
        settings["dpi"] = tuple(min(value, 65535) for value in resolution.per("inch"))
    elif resolution and resolution.x != resolution.y:
        losses.append("the pixels' aspect ratio")
    pillow.save(
        pillow.picture_of(pages[0]),
        file,
        "JPEG",
        quality=options.quality or QUALITY,
        subsampling=0,
        extra=b"".join(
            struct.pack(">HH", marker, len(body) + 2) + body for marker, body in segments
        ),
        **{key: value for key, value in settings.items() if key not in too_long},
    )
    return losses
