"""EXIF, kept as the bytes of a small TIFF and parsed only as far as is needed."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from ungrain.page import Metadata

if TYPE_CHECKING:
    from PIL.Image import Exif

PREFIX = b"Exif\0\0"
ORIENTATION, INTEROPERABILITY = 274, 40965
DIRECTORIES = (34665, 34853)
"""The tags that point to the camera's settings and to its GPS position."""


def parse(data: bytes | None) -> Exif:
    """The tags that can be read. Damaged EXIF is common, and no reason to refuse a picture."""
    from PIL.Image import Exif

    exif = Exif()
    with warnings.catch_warnings(action="ignore"):
        try:
            exif.load(data or b"")
            dict(exif)
        except Exception:
            return Exif()
    return exif


def orientation_of(data: bytes | None) -> int:
    value = parse(data).get(ORIENTATION) if data else None
    return value if isinstance(value, int) and 1 <= value <= 8 else 1


def bytes_for(metadata: Metadata) -> bytes:
    """The EXIF to write, without a prefix: untouched, unless its orientation is out of date."""
    if orientation_of(metadata.exif) == metadata.orientation:
        return metadata.exif or b""
    exif = parse(metadata.exif)
    exif[ORIENTATION] = metadata.orientation
    return exif.tobytes().removeprefix(PREFIX)


def directories(exif: Exif) -> dict[int, dict[int, Any]]:
    """The directories that it has, each without pointers into the file that it came from."""
    with warnings.catch_warnings(action="ignore"):
        found = {code: dict(exif.get_ifd(code)) for code in DIRECTORIES if code in exif}
    for entries in found.values():
        entries.pop(INTEROPERABILITY, None)
    return {code: entries for code, entries in found.items() if entries}
