"""The colour calibration of a raw file, as LibRaw holds it and as DNG states it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ungrain.image.raster import Array

SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
"""The matrix from linear sRGB to CIE XYZ with a D65 white, from IEC 61966-2-1."""


def white_balance(raw: Any) -> Array | None:
    """Return the camera's gains for red, green and blue, the least being 1; None if it has none."""
    gains = np.array(raw.camera_whitebalance[:3])
    return gains / gains.min() if (gains > 0).all() else None


def daylight_balance(raw: Any) -> Array:
    """Return the daylight gains for red, green and blue, the least being 1; all 1 if unknown."""
    gains = np.array(raw.daylight_whitebalance[:3])
    return gains / gains.min() if (gains > 0).all() else np.ones(3)


def matrix_to_srgb(raw: Any, is_dng: bool) -> Array:
    """The matrix with which LibRaw takes white-balanced camera colours to linear sRGB.

    Finding it may overwrite the samples in `raw`, so copy them first.
    """
    if is_dng and raw.color_matrix[0, 0] > 0:
        return raw.color_matrix[:, :3]
    if raw.rgb_xyz_matrix.any():
        from_srgb = raw.rgb_xyz_matrix[:3] @ SRGB_TO_XYZ
        return np.linalg.inv(from_srgb / from_srgb.sum(axis=1, keepdims=True))
    return np.eye(3) if is_dng or raw.raw_pattern is None else _measured_matrix(raw)


def matrix_from_xyz(raw: Any, to_srgb: Array) -> Array:
    """DNG's ColorMatrix for daylight: from CIE XYZ to the camera's colours, before any balance."""
    if raw.rgb_xyz_matrix.any():
        return raw.rgb_xyz_matrix[:3]
    return np.linalg.inv(SRGB_TO_XYZ @ to_srgb) / daylight_balance(raw)[:, None]


def _measured_matrix(raw: Any) -> Array:
    """Measure LibRaw's camera-to-sRGB matrix by developing four known colours.

    This serves where rawpy does not expose the matrix. It overwrites the samples in `raw`.
    """
    patches = 0.4 + 0.08 * np.vstack([np.zeros(3), np.eye(3)])
    samples, colours = raw.raw_image_visible, raw.raw_colors_visible
    blacks, edges = (
        np.array(raw.black_level_per_channel),
        np.linspace(0, len(samples), 5, dtype=int),
    )
    for patch, top, bottom in zip(patches, edges, edges[1:], strict=False):
        levels = blacks + patch[[0, 1, 2, 1]] * (raw.white_level - blacks.min())
        samples[top:bottom] = np.rint(levels)[colours[top:bottom]]
    picture = raw.postprocess(
        half_size=True,
        user_wb=[1] * 4,
        no_auto_bright=True,
        gamma=(1, 1),
        output_bps=16,
        user_flip=0,
    )
    middles = np.arange(1, 8, 2) * len(picture) // 8
    grey, *tinted = picture[middles, picture.shape[1] // 2].astype(float)
    matrix = np.transpose(tinted - grey)
    return matrix / matrix.sum(axis=1, keepdims=True)
