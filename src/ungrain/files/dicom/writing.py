"""Writes pages as an uncompressed DICOM file that says it is derived (DICOM PS3.3, C.7.6.1)."""

from __future__ import annotations

import hashlib
from typing import Any, BinaryIO

import numpy as np

from ungrain import __version__
from ungrain.files import units
from ungrain.files.base import Unfit, WriteOptions, alike
from ungrain.files.dicom.reading import DICOM_TAGS, PIXEL_KEYWORDS, Frames, load_pydicom, tolerant
from ungrain.image.page import Page, Spacing
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

OF_THE_OLD_PIXELS = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries", "IconImageSequence", "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths", "DigitalSignaturesSequence", "MACParametersSequence",
)  # fmt: skip
"""The elements that describe or sign the source's pixel data, and so are not copied."""
LOSSY_SYNTAXES = tuple(f"1.2.840.10008.1.2.4.{n}" for n in (50, 51, 81))
WORD_BYTES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
"""The value representations that are arrays of words, whose bytes depend on the byte order."""
MOST_PIXEL_BYTES = 2**32 - 2


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    pydicom, first = load_pydicom(), pages[0]
    source: Frames | None = first.metadata.native.get(DICOM_TAGS)
    if source and source.count != len(pages):
        raise Unfit("these pages are not the frames of one DICOM file; give -o a folder")
    if np.prod(first.raster.shape) * len(pages) * first.raster.dtype.itemsize > MOST_PIXEL_BYTES:
        raise Unfit("DICOM holds at most 4 GB of samples in a file; write TIFF")
    with tolerant():
        dataset = _copied(source.dataset) if source else _secondary_capture(pages)
        frames = (_stored(page, source) for page in alike(pages))
        data = b"".join(x.astype(x.dtype.newbyteorder("<")).tobytes() for x in frames)
        _set_pixels(dataset, data, source)
        _mark_derived(dataset, options.derivation or "none", hashlib.sha256(data).hexdigest())
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        pydicom.dcmwrite(file, dataset, enforce_file_format=True)
    lost = ["the axes of its pages"] * (not source and len(pages.axes) > 1)
    return lost + ["its digital signatures"] * bool(
        source and "DigitalSignaturesSequence" in source.dataset
    )


def _copied(source: Any, swap: bool | None = None) -> Any:
    """Copy a dataset in little-endian order, leaving out elements that describe the old pixels.

    Values are shared with the source. `swap` says whether to swap bytes, and by default follows the
    source's encoding.
    """
    pydicom = load_pydicom()
    swap = source.original_encoding[1] is False if swap is None else swap
    dataset = pydicom.Dataset()
    for element in source:
        if element.keyword in OF_THE_OLD_PIXELS or element.tag.element == 0:
            continue
        value = element.value
        if element.VR == "SQ":
            value = [_copied(item, swap) for item in value]
        elif swap and element.VR in WORD_BYTES and value:
            value = np.frombuffer(value, f"u{WORD_BYTES[element.VR]}").byteswap().tobytes()
        dataset.add(
            pydicom.DataElement(
                element.tag, element.VR, value, validation_mode=pydicom.config.IGNORE
            )
        )
    return dataset


def _stored(page: Page, source: Frames | None) -> Array:
    """Convert a page's samples back to the source's polarity, palette, range and padding."""
    if not source:
        return page.raster.whole()
    page = page.inverted() if source.sense == "MONOCHROME1" else page
    pixels = page.raster.whole()
    if source.sense == "PALETTE COLOR":
        return _indices(
            pixels, source.palette(), source.stored(page.metadata.layout["dicom frame"])
        )
    if pixels.dtype.kind == "i":
        half = 2 ** (source.dataset.BitsStored - 1)
        pixels = np.where(page.missing(pixels), pixels, np.clip(pixels, -half, half - 1))
    if (padding := source.padding(pixels.dtype)) and padding[0] != padding[1]:
        # Padding has a range of values. Each comes back, and no other sample may fall among them.
        old = source.stored(page.metadata.layout["dicom frame"])
        pixels = np.where(source.is_padding(old) | source.is_padding(pixels), old, pixels)
    return pixels


def _indices(pixels: Array, palette: Array, old: Array) -> Array:
    """Map RGB pixels to the indices of the nearest palette colours, as rows × columns.

    A pixel keeps its `old` index if that colour is still exact.
    """
    from scipy.spatial import KDTree

    indices = old[:, :, 0].copy()
    changed = (palette[indices] != pixels).any(axis=2)
    indices[changed] = KDTree(palette).query(pixels[changed])[1]
    return indices


