"""Converts pages to what a format can hold, writes them, and reports what was lost."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ungrain.errors import FileError, UsageError
from ungrain.files.base import Unfit, WriteOptions
from ungrain.files.format import Format
from ungrain.files.streams import link_warnings, replacing, replacing_folder
from ungrain.image.depth import Depth, Scale
from ungrain.image.page import LUMA, Metadata, Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

CODED_AS_LINEAR = "the sRGB colour space, in programs that take every EXR for linear"
"""The loss that is reported when sRGB-encoded samples are written to OpenEXR."""
_METADATA_NAMES = {
    "icc": "the ICC profile",
    "cicp": "the colour space",
    "exif": "EXIF",
    "xmp": "XMP",
    "resolution": "the resolution",
    "text": "text",
    "spacing": "the voxel size",
    "channel_names": "the channels' names",
}


def save(
    path: str,
    pages: Sequence[Page],
    format: Format,
    options: WriteOptions,
    lost: Sequence[str] = (),
) -> list[str]:
    """Write `pages` to `path`, all or nothing, and return the warnings for the user.

    One warning lists everything that the format could not hold, after the earlier losses in `lost`.
    """
    if not format.writable:
        raise UsageError(f"{path}: ungrain cannot write {format}; add --to tiff, or another format")
    warnings, named = link_warnings(path), replace(options, name=os.path.basename(path))
    with (replacing if format.write else replacing_folder)(path) as destination:
        losses = encode(path, destination, pages, format, named)
    return warnings + loss_warnings(path, format, [*lost, *losses])


def encode(
    path: str, destination: Any, pages: Sequence[Page], format: Format, options: WriteOptions
) -> list[str]:
    """Write `pages` to an open file, or into a folder, and return the names of what is lost.

    `path` is the destination's name, for errors.
    """
    stack, losses = _fit_pages(pages if isinstance(pages, Stack) else Stack(pages), format)

    def fitted_page(index: int) -> Page:
        page, more = _fit(stack[index], stack, format, options)
        losses.extend(name for name in more if name not in losses)
        return page

    write, result = format.write or format.write_folder, stack.with_each(fitted_page)
    assert write
    parts = (Stack([page]) for page in result) if _is_stream_of(stack, format) else [result]
    try:
        dropped = {name: None for part in parts for name in write(destination, part, options)}
    except Unfit as error:
        raise FileError(f"{path}: {error}") from None
    return [*losses, *dropped]


def loss_warnings(path: str, format: Format, losses: Iterable[str]) -> list[str]:
    """Return a list of one warning that names all these losses; empty if there are none."""
    names = ", ".join(dict.fromkeys(losses))
    return [f"{path}: lost in writing {format}: {names}"] * bool(names)


def _is_stream_of(stack: Stack, format: Format) -> bool:
    """Whether the stack was read from concatenated pictures of this format, PNG or JPEG.

    Such frames are written back the same way.
    """
    return bool(stack[0].metadata.layout.get("stream of") == format.name)


def copy(source: BinaryIO, path: str) -> list[str]:
    """Copy an open file to `path` byte for byte, and return the warnings for the user."""
    warnings = link_warnings(path)
    source.seek(0)
    with replacing(path) as file:
        shutil.copyfileobj(source, file)
    return warnings


def depth_loss(source: Depth, target: Depth, scale: Scale) -> list[str]:
    """Describe the loss in converting samples from depth `source` to `target`; [] if none.

    `scale` gives the black and white of the source's samples.
    """
    exact = target.is_float and source.bits <= (target.bits if source.is_float else 24)
    fits = source.dtype.kind == "u" and source.scale.peak <= target.scale.peak
    if source == target or exact or fits:
        return []
    stretched = source.is_float and scale != source.scale and not target.is_float
    ends = (
        f", {scale.black:g} to {scale.black + scale.peak:g} filling its range" if stretched else ""
    )
    return [f"{source} samples (now {target}{ends})"]


def hole_loss(page: Page, target: Depth) -> list[str]:
    """Describe the loss of a page's NaN and infinite samples at depth `target`; [] if none.

    Integers have no NaN, so they keep such holes only if the page has a no-data value.
    """
    if target.is_float or not page.depth.is_float or page.nodata is not None:
        return []
    found = any(page.missing(band).any() for band in page.raster.bands())
    return ["NaN and infinite samples (now black or white)"] * found


def _fit_pages(stack: Stack, format: Format) -> tuple[Stack, list[str]]:
    """Drop the pages that the format cannot hold. Returns the rest, and the losses."""
    metadata, count = stack[0].metadata, len(stack)
    if count == 1 or format.pages == "many" or _is_stream_of(stack, format):
        return stack, []
    if format.pages == "one" or metadata.timing is None:
        return Stack(stack[:1]), [f"{count - 1} of the {count} pages"]
    if metadata.layout.get("still") and "still" not in format.holds:
        return Stack(stack[1:]), ["the still picture that stands in for the animation"]
    return stack, []


def _fit(page: Page, stack: Stack, format: Format, options: WriteOptions) -> tuple[Page, list[str]]:
    """Convert a page's orientation, channels, depth and metadata to what the format can hold.

    Returns the converted page and the names of what was lost.
    """
    if max(page.raster.shape[:2]) > format.longest_side:
        raise Unfit(f"{format} holds at most {format.longest_side} pixels a side; write TIFF")
    if options.strip or "orientation" not in format.holds:
        page = page.upright()
    if options.strip:
        page = replace(page, metadata=_stripped(page.metadata))
    fitted, losses = _fit_channels(_fit_meaning(page, format), format)
    if page.metadata.layout.get("glows") and not fitted.metadata.layout.get("premultiplied"):
        losses.append("the light under zero alpha")
    depth = format.depth_for(fitted.depth, fitted, options)
    if depth != fitted.depth:
        scale = page.depth.scale if depth.is_float else stack.scale_for(page)
        losses += depth_loss(page.depth, depth, scale) + hole_loss(fitted, depth)
        fitted = fitted.at_depth(depth, scale)
    losses += _metadata_losses(fitted, format)
    fitted, unlabelled = _fit_transfer(fitted, format)
    fitted, damaged = _fit_metadata(fitted, format, options)
    return fitted, losses + unlabelled + damaged


def _stripped(metadata: Metadata) -> Metadata:
    """Return the metadata without profiles, EXIF, XMP, text and other descriptive fields.

    Extra channels, parts and tables count as content, and are kept.
    """
    content = metadata.layout.get("content", ())
    return Metadata(
        timing=metadata.timing,
        spacing=metadata.spacing if content else None,
        native={name: kept for name, kept in metadata.native.items() if name in content},
        layout=metadata.layout,
        unreadable=metadata.unreadable,
    )


def _metadata_losses(page: Page, format: Format) -> list[str]:
    """List the parts of the page's metadata that the format cannot hold."""
    metadata = page.metadata
    losses = [
        name
        for key, name in _METADATA_NAMES.items()
        if getattr(metadata, key)
        and key not in format.holds
        # A picture with no profile is taken for sRGB, so a plain sRGB profile is no loss.
        and not (key == "icc" and metadata.layout.get("assumed srgb"))
    ]
    losses += [name for name in metadata.native if name not in metadata.native_to(str(format))]
    if metadata.timing and format.pages != "frames":
        losses.append("the animation's timing")
    in_the_file = page.nodata is not None and not metadata.layout.get("nodata was given")
    if in_the_file and not math.isnan(page.nodata or 0) and "nodata" not in format.holds:
        losses.append(f"that {page.nodata:g} means no data")
    return [*losses, *metadata.unreadable]


