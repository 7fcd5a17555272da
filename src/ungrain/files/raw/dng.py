"""Writes a sensor's samples as a DNG: 16 bits, lossless JPEG tiles, and a preview."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import tifffile

from ungrain import __version__
from ungrain.errors import UsageError
from ungrain.files.base import WriteOptions, codecs
from ungrain.files.metadata import exif, ifd
from ungrain.files.metadata.ifd import Directory, Tag
from ungrain.files.raw import camera_notes, developing, directories, opcodes
from ungrain.files.raw.sensor import Sensor, sensor_of
from ungrain.files.tiff import codes
from ungrain.image.page import Page
from ungrain.image.raster import Array, InMemory

GREATEST_SAMPLE = 65535
LARGEST_TILE_SIDE = 256
PREVIEW_LONGEST_SIDE, PREVIEW_QUALITY, PREVIEW_IS_SRGB = 1024, 88, 2
LIBRAW_WHITE_RANGE = 0.75
"""The share of the stated range above which LibRaw takes the brightest sample for white."""
PERSONAL = {*camera_notes.DESCRIPTIVE, 50735, directories.DNG_PRIVATE_DATA, 50827, 50828} - {
    directories.CAMERA_MAKE,
    directories.CAMERA_MODEL,
}
"""The tags that `strip` removes: the shot's notes, the serial number, and an embedded original."""


def write(file: BinaryIO, page: Page, options: WriteOptions) -> list[str]:
    """Write the sensor that this page was developed from, and return the names of what is lost."""
    if not page.is_undeveloped:
        raise UsageError(
            "ungrain cannot write a developed picture as DNG, only a camera's raw file; write TIFF"
        )
    if options.quality:
        raise UsageError("a DNG is written without loss; leave --quality out")
    sensor = sensor_of(page)
    scale = _scale(sensor)
    frame, own = _scaled_frame(sensor, scale), _scaled_tags(sensor.dng.sensor_tags, scale)
    kind = directories.MOSAIC if sensor.pattern else directories.LINEAR_RAW
    own[codes.PHOTOMETRIC] = Tag.of(ifd.SHORT, kind)
    main = dict(sensor.dng.main_tags)
    if not options.untouched:
        own.pop(directories.NOISE_PROFILE, None)
    if options.strip:
        main = {code: tag for code, tag in main.items() if code not in PERSONAL}
    main[exif.ORIENTATION] = Tag.of(ifd.SHORT, sensor.orientation)
    main[directories.PREVIEW_COLOR_SPACE] = Tag.of(ifd.LONG, PREVIEW_IS_SRGB)

    stored = InMemory(frame[sensor.dng.visible]).map(lambda x: x / np.float32(scale))
    preview = developing.reduced(developing.with_samples(page, stored), PREVIEW_LONGEST_SIDE)
    with tifffile.TiffWriter(tifffile.FileHandle(file, "wb", name="dng"), byteorder="<") as tiff:
        tiff.write(
            np.broadcast_to(preview, (*preview.shape[:2], 3)),
            photometric="rgb",
            compression="jpeg",
            compressionargs={"level": PREVIEW_QUALITY},
            subsampling=(1, 1),
            rowsperstrip=len(preview),
            subfiletype=codes.REDUCED,
            subifds=1,
            software=f"ungrain {__version__}",
            metadata=None,
        )
        _write_samples(tiff, frame, sensor, compressed=options.compression != 0)
    _add_tags(file, main, own)
    return [] if options.strip else list(sensor.dng.lost)


def _scale(sensor: Sensor) -> int:
    """Return the greatest power of two by which the samples can be multiplied within 16 bits.

    Returns 1 if an opcode depends on the stored values.
    """
    first_list = opcodes.parse(sensor.dng.sensor_tags, directories.OPCODE_LIST_1)
    if any(each.number in opcodes.ON_STORED_VALUES for each in first_list):
        return 1
    whites = sensor.dng.sensor_tags[directories.WHITE_LEVEL].numbers
    greatest = max(*whites, sensor.dng.frame[sensor.dng.visible].max(), 1)
    return 2 ** max(16 - int(greatest).bit_length(), 0)


