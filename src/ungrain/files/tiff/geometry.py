"""Reads and writes a TIFF stack's voxel size and channel names in OME and ImageJ descriptions."""

from __future__ import annotations

import contextlib
import html
import re
from dataclasses import replace
from typing import Any

import tifffile

from ungrain.files import units
from ungrain.files.metadata import exif
from ungrain.files.metadata.ifd import Directory
from ungrain.files.tiff import descriptions
from ungrain.image.page import Page, Resolution, Spacing
from ungrain.image.stack import Stack

OME_EXTENSIONS = ".ome.tif", ".ome.tiff", ".ome.btf"
IMAGEJ_TYPES = "uint8", "uint16", "int16", "float32"
_IS_OME = re.compile(r"<(\w+:)?OME\b")


def read(tags: Directory, tiff: tifffile.TiffFile) -> tuple[Spacing | None, tuple[str, ...]]:
    """The spacing and the channels' names that the first directory gives, if any."""
    for text in descriptions.texts(tags):
        with contextlib.suppress(ValueError, TypeError, IndexError, KeyError, ZeroDivisionError):
            if _IS_OME.search(text):
                return _from_ome(text)
            if text.startswith("ImageJ="):
                return _from_imagej(tiff.imagej_metadata or {}, exif.resolution_in(tags))
    return None, ()


def _from_ome(text: str) -> tuple[Spacing | None, tuple[str, ...]]:
    def attributes(element: str) -> list[dict[str, str]]:
        """Return the attributes of each XML element with this name in the first image."""
        found = re.findall(
            rf"<(?:\w+:)?{element}\b([^>]*)>", re.split(r"</(?:\w+:)?Pixels>", text)[0]
        )
        return [{k: html.unescape(v) for k, v in re.findall(r'(\w+)="([^"]*)"', x)} for x in found]

    pixels = attributes("Pixels")[0]
    sizes = {
        axis: float(pixels.get(key, 0)) * (units.metres(pixels.get(f"{key}Unit", "µm")) or 0)
        for axis, key in ((axis, f"PhysicalSize{axis.upper()}") for axis in "xyz")
    }
    tick = units.seconds(pixels.get("TimeIncrementUnit", "s")) or 0
    names = tuple(channel.get("Name", "") for channel in attributes("Channel"))
    spacing = Spacing.stated(sizes, 1, float(pixels.get("TimeIncrement", 0)) * tick)
    return spacing, names if any(names) else ()


def _from_imagej(
    fields: dict[str, Any], resolution: Resolution | None
) -> tuple[Spacing | None, tuple[str, ...]]:
    sizes = {"z": float(fields.get("spacing", fields.get("slices", 1) > 1))}
    # A resolution of 1 by 1 counts as none.
    sizes |= {"x": 1 / resolution.x, "y": 1 / resolution.y} if resolution else {"x": 1, "y": 1}
    seconds = float(fields.get("finterval", 0)) * (units.seconds(fields.get("tunit", "s")) or 0)
    count, labels = fields.get("channels", 1), fields.get("Labels")
    names = tuple(map(str, labels[:count])) if isinstance(labels, list) and count > 1 else ()
    spacing = Spacing.stated(sizes, units.metres(fields.get("unit")), seconds)
    return spacing, names if len(set(names)) == count else ()


def described(pages: Stack, name: str) -> Stack:
    """Return the pages with a new description of their axes and spacing, if the output needs one.

    It does if the file's `name` has an OME extension and the source had no OME description, or if
    the source was not a TIFF and has a spacing or channel names to keep. ImageJ's form is used
    where it can say all of that, and OME's otherwise.
    """
    first = pages[0]
    metadata = first.metadata
    own = [value for key, value in metadata.text if key == "Description"]
    wants_ome = name.lower().endswith(OME_EXTENSIONS)
    has_more = (metadata.spacing or metadata.channel_names) and "form" not in metadata.layout
    if any(map(_IS_OME.search, own)) or not (wants_ome or has_more):
        return pages
    if first.raster.dtype.name == "float16" or any(x.form != first.form for x in pages):
        return pages.with_each(
            lambda i: pages[i].noting("OME metadata, which these pages do not fit")
        )
    ordered, lengths = pages.in_standard_order()
    suits_imagej = first.raster.dtype.name in IMAGEJ_TYPES and first.raster.channels == 1
    if wants_ome or metadata.channel_names or not suits_imagej:
        text, resolution = _ome_description(first, lengths), metadata.resolution
    else:
        text, resolution = _imagej_description(first, lengths)

    def page(index: int) -> Page:
        old = ordered[index].metadata
        # The old description would contradict the new one.
        kept = tuple(x for x in old.text if not x[1].startswith("ImageJ="))
        layout = {k: v for k, v in old.layout.items() if k not in ("shapes", "form")}
        new = replace(
            old,
            text=(("Description", text),) * (not index) + kept,
            resolution=resolution,
            layout=layout | {"described": True, "depth": first.depth},
        )
        return replace(ordered[index], metadata=new)

    return ordered.with_each(page)


def _ome_description(first: Page, lengths: tuple[int, int, int]) -> str:
    """Compose OME-XML for pages like `first`. `lengths` counts times, depths and channels."""
    spacing, names = first.metadata.spacing or Spacing({}), first.metadata.channel_names
    height, width, samples = first.raster.shape
    fields: dict[str, Any] = {
        f"PhysicalSize{axis.upper()}": size
        for axis, size in spacing.in_units(units.MICROMETRE).items()
    }
    fields |= {"TimeIncrement": spacing.seconds} if spacing.seconds else {}
    fields |= {"Channel": {"Name": list(names)}} if len(names) == lengths[2] else {}
    document = tifffile.OmeXml(Creator="ungrain")
    document.addimage(
        first.raster.dtype,
        (*lengths, height, width, samples),
        (lengths[0] * lengths[1] * lengths[2], 1, 1, height, width, samples),
        axes="TZCYXS",
        **fields,
    )
    # The identifier is random and optional, and the same input must give the same bytes.
    text = re.sub(r'\sUUID="[^"]*"', "", document.tostring(declaration=True), count=1)
    return text.encode("ascii", "xmlcharrefreplace").decode()


def _imagej_description(
    first: Page, lengths: tuple[int, int, int]
) -> tuple[str, Resolution | None]:
    """Compose an ImageJ description, and the resolution from which ImageJ reads the pixel size.

    `lengths` counts times, depths and channels.
    """
    spacing = first.metadata.spacing or Spacing({})
    usual = (("mm", units.MILLIMETRE), ("um", units.MICROMETRE))
    fitting = (each for each in usual if spacing.metres.get("x", 1) >= each[1] / 100)
    unit, length = next(fitting, ("nm", 1e-9))
    sizes = spacing.in_units(length)
    fields: dict[str, Any] = {
        "unit": sizes and unit,
        "spacing": sizes.get("z"),
        "finterval": spacing.seconds,
    }
    shape = *lengths, *first.raster.shape[:2]
    text = tifffile.imagej_description(
        shape, axes="TZCYX", **{k: v for k, v in fields.items() if v}
    )
    has_pixel = {"x", "y"} <= sizes.keys()
    return text, Resolution(1 / sizes["x"], 1 / sizes["y"], "none") if has_pixel else None
