"""Files that people take for images and ungrain does not read, and how to convert each."""

from __future__ import annotations

import re
import shlex

# What it is, its signature, and a command that converts it.
KINDS = (
    (
        "a video",
        rb"\0...(ftyp(?!M4[AB] )|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |FLV\x01"
        rb"|\0\0\x01[\xb3\xba]|(....)?G.{187}(....)?G.{187}(....)?G[^ -~]|0&\xb2u\x8ef\xcf\x11"
        rb"|YUV4MPEG2|OggS.{24}\x80theora",
        "ffmpeg -i {} frame%05d.png",
    ),
    ("a DICOM file", rb".{128}DICM", "dcm2pnm --write-16-bit-png {} image.png"),
    ("a PDF document", rb"%PDF-", "pdfimages -png {} image"),
    (
        "an SVG drawing",
        rb"(\xef\xbb\xbf)?\s*(<[?!].*)?(<svg[\s>]|<!DOCTYPE svg)",
        "rsvg-convert {} -o image.png",
    ),
    ("compressed with gzip", rb"\x1f\x8b", "gunzip --keep {}"),
)


def refusal(head: bytes, path: str) -> str:
    """Why a file that starts with `head` is not read, and the way out."""
    if not head:
        return "the file is empty; check the step that made it"
    for kind, signature, command in KINDS:
        if re.match(signature, head, re.DOTALL):
            way_out = command.format(shlex.quote(path))
            return f"it is {kind}, which ungrain does not read; convert it first: {way_out}"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "it is text in the UTF-16 encoding; if it is a plain Netpbm image, save it as ASCII"
    return "not an image that ungrain reads; convert it to PNG or TIFF"