def _scaled_frame(sensor: Sensor, scale: int) -> Array:
    """Build the frame to store: the new samples inside the source's margins, all times `scale`."""
    old = sensor.dng.frame[sensor.dng.visible]
    frame = np.minimum(sensor.dng.frame, GREATEST_SAMPLE // scale)
    frame *= scale
    new = frame[sensor.dng.visible]
    first_list = opcodes.parse(sensor.dng.sensor_tags, directories.OPCODE_LIST_1)
    bad_pixel_values = [
        value for each in first_list if (value := opcodes.bad_pixel_value(each)) is not None
    ]
    brightest = int(old.max())
    for rows in sensor.samples.band_rows():
        band = np.rint(np.clip(sensor.samples.read(rows), 0, brightest) * np.float32(scale))
        for value in bad_pixel_values:  # An editor must find exactly the same dead sites.
            band[band == value * scale] += 1 if value == 0 else -1
            band[old[rows] == value] = value * scale
        new[rows] = band
    # Removing the one sample that sets LibRaw's white would change the whole picture's brightness.
    if _libraw_white(sensor, new.max() / scale) != _libraw_white(sensor, brightest):
        new[np.unravel_index(old.argmax(), old.shape)] = brightest * scale
    return frame


def _libraw_white(sensor: Sensor, brightest: float) -> float:
    """The sample that LibRaw develops as white, in a picture whose brightest sample is this."""
    is_near = 0 < sensor.white - brightest < (1 - LIBRAW_WHITE_RANGE) * sensor.span
    return brightest if is_near else sensor.white


def _scaled_tags(tags: Directory, scale: int) -> Directory:
    """Return the tags with the black, white and bad-pixel values multiplied by `scale`."""
    tags = dict(tags)
    levels = {
        directories.WHITE_LEVEL: ifd.LONG,
        directories.BLACK_LEVEL: ifd.RATIONAL,
        directories.BLACK_LEVEL_DELTA_H: ifd.SIGNED_RATIONAL,
        directories.BLACK_LEVEL_DELTA_V: ifd.SIGNED_RATIONAL,
    }
    for code in levels.keys() & tags.keys():
        values = np.multiply(tags[code].numbers, scale)
        is_whole = levels[code] == ifd.LONG
        tags[code] = (
            Tag.of(ifd.LONG, *values) if is_whole else Tag.of_fractions(levels[code], values, 256)
        )
    first_list = [
        each
        if (value := opcodes.bad_pixel_value(each)) is None
        else opcodes.with_bad_pixel_value(each, value * scale)
        for each in opcodes.parse(tags, directories.OPCODE_LIST_1)
    ]
    opcodes.replace(tags, directories.OPCODE_LIST_1, first_list)
    return tags


def _write_samples(
    tiff: tifffile.TiffWriter, frame: Array, sensor: Sensor, compressed: bool
) -> None:
    pixels = frame[:, :, 0] if frame.shape[2] == 1 else frame
    # LibRaw misreads a tile that is wider than the picture. TIFF wants a multiple of 16.
    side = min(LARGEST_TILE_SIDE, max(frame.shape[1] // 16, 1) * 16)
    if 2 * side == frame.shape[1]:  # LibRaw takes such a tile's two components for a whole row.
        side -= 16
    tiff.write(
        _lossless_tiles(frame, side, bool(sensor.pattern)) if compressed else pixels,
        shape=pixels.shape,
        dtype=pixels.dtype,
        # The true value comes with the other tags, since tifffile knows no monochrome raw.
        photometric="minisblack" if pixels.ndim == 2 else directories.LINEAR_RAW,
        planarconfig="contig" if pixels.ndim == 3 else None,
        compression="jpeg" if compressed else None,
        compressionargs={"lossless": True, "bitspersample": 16} if compressed else None,
        bitspersample=16,
        tile=(side, side) if compressed else None,
        subfiletype=0,
        software=False,
        metadata=None,
    )


def _lossless_tiles(frame: Array, side: int, is_mosaic: bool) -> Iterator[bytes]:
    """Yield each square tile as a lossless JPEG, predicting a sample from the one to its left."""
    for top, left in itertools.product(*(range(0, length, side) for length in frame.shape[:2])):
        tile = frame[top : top + side, left : left + side]
        tile = np.pad(tile, [*((0, side - length) for length in tile.shape[:2]), (0, 0)])
        # As two components of half the width, a Bayer sample is predicted from its own colour.
        tile = tile.reshape(side, -1, 2) if is_mosaic else tile
        yield bytes(codecs().jpeg8_encode(tile, lossless=True, predictor=1, bitspersample=16))


def _add_tags(file: BinaryIO, main: Directory, of_sensor: Directory) -> None:
    """Add tags to a DNG's first directory (`main`) and to its samples' directory (`of_sensor`).

    Both are written again at the file's end, and the header is pointed there. tifffile writes
    neither the directories of EXIF and GPS, nor a tag's bytes as they are.
    """
    reader = ifd.Reader(file)
    first = reader.directory(reader.first)[0]
    inner = reader.directory(int(ifd.number(first, codes.SUB_DIRECTORIES)))[0]
    first[codes.SUB_DIRECTORIES] = Tag(ifd.LONG, b"", inner=inner | of_sensor)
    file.write(bytes(file.seek(0, os.SEEK_END) % 2))
    start = file.tell()
    file.write(ifd.pack(first | main, start, "<"))
    file.seek(0)
    file.write(ifd.header("<", start))
