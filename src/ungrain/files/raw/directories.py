"""The TIFF directories of a raw file, and the numbers of DNG's tags (DNG 1.7, chapter 4)."""

from __future__ import annotations

from typing import BinaryIO

from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.tiff import codes

TIFF = rb"II\*\0|MM\0\*"
CAMERA_MAKE, CAMERA_MODEL, SOFTWARE = 271, 272, 305
CFA_REPEAT_PATTERN_DIM, CFA_PATTERN = 33421, 33422
DNG_VERSION, DNG_BACKWARD_VERSION, UNIQUE_CAMERA_MODEL = 50706, 50707, 50708
CFA_PLANE_COLOR, CFA_LAYOUT, LINEARIZATION_TABLE = 50710, 50711, 50712
BLACK_LEVEL_REPEAT_DIM, BLACK_LEVEL, BLACK_LEVEL_DELTA_H = 50713, 50714, 50715
BLACK_LEVEL_DELTA_V, WHITE_LEVEL = 50716, 50717
DEFAULT_SCALE, DEFAULT_CROP_ORIGIN, DEFAULT_CROP_SIZE = 50718, 50719, 50720
COLOR_MATRIX, AS_SHOT_NEUTRAL, CALIBRATION_ILLUMINANT = 50721, 50728, 50778
DNG_PRIVATE_DATA, MAKER_NOTE_SAFETY, ACTIVE_AREA = 50740, 50741, 50829
EXTRA_CAMERA_PROFILES, PREVIEW_COLOR_SPACE = 50933, 50970
OPCODE_LIST_1, OPCODE_LIST_2, NOISE_PROFILE = 51008, 51009, 51041

# Values of PHOTOMETRIC.
MOSAIC, LINEAR_RAW = 32803, 34892
# Values of COMPRESSION.
LOSSY_JPEG, JPEG_XL = 34892, 52546
MAKERS_COMPRESSIONS = (262, 32767, 32769, 32770, 32772, 34713, 65000, 65535)

MOST_DIRECTORIES = 8
"""The most directories that are read from a chain. Cameras put the sensor's among the first few."""


def read(file: BinaryIO) -> list[Directory]:
    """Read the first few directories of a TIFF-based file, each followed by its subdirectories."""
    reader, found = ifd.Reader(file), []
    at = reader.first
    for _ in range(MOST_DIRECTORIES):
        tags, at = reader.directory(at)
        inner = tags[codes.SUB_DIRECTORIES].numbers if codes.SUB_DIRECTORIES in tags else []
        starts = (int(start) for start in inner[:MOST_DIRECTORIES] if start > 0)
        found += [tags, *(reader.directory(start)[0] for start in starts)]
        if not at:
            break
    return found


def is_dng(first: Directory) -> bool:
    return DNG_VERSION in first


def holds_sensor_data(tags: Directory) -> bool:
    """Whether this directory's picture is the sensor's samples, and not a developed preview."""
    return (
        number(tags, codes.PHOTOMETRIC) in (MOSAIC, LINEAR_RAW)
        or number(tags, codes.COMPRESSION) in MAKERS_COMPRESSIONS
    )
