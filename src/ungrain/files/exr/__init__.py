"""OpenEXR. The main colours are filtered; every other channel and part is carried untouched."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from ungrain.files.base import CutShort, Unfit, WriteOptions, check_size, hushed, library
from ungrain.files.exr import chroma
from ungrain.files.exr import header as headers
from ungrain.files.format import Format
from ungrain.files.metadata import profiles
from ungrain.image.depth import FLOAT, Depth
from ungrain.image.page import Metadata, Page
from ungrain.image.stack import Stack

NOT_COLOUR = re.compile(
    r"depth|normal|position|vector|motion|velocity|crypto|index|(object|material|instance)_?id"
    r"|(^|[._])(id|z|n|p|uv|st)$",
    re.IGNORECASE,
)
"""A pattern for the names of layers that hold data, such as depth or normals, and not colour."""
FINISHED = re.compile(r"^$|combined|beauty|rgba?$|colou?r$", re.IGNORECASE)
"""A pattern for the names of layers that hold the final render, which are preferred."""
STORAGE_ATTRIBUTES = ("compression", "lineOrder", "type", "tiles", "name")
BOXES = ("dataWindow", "displayWindow")
COLOUR_LABELS = ("chromaticities", "colorInteropID")
MADE_ANEW = ("channels", "chunkCount", "version", "preview")
USUAL: dict[str, Any] = {
    "pixelAspectRatio": 1,
    "screenWindowCenter": (0, 0),
    "screenWindowWidth": 1,
}
LOSSLESS_METHODS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "HTJ2K256", "HTJ2K32", "ZSTD")
ATTRIBUTES, WINDOWS, CHANNELS, PARTS = (
    f"EXR {name}"
    for name in ("attributes", "windows", "channels beside the colours", "further parts")
)
DENSEST_EXR = 1 << 17
"""The most pixels that a file may claim for each of its bytes before it counts as cut short."""


def read(file: BinaryIO, max_pixels: int) -> Sequence[Page]:
    exr, data = library("OpenEXR", "OpenEXR", "exr"), file.read()
    data, lost = headers.disguised(data, int(exr.NUM_COMPRESSION_METHODS))
    with hushed():
        outline = exr.File(io.BytesIO(data), header_only=True)
        for part in outline.parts:
            (left, top), (right, bottom) = (map(int, end) for end in part.header["dataWindow"])
            check_size(right - left + 1, bottom - top + 1, max_pixels)
            if (right - left + 1) * (bottom - top + 1) > DENSEST_EXR * len(data):
                raise CutShort
            if part.type() in (exr.deepscanline, exr.deeptile):
                raise Unfit("it holds deep data; flatten it first: oiiotool IN --flatten -o OUT")
        opened = exr.File(io.BytesIO(data), separate_channels=True)
    # A part that cannot be read is left out, without an error.
    if len(opened.parts) < len(outline.parts):
        raise CutShort
    parts = [(dict(part.header), dict(part.channels)) for part in opened.parts]
    place, names = _main_colours(parts)
    header, channels = parts[place]
    pixels = np.dstack([channels[name].pixels for name in names])
    differences = [names[0][:-1] + name for name in ("RY", "BY")]
    steps = None
    if names[0].endswith("Y") and {*differences} <= channels.keys():
        found = [channels[name] for name in differences]
        pixels = chroma.to_rgb(pixels, found, header.get("chromaticities", profiles.BT709))
        names[1:1], steps = differences, [(each.xSampling, each.ySampling) for each in found]
    glows = len(names) in (2, 4) and bool(pixels[pixels[:, :, -1] == 0].any())
    page = Page.of(pixels, metadata=_metadata(exr, parts, place, names))
    return [page.noting(*lost, glows=glows, **{"exr chroma": steps})]


def _main_colours(parts: list[tuple[dict[str, Any], dict[str, Any]]]) -> tuple[int, list[str]]:
    """Choose the channels to filter. Returns their part's index and their names, alpha last.

    Each of `parts` is a header and its channels. A final render is preferred, and then channels
    that belong to no layer.
    """
    found = []
    for place, (header, channels) in enumerate(parts):
        usable = {
            name
            for name, channel in channels.items()
            if channel.pixels.dtype.kind == "f" and channel.xSampling == channel.ySampling == 1
        }
        for prefix in sorted({name[:-1] for name in usable if re.search(r"(^|\.).$", name)}):
            layer = prefix[:-1] or header.get("name", "")
            for letters in ("RGB", "Y", "rgb", *"RGB"):
                if {prefix + letter for letter in letters} <= usable and not (
                    NOT_COLOUR.search(layer) or (letters == "Y" and f"{prefix}X" in usable)
                ):
                    alpha = [prefix + ("a" if letters.islower() else "A")]
                    names = [prefix + letter for letter in letters] + alpha * (alpha[0] in usable)
                    found.append(
                        (not FINISHED.search(layer), bool(prefix), -len(letters), place, names)
                    )
    if not found:
        listed = ", ".join(sorted({name for _, channels in parts for name in channels})[:8])
        raise Unfit(
            f"none of its channels ({listed}) is a colour; name those to filter R, G, B or Y"
        )
    return min(found)[3:]


def _metadata(
    exr: Any, parts: list[tuple[dict[str, Any], dict[str, Any]]], place: int, names: list[str]
) -> Metadata:
    """Collect everything but the filtered channels, `names` in part `place`, as metadata."""
    header, channels = parts[place]
    windows = {key: header[key] for key in BOXES}
    offset = np.any(windows["dataWindow"][0]) or not np.array_equal(*windows.values())
    coded = str(header.get("colorInteropID")).startswith("srgb")
    attributes = {
        key: value
        for key, value in header.items()
        if key not in (*STORAGE_ATTRIBUTES, *BOXES, *MADE_ANEW)
        and not (coded and key == "colorInteropID")
        and not (key in USUAL and np.array_equal(value, USUAL[key]))
    }
    native = {
        ATTRIBUTES: attributes,
        WINDOWS: windows if offset else {},
        CHANNELS: {name: channel for name, channel in channels.items() if name not in names},
        PARTS: parts[:place] + parts[place + 1 :],
    }
    levels = any("tiles" in each and each["tiles"].mode != exr.ONE_LEVEL for each, _ in parts)
    layout = {
        "exr storage": {key: header[key] for key in STORAGE_ATTRIBUTES if key in header},
        "exr channels": {name: channels[name].pixels.dtype for name in names},
        "exr place": place,
        "content": (WINDOWS, CHANNELS, PARTS),
        "exr size": channels[names[0]].pixels.shape,
        "premultiplied": len(names) in (2, 4),
        "srgb": coded,
        "linear": None if coded else tuple(header.get("chromaticities", profiles.BT709)),
    }
    return Metadata(
        native={name: kept for name, kept in native.items() if kept},
        layout=layout,
        unreadable=("the source's reduced-size copies",) * levels,
    )


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    exr, page = library("OpenEXR", "OpenEXR", "exr"), pages[0]
    layout, kept, losses = page.metadata.layout, page.metadata.native_to("EXR"), []
    if page.alpha and not layout.get("premultiplied"):
        page = page.with_colours(lambda colour, opacity: colour * opacity)
    pixels, types = page.raster.whole(), layout.get("exr channels", {})
    steps, same_size = layout.get("exr chroma"), layout.get("exr size") == pixels.shape[:2]
    if steps and same_size:
        pixels = chroma.from_rgb(pixels, layout["linear"] or profiles.BT709)
    elif steps:
        types, steps = {}, None
    # Half and float channels side by side were read as floats, and each goes back as it was.
    if len({*types.values()}) == 1 and not steps:
        types = dict.fromkeys(types, pixels.dtype)
    types = types or dict.fromkeys(
        ("Y" if page.model == "grey" else "RGB") + "A" * page.alpha, pixels.dtype
    )
    channels = {
        name: np.ascontiguousarray(Depth(dtype).quantise(pixels[:, :, index]))
        for index, (name, dtype) in enumerate(types.items())
    }
    for name, (across, down) in zip(list(channels)[1:], steps or (), strict=False):
        channels[name] = exr.Channel(name, channels[name][::down, ::across].copy(), across, down)
    header = layout.get("exr storage", {}) | kept.get(ATTRIBUTES, {}) | kept.get(WINDOWS, {})
    if layout.get("linear") not in (None, profiles.BT709):
        header["chromaticities"] = layout["linear"]
    if layout.get("srgb"):
        header["colorInteropID"] = "srgb_rec709_display"
    others = kept.get(CHANNELS, {})
    if not same_size:
        losses, others = [name for name in (WINDOWS, CHANNELS) if name in kept], {}
        header = {key: value for key, value in header.items() if key not in BOXES}
    parts = list(kept.get(PARTS, []))
    parts.insert(layout.get("exr place", 0), (header, channels | others))
    encoded = io.BytesIO()
    made = [_part(exr, _storable(exr, each, options), data) for each, data in parts]
    exr.File(made).write(encoded)
    file.write(headers.undisguised(encoded.getvalue()))
    return losses


def _part(exr: Any, header: dict[str, Any], channels: dict[str, Any]) -> Any:
    """Make an OpenEXR part from a header and its channels.

    Subsampled channels are added afterwards, since the constructor wants all to have one shape.
    """
    subsampled = {
        name: channel
        for name, channel in channels.items()
        if (getattr(channel, "xSampling", 1), getattr(channel, "ySampling", 1)) != (1, 1)
    }
    part = exr.Part(header, {name: x for name, x in channels.items() if name not in subsampled})
    part.channels.update(subsampled)
    return part


def _storable(exr: Any, header: dict[str, Any], options: WriteOptions) -> dict[str, Any]:
    """Return a header fit to write: lossless compression, no old preview and no mipmap levels.

    With `options.strip`, only the attributes for storage, windows and colour space are kept.
    """
    kept = (
        header.keys() & {*STORAGE_ATTRIBUTES, *BOXES, *COLOUR_LABELS}
        if options.strip
        else header.keys() - MADE_ANEW
    )
    header = {key: header[key] for key in sorted(kept)}
    lossless = [getattr(exr, f"{name}_COMPRESSION") for name in LOSSLESS_METHODS]
    if options.compression is not None or header.get("compression") not in lossless:
        header["compression"] = (
            exr.NO_COMPRESSION if options.compression == 0 else exr.ZIP_COMPRESSION
        )
    if old := header.get("tiles"):
        header["tiles"] = tiles = exr.TileDescription()
        tiles.xSize, tiles.ySize = old.xSize, old.ySize
    return header


def _nearest_depth(depth: Depth, _: Page) -> Depth:
    return depth if depth.is_float and depth.bits == 16 else FLOAT


FORMATS = [
    Format(
        "exr",
        (".exr",),
        rb"v/1\x01",
        read,
        write,
        _nearest_depth,
        alpha=("grey", "rgb"),
        holds=frozenset({"premultiplied", "linear"}),
    )
]
