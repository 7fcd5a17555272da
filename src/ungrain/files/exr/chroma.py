"""Converts between RGB and OpenEXR's Y with subsampled chroma, (R − Y) / Y and (B − Y) / Y."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ungrain.files.metadata.profiles import Chromaticities
from ungrain.image.raster import Array


def _luminance_weights(primaries: Chromaticities) -> list[float]:
    x, y = np.reshape(primaries, (4, 2)).T
    xyz = np.array([x, y, 1 - x - y])
    return (np.linalg.solve(xyz[:, :3], xyz[:, 3] / y[3]) * y[:3]).tolist()


@np.errstate(invalid="ignore")
def to_rgb(pixels: Array, differences: Sequence[Any], primaries: Chromaticities) -> Array:
    """Convert luminance and chroma to rows × columns × RGB, followed by any alpha.

    `pixels` holds Y and any alpha. `differences` are the subsampled RY and BY channels.
    """
    from scipy.ndimage import affine_transform

    def full_size(channel: Any) -> Array:
        plane, steps = channel.pixels.astype("f4"), (1 / channel.ySampling, 1 / channel.xSampling)
        return affine_transform(plane, np.diag(steps), 0, y.shape, order=1, mode="nearest")

    y, (red, green, blue) = pixels[:, :, 0].astype("f4"), _luminance_weights(primaries)
    r, b = ((full_size(each) + 1) * y for each in differences)
    return np.dstack([r, (y - red * r - blue * b) / green, b, pixels[:, :, 1:]])


@np.errstate(all="ignore")
def from_rgb(pixels: Array, primaries: Chromaticities) -> Array:
    """Convert RGB pixels to Y, RY and BY at full resolution, followed by any alpha."""
    y = (pixels[:, :, :3] @ _luminance_weights(primaries))[:, :, None]
    return np.dstack(
        [y, np.nan_to_num(pixels[:, :, :3:2] / y - 1, posinf=0, neginf=0), pixels[:, :, 3:]]
    )
