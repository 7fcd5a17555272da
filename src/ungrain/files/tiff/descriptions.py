"""The descriptions in which ImageJ, OME and tifffile say what a TIFF's pages are.

Readers trust them over the directories, so they must be true of the file that they end up in.
"""

from __future__ import annotations

import contextlib
import json
import math
import re
from typing import Any

from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.tiff import codes
from ungrain.image.page import Page
from ungrain.image.stack import Stack

OME_TYPES = {"float32": "float", "float64": "double"}
STORAGE_KEYS = ("truncated", "volumetric")
SHAPE_KEYS = {"shape", "axes", *STORAGE_KEYS}


def texts(tags: Directory) -> list[str]:
    """Return the text of a directory's ImageDescription tags, of which there may be two."""
    first = tags.get(codes.DESCRIPTION)
    return [tag.text for tag in (first, first and first.twin) if tag]


def shaped(text: str) -> dict[str, Any]:
    """Parse tifffile's JSON description of an array's shape; {} for any other text."""
    with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
        record = json.loads(text if text.startswith("{") else "")
        if record["shape"] and all(type(length) is int for length in record["shape"]):
            return record
    return {}


def says_only_shape(text: str) -> bool:
    """Whether the text is tifffile's description of a shape, with no other metadata in it."""
    return bool(record := shaped(text)) and record.keys() <= SHAPE_KEYS


def planes_behind(tags: Directory, alone: bool) -> int:
    """Count the pictures that are stored consecutively under a directory that lists only one.

    ImageJ, MetaMorph and tifffile write such stacks. An ordinary directory gives 1. `alone` says
    that the file's main chain has no other directory.
    """
    if number(tags, codes.COMPRESSION, codes.NONE) != codes.NONE:
        return 1
    if alone and codes.METAMORPH_PLANES in tags:
        return max(len(tags[codes.METAMORPH_PLANES].numbers), 1)
    sides = (codes.WIDTH, codes.HEIGHT, codes.SAMPLES, codes.IMAGE_DEPTH)
    samples = max(int(math.prod(number(tags, code, 1) for code in sides)), 1)
    for text in texts(tags):
        if (record := shaped(text)).get("truncated"):
            return max(math.prod(record["shape"]) // samples, 1)
        if alone and text.startswith("ImageJ="):
            return _imagej_images(text)
    return 1


def _imagej_images(text: str) -> int:
    found = re.search(r"^images=([0-9]{1,12})\s*$", text, re.MULTILINE)
    return max(int(found[1]), 1) if found else 1


def same_depth(page: Page) -> bool:
    """Whether the page came from a TIFF and still has that file's depth, and so its units."""
    return page.metadata.layout.get("depth") == page.depth


def fitted(text: str, page: Page, pages: Stack, index: int, name: str) -> tuple[str, list[str]]:
    """Make the sizes and names in an ImageJ, OME or JSON description true of the output file.

    It is for page `index` of the file `name`. Returns the new text, which is empty if it has to be
    dropped, and the names of whatever was lost, for the warning.
    """
    form = (page.raster.shape, len(pages))
    same_form = page.metadata.layout.get("form", form) == form
    if text.startswith("ImageJ="):
        return _imagej(text, page, len(pages))
    if re.search(r"<(\w+:)?OME\b", text):
        return (
            _ome(text, page, name)
            if same_form
            else ("", ["the OME metadata, which no longer fits"])
        )
    if not (record := shaped(text)):
        return text, []
    new = {key: value for key, value in record.items() if key not in STORAGE_KEYS}
    samples = math.prod(page.raster.shape) * len(pages)
    if page.metadata.layout.get("form") != form or math.prod(record["shape"]) > samples:
        new = {key: value for key, value in new.items() if key not in SHAPE_KEYS}
        new = new if index else shape_of(page, pages) | new
    return text if new == record else json.dumps(new) if new else "", []


def shape_of(page: Page, pages: Stack) -> dict[str, Any]:
    """Return the "shape" and "axes" of tifffile's JSON description for this stack."""
    height, width, channels = page.raster.shape
    axes = list((pages.axes or {"": len(pages)}).items()) if len(pages) > 1 else []
    named = [(name.upper() if name in ("t", "z", "c") else "Q", n) for name, n in axes]
    plane, samples = [("Y", height), ("X", width)], [("S", channels)] * (channels > 1)
    named += samples + plane if page.metadata.layout.get("planar") else plane + samples
    return {"shape": [n for _, n in named], "axes": "".join(name for name, _ in named)}


def _imagej(text: str, page: Page, count: int) -> tuple[str, list[str]]:
    """Drop the lines of an ImageJ description that a new depth or page `count` makes untrue.

    Returns the new text and the losses.
    """
    stale = [] if same_depth(page) else ["min", "max", "cf", r"c\d", "vunit"]
    if _imagej_images(text) != count:
        stale += ["images", "channels", "slices", "frames", "hyperstack"]
    new = re.sub(rf"^({'|'.join(stale)})=.*\n?", "", text, flags=re.MULTILINE)
    return new, ["ImageJ's calibration of the old samples"] * (
        text.count("\ncf=") > new.count("\ncf=")
    )


def _ome(text: str, page: Page, name: str) -> tuple[str, list[str]]:
    """Update OME-XML for the page's depth and the file's `name`. Returns it and the losses."""
    reference = r"<(?:\w+:)?UUID\b([^<>]*)>\s*([^<>\s]*)\s*</(?:\w+:)?UUID>"
    own = re.findall(r"<(?:\w+:)?OME\b[^<>]*\sUUID=\"([^\"]*)", text)
    files = {uuid: attributes for attributes, uuid in re.findall(reference, text)}
    # A multi-file OME set stays valid in any folder, provided that its files keep their names.
    renamed = not any(f'FileName="{name}"' in files.get(uuid, "") for uuid in own)
    if renamed and (files.keys() - own or "BinaryOnly" in text):
        return "", ["the OME metadata, which leads to other files under their old names"]
    text = re.sub(reference, "", text) if renamed else text
    if not same_depth(page):
        kind = OME_TYPES.get(page.raster.dtype.name, page.raster.dtype.name)
        text = re.sub(r'(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=")\w+', rf"\g<1>{kind}", text)
        text = re.sub(r'\sSignificantBits="\d+"', "", text)
    return text, []
