"""FITS. The first image is filtered, a cube as a stack; every other extension is carried untouched.

astropy reads and writes the headers. The samples stream from and to the file.
"""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ungrain.files.base import (
    CutShort,
    OnDisk,
    Unfit,
    WriteOptions,
    alike,
    check_size,
    length_of,
    library,
    read_at,
)
from ungrain.files.format import Format
from ungrain.image import holes
from ungrain.image.depth import FLOAT, Depth
from ungrain.image.frozen import frozen
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import Array, InMemory, Raster
from ungrain.image.stack import Stack

FITS_BLOCK = 2880
BITPIX_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
AXIS_TYPES = {"TIME": "t", "UTC": "t", "MJD": "t", "STOKES": "c", "RGB": "c"}
SCALING = ("BSCALE", "BZERO", "BLANK")
STALE = ("DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
HEADER, EXTENSIONS = "FITS header", "FITS extensions"
STRUCTURE = ("SIMPLE", "XTENSION", "BITPIX", "NAXIS", "EXTEND", "PCOUNT", "GCOUNT")


@frozen
class Coding:
    """The mapping from a FITS image's stored numbers to its values (FITS 4.0, section 4.4.2.5).

    The fields are BITPIX, BSCALE, BZERO and BLANK. A value is `zero + scale * stored`.
    """

    bitpix: int
    scale: float = 1
    zero: float = 0
    blank: int | None = None

    @classmethod
    def unscaled(cls, dtype: np.dtype[Any]) -> Coding:
        """Return the coding that stores `dtype` exactly, with an offset if FITS lacks its sign."""
        bits = 8 * dtype.itemsize
        if dtype.kind == "f":
            return cls(-bits)
        return cls(bits, zero=int(np.iinfo(dtype).min) - int(np.iinfo(BITPIX_TYPES[bits]).min))

    @property
    def stored(self) -> np.dtype[Any]:
        return np.dtype(BITPIX_TYPES[self.bitpix])

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the decoded values: integer if the coding at most changes signedness.

        Any other coding gives floats.
        """
        for kind in "iu" if self.bitpix > 0 else "f":
            dtype = np.dtype(f"{kind}{self.stored.itemsize}")
            if replace(self, blank=None) == self.unscaled(dtype):
                return dtype
        # Single precision must tell every stored number from the next.
        fine = abs(self.bitpix) <= 16 and abs(self.zero / self.scale) < 2**21
        return np.dtype("f4" if fine or self.bitpix == -32 else "f8")

    @property
    def nodata(self) -> int | None:
        """The decoded value that means no data. None if there is none, or if floats use NaN."""
        return None if self.blank is None or self.dtype.kind == "f" else self.blank + int(self.zero)

    def decode(self, stored: Array) -> Array:
        if self.dtype.kind != "f":
            return stored.astype(self.dtype) + self.dtype.type(int(self.zero))
        if (self.scale, self.zero) == (1, 0):
            return stored
        values = stored.astype(self.dtype) * self.scale + self.zero
        return values if self.blank is None else np.where(stored == self.blank, np.nan, values)

    def encode(self, values: Array) -> Array:
        if self.dtype.kind != "f":
            return (values - self.dtype.type(int(self.zero))).astype(self.stored)
        if (self.scale, self.zero) == (1, 0):
            return values.astype(self.stored)
        numbers = (values.astype(np.float64) - self.zero) / self.scale
        if self.bitpix < 0:
            return numbers.astype(self.stored)
        depth, absent = Depth(self.stored.newbyteorder("=")), np.isnan(numbers)
        stored = depth.quantise(np.where(absent, 0, numbers))
        if self.blank is not None:
            stored = holes.avoiding(stored, self.blank, depth.limits[1], absent)
            stored[absent] = self.blank
        return stored.astype(self.stored)


def _units(fits: Any, file: BinaryIO) -> Iterator[tuple[Any, int, int, int]]:
    """Yield each HDU's header, with the offsets of its start and of its data's start and end."""
    at = 0
    while not at or read_at(file, at, 8) == b"XTENSION":
        file.seek(at)
        header = fits.Header.fromfile(file)
        lengths = _lengths(header)[header.get("GROUPS") is True :]
        count = header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + math.prod(lengths))
        start, size = file.tell(), abs(header["BITPIX"]) // 8 * count * bool(lengths)
        if size < 0:
            raise CutShort
        yield header, at, start, start + size
        at = start + size + -size % FITS_BLOCK


def _lengths(header: Any, key: str = "NAXIS") -> list[int]:
    return [header[f"{key}{axis}"] for axis in range(1, header[key] + 1)]


def _picture_lengths(header: Any) -> list[int]:
    """Return an image HDU's axis lengths, fastest first; [] for a table, a spectrum or no data."""
    image = header.get("XTENSION", "IMAGE") == "IMAGE" and header.get("GROUPS") is not True
    lengths = _lengths(header, "ZNAXIS") if header.get("ZIMAGE") else _lengths(header) * image
    return lengths if len(lengths) >= 2 and min(lengths) > 0 else []


def read(file: BinaryIO, max_pixels: int) -> Stack:
    fits = library("astropy.io.fits", "FITS", "fits")
    with warnings.catch_warnings(action="ignore"):
        units = list(_units(fits, file))
        index = next((i for i, unit in enumerate(units) if _picture_lengths(unit[0])), None)
        if index is None:
            raise Unfit("it holds tables or spectra, and no image; give a file that has one")
        header, at, start, end = units[index]
        width, height, *more = _picture_lengths(header)
        check_size(width, height, max_pixels)
        if units[-1][3] > length_of(file):
            raise CutShort
        unpacked = None
        if header.get("ZIMAGE"):
            data = io.BytesIO(read_at(file, 0, length_of(file)))
            with fits.open(data, do_not_scale_image_data=True) as opened:
                header, unpacked = opened[index].header.copy(), opened[index].data
        blank = header.get("BLANK") if header["BITPIX"] > 0 else None
        blank = blank if isinstance(blank, int) and blank.bit_length() <= header["BITPIX"] else None
        coding = Coding(header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0), blank)
        end += -end % FITS_BLOCK
        around = read_at(file, 0, at), read_at(file, end, length_of(file) - end)
        native = {EXTENSIONS: around} if any(around) else {}
        if any(not key.startswith((*STRUCTURE, *SCALING, *STALE, "COLORSPC")) for key in header):
            native[HEADER] = header
        channels = 3 if _is_colour(header, more) else 1
        more = more[channels > 1 :]
        layout = {"fits coding": coding, "fits lengths": more, "fits sums": "CHECKSUM" in header}
        layout["content"] = (EXTENSIONS,)
        axes = _axes(header, [1] * (channels > 1) + more)

    def plane(number: int) -> Raster:
        if unpacked is not None:
            return InMemory(unpacked.reshape(-1, height, width)[number])
        offset = start + number * height * width * coding.stored.itemsize
        return OnDisk(file, offset, (height, width, 1), coding.stored)

    def page(number: int) -> Page:
        raster, *others = (plane(channels * number + i) for i in range(channels))
        if others:
            raster = InMemory(np.dstack([each.whole() for each in (raster, *others)]))
        metadata = Metadata(native=native, layout=layout)
        return Page.of(raster.map(coding.decode), metadata=metadata, nodata=coding.nodata)

    return Stack(Lazy(math.prod(more), page), axes)


