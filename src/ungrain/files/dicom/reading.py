"""Makes pages of a DICOM file's frames. Their samples are the stored ones, before any rescale."""

from __future__ import annotations

import logging
import warnings
from typing import Any, BinaryIO

import numpy as np

from ungrain.files import units
from ungrain.files.base import CutShort, Unfit, check_size, library
from ungrain.files.dicom import codecs
from ungrain.image.depth import Depth
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page, Spacing
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

DICOM_TAGS = "DICOM tags, with the patient, the study and the position"
DICOM_RESCALE = "DICOM rescale of the stored values"
PIXEL_KEYWORDS = "PixelData", "FloatPixelData", "DoubleFloatPixelData"
MOST_EXPANSION = 100_000
"""The greatest compression ratio that a header may imply. No real frame exceeds it."""


def load_pydicom() -> Any:
    """Import and return pydicom, silencing what it logs about files that it can still read."""
    logging.getLogger("pydicom").addHandler(logging.NullHandler())
    return library("pydicom", "DICOM", "dicom")


def tolerant() -> warnings.catch_warnings:
    """Return a context manager that suppresses warnings.

    Real files often bend the standard, and pydicom warns of each case when it first reads the tag.
    """
    return warnings.catch_warnings(action="ignore")


class Frames:
    """A dataset's frames, each decoded when it is asked for."""

    def __init__(self, dataset: Any) -> None:
        pydicom = load_pydicom()
        if "TransferSyntaxUID" not in dataset.file_meta:
            implicit, uid = dataset.original_encoding[0], pydicom.uid
            syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
            dataset.file_meta.TransferSyntaxUID = syntax
        self.dataset, self.syntax = dataset, dataset.file_meta.TransferSyntaxUID
        self.count = max(int(dataset.get("NumberOfFrames") or 1), 1)
        self.decoder = pydicom.pixels.get_decoder(self.syntax)
        self.plugin = codecs.plugin_for(self.decoder)
        self.sense = str(dataset.PhotometricInterpretation).strip()

    def stored(self, index: int) -> Array:
        """A frame's samples as rows × columns × channels: grey, RGB, or a palette's indices."""
        with tolerant():
            samples, _ = self.decoder.as_array(
                self.dataset, index=index, decoding_plugin=self.plugin, as_rgb=True
            )
        return np.atleast_3d(samples.astype(samples.dtype.newbyteorder("=")))

    def palette(self) -> Array:
        """Return the palette as an n × 3 array, with the RGB colour of each index."""
        indices = np.arange(2**self.dataset.BitsStored, dtype=np.uint16)
        with tolerant():
            return load_pydicom().pixels.apply_color_lut(indices, self.dataset)[:, :3]

    def padding(self, dtype: np.dtype[Any]) -> tuple[int, int] | None:
        """Return the padding value and the other end of its range; None if there is no padding.

        Padding marks samples outside the picture. The two are equal if the file gives no range.
        """
        value = self.dataset.get("PixelPaddingValue")
        if not isinstance(value, int) or dtype.kind == "f" or "MONOCHROME" not in self.sense:
            return None
        limit = self.dataset.get("PixelPaddingRangeLimit")
        # Writers often give a negative value the unsigned type, so only its bits count.
        first, last = np.array([value, limit if isinstance(limit, int) else value]).astype(dtype)
        return int(first), int(last)

    def is_padding(self, samples: Array) -> Array:
        """Return a boolean array that is true where a sample lies in the padding range."""
        low, high = sorted(self.padding(samples.dtype) or (np.nan, np.nan))
        return (low <= samples) & (samples <= high)


def read(file: BinaryIO, max_pixels: int) -> Stack:
    with tolerant():
        dataset = load_pydicom().dcmread(file, force=True)
        data = next((dataset[key].value for key in PIXEL_KEYWORDS if key in dataset), None)
        if data is None:
            raise Unfit("it holds no picture, or is cut short before its picture")
        check_size(dataset.Columns, dataset.Rows, max_pixels)
        frames = Frames(dataset)
        samples = dataset.Rows * dataset.Columns * frames.count
        if samples * dataset.BitsAllocated // 8 > len(data) * (
            MOST_EXPANSION if frames.syntax.is_encapsulated else 1
        ):
            raise CutShort
        native: dict[str, object] = {DICOM_TAGS: frames}
        if (find(dataset, "RescaleSlope") or 1, find(dataset, "RescaleIntercept") or 0) != (1, 0):
            native[DICOM_RESCALE] = None
        spacing = _spacing(dataset)
    metadata = Metadata(spacing=spacing, native=native, layout={"content": tuple(native)})

    def page(index: int) -> Page:
        pixels, maxval, nodata = frames.stored(index), None, None
        if frames.sense == "PALETTE COLOR":
            pixels = frames.palette()[pixels[:, :, 0]]
        elif pixels.dtype.kind == "u" and dataset.BitsStored < 8 * pixels.itemsize:
            maxval = Depth.unsigned(2**dataset.BitsStored - 1).limits[1]
        if padding := frames.padding(pixels.dtype):
            nodata = padding[0]
            pixels = np.where(frames.is_padding(pixels), pixels.dtype.type(nodata), pixels)
        made = Page.of(pixels, maxval=maxval, nodata=nodata, metadata=metadata)
        made = made.inverted() if frames.sense == "MONOCHROME1" else made
        return made.noting(**{"dicom depth": made.depth, "dicom frame": index})

    is_film = spacing is not None and spacing.seconds is not None
    axes = {"t" if is_film else "z": frames.count} if frames.count > 1 else {}
    return Stack(Lazy(frames.count, page), axes)


def find(dataset: Any, keyword: str) -> Any:
    """Look up a keyword in the dataset or else in its first frame's functional groups; or None."""
    if dataset.get(keyword) not in (None, ""):
        return dataset.get(keyword)
    for name in "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence":
        for group in (dataset.get(name) or [])[:1]:
            for element in group.iterall():
                if element.keyword == keyword:
                    return element.value
    return None


def _spacing(dataset: Any) -> Spacing | None:
    try:
        down, across = (
            find(dataset, "PixelSpacing") or find(dataset, "ImagerPixelSpacing") or (0, 0)
        )
        depth = find(dataset, "SpacingBetweenSlices") or find(dataset, "SliceThickness") or 0
        sizes = {"x": float(across), "y": float(down), "z": abs(float(depth))}
        return Spacing.stated(sizes, units.MILLIMETRE, float(dataset.get("FrameTime") or 0) / 1000)
    except (ValueError, TypeError):
        return None
