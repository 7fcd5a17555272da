"""A small network's verdict on the noise of each 16×16 cell of a picture."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ungrain.blind.kinds import Kind
from ungrain.image.raster import Array
from ungrain.network import inputs
from ungrain.network.runtime import load
from ungrain.specs.survey import Side, Survey
from ungrain.windows import inner

CELL, CELLS_AT_ONCE = 16, 32
SAMPLE_PLACES, SAMPLE_CELLS = 24, 8
MIDDLE_GAIN = 3 / 4 * 41 / 64
"""What is left of white noise's variance in a grey picture's detail at half size."""
DARK = 5
"""Below this level, noise no longer falls with the light."""
LARGEST_READ_WHOLE = 1 << 21
"""A picture with more pixels is read from a sample, so that a preview of it stays quick."""


class Cells(NamedTuple):
    """The network's verdicts. Each is channels × rows × columns."""

    strength: Array
    """log(sigma + ½), if there is noise."""
    doubt: Array
    gaussian: Array
    coarseness: Array
    spikes: Array
    odds: Array
    """The log odds that there is any noise."""
    brightness: Array
    """The logarithm of the cell's mean level."""
    middle: Array
    """The variance of white noise that would give the cell its detail at half size."""
    weight: Array
    """1 for a cell that is all picture, and 0 for one with holes or padding."""

    @classmethod
    def of(cls, planes: Array) -> Cells:
        return cls(*np.split(planes, len(cls._fields)))

    def under(self, ceiling: tuple[float, float] | None) -> Cells:
        """With no strength above this line, given as its height at brightness 0 and its slope."""
        line = ceiling[0] + ceiling[1] * self.brightness if ceiling else np.inf
        return self._replace(strength=np.minimum(self.strength, line))


def brightness_of(levels: Array) -> Array:
    return np.log(np.maximum(levels, 0) + DARK, dtype=np.float32)


def groups_of(x: Array, joint: bool) -> list[Array]:
    """The channels as the networks take them: three together, or one at a time."""
    return [x] if joint and len(x) == 3 else list(x[:, None])


def _judge(picture: Side, valid: Side | None, kind: Kind, rows: slice, columns: slice) -> Array:
    """`Cells` as one array, for a rectangle that is counted in cells."""
    network = load("first-look")
    down, across = (slice(span.start * CELL, span.stop * CELL) for span in (rows, columns))
    margin = network.design.margin + inputs.LOOK_RIM
    x = picture.padded(down, across, margin)
    shape = rows.stop - rows.start, CELL, columns.stop - columns.start, CELL
    weight = valid.padded(down, across, 0).reshape(shape).min(axis=(1, 3)) if valid else 1
    verdicts = []
    for group in groups_of(x, kind.joint):
        planes = inputs.first_look(group, kind.view.stretched).planes
        found, detail = network(planes), inner(planes["middle"][0], network.design.margin // 2)
        power = np.square(detail).reshape(shape[0], CELL // 2, shape[2], -1).mean(axis=(1, 3))
        strengths = found[:3] if len(group) == 3 else found[:3].mean(axis=0, keepdims=True)
        means = inner(group, margin).reshape(-1, *shape).mean(axis=(2, 4))
        rest = (
            np.exp(found[3]),
            *found[4:],
            brightness_of(means),
            power / MIDDLE_GAIN,
            np.float32(weight),
        )
        verdicts.append(np.stack(np.broadcast_arrays(strengths, *rest)))
    return np.concatenate(verdicts, axis=1).reshape(-1, shape[0], shape[2])


def cells_of(survey: Survey, kind: Kind) -> Side:
    """`Cells` as planes, each part judged when it is first read."""
    channels, height, width = survey.picture.shape
    shape = len(Cells._fields) * channels, -(-height // CELL), -(-width // CELL)
    judge = functools.partial(_judge, survey.picture, survey.valid, kind)
    return survey.own(("cells", kind), lambda: survey.drawn(judge, shape, CELLS_AT_ONCE))


def sampled_cells(survey: Survey, kind: Kind) -> Cells:
    """Each field as channels × cells."""
    _, height, width = survey.picture.shape
    if height * width <= LARGEST_READ_WHOLE:
        cells = cells_of(survey, kind)
        strips = range(0, cells.shape[1], CELLS_AT_ONCE)
        places = [
            (slice(top, min(top + CELLS_AT_ONCE, cells.shape[1])), slice(0, cells.shape[2]))
            for top in strips
        ]
        parts = survey.each(lambda rows, columns: cells.padded(rows, columns, 0), places)
    else:
        places = [
            (in_cells(rows), in_cells(columns))
            for rows, columns in survey.places(SAMPLE_PLACES, SAMPLE_CELLS * CELL, CELL)
        ]
        parts = survey.each(functools.partial(_judge, survey.picture, survey.valid, kind), places)
    return Cells.of(np.hstack([part.reshape(len(part), -1) for part in parts]).astype(np.float64))


def in_cells(span: slice) -> slice:
    return slice(span.start // CELL, -(-span.stop // CELL))
