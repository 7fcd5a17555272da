"""A fine-tuned model as a spec's value, and version 2 of the saved filter file, which holds one."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array

ARCHIVE_VERSION, ARCHIVE_MARK = 2, b"PK"
MOST_ARCHIVE_BYTES = 16 << 20
NETWORKS = "encoder", "head", "denoiser"
ARCHITECTURE = "design-b1b5b0fb03b1"
"""The checksum of the only network designs that version 2 may hold. Others might fill memory."""
LARGEST_WEIGHT = 100
_trained_here: dict[str, Weights] = {}


@frozen
class Weights:
    """The arrays of a fine-tuned model, as a parameter's value. Equality ignores the arrays."""

    label: str
    """The model's name, which includes the arrays' checksum."""
    arrays: Mapping[str, Array] = field(compare=False, repr=False)
    record: Mapping[str, Any] = field(compare=False, repr=False)
    """The model that training began from, and the held-out scores."""
    path: str | None = None

    def __str__(self) -> str:
        return self.label

    @classmethod
    def of(cls, arrays: Mapping[str, Array], record: Mapping[str, Any]) -> Weights:
        from ungrain.network.runtime import checksummed

        data = b"".join(arrays[key].tobytes() for key in sorted(arrays))
        return cls(checksummed("fine-tuned", data), arrays, record)

    def remembered(self) -> Weights:
        """Register and return this model, so that specs in this process can name it by label."""
        _trained_here[self.label] = self
        return self

    @staticmethod
    def named(label: str) -> Weights:
        """Look up a model that `remembered` has registered, or raise UsageError."""
        if label not in _trained_here:
            raise UsageError("names no model that this process trained; save it, and use @FILE")
        return _trained_here[label]


def pack(document: bytes, arrays: Mapping[str, Array]) -> bytes:
    """Build a .npz archive of `arrays`, with the JSON `document` as one more, named "filter"."""
    entries: dict[str, Any] = {"filter": np.frombuffer(document, np.uint8), **arrays}
    np.savez_compressed(buffer := io.BytesIO(), **entries)
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, Array]:
    """Read the arrays of a .npz archive by name, or raise ValueError if it is damaged.

    Unlike `np.load`, it never allocates memory just because an array's header claims a size.
    """
    import zipfile

    def read(entry: zipfile.ZipInfo) -> Array:
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its compression is unknown")
        with archive.open(entry) as file:
            np.lib.format.read_magic(file)
            shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
            if by_columns or dtype not in (np.dtype("<f2"), np.dtype(np.uint8)):
                raise ValueError("it holds more than plain weights")
            return np.frombuffer(file.read(entry.file_size), dtype).reshape(shape)

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MOST_ARCHIVE_BYTES:
            raise ValueError("it is far larger than any model")
        return {entry.filename.removesuffix(".npy"): read(entry) for entry in archive.infolist()}
    except Exception as error:  # zipfile, zlib and NumPy's parser raise a dozen kinds between them.
        raise ValueError(f"{error!s:.60}".partition("\n")[0]) from None


def check_model(arrays: Mapping[str, Array]) -> None:
    """Raise ValueError unless `arrays` are exactly one sound model of the known design."""
    from ungrain.network.design import Design
    from ungrain.network.runtime import checksummed

    texts = {name: arrays.get(f"{name}/design", np.empty(0)).tobytes() for name in NETWORKS}
    if checksummed("design", b"\0".join(texts.values())) != ARCHITECTURE:
        raise ValueError("its networks are not those of its version")
    shapes = {
        f"{name}/{key}": shape
        for name, text in texts.items()
        for key, shape in Design.loads(text.decode()).shapes.items()
    }
    weights = {key: x for key, x in arrays.items() if key.removesuffix("/design") not in texts}
    if {key: x.shape for key, x in weights.items()} != shapes:
        raise ValueError("its weights do not fit its networks")
    if not all((np.abs(x) < LARGEST_WEIGHT).all() for x in weights.values()):
        raise ValueError("some of its weights are absurd")