def _is_colour(header: Any, lengths: list[int]) -> bool:
    """Whether the third axis holds red, green and blue. `lengths` start at that axis.

    Stacking programs store colour as three planes, and most give that axis no name.
    """
    label = str(header.get("COLORSPC") or header.get("CTYPE3") or "").upper()
    return lengths[:1] == [3] and (label == "RGB" or (not label and len(lengths) == 1))


def _axes(header: Any, lengths: list[int]) -> dict[str, int]:
    """Name the axes from the third on, and return the lengths of those above 1, slowest first.

    The first axis that the header does not name is taken for depth, and the next for time.
    """
    long = {axis: length for axis, length in enumerate(lengths, 3) if length > 1}
    named = {axis: AXIS_TYPES.get(str(header.get(f"CTYPE{axis}")).upper()) for axis in long}
    spare, axes = [name for name in "zt" if name not in named.values()], {}
    for axis, length in long.items():
        name = named[axis] or (spare.pop(0) if spare else None)
        axes[name if name and name not in axes else f"axis {axis}"] = length
    return dict(reversed(axes.items()))


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    fits, first = library("astropy.io.fits", "FITS", "fits"), pages[0]
    kept, layout = first.metadata.native_to("FITS"), first.metadata.layout
    coding = layout.get("fits coding")
    if not coding or coding.dtype != first.raster.dtype:
        coding = Coding.unscaled(first.raster.dtype)
        whole = coding.bitpix > 0 and first.nodata is not None and first.nodata % 1 == 0
        coding = replace(coding, blank=int(first.nodata or 0) - int(coding.zero) if whole else None)
    before, after = kept.get(EXTENSIONS, (b"", b""))
    with warnings.catch_warnings(action="ignore"):
        lengths, colour = _new_lengths(pages), first.model == "rgb"
        header = _header(fits, kept.get(HEADER), coding, lengths, bool(before), bool(after))
        if _is_colour(header, lengths[2:]) != colour:
            header["COLORSPC"] = "RGB" if colour else "Grayscale"
        file.write(before)
        file.write(header.tostring().encode("ascii", "replace"))
        for page in alike(pages):
            channels = page.raster.channels
            planes = (
                map(InMemory, np.moveaxis(page.raster.whole(), 2, 0))
                if channels > 1
                else [page.raster]
            )
            for band in (band for plane in planes for band in plane.bands()):
                if coding.bitpix < 0 and page.nodata is not None:
                    band = np.where(band == page.nodata, np.nan, band)
                file.write(coding.encode(band).tobytes())
        file.write(bytes(-file.tell() % FITS_BLOCK))
        if layout.get("fits sums"):
            _sign(fits, file, len(before))
    file.write(after)
    return [f"the maxval of {first.maxval}"] if first.maxval else []