def _fit_metadata(page: Page, format: Format, options: WriteOptions) -> tuple[Page, list[str]]:
    """Update the page's EXIF and XMP to describe the new file. Returns the page and the losses."""
    metadata, losses = page.metadata, list[str]()
    turned = "turned" in metadata.layout
    if "exif" in format.holds and (metadata.exif or metadata.orientation != 1):
        from ungrain.files.metadata import exif

        data, losses = exif.fitted(page, keep_thumbnail=options.untouched and not turned)
        metadata = replace(metadata, exif=data)
    if "xmp" in format.holds and metadata.xmp:
        from ungrain.files.metadata import xmp

        whole = bool(metadata.native_to(str(format)))
        metadata = replace(metadata, xmp=xmp.fitted(metadata.xmp, turned, whole))
    return replace(page, metadata=metadata), losses


def _fit_meaning(page: Page, format: Format) -> Page:
    """Undo premultiplied alpha and white-is-zero samples, unless the format can store them."""
    layout = dict(page.metadata.layout)
    if "premultiplied" not in format.holds and layout.pop("premultiplied", False):
        page = page.with_colours(lambda colour, opacity: colour / np.where(opacity > 0, opacity, 1))
    if "negative" not in format.holds and layout.pop("negative", False):
        page = page.inverted()
    return replace(page, metadata=replace(page.metadata, layout=layout))


def _fit_transfer(page: Page, format: Format) -> tuple[Page, list[str]]:
    """Label a page in linear light with an ICC profile. Returns the page and the losses.

    Viewers take an unlabelled picture for sRGB. Writing sRGB samples to a format that is assumed to
    be linear is reported as a loss.
    """
    metadata = page.metadata
    if (primaries := metadata.layout.get("linear")) is None:
        coded = metadata.layout.get("srgb") and "exr size" not in metadata.layout
        return page, [CODED_AS_LINEAR] if coded and "linear" in format.holds else []
    if "icc" not in format.holds:
        return page, ["that its samples are linear light"] * (not page.depth.is_float)
    from ungrain.files.metadata import profiles

    icc, cicp = (
        profiles.linear_icc(primaries, page.model == "grey"),
        profiles.linear_cicp(primaries),
    )
    return replace(page, metadata=replace(metadata, icc=icc, cicp=cicp)), []


def _fit_channels(page: Page, format: Format) -> tuple[Page, list[str]]:
    """Convert a page to a colour model that the format holds, dropping channels if need be.

    Returns the converted page and the names of what was lost.
    """
    losses, had_profile = [], bool(page.metadata.icc)
    if page.model == "bands" and "bands" not in format.models:
        raise Unfit(f"{format} cannot hold {page.colours} channels; write TIFF or PAM")
    kept = page.colours + bool(page.alpha and format.alpha)
    if kept < page.raster.channels and "bands" not in format.alpha:
        losses.append("the extra channels" if format.alpha else "alpha")
        page = replace(
            page, raster=page.raster.map(lambda x: x[:, :, :kept]), alpha=kept > page.colours
        )
    if page.model not in (format.alpha if page.alpha else format.models):
        losses += ["CMYK (now RGB)"] * (page.model == "cmyk")
        page = page.as_rgb()
    if page.model not in format.models:
        losses.append("colour")
        depth = page.depth

        def luma(pixels: Array) -> Array:
            return depth.quantise(pixels @ np.array(LUMA)[:, None])

        page = replace(page, raster=page.raster.map(luma), model="grey")
    return page, losses + [_METADATA_NAMES["icc"]] * (had_profile and not page.metadata.icc)
