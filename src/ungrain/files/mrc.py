"""MRC, the format of electron microscopy, gzipped or not. mrcfile reads and lays out the header."""

from __future__ import annotations

import io
import math
import shutil
import struct
import tempfile
import warnings
from typing import Any, BinaryIO

import numpy as np

from ungrain.files import gzipped, units
from ungrain.files.base import (
    OnDisk,
    Unfit,
    WriteOptions,
    alike,
    check_size,
    length_of,
    library,
    read_at,
    stray,
)
from ungrain.files.format import MEASURED, Format, among
from ungrain.image.depth import BYTE
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page, Spacing
from ungrain.image.stack import Stack

MRC_EXTENSIONS = ".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"
MRC_HEADER, MRC_HEADER_BYTES = "MRC header, with the origin and the extended header", 1024
MRC_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
OTHER_MRC_MODES = 3, 4, 16, 101
"""The modes that are recognised but not read: complex numbers, RGB and 4-bit samples."""
IMOD_STAMP, IMOD_SIGNED_BYTES = slice(152, 156), 1
"""The header bytes in which IMOD marks its files, and the bit that means signed bytes in the flags
that follow."""
STACKS_OF_VOLUMES = range(401, 631)
"""The space groups that mean several volumes, each `mz` sections deep."""


def _confirm(file: BinaryIO) -> bool:
    """Whether the file is MRC: it has a plausible header, and the MAP mark or an MRC extension.

    Files from before the year 2000 have no mark.
    """
    head = gzipped.head(file, MRC_HEADER_BYTES)
    is_named = isinstance(file.name, str) and file.name.lower().endswith(MRC_EXTENSIONS)
    if len(head) < MRC_HEADER_BYTES or not (head[208:211] == b"MAP" or is_named):
        return False
    fields = (struct.unpack_from(f"{order}4i", head) for order in "<>")
    return any(min(sides) > 0 and mode in (*MRC_MODES, *OTHER_MRC_MODES) for *sides, mode in fields)


def _parsed(start: bytes) -> Any:
    """Parse the MRC header that starts these bytes into a writable NumPy record."""
    interpreter = library("mrcfile.mrcinterpreter", "MRC", "mrc").MrcInterpreter
    # Set the extended header's length to zero, since the claimed length has not been checked yet.
    stream = io.BytesIO(start[:92] + bytes(4) + start[96:MRC_HEADER_BYTES])
    with warnings.catch_warnings(action="ignore"):
        layout = interpreter(stream, permissive=True, header_only=True).header.dtype
    return np.frombuffer(start, layout, 1).reshape(()).copy().view(np.recarray)


def _dtype(header: Any) -> np.dtype[Any]:
    """Return the samples' type.

    Bytes are signed in MRC2014, but IMOD's files and older ones may differ.
    """
    if int(header.mode) not in MRC_MODES:
        raise NotImplementedError(f"mode {header.mode}: complex, RGB or 4-bit samples")
    order, start = header.mode.dtype.byteorder, header.tobytes()
    if start[IMOD_STAMP] in (b"IMOD", b"DOMI"):
        flags = np.frombuffer(start, header.mode.dtype, 1, IMOD_STAMP.stop)[0]
        unsigned = not flags & IMOD_SIGNED_BYTES
    else:
        unsigned = header.dmin >= 0 and header.dmax > 127
    if header.mode == 0 and unsigned:
        return BYTE.dtype
    return np.dtype(MRC_MODES[int(header.mode)]).newbyteorder(order)


