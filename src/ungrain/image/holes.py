"""Samples that hold no picture: NaN, infinity, no-data values, and what transparency hides."""

from __future__ import annotations

import numpy as np

from ungrain.image.raster import Array

LARGEST_SAMPLE = np.float64(1e30)
"""GDAL, netCDF and FITS mark missing floats with values beyond this, such as −3.4e38."""


def missing(samples: Array, nodata: float | None = None) -> Array:
    """Mark the samples that hold no value: NaN, infinite, beyond `LARGEST_SAMPLE` or `nodata`."""
    if samples.dtype.kind != "f":
        return np.zeros(samples.shape, bool) if nodata is None else samples == nodata
    absent = ~(np.abs(samples) < LARGEST_SAMPLE)
    if nodata is None or not abs(nodata) < LARGEST_SAMPLE:
        return absent
    with np.errstate(over="ignore"):
        return absent | (samples == samples.dtype.type(nodata))


def avoiding(samples: Array, nodata: float, white: int, absent: Array | bool) -> Array:
    """Move valid samples that happen to equal `nodata` off that value, by the smallest step.

    `absent` marks the samples that really are missing, which stay. The step is upwards, unless the
    samples are integers and `nodata` is `white`.
    """
    clash = missing(samples, nodata) & np.isfinite(samples) & ~np.asarray(absent)
    if not clash.any():
        return samples
    if samples.dtype.kind == "f":
        step = np.nextafter(samples, samples.dtype.type(np.inf))
    else:
        step = samples - 1 if nodata == white else samples + 1
    return np.where(clash, step, samples)
