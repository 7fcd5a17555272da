"""Recognises files that ungrain does not read, such as videos, and says how to convert each."""

from __future__ import annotations

import re
import shlex

BIO_FORMATS = "bfconvert -nolookup {} image.ome.tif"
"""The command for the Open Microscopy Environment's converter, which keeps the axes and the voxel
size. Without `-nolookup` it would store intensities as the indices of a palette."""
# Each entry has a description, a pattern for the first bytes, and a command that converts the file.
KINDS = (
    (
        "a video",
        rb"\0...(ftyp(?!M4[AB] )|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |FLV\x01"
        rb"|\0\0\x01[\xb3\xba]|(....)?G.{187}(....)?G.{187}(....)?G[^ -~]|0&\xb2u\x8ef\xcf\x11"
        rb"|OggS.{24}\x80theora",
        "ffmpeg -i {} -strict -1 video.y4m",
    ),
    ("a Zeiss CZI file", rb"ZISRAWFILE", BIO_FORMATS),
    ("a Nikon ND2 file", rb"\xda\xce\xbe\x0a", BIO_FORMATS),
    ("a Leica LIF file", rb"\x70\0\0\0....\x2a....<\0L\0M\0S\0", BIO_FORMATS),
    ("one half of a NIfTI pair", rb".{344}ni1\0|....ni2\0", "nib-convert {} image.nii"),
    ("a PDF document", rb"%PDF-", "pdfimages -png {} image"),
    (
        "an SVG drawing",
        rb"(\xef\xbb\xbf)?\s*(<[?!].*)?(<svg[\s>]|<!DOCTYPE svg)",
        "rsvg-convert {} -o image.png",
    ),
    ("compressed with gzip", rb"\x1f\x8b", "gunzip --keep {}"),
)


def refusal(head: bytes, path: str) -> str:
    """Compose the message that says why a file starting with `head` is not read, and what to do."""
    if not head:
        return "the file is empty; check the step that made it"
    for kind, signature, command in KINDS:
        if re.match(signature, head, re.DOTALL):
            way_out = command.format(shlex.quote(path))
            return f"it is {kind}, which ungrain does not read; convert it first: {way_out}"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "it is text in the UTF-16 encoding; if it is a plain Netpbm image, save it as ASCII"
    return "not an image that ungrain reads; convert it to PNG or TIFF"
