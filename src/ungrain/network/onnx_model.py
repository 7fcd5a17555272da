"""Opens someone else's denoising network, finds out what it takes and gives, and runs it."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ungrain.errors import FileError, MethodError, missing_extra, one_line
from ungrain.image.raster import Array

TYPES = {"float": np.float32, "float16": np.float16, "double": np.float64, "uint8": np.uint8}
TRIAL_SIDES = 64, 256
"""The sides of the squares, tried in turn, on which a model of no fixed size is tested."""
PROBE_WIDTH, WIDEST_MARGIN = 384, 160
"""The width of the test picture in `OnnxModel.reach`, and the most that it returns, in pixels."""
UNSEEN_CHANGE = 2e-4
"""The change in a result, as a share of the range, that is too small to leave a seam between tiles.
It is 0.05 of a grey level.
"""


def _tensors_in(message: Any) -> Iterator[Any]:
    """Yield every tensor in an ONNX message, even in its subgraphs, attributes and functions."""
    if message.DESCRIPTOR.name == "TensorProto":
        yield message
        return
    for field, value in message.ListFields():
        if field.message_type:
            for each in [value] if hasattr(value, "ListFields") else value:
                yield from _tensors_in(each)


def _refuse_outside_data(path: str) -> None:
    """Raise `FileError` if the model would read weights from a file outside its own folder."""
    import onnx

    named = os.path.dirname(os.path.abspath(path))
    folders = {os.path.realpath(named), os.path.dirname(os.path.realpath(path))}
    for tensor in _tensors_in(onnx.load(path, "protobuf", load_external_data=False)):
        for location in (each.value for each in tensor.external_data if each.key == "location"):
            real = os.path.realpath(os.path.join(named, location))
            if not any(real.startswith(os.path.join(folder, "")) for folder in folders):
                raise FileError(
                    f"{path}: it would read its weights from {location}, outside its own folder; "
                    "export it again with them beside it"
                )


@functools.lru_cache(4)
def _session(path: str, threads: int, _process: int) -> Any:
    """Return a cached onnxruntime session for a model.

    Its threads do not survive a fork, so the process's id is part of the cache's key.
    """
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    # A memory plan would be kept for every size of tile that it has met.
    options.enable_mem_pattern = False
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


class OnnxModel:
    """An ONNX network that maps a picture, and perhaps its noise's sigma, to one of the same size.

    Opening it runs a small trial, so that a model that cannot serve is refused before any work.
    """

    def __init__(self, path: str) -> None:
        self.path, self._real_path, self._lock = path, os.path.abspath(path), threading.Lock()
        try:
            _refuse_outside_data(path)
            inputs = _session(self._real_path, 1, os.getpid()).get_inputs()
        except ImportError as error:
            raise missing_extra("an ONNX model", error.name or "onnxruntime", "onnx") from None
        except OSError as error:
            raise FileError(f"{path}: {error.strerror}; check the model's name") from None
        except FileError:
            raise
        except Exception as error:  # Both libraries raise types of their own.
            raise self._unfit(f"it is damaged, or no ONNX model ({one_line(error)})") from None
        self._read_inputs(inputs)
        self._try_out()

    def _unfit(self, problem: str) -> FileError:
        """Return the error for a model that cannot serve as a denoiser."""
        return FileError(f"{self.path}: {problem}; give a network from a picture to a picture")

    def _read_inputs(self, inputs: list[Any]) -> None:
        """Find the picture's layout, its channels and any fixed size, and any input for sigma."""
        shape = (
            [n if isinstance(n, int) and n > 0 else None for n in inputs[0].shape] if inputs else []
        )
        if len(shape) != 4 or len(inputs) > 2 or shape[0] not in (1, None):
            shapes = " and ".join(str(each.shape) for each in inputs) or "nothing"
            raise self._unfit(f"it takes {shapes}, and not [1, channels, rows, columns]")
        if unknown := [each.type for each in inputs if each.type[7:-1] not in TYPES]:
            raise self._unfit(f"it takes {unknown[0]}, and not floats or bytes")
        self._picture, self._sigma = inputs[0], inputs[1] if inputs[1:] else None
        self.dtype = np.dtype(TYPES[self._picture.type[7:-1]])
        self.channels_last = shape[3] in (1, 2, 3, 4) and shape[1] not in (1, 2, 3, 4)
        channels, *size = (shape[3], *shape[1:3]) if self.channels_last else shape[1:]
        if channels not in (None, 1, 2, 3, 4):
            raise self._unfit(f"it takes {channels} channels, and not grey or colour")
        self.size: tuple[int | None, ...] = tuple(size)
        """The rows and the columns that the model requires; each is None if any number will do."""
        self._sigma_as_channel = channels in (2, 4)
        self.colours = channels and channels - self._sigma_as_channel
        """The picture's channels, 1 or 3. None until the trial, if the model does not say."""
        self.takes_sigma = self._sigma_as_channel or self._sigma is not None

    def _try_out(self) -> None:
        """Test the model on a flat picture, settling `colours`. Raise `FileError` if it fails."""
        failure = None
        for side in TRIAL_SIDES:
            for colours in [self.colours] if self.colours else (1, 3):
                try:
                    self(np.zeros((colours, *(n or side for n in self.size))), 0)
                except MethodError as error:
                    failure = failure or str(error).removeprefix(f"{self.path}: ")
                else:
                    self.colours, self._trial_side = colours, side
                    return
        raise self._unfit(str(failure))

    @functools.cached_property
    def multiple(self) -> int:
        """The least power of two that the sides must be multiples of, found by trial."""
        for step in 2 ** np.arange(self._trial_side.bit_length() - 1):
            sides = (n or self._trial_side + int(step) for n in self.size)
            try:
                self(np.zeros((self.colours or 1, *sides)), 0)
            except MethodError:
                continue
            return int(step)
        return self._trial_side

    @functools.lru_cache(8)  # noqa: B019
    def reach(self, black: float, white: float, multiple: int, threads: int) -> int:
        """Measure the radius of the model's receptive field, in pixels, up to `WIDEST_MARGIN`.

        It changes half of a test picture, and finds how far into the other half the result changes.
        `black` and `white` are in the model's units.
        """
        rows, columns = (
            fixed or -(-wanted // multiple) * multiple
            for fixed, wanted in zip(self.size, (48, PROBE_WIDTH), strict=True)
        )
        rng, span, half = np.random.default_rng(0), white - black, columns // 2
        first = black + span * rng.normal(0.5, 0.1, (self.colours or 1, rows, columns))
        second = first.copy()
        second[..., :half] = black + span * rng.random((self.colours or 1, rows, half)) ** 2
        before, after = (self(x, 0.1 * span, threads) for x in (first, second))
        changed = np.abs(after - before)[..., half:].max(axis=(0, 1)) > UNSEEN_CHANGE * abs(span)
        return min(int(np.flatnonzero(changed).max(initial=0)) + 2, WIDEST_MARGIN)

    def __call__(self, x: Array, sigma: float, threads: int = 1) -> Array:
        """Run the model on colours × rows × columns in its own units. Returns the same in float32.

        One call runs at a time, on `threads` threads, so that memory is that of one tile.
        """
        planes = np.vstack([x, np.full_like(x[:1], sigma)]) if self._sigma_as_channel else x
        if self.dtype == np.uint8:
            planes = np.clip(np.rint(planes), 0, 255)
        planes = planes.transpose(1, 2, 0) if self.channels_last else planes
        feeds = {self._picture.name: np.ascontiguousarray(planes[None], self.dtype)}
        if self._sigma is not None:
            shape = self._sigma_shape(x.shape[1:])
            feeds[self._sigma.name] = np.full(shape, sigma, TYPES[self._sigma.type[7:-1]])
        try:
            with self._lock:
                result = _session(self._real_path, threads, os.getpid()).run(None, feeds)[0]
        except Exception as error:
            size = f"{x.shape[2]}×{x.shape[1]}"
            raise MethodError(
                f"{self.path}: it failed on {size} ({one_line(error, 200)})"
            ) from None
        wanted = (1, *x.shape[1:], len(x)) if self.channels_last else (1, *x.shape)
        if np.shape(result) != wanted:
            raise MethodError(
                f"{self.path}: it returns {list(np.shape(result))} for {list(wanted)}"
            )
        return np.asarray(np.moveaxis(result[0], 2 * self.channels_last, 0), np.float32)

    def _sigma_shape(self, size: tuple[int, ...]) -> list[int]:
        """The shape of the input for sigma: a single number, or a map as large as the picture."""
        assert self._sigma is not None
        declared = self._sigma.shape
        free = [1] * len(declared)
        if len(declared) == 4:
            free = [1, *size, 1] if self.channels_last else [1, 1, *size]
        return [n if isinstance(n, int) else own for n, own in zip(declared, free, strict=True)]
