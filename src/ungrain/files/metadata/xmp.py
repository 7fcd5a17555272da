"""Edits XMP packets as text, changing only what would be untrue of the output."""

from __future__ import annotations

import re

THUMBNAILS = rb"(?:xmp|xap):Thumbnails"
GAIN_MAP = rb"(?:hdrgm|HDRGainMap):\w+"
APPENDED = rb"xmpNote:HasExtendedXMP|G?Camera:(?:MotionPhoto|MicroVideo)\w*|G?Container:Directory"
"""A pattern for the properties that refer to other parts of the source file."""
_ITEM = rb"<rdf:li\b(?:[^<>]*/>|(?:(?!<rdf:li\b).)*?</rdf:li>)"


def fitted(xmp: bytes, turned: bool, whole: bool) -> bytes:
    """Return the XMP without thumbnails, gain maps and references to parts that the output lacks.

    `turned` says that the pixels have been turned upright, so the orientation is reset. `whole`
    says that the source's appended parts, such as a motion photo's video, are being kept.
    """
    xmp = _without(xmp, b"|".join([THUMBNAILS, GAIN_MAP, *[APPENDED] * (not whole)]))
    if b"GainMap" in xmp:
        gain_map = re.compile(rb"Semantic(=.|>)GainMap")
        xmp = re.sub(_ITEM, lambda m: b"" if gain_map.search(m[0]) else m[0], xmp, flags=re.DOTALL)
    return oriented(xmp, 1) if turned else xmp


def oriented(xmp: bytes, orientation: int) -> bytes:
    """Return the XMP with any `tiff:Orientation` set to this EXIF orientation."""
    return re.sub(rb"(tiff:Orientation(?:\s*=\s*[\"']|>))[1-8]", rb"\g<1>%d" % orientation, xmp)


def without_colour_space(xmp: bytes) -> bytes:
    return _without(xmp, rb"exif:ColorSpace|photoshop:ICCProfile")


def _without(xmp: bytes, names: bytes) -> bytes:
    """Remove the properties that match the pattern `names`, both as attributes and as elements."""
    xmp = re.sub(rb"\s(?:%b)\s*=\s*(?:\"[^\"]*\"|'[^']*')" % names, b"", xmp)
    return re.sub(rb"<(%b)\b(?:[^<>]*/>|.*?</\1>)" % names, b"", xmp, flags=re.DOTALL)
