"""Groups DICOM files into series, and orders the slices by their positions in the patient."""

from __future__ import annotations

import collections
import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ungrain.files import units
from ungrain.files.base import Unfit
from ungrain.files.dicom import reading
from ungrain.image.lazy import Lazy
from ungrain.image.page import Page, Spacing
from ungrain.image.stack import Stack

UNEVEN_STEPS = 0.01
"""The greatest spread of the gaps between slices, as a share of their mean, that counts as even."""


class Slice(NamedTuple):
    """One file's place in its series. Slices sort by position, and then by instance number."""

    millimetres: float
    """The slice's position along the normal of its plane; 0 if the file gives no position."""
    number: int
    path: str


def grouped(paths: Sequence[str]) -> list[list[Slice]]:
    """Group files into series, each sorted. A multi-frame or damaged file is a series by itself."""
    series: dict[Hashable, list[Slice]] = collections.defaultdict(list)
    for path in paths:
        try:
            with reading.tolerant():
                key, place = _placed(path)
        except Unfit:  # Without pydicom they cannot be told apart, and reading them will say so.
            key, place = None, Slice(0, 0, path)
        except Exception:  # Whatever is wrong with it is reported when it is read.
            key, place = path, Slice(0, 0, path)
        series[key].append(place)
    return [sorted(slices) for slices in series.values()]


def _placed(path: str) -> tuple[Hashable, Slice]:
    """Read a file's header. Returns a key that its whole series shares, and its place in that."""
    dataset = reading.load_pydicom().dcmread(path, stop_before_pixels=True)
    directions = np.array(dataset.get("ImageOrientationPatient") or [0] * 6, float)
    position = np.array(dataset.get("ImagePositionPatient") or [0] * 3, float)
    along = round(float(np.cross(directions[:3], directions[3:]) @ position), 3)
    form = [dataset.get(key) for key in ("Rows", "Columns", "BitsStored", "PixelRepresentation")]
    key = dataset.SeriesInstanceUID, *form, *directions.round(2).tolist()
    is_alone = int(dataset.get("NumberOfFrames") or 1) > 1
    return path if is_alone else key, Slice(along, int(dataset.get("InstanceNumber") or 0), path)


def read(paths: Sequence[str], max_pixels: int) -> Stack:
    """Read the files of one series as a stack. Repeated slice positions form a time axis."""
    (slices,) = grouped(paths)
    places, repeats = np.unique([each.millimetres for each in slices], return_counts=True)
    steps, axes = np.diff(places), dict[str, int]()
    if (repeats == repeats[0]).all():
        slices = [each for time in range(repeats[0]) for each in slices[time :: repeats[0]]]
        axes = {name: n for name, n in (("t", int(repeats[0])), ("z", len(places))) if n > 1}
    is_even = len(steps) > 0 and np.ptp(steps) <= UNEVEN_STEPS * steps.mean()

    def page(index: int) -> Page:
        with open(slices[index].path, "rb") as file:
            try:
                made = reading.read(file, max_pixels)[0]
            except Unfit as error:
                raise Unfit(f"{os.path.basename(slices[index].path)}: {error}") from None
        spacing = made.metadata.spacing or Spacing({})
        metres = {axis: size for axis, size in spacing.metres.items() if axis != "z"}
        metres |= {"z": float(steps.mean()) * units.MILLIMETRE} if is_even else {}
        made = replace(made, metadata=replace(made.metadata, spacing=Spacing.stated(metres, 1)))
        return made if is_even or not len(steps) else made.noting("the slices' uneven spacing")

    return Stack(Lazy(len(slices), page), axes)
