"""The tags by which an editor develops a DNG: copied from a DNG, or composed for a camera."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, Tag, number
from ungrain.files.raw import camera_notes, colour, opcodes
from ungrain.files.raw import directories as dng
from ungrain.files.raw.libraw import RawFile
from ungrain.files.tiff import codes
from ungrain.image.mosaic import Pattern
from ungrain.image.raster import Array

OF_THE_SENSOR = {
    dng.CFA_REPEAT_PATTERN_DIM, dng.CFA_PATTERN, *range(dng.CFA_PLANE_COLOR, dng.COLOR_MATRIX),
    50733, 50737, 50738, 50780, dng.ACTIVE_AREA, 50830, 50935, dng.OPCODE_LIST_1, dng.OPCODE_LIST_2,
    51022, dng.NOISE_PROFILE, 51125, 52525,
}  # fmt: skip
"""The tags that DNG puts in the directory of the samples. All others go in the first directory."""
OF_THE_OLD_BYTES = {
    50781, *range(50966, 50973), 50974, 50975, 51111, 51114, 52547, 52553, 52554, 52555,
    dng.EXTRA_CAMERA_PROFILES,
}  # fmt: skip
"""The tags that are untrue of a new file: digests, identifiers, interleaving, the preview's record,
and the offsets of extra camera profiles."""
FURTHER_PICTURES = {4: "its transparency mask", 8: "its depth map", 16: "its enhanced picture"}
FURTHER_PICTURES |= {0x10004: "its semantic masks"}
"""The other pictures that a DNG may hold, by their NewSubfileType."""
FLOATING_POINT, D65 = 3, 21


class DngTags(NamedTuple):
    """The tags for a DNG's first directory (`main`) and its samples' directory (`of_sensor`)."""

    main: Directory
    of_sensor: Directory
    lost: tuple[str, ...]
    """The names of the source's parts that these tags leave out."""


def copied(source: RawFile, black_tile: Array) -> DngTags:
    """Copy a source DNG's tags, updated to describe its samples as LibRaw has decoded them."""
    first = source.directories[0]
    pictures = [x for x in source.directories if dng.holds_sensor_data(x)] or [first]
    own = min(pictures, key=lambda tags: number(tags, codes.SUBFILE))
    main, lost = camera_notes.descriptive_tags(source.raw, source.data)
    main |= {
        code: tag
        for code, tag in first.items()
        if code >= dng.DNG_VERSION and code not in OF_THE_SENSOR | OF_THE_OLD_BYTES
    }
    of_sensor = {code: tag for code, tag in (first | own).items() if code in OF_THE_SENSOR}

    # DNGPrivateData is self-contained by the specification, but a note in EXIF only if declared so.
    note = (first[ifd.SETTINGS].inner or {}).get(ifd.MAKER_NOTE) if ifd.SETTINGS in first else None
    if note and number(first, dng.MAKER_NOTE_SAFETY):
        settings = main[ifd.SETTINGS]
        main[ifd.SETTINGS] = settings._replace(
            inner={**(settings.inner or {}), ifd.MAKER_NOTE: note}
        )
        note = None
    lost = lost if note else ()
    kinds = [int(number(tags, codes.SUBFILE)) for tags in source.directories]
    lost += tuple(FURTHER_PICTURES[kind] for kind in kinds if kind in FURTHER_PICTURES)
    lost += ("its extra camera profiles",) * (dng.EXTRA_CAMERA_PROFILES in first)

    # LibRaw has already applied the table, a lossy file's curves, and a scale for floats.
    is_lossy = number(own, codes.COMPRESSION) == dng.LOSSY_JPEG
    is_float = number(own, codes.SAMPLE_FORMAT) == FLOATING_POINT
    if table := of_sensor.pop(dng.LINEARIZATION_TABLE, None):
        lost += _linearise_first_opcodes(of_sensor, table.numbers)
    if is_lossy:
        listed = opcodes.parse(of_sensor, dng.OPCODE_LIST_2)
        remaining = [each for each in listed if each.number != opcodes.MAP_POLYNOMIAL]
        opcodes.replace(of_sensor, dng.OPCODE_LIST_2, remaining)
    if is_lossy or is_float:
        for code in (dng.BLACK_LEVEL_DELTA_H, dng.BLACK_LEVEL_DELTA_V):
            of_sensor.pop(code, None)
        of_sensor |= _levels(black_tile, source.raw.white_level)
    lost += ("floating-point samples (now 16-bit)",) * is_float
    white = _levels(black_tile, source.raw.white_level)[dng.WHITE_LEVEL]
    return DngTags(_camera_name(main) | main, {dng.WHITE_LEVEL: white} | of_sensor, lost)


