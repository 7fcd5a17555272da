"""Someone else's trained network as a filter, which a spec names as `@MODEL.onnx`."""

import functools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from ungrain.errors import MethodError
from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.network.onnx_model import WIDEST_MARGIN, OnnxModel
from ungrain.network.runtime import NETWORK_TILE, checksummed
from ungrain.specs.declarations import ComposedFilter, Filter, Param, Values
from ungrain.specs.parameters import noise_sigma
from ungrain.specs.registry import declaration
from ungrain.specs.survey import LazyPlanes, Survey

ANY_VALUE = (-1e6, 1e6)
UNTILED_PIXELS = 800_000
"""The most pixels that go through the model in one piece, as they would in its own paper."""
TILE_GRID = 64
"""Tiles start on multiples of this, so that a model's own downsampling falls alike in all."""
SUSPECT_SHIFT = 25
"""The shift of the mean, in grey levels, beyond which a model probably has the wrong units."""


def declare(path: str) -> Filter:
    """Build the filter for an ONNX model file. Its keys give what the file omits, such as white."""
    status = os.stat(path) if os.path.exists(path) else None
    return _declare(path, os.path.abspath(path), status and (status.st_mtime_ns, status.st_size))


@functools.lru_cache(16)
def _declare(path: str, real_path: str, _version: object) -> Filter:
    """Build and cache a model's filter. `_version` makes a changed file miss the cache."""
    model = OnnxModel(path)
    is_bytes = model.dtype == np.uint8

    def network(
        survey: Survey,
        sigma: Annotated[float, noise_sigma(())] = 0.0,
        black: Annotated[float, Param("The model's value for black.", ANY_VALUE, quiet=True)] = 0.0,
        white: Annotated[float, Param("The model's value for white.", ANY_VALUE, quiet=True)] = (
            255.0 if is_bytes else 1.0
        ),
        predicts: Annotated[
            Literal["picture", "noise"], Param("What its output is.", quiet=True)
        ] = "picture",
        sigma_white: Annotated[
            float | None,
            Param(
                "The value that it takes for a sigma of 255. By default white − black.", (1e-6, 1e6)
            ),
        ] = None,
        multiple: Annotated[
            int | None, Param("What its sides must be multiples of. Found unless given.", (1, 512))
        ] = None,
        margin: Annotated[
            int | None, Param("The overlap of its tiles, in pixels. Found unless given.", (0, 1024))
        ] = None,
    ) -> LazyPlanes:
        """A trained network, run by onnxruntime.

        A grey model cleans each colour alone. A large picture goes through in overlapping tiles.
        """
        model_sigma = sigma / LEVELS * (sigma_white or white - black)

        def clean(x: Array) -> Array:
            """Run the model on as many planes as it takes, from grey levels to grey levels."""
            given = np.float32(black) + x * np.float32((white - black) / LEVELS)
            output = model(given, model_sigma, survey.sampler.jobs)
            result = given - output if predicts == "noise" else output
            return (result - np.float32(black)) * np.float32(LEVELS / (white - black))

        step = multiple or model.multiple
        _, height, width = survey.picture.shape
        if margin is None and (any(model.size) or height * width > UNTILED_PIXELS):
            margin = model.reach(black, white, step, survey.sampler.jobs)
            if margin == WIDEST_MARGIN:
                survey.report.doubts.append(
                    f"{path} looks further than {margin} pixels, so its tiles may show; try margin="
                )
        return _Tiling(survey, model, clean, step, margin or 0).planes()

    def check(values: Values) -> str | None:
        return "black and white must differ" if values.black == values.white else None

    @functools.cache
    def checksum() -> str:
        return checksummed(Path(path).stem, Path(real_path).read_bytes())

    entry = declaration(
        ComposedFilter,
        network,
        check=check,
        models=lambda _: [checksum()],
        needs_rgb=model.colours == 3,
        needs_integers=lambda _: is_bytes,
        external=True,
    )
    parameters = dict(entry.parameters)
    if model.takes_sigma:
        parameters["sigma"] = replace(parameters["sigma"], default=None)
    else:
        del parameters["sigma"], parameters["sigma-white"]
    redeclare = functools.partial(_redeclare, path, real_path)
    return replace(entry, name=f"@{path}", parameters=parameters, redeclare=redeclare)


def _redeclare(path: str, real_path: str) -> Filter:
    """Rebuild the filter `@path` in a worker, from `real_path` if its working folder differs."""
    if os.path.abspath(path) == real_path:
        return declare(path)
    return replace(declare(real_path), name=f"@{path}")


@frozen
class _Tiling:
    """Cuts a picture into the windows that a model can take, and joins their results."""

    survey: Survey
    model: OnnxModel
    clean: Callable[[Array], Array]
    multiple: int
    margin: int

    def planes(self) -> LazyPlanes:
        shape = self.survey.picture.shape
        if shape[1] * shape[2] <= UNTILED_PIXELS:
            return self.survey.planes.at_once(self.survey.planes.computed(self._read, shape))
        return self.survey.planes.computed(self._read, shape, NETWORK_TILE)

    def _read(self, rows: slice, columns: slice) -> Array:
        """Compute one rectangle of the result, from as many of the model's windows as it needs."""
        down, across = (
            list(self._windows(span, length, fixed))
            for span, length, fixed in zip(
                (rows, columns), self.survey.picture.shape[1:], self.model.size, strict=True
            )
        )
        return np.block(
            [[self._cleaned(y, x)[:, kept_y, kept_x] for x, kept_x in across] for y, kept_y in down]
        )

    def _windows(
        self, span: slice, length: int, fixed: int | None
    ) -> Iterator[tuple[slice, slice]]:
        """Cover `span` of one axis: yield each window for the model, and the part of it to keep.

        `length` is the picture's, and `fixed` the model's input size if it has one. A window stops
        at the picture's edge where it can, so that the model pads as it was trained.
        """
        if fixed is None:
            grid = math.lcm(self.multiple, TILE_GRID if self.multiple > 1 else 2)
            start = max(span.start - self.margin, 0) // grid * grid
            stop = -(-min(span.stop + self.margin, length) // self.multiple) * self.multiple
            yield slice(start, stop), slice(span.start - start, span.stop - start)
            return
        margin = 0 if length <= fixed else min(self.margin, 3 * fixed // 8)
        for first in range(span.start, span.stop, fixed - 2 * margin):
            start = max(min(first - margin, length - fixed), 0)
            last = min(first + fixed - 2 * margin, span.stop)
            yield slice(start, start + fixed), slice(first - start, last - start)

    def _cleaned(self, rows: slice, columns: slice) -> Array:
        """Run the model on one window: whole if their channels match, else a channel at a time.

        It raises MethodError if the result is not finite, and warns if the brightness shifts.
        """
        x, colours = self.survey.picture.padded(rows, columns, 0), self.model.colours or 1
        if len(x) == colours:
            result = self.clean(x)
        else:
            result = np.stack([self.clean(plane[None].repeat(colours, 0)).mean(0) for plane in x])
        if not np.isfinite(result).all():
            raise MethodError(f"{self.model.path}: its result is not a number; check white=")
        doubt = (
            f"{self.model.path} changed the brightness; check its keys white, black and predicts"
        )
        doubts = self.survey.report.doubts
        if abs(result.mean() - x.mean()) > SUSPECT_SHIFT and doubt not in doubts:
            doubts.append(doubt)
        return result
