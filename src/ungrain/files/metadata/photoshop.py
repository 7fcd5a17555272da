"""Photoshop's image resources, which carry IPTC in JPEG and TIFF."""

from __future__ import annotations

THUMBNAIL_RESOURCES = (1033, 1036)


def without_thumbnails(data: bytes) -> bytes:
    """Return a block of Photoshop image resources with its thumbnails removed."""
    kept, at = bytearray(), 0
    while data.startswith(b"8BIM", at) and at + 12 <= len(data):
        # A name and a value, each padded to an even length.
        size_at = at + 6 + (data[at + 6] + 2) // 2 * 2
        size = int.from_bytes(data[size_at : size_at + 4])
        end = size_at + 4 + size + size % 2
        if int.from_bytes(data[at + 4 : at + 6]) not in THUMBNAIL_RESOURCES:
            kept += data[at:end]
        at = end
    return bytes(kept) + data[at:]
