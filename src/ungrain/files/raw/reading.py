"""Reads a raw file's own samples, with the tags that a DNG of them needs."""

from __future__ import annotations

import shlex
from typing import Any, BinaryIO

import numpy as np

from ungrain.files.base import Unfit
from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.raw import colour, directories, dng_tags, libraw
from ungrain.files.raw.sensor import BlackLevel, DngContents, Sensor
from ungrain.image import mosaic
from ungrain.image.raster import Array, InMemory

PERIODS = 2, 6
"""The sides of the patterns that can be written: Bayer's, and Fujifilm's X-Trans."""
COMPARED_SITES = 24
"""The side of the square of photosites in which a pattern must repeat. LibRaw knows some patterns
that are 16 long."""


def read_sensor(file: BinaryIO, max_pixels: int) -> Sensor:
    """Read a raw file's undeveloped samples and calibration.

    Raises `Unfit` for a kind of sensor that a DNG would misdescribe.
    """
    with libraw.opened(file, max_pixels) as source:
        raw, sizes = source.raw, source.raw.sizes
        if kind := _unsupported_kind(source):
            name = file.name if isinstance(file.name, str) else "-"
            raise Unfit(
                f"ungrain cannot write a DNG from {kind}; develop it instead: "
                f"ungrain denoise {shlex.quote(name)} -o developed.tif"
            )
        pattern, channels = _pattern(raw), raw.num_colors if raw.raw_image.ndim == 3 else 1
        frame = np.atleast_3d(raw.raw_image)[:, :, :channels]
        top, left = sizes.top_margin, sizes.left_margin
        if pattern and not source.is_dng:
            # Readers differ on whether a pattern starts at the frame's corner or at the visible
            # area's. With margins of whole periods, both are the same.
            frame = frame[top % len(pattern) :, left % len(pattern) :]
            top, left = top - top % len(pattern), left - left % len(pattern)
        frame = frame.copy()
        visible = slice(top, top + sizes.height), slice(left, left + sizes.width)
        black_tile = _black_tile(raw, channels)
        balance, to_srgb = np.ones(1), np.ones((1, 1))
        if raw.num_colors == 3:
            as_shot = colour.white_balance(raw)
            balance = colour.daylight_balance(raw) if as_shot is None else as_shot
            to_srgb = colour.matrix_to_srgb(raw, source.is_dng)
        if source.is_dng:
            main, own, lost = dng_tags.copied(source, black_tile)
        else:
            main, own, lost = dng_tags.composed(source, pattern, visible, black_tile, to_srgb)
        return Sensor(
            InMemory(frame[visible]),
            pattern,
            _black_level(own, frame, visible),
            min(own[directories.WHITE_LEVEL].numbers),
            balance,
            to_srgb,
            source.shown_area(),
            source.orientation,
            DngContents(frame, visible, main, own, lost),
        )


def _unsupported_kind(source: libraw.RawFile) -> str | None:
    """Describe the file's kind of sensor if it cannot be written as DNG; None if it can."""
    raw, sizes = source.raw, source.raw.sizes
    if raw.num_colors == 4:
        return f"a four-colour sensor ({raw.color_desc.decode()})"
    staggered = any(number(tags, directories.CFA_LAYOUT, 1) != 1 for tags in source.directories)
    # LibRaw turns a staggered sensor by 45°, which makes it larger than its own frame.
    if staggered or raw.raw_image_visible.shape[:2] != (sizes.height, sizes.width):
        return "a Super CCD sensor, whose sites are staggered"
    if source.data[8:12] in (b"IIII", b"MMMM") and not source.is_dng:
        return "a Phase One back, whose samples are corrected only in developing"
    if raw.raw_image.ndim == 2 and raw.num_colors == 3 and not _pattern(raw):
        return "a sensor whose colour filters are neither Bayer's nor X-Trans"
    return None


def _pattern(raw: Any) -> mosaic.Pattern | None:
    """Return one period of the colour filter array, starting at the visible area's corner.

    Returns None if the sensor has no mosaic, or its period is not one of `PERIODS`.
    """
    if raw.raw_image.ndim == 3 or raw.num_colors == 1:
        return None
    # LibRaw numbers a Bayer pattern's second green 3.
    colours = np.array([0, 1, 2, 1])[_site_numbers(raw, COMPARED_SITES)]
    for period in PERIODS:
        tile, square = colours[:period, :period], slice(0, COMPARED_SITES)
        if (mosaic.repeated(tile, square, square) == colours).all() and len(np.unique(tile)) == 3:
            return tuple(map(tuple, tile.tolist()))
    return None


def _site_numbers(raw: Any, side: int) -> Array:
    """LibRaw's colour number for each site in a square at the visible area's corner."""
    rows, columns = (range(n, n + side) for n in (raw.sizes.top_margin, raw.sizes.left_margin))
    return np.array([[raw.raw_color(y, x) for x in columns] for y in rows])


def _black_tile(raw: Any, channels: int) -> Array:
    """LibRaw's black levels, as the smallest tile of rows × columns × channels that repeats."""
    levels = np.array(raw.black_level_per_channel)
    pattern = _pattern(raw)
    if pattern and np.ptp(levels):
        return levels[_site_numbers(raw, len(pattern))][:, :, None]
    return levels[None, None, :channels]


def _black_level(tags: Directory, frame: Array, visible: tuple[slice, slice]) -> BlackLevel:
    """The black level that a DNG's tags state, for the area that LibRaw takes as visible."""

    def values(code: int, default: list[float]) -> Array:
        return np.array(tags[code].numbers if code in tags else default, np.float32)

    size = values(directories.BLACK_LEVEL_REPEAT_DIM, [1, 1]).astype(int)
    tile = np.resize(values(directories.BLACK_LEVEL, [0]), (*size, frame.shape[2]))
    # The tags count from the active area, which LibRaw may trim to where the pattern starts.
    corner = values(directories.ACTIVE_AREA, [0, 0])[:2].astype(int)
    skipped = [max(part.start - start, 0) for part, start in zip(visible, corner, strict=True)]
    of_rows, of_columns = (
        np.pad(values(code, [])[skip:], (0, length))
        for code, skip, length in zip(
            (directories.BLACK_LEVEL_DELTA_V, directories.BLACK_LEVEL_DELTA_H),
            skipped,
            frame.shape,
            strict=False,
        )
    )
    return BlackLevel(np.roll(tile, np.negative(skipped), (0, 1)), of_rows, of_columns)
