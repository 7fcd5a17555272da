"""Reads a raw file's EXIF, GPS and XMP, wherever the camera's maker keeps them."""

from __future__ import annotations

import re
from typing import Any

from ungrain.files.metadata import exif, ifd, xmp
from ungrain.files.metadata.ifd import Directory, Tag
from ungrain.files.raw import directories
from ungrain.files.raw.directories import CAMERA_MAKE, CAMERA_MODEL
from ungrain.files.tiff import codes
from ungrain.image.page import Metadata

DESCRIPTIVE = (270, CAMERA_MAKE, CAMERA_MODEL, 306, 315, 33432, ifd.SETTINGS, ifd.GPS, codes.XMP)
"""The tags of the first directory that describe the shot, and not how its samples are stored."""
EXPOSURE_TIME, F_NUMBER, ISO_SPEED, TIME_TAKEN, FOCAL_LENGTH = 33434, 33437, 34855, 36867, 37386
EXIF_VERSION, LENS_MAKE, LENS_MODEL = 36864, 42035, 42036
MOSAIC_PATTERN, COLOUR_SPACE, EXIF_GAMMA = 41730, 40961, 42240
MAKERS_NOTES = "the maker's notes"
HEADER_BYTES = 1 << 20
"""The number of bytes that are searched for EXIF at the start of a file that is not built on
TIFF."""


def descriptive_tags(raw: Any, data: bytes) -> tuple[Directory, tuple[str, ...]]:
    """The tags that stay true of any picture made from this file, and the names of what is lost.

    `raw` is the open `rawpy.RawPy` object, and `data` is the file's bytes.
    """
    first = _first_directory(data)
    kept = {code: first[code] for code in DESCRIPTIVE if code in first}
    settings = dict(kept[ifd.SETTINGS].inner or {}) if ifd.SETTINGS in kept else {}
    has_notes = ifd.MAKER_NOTE in settings or directories.DNG_PRIVATE_DATA in first
    # A maker note holds previews and offsets into the file. The other tags describe raw samples.
    for code in (ifd.MAKER_NOTE, MOSAIC_PATTERN, ifd.INTEROPERABILITY, EXIF_GAMMA):
        settings.pop(code, None)
    if settings := _settings_from_libraw(raw) | settings:
        version = {EXIF_VERSION: Tag(ifd.UNDEFINED, b"0231")}
        kept[ifd.SETTINGS] = Tag(ifd.LONG, b"", inner=version | settings)
    if not first:
        return _canon_names(data) | kept, ("EXIF but for the exposure",)
    return kept, (MAKERS_NOTES,) * has_notes


def for_developed(raw: Any, data: bytes) -> Metadata:
    """Return the raw file's EXIF and XMP, updated for a picture that is developed to sRGB."""
    tags, lost = descriptive_tags(raw, data)
    packet = tags.pop(codes.XMP, None)
    if ifd.SETTINGS in tags and COLOUR_SPACE in (settings := tags[ifd.SETTINGS].inner or {}):
        # The camera's choice, such as Adobe RGB, was for its own JPEG. 1 is sRGB.
        settings[COLOUR_SPACE] = Tag.of(ifd.SHORT, 1)
    return Metadata(
        exif=exif.build(tags, exif.order_of(data)) if tags else None,
        xmp=xmp.without_colour_space(packet.data) if packet else None,
        unreadable=lost,
    )


def _first_directory(data: bytes) -> Directory:
    """The directory that holds the camera's name, with those of EXIF and GPS inside it."""
    if re.match(rb"II[*R]|MM[\0O]", data):  # TIFF, or Olympus's variants of it.
        return exif.parse((b"II*\0" if data.startswith(b"II") else b"MM\0*") + data[4:])
    head = data[:HEADER_BYTES]

    def after(mark: bytes) -> Directory:
        found = re.search(mark + b"(?=" + directories.TIFF + b")", head, re.DOTALL)
        return exif.parse(head[found.end() :]) if found else {}

    # Canon's CR3 has a small TIFF for each directory, in boxes with these names.
    if first := after(b"CMT1"):
        inner = {ifd.SETTINGS: after(b"CMT2"), ifd.GPS: after(b"CMT4")}
        first |= {code: Tag(ifd.LONG, b"", inner=tags) for code, tags in inner.items() if tags}
        first[directories.DNG_PRIVATE_DATA] = Tag(ifd.BYTE_TYPE, b"")  # For the notes in CMT3.
    else:
        # Fujifilm and Panasonic give the EXIF to an embedded JPEG, and Minolta to a block.
        first = after(b"(?:Exif\0\0|\0TTW....)")
    if packet := re.search(rb"<\?xpacket begin.*?<\?xpacket end=.{3}\?>", head, re.DOTALL):
        first.setdefault(codes.XMP, Tag(ifd.BYTE_TYPE, packet[0]))
    return first


def _canon_names(data: bytes) -> Directory:
    """Find the make and model in a Canon CRW file, which has no EXIF. Returns tags, or {}."""
    found = re.search(rb"Canon\0(Canon [ -~]+)\0", data)
    names = {CAMERA_MAKE: "Canon", CAMERA_MODEL: found[1].decode()} if found else {}
    return {code: Tag.of_text(name) for code, name in names.items()}


def _settings_from_libraw(raw: Any) -> Directory:
    """The exposure and the lens as EXIF tags. LibRaw also finds them in the makers' own notes."""
    shot, lens = raw.other, raw.lens
    ratios = {
        EXPOSURE_TIME: shot.shutter_speed,
        F_NUMBER: shot.aperture,
        FOCAL_LENGTH: shot.focal_length,
    }
    texts = {LENS_MAKE: lens.make, LENS_MODEL: lens.model}
    if shot.timestamp.year > 1970:
        texts[TIME_TAKEN] = f"{shot.timestamp:%Y:%m:%d %H:%M:%S}"
    tags = {code: Tag.ratio(float(f"{x:.4g}")) for code, x in ratios.items() if 0 < x < 1e6}
    tags |= {code: Tag.of_text(text) for code, text in texts.items() if text}
    if shot.iso_speed > 0:
        tags[ISO_SPEED] = Tag.of(ifd.SHORT, min(round(shot.iso_speed), 65535))
    return tags
