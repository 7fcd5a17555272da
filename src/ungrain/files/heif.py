"""HEIF and HEIC, through libheif. It is written without loss unless a quality is asked for."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from ungrain.files import heif_items, isobmff
from ungrain.files.base import CutShort, WriteOptions, check_size, inexact_alpha, library
from ungrain.files.format import PHOTOGRAPHIC, Format, video_depth
from ungrain.files.metadata import exif, xmp
from ungrain.image.page import Metadata, Page, Resolution
from ungrain.image.stack import Stack

MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
LOSSLESS_HEVC = -1
PRESET = "ultrafast"
"""x265's speed preset. Its default takes two to five times as long, for a file a sixth smaller at
best."""
AS_RGB, AS_BT601 = 0, 6
"""The matrix coefficients for RGB and for BT.601 YCbCr, by their numbers in ITU-T H.273."""
CARRIED = {
    "metadata": "HEIF IPTC and other notes",
    "content_light_level": "HEIF content light level",
    "mastering_display_colour_volume": "HEIF mastering display",
    "ambient_viewing_environment": "HEIF viewing environment",
    "nominal_diffuse_white_luminance": "HEIF diffuse white",
}
"""The keys of pillow-heif's `info` that are copied from HEIF to HEIF, with their names as
losses."""


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    heif, data = library("pillow_heif", "HEIF", "heif"), file.read()
    top, lost = isobmff.split(data)
    found, main = heif_items.parse(dict(top).get(b"meta", b""), data)
    if main not in found:
        raise (
            NotImplementedError("a sequence with no still picture")
            if b"moov" in dict(top)
            else CutShort
        )
    for item in found.values():
        if item.property(b"ispe"):
            check_size(*item.size(), max_pixels)
    opened = heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    # Find the items that libheif keeps: each stand-alone picture, and the metadata describing it.
    sizes = {tuple(sorted(image.size)) for image in opened}
    standalone = {main} | {
        number
        for number, item in found.items()
        if item.property(b"ispe")
        and (item.property(b"clap") or tuple(sorted(item.size())) in sizes)
        and not item.property(b"auxC")
        and item.kind != b"tmap"
    }
    notes = {n for n, item in found.items() if any((b"cdsc", k) in item.links for k in standalone)}
    lost += (
        *heif_items.left_over(top, found, standalone | notes),
        *heif_items.unknown_properties(found[main]),
    )
    lost += ("the image sequence",) * (b"moov" in dict(top))
    return [
        _page(image).noting(*lost) for image in sorted(opened, key=lambda x: not x.info["primary"])
    ]


def _page(image: Any) -> Page:
    """Convert a pillow-heif image to a page with its metadata.

    libheif has already turned the pixels upright, so the EXIF orientation is ignored.
    """
    info, bits = image.info, image.info["bit_depth"]
    colours, icc = info.get("nclx_profile"), info.get("icc_profile") or None
    curves = (
        colours and not icc and (colours["color_primaries"], colours["transfer_characteristics"])
    )
    wide, tall = info.get("pixel_aspect_ratio", (1, 1))
    metadata = Metadata(
        icc=icc,
        exif=(info["exif"] or b"").removeprefix(exif.PREFIX) or None,
        xmp=info.get("xmp"),
        resolution=Resolution.stated(tall, wide, "none"),
        cicp=heif_items.cicp_of(*curves) if curves else None,
        native={name: {key: info[key]} for key, name in CARRIED.items() if info.get(key)},
        layout={"bits": bits, "turned": True, "premultiplied": image.premultiplied_alpha},
    )
    pixels = np.array(image)[:, : image.size[0]]
    return Page.of(pixels, maxval=None if bits in (8, 16) else 2**bits - 1, metadata=metadata)


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    heif = library("pillow_heif", "HEIF", "heif")
    made, losses = heif.HeifFile(), []
    for page in pages:
        losses += inexact_alpha(page, options)
        (height, width, channels), bits, own = page.raster.shape, page.depth.bits, page.metadata
        mode = MODES[channels].replace("A", "a" if own.layout.get("premultiplied") else "A")
        samples = page.raster.whole().astype(page.raster.dtype.newbyteorder("<")).tobytes()
        image = made.add_frombytes(mode + f";{bits}" * (bits > 8), (width, height), samples)
        primaries, transfer = own.cicp or (
            (heif_items.UNSPECIFIED,) * 2 if own.icc else heif_items.SRGB_CICP
        )
        image.info |= {
            "bit_depth": bits,
            "exif": own.exif and exif.PREFIX + own.exif,
            # pillow-heif turns the picture as its XMP says, where viewers go by the EXIF.
            "xmp": own.xmp and xmp.oriented(own.xmp, own.orientation),
            "icc_profile": own.icc,
            "color_primaries": primaries,
            "transfer_characteristics": transfer,
            "matrix_coefficients": AS_BT601 if options.quality or channels < 3 else AS_RGB,
            "full_range_flag": 1,
        }
        for kept in own.native_to("HEIF").values():
            image.info |= kept
    encoded = io.BytesIO()
    chroma = 420 if options.quality else 444
    made.save(
        encoded,
        quality=options.quality or LOSSLESS_HEVC,
        chroma=chroma,
        enc_params={"preset": PRESET},
    )
    file.write(encoded.getbuffer())
    return losses


FORMATS = [
    Format(
        "heif",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(he[iv][cxms]|m[is]f[12])",
        read,
        write,
        video_depth,
        alpha=("grey", "rgb"),
        pages="many",
        holds=PHOTOGRAPHIC | {"cicp", "premultiplied"},
        longest_side=16384,
        lossy=True,
    )
]
