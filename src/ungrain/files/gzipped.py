"""Reads and writes files that may be compressed with gzip, as NIfTI and MRC files often are."""

from __future__ import annotations

import contextlib
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from typing import BinaryIO, cast

from ungrain.files.base import READ_BYTES, CutShort, length_of, read_at

GZIP = b"\x1f\x8b"
MOST_DEFLATION = 1032
"""Deflate cannot shrink data by more than this factor."""
USUAL_GZIP_LEVEL = 1


def head(file: BinaryIO, count: int) -> bytes:
    """Return a file's first `count` bytes, decompressed if it is gzipped; b"" if that fails."""
    data = read_at(file, 0, count + (1 << 16))
    if not data.startswith(GZIP):
        return data[:count]
    try:
        return zlib.decompressobj(wbits=31).decompress(data, count)
    except zlib.error:
        return b""


class Content:
    """A file's uncompressed content, as the seekable `file`.

    A gzipped file is unpacked to a temporary file.
    """

    def __init__(self, file: BinaryIO, length: int) -> None:
        """Open the content, raising `CutShort` if it has fewer than `length` bytes."""
        self.file, self.was_gzipped = file, read_at(file, 0, 2) == GZIP
        if self.was_gzipped:
            import gzip

            if length > MOST_DEFLATION * length_of(file):
                raise CutShort
            self.file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self.file.close)
            file.seek(0)
            with gzip.open(file) as source:
                # Reading a little past the samples makes gzip check its checksum.
                while self.file.tell() <= length and (data := source.read(READ_BYTES)):
                    self.file.write(data)
            self.file.flush()
        if length_of(self.file) < length:
            raise CutShort


@contextlib.contextmanager
def writing(file: BinaryIO, compressed: bool, level: int | None) -> Iterator[BinaryIO]:
    """Yield a stream that gzips into `file` if `compressed` is true, and otherwise `file` itself.

    The gzip header has no name or time, so that the same input gives the same bytes.
    """
    if not compressed:
        yield file
        return
    import gzip

    level = USUAL_GZIP_LEVEL if level is None else level
    with gzip.GzipFile("", "wb", level, file, mtime=0) as packed:
        yield cast(BinaryIO, packed)