def _set_pixels(dataset: Any, data: bytes, source: Frames | None) -> None:
    """Put the uncompressed frames in the dataset, and update the elements that describe them."""
    if dataset.BitsAllocated == 1:
        data = np.packbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()
    keyword = next((key for key in PIXEL_KEYWORDS if key in dataset), "PixelData")
    whole = "OW" if dataset.BitsAllocated > 8 else "OB"
    representation = dict(zip(PIXEL_KEYWORDS, (whole, "OF", "OD"), strict=True))[keyword]
    dataset.add_new(keyword, representation, data + bytes(len(data) % 2))
    if "BitsStored" in dataset:
        dataset.HighBit = dataset.BitsStored - 1
    if dataset.SamplesPerPixel == 3:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    if source and source.syntax in LOSSY_SYNTAXES:
        dataset.LossyImageCompression = "01"


def _mark_derived(dataset: Any, spec: str, checksum: str) -> None:
    """Give the dataset new UIDs, and record what it was derived from and how.

    The UIDs are hashes of the old ones and the spec, and the instance's also of the pixels'
    `checksum`. So the same command gives the same bytes, and the slices of one series end up in one
    series again, even if they are cleaned separately.
    """
    pydicom, description = load_pydicom(), f"Filtered by ungrain {__version__}: {spec}"

    def new_uid(*sources: object) -> str:
        digest = hashlib.sha256(repr((*sources, description)).encode()).digest()
        return f"2.25.{int.from_bytes(digest[:16])}"

    if old := dataset.get("SOPInstanceUID"):
        reference = pydicom.Dataset()
        reference.ReferencedSOPClassUID = dataset.get("SOPClassUID")
        reference.ReferencedSOPInstanceUID = old
        dataset.SourceImageSequence = [reference]
    dataset.SOPClassUID = dataset.get("SOPClassUID") or pydicom.uid.SecondaryCaptureImageStorage
    dataset.SOPInstanceUID = new_uid("instance", str(old), checksum)
    dataset.SeriesInstanceUID = new_uid("series", str(dataset.get("SeriesInstanceUID") or checksum))
    dataset.StudyInstanceUID = dataset.get("StudyInstanceUID") or new_uid("study", checksum)
    dataset.ImageType = dataset.get("ImageType") or ["DERIVED", "SECONDARY"]
    for element in dataset.iterall():
        if element.keyword in ("ImageType", "FrameType") and element.VM:
            element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]
    steps = filter(None, (dataset.get("DerivationDescription"), description))
    dataset.DerivationDescription = "; ".join(steps)[-1024:].encode("ascii", "replace").decode()


def _secondary_capture(pages: Stack) -> Any:
    """Make a Secondary Capture dataset, naming no patient, for pages that are not from DICOM."""
    pydicom, first = load_pydicom(), pages[0]
    dataset, uid, dtype = pydicom.Dataset(), pydicom.uid, first.raster.dtype
    for keyword in (
        "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime",
        "ReferringPhysicianName", "StudyID", "AccessionNumber", "SeriesNumber", "InstanceNumber",
        "PatientOrientation",
    ):  # fmt: skip
        setattr(dataset, keyword, None)  # These must be present, and may be empty.
    dataset.Modality, dataset.ConversionType = "OT", "WSD"
    dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = first.raster.shape
    dataset.PhotometricInterpretation = "MONOCHROME2"
    dataset.BitsAllocated = dataset.BitsStored = 8 * dtype.itemsize
    dataset.PixelRepresentation = int(dtype.kind == "i")
    if first.nodata is not None and first.model == "grey":
        dataset.add_new("PixelPaddingValue", "SS" if dtype.kind == "i" else "US", int(first.nodata))
    spacing = first.metadata.spacing or Spacing({})
    sizes = {axis: f"{x:.7g}" for axis, x in spacing.in_units(units.MILLIMETRE).items()}
    if {"x", "y"} <= sizes.keys():
        dataset.PixelSpacing = [sizes["y"], sizes["x"]]
    if "z" in sizes:
        dataset.SpacingBetweenSlices = sizes["z"]
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    if len(pages) > 1:
        dataset.NumberOfFrames, dataset.BurnedInAnnotation = len(pages), "NO"
        if spacing.seconds and "z" not in pages.axes:
            dataset.FrameIncrementPointer = pydicom.tag.Tag("FrameTime")
            dataset.FrameTime = f"{1000 * spacing.seconds:.7g}"
        else:
            dataset.FrameIncrementPointer = pydicom.tag.Tag("PageNumberVector")
            dataset.PageNumberVector = list(range(1, len(pages) + 1))
        dataset.SOPClassUID = {
            (1, 1): uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
            (1, 2): uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
            (3, 1): uid.MultiFrameTrueColorSecondaryCaptureImageStorage,
        }[first.raster.channels, dtype.itemsize]
    return dataset