def _new_lengths(pages: Stack) -> list[int]:
    """Return the axis lengths to write: width, height, any colours, and then the pages' axes."""
    height, width, channels = pages[0].raster.shape
    old = pages[0].metadata.layout.get("fits lengths", [])
    more = old if math.prod(old) == len(pages) else list(pages.axes.values())[::-1] or [len(pages)]
    return [width, height, *[channels] * (channels > 1), *more]


def _header(
    fits: Any, old: Any, coding: Coding, lengths: list[int], extension: bool, extended: bool
) -> Any:
    """Make the header to write: the `old` cards in order, with those about the samples updated.

    `extension` says that other HDUs come before this one, and `extended` that others follow it.
    """
    header = old.copy() if old else fits.Header()
    cards: dict[str, Any] = {"XTENSION": "IMAGE"} if extension else {"SIMPLE": True}
    cards |= {"BITPIX": coding.bitpix, "NAXIS": len(lengths)}
    cards |= {f"NAXIS{axis}": length for axis, length in enumerate(lengths, 1)}
    cards |= {"PCOUNT": 0, "GCOUNT": 1} if extension else {"EXTEND": True} if extended else {}
    stale = (key for key in header if key.startswith(STRUCTURE) and key not in cards)
    for key in [*STALE, *(key for key in stale if extension or key != "EXTEND")]:
        header.remove(key, ignore_missing=True, remove_all=True)
    scaling = zip(SCALING, (coding.scale, coding.zero, coding.blank), (1, 0, None), strict=True)
    cards |= {key: value for key, value, usual in scaling if header.get(key, usual) != value}
    for place, (key, value) in enumerate(cards.items()):
        if value is None:
            del header[key]
        elif key not in header or (
            key in STRUCTURE and key != "EXTEND" and header.index(key) != place
        ):
            # The standard fixes the order of the first cards (FITS 4.0, section 4.4.1).
            header.remove(key, ignore_missing=True)
            header.insert(place, (key, value), useblanks=False)
        elif header[key] != value:
            header[key] = value
    return header


def _sign(fits: Any, file: BinaryIO, start: int) -> None:
    """Add CHECKSUM and DATASUM cards to the file's last HDU, which begins at offset `start`."""
    file.seek(start)
    data = file.read()
    unit = (fits.ImageHDU if start else fits.PrimaryHDU).fromstring(
        data, do_not_scale_image_data=True
    )
    samples = data[len(unit.header.tostring()) :]
    unit.add_checksum(when="of the filtered samples")
    file.seek(start)
    file.writelines([unit.header.tostring().encode("ascii", "replace"), samples])


def _nearest_depth(depth: Depth, page: Page) -> Depth:
    return FLOAT if depth.is_float and depth.bits == 16 else depth


FORMATS = [
    Format(
        "fits",
        (".fits", ".fit", ".fts"),
        rb"SIMPLE  = ",
        read,
        write,
        _nearest_depth,
        pages="many",
        holds=frozenset({"nodata"}),
    )
]