def _linearise_first_opcodes(tags: Directory, table: list[float]) -> tuple[str, ...]:
    """Fit the opcodes that ran before a linearisation table to samples that have been through it.

    Returns the name of what had to be left out, if anything.
    """
    listed, fitted = opcodes.parse(tags, dng.OPCODE_LIST_1), []
    for each in listed:
        if (value := opcodes.bad_pixel_value(each)) is not None:
            each = opcodes.with_bad_pixel_value(each, int(table[min(value, len(table) - 1)]))
        fitted += [each] * (each.number not in opcodes.ON_STORED_VALUES)
    opcodes.replace(tags, dng.OPCODE_LIST_1, fitted)
    return ("the opcodes that map its stored values",) * (len(fitted) < len(listed))


def composed(
    source: RawFile,
    pattern: Pattern | None,
    visible: tuple[slice, slice],
    black_tile: Array,
    to_srgb: Array,
) -> DngTags:
    """Compose DNG tags for a maker's own raw format, from what LibRaw knows of file and camera."""
    raw, (rows, columns) = source.raw, visible
    main, lost = camera_notes.descriptive_tags(raw, source.data)
    main |= _camera_name(main) | {
        dng.DNG_VERSION: Tag.of(ifd.BYTE_TYPE, 1, 4, 0, 0),
        dng.DNG_BACKWARD_VERSION: Tag.of(ifd.BYTE_TYPE, 1, 1, 0, 0),
    }
    if raw.num_colors == 3:
        matrix = colour.matrix_from_xyz(raw, to_srgb)
        main[dng.COLOR_MATRIX] = Tag.of_fractions(ifd.SIGNED_RATIONAL, matrix.ravel(), 10_000)
        main[dng.CALIBRATION_ILLUMINANT] = Tag.of(ifd.SHORT, D65)
        if (gains := colour.white_balance(raw)) is not None:
            main[dng.AS_SHOT_NEUTRAL] = Tag.of_fractions(ifd.RATIONAL, gains[1] / gains, 10**6)

    own = _levels(black_tile, raw.white_level)
    own[dng.ACTIVE_AREA] = Tag.of(ifd.LONG, rows.start, columns.start, rows.stop, columns.stop)
    if pattern:
        own[dng.CFA_REPEAT_PATTERN_DIM] = Tag.of(ifd.SHORT, len(pattern), len(pattern))
        own[dng.CFA_PATTERN] = Tag.of(ifd.BYTE_TYPE, *np.ravel(pattern))
    if crop := source.camera_crop():
        own[dng.DEFAULT_CROP_ORIGIN] = Tag.of(ifd.LONG, *(part.start for part in crop[::-1]))
        own[dng.DEFAULT_CROP_SIZE] = Tag.of(ifd.LONG, *(x.stop - x.start for x in crop[::-1]))
    if (aspect := raw.sizes.pixel_aspect) != 1:
        scales = max(aspect, 1), max(1 / aspect, 1)
        own[dng.DEFAULT_SCALE] = Tag.of_fractions(ifd.RATIONAL, scales, 10**6)
    return DngTags(main, own, lost)


def _levels(black_tile: Array, white: int) -> Directory:
    """Make the tags for a repeating tile of black levels and for the white level."""
    return {
        dng.BLACK_LEVEL_REPEAT_DIM: Tag.of(ifd.SHORT, *black_tile.shape[:2]),
        dng.BLACK_LEVEL: Tag.of(ifd.LONG, *black_tile.ravel()),
        dng.WHITE_LEVEL: Tag.of(ifd.LONG, *[white] * black_tile.shape[2]),
    }


def _camera_name(main: Directory) -> Directory:
    """Make the UniqueCameraModel tag, by which editors find a camera's profiles.

    The name is formed like Adobe's, such as "Nikon D850".
    """
    make, model = (
        main[x].text.strip() if x in main else "" for x in (dng.CAMERA_MAKE, dng.CAMERA_MODEL)
    )
    brand = (make.split() or [""])[0]
    if model.lower().startswith(brand.lower()):
        model = model[len(brand) :]
    name = f"{brand.capitalize()} {model.strip()}".strip() or "Unknown camera"
    return {dng.UNIQUE_CAMERA_MODEL: Tag.of_text(name)}