def read(file: BinaryIO, max_pixels: int) -> Stack:
    header = _parsed(gzipped.head(file, MRC_HEADER_BYTES))
    width, height, count, dtype = int(header.nx), int(header.ny), int(header.nz), _dtype(header)
    check_size(width, height, max_pixels)
    if count < 1 or header.nsymbt < 0:
        raise Unfit("its header gives a negative length; save it again")
    start, page_bytes = MRC_HEADER_BYTES + int(header.nsymbt), width * height * dtype.itemsize
    content = gzipped.Content(file, end := start + count * page_bytes)

    # The cell is given along X, Y and Z, which `mapc`, `mapr` and `maps` assign to the file's axes.
    grid = map(int, (header.mx, header.my, header.mz))
    sizes = [
        length / n if n > 0 else 0 for length, n in zip(header.cella.item(), grid, strict=True)
    ]
    order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    sizes = [sizes[axis - 1] for axis in order] if sorted(order) == [1, 2, 3] else sizes
    metadata = Metadata(
        spacing=Spacing.stated(dict(zip("xyz", sizes, strict=True)), units.ANGSTROM),
        native={MRC_HEADER: read_at(content.file, 0, start)},
        layout={"content": (MRC_HEADER,)},
        unreadable=stray(read_at(content.file, end, length_of(content.file) - end)),
    )

    def page(index: int) -> Page:
        raster = OnDisk(content.file, start + index * page_bytes, (height, width, 1), dtype)
        raster.keeps_open = content
        return Page.of(raster, metadata=metadata)

    depths = int(header.mz)
    are_volumes = int(header.ispg) in STACKS_OF_VOLUMES and depths > 0 and count % depths == 0
    return Stack(Lazy(count, page), {"t": count // depths, "z": depths} if are_volumes else {})


def write(file: BinaryIO, pages: Stack, options: WriteOptions) -> list[str]:
    if not options.name.lower().endswith(".gz"):
        return _write_uncompressed(file, pages)
    # The header is finished last, which a compressed stream does not allow.
    with tempfile.TemporaryFile() as uncompressed:
        lost = _write_uncompressed(uncompressed, pages)
        uncompressed.seek(0)
        with gzipped.writing(file, True, options.compression) as output:
            shutil.copyfileobj(uncompressed, output)
    return lost


def _write_uncompressed(file: BinaryIO, pages: Stack) -> list[str]:
    """Write an MRC file, with fresh statistics in its header, and return the losses."""
    first, lost = pages[0], list[str]()
    start = first.metadata.native.get(MRC_HEADER, b"")
    header = _parsed(start) if start else None
    shape = first.raster.width, first.raster.height, len(pages)
    if header is None or (header.nx, header.ny, header.nz) != shape:
        pages, lengths = pages.in_standard_order()
        start, header = b"", _new_header(first, lengths)
        lost += ["which pages are channels"] * (lengths[2] > 1)
        lost += ["the time between pages"] * bool((first.metadata.spacing or Spacing({})).seconds)
    if not start or _dtype(header).newbyteorder("=") != first.raster.dtype:
        # MRC2014 has no unsigned bytes, so they are widened and keep their values.
        stored = np.dtype("u2") if first.raster.dtype == BYTE.dtype else first.raster.dtype
        header.mode = next(mode for mode, name in MRC_MODES.items() if stored == name)
        lost += ["8-bit storage (the values are the same)"] * (stored != first.raster.dtype)
    dtype, statistics = _dtype(header), _Statistics()
    file.write(bytes(MRC_HEADER_BYTES) + start[MRC_HEADER_BYTES:])
    for band in (band for page in alike(pages) for band in page.raster.bands()):
        statistics.add(band)
        file.write(np.ascontiguousarray(band, dtype).data)
    header.dmin, header.dmax, header.dmean, header.rms = statistics.for_header()
    file.seek(0)
    file.write(header.tobytes())
    return lost


def _new_header(first: Page, lengths: tuple[int, int, int]) -> Any:
    """Make an MRC2014 header for pages like `first`.

    `lengths` counts the times, depths and channels.
    """
    layout = library("mrcfile.dtypes", "MRC", "mrc").HEADER_DTYPE.newbyteorder("<")
    header = np.zeros((), layout).view(np.recarray)
    count, depths = math.prod(lengths), lengths[1] * lengths[2]
    sides = first.raster.width, first.raster.height, depths
    sizes = (first.metadata.spacing or Spacing({})).in_units(units.ANGSTROM)
    header.nx, header.ny, header.nz = *sides[:2], count
    header.mx, header.my, header.mz = sides
    header.cella = tuple(sizes.get(axis, 0) * n for axis, n in zip("xyz", sides, strict=True))
    header.cellb, header.mapc, header.mapr, header.maps = (90, 90, 90), 1, 2, 3
    header.ispg = 0 if depths == 1 else 1 if count == depths else STACKS_OF_VOLUMES.start
    header.nversion, header.map, header.machst = 20141, b"MAP ", (0x44, 0x44, 0, 0)
    return header


class _Statistics:
    """The range, mean and standard deviation of the finite samples in many bands."""

    def __init__(self) -> None:
        self.low, self.high, self.count, self.mean, self.squares = math.inf, -math.inf, 0, 0.0, 0.0

    def add(self, band: np.ndarray[Any, Any]) -> None:
        if not (values := band[np.isfinite(band)].astype(np.float64)).size:
            return
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
        # The pairwise update of Chan et al. (1979), which stays exact far from zero.
        step, total = values.mean() - self.mean, self.count + values.size
        self.squares += values.var() * values.size + step**2 * self.count * values.size / total
        self.count, self.mean = total, self.mean + step * values.size / total

    def for_header(self) -> tuple[float, float, float, float]:
        """Return the minimum, maximum, mean and standard deviation.

        If there were no finite samples, returns the values by which MRC2014 marks them as unknown.
        """
        if not self.count:
            return 0, -1, -2, -1
        return self.low, self.high, self.mean, math.sqrt(self.squares / self.count)


FORMATS = [
    Format(
        "mrc",
        MRC_EXTENSIONS,
        rb".{16}",
        read,
        write,
        among("u1", "i1", "i2", "u2", "f2", "f4"),
        models=("grey",),
        pages="many",
        holds=MEASURED,
        confirm=_confirm,
    )
]
