"""The noise's strength at each sample, as the denoiser is told it."""

from __future__ import annotations

import numpy as np

from ungrain.blind.estimator import CELL, Cells, brightness_of, cells_of, in_cells
from ungrain.blind.kinds import Kind
from ungrain.blind.pooling import logistic, weighed
from ungrain.blind.reading import reading_of
from ungrain.image.raster import Array
from ungrain.network.inputs import SIGMA_OFFSET
from ungrain.specs.survey import Side, Survey
from ungrain.windows import blur, enlarged, halve, inner

FINISHED_ODDS, FINISHED_SIGMA = 4.0, 6.0
"""A camera's own smoothing leaves wide blotches that the network reads too low. Coarse noise in
colour gets this much more odds, and sigma, for the square of its coarseness."""
GAUSSIAN_EXCESS = 0.04
"""The ridge step follows Gaussian noise, and does best from a guess that is this much gentler."""
LOCAL_SAY = 0.5
"""How far a cell's own odds count against the picture's."""


def noise_map(survey: Survey, kind: Kind, suspicion: float = 0) -> Side:
    """Each sample's sigma, times the chance of noise there. `suspicion` adds to its log odds."""
    reading, side = reading_of(survey, kind), cells_of(survey, kind)
    centre = np.array(reading.strength, np.float32)[:, None, None]
    finished = kind.joint * reading.character.coarseness**2
    picture = survey.picture
    belief = reading.belief * (1 - GAUSSIAN_EXCESS * reading.character.gaussian)
    suspicion += FINISHED_ODDS * finished

    def draw(rows: slice, columns: slice) -> Array:
        down, across = in_cells(rows), in_cells(columns)
        cells = Cells.of(side.padded(down, across, 2)).under(reading.ceiling)
        strength = inner(weighed(cells, centre, reading.unevenness, reading.roughest), 1)
        odds = reading.odds + LOCAL_SAY * blur(cells.weight * (cells.odds - reading.cell_odds))
        sigma = np.maximum(np.exp(strength) - SIGMA_OFFSET, 0)
        sigma = np.hypot(sigma, FINISHED_SIGMA * finished) * logistic(odds + suspicion)
        top, left = rows.start - down.start * CELL, columns.start - across.start * CELL
        sigma = (belief * sigma).astype(np.float32)
        if reading.growth:
            # Within a cell, such noise follows the brightness.
            sigma *= np.exp(-reading.growth * blur(cells.brightness))
            whole = (slice(CELL * span.start, CELL * span.stop) for span in (down, across))
            near = blur(halve(halve(picture.padded(next(whole), next(whole), 8))))
            fine = enlarged(sigma, CELL) * enlarged(np.exp(reading.growth * brightness_of(near)), 4)
        else:
            fine = enlarged(sigma, CELL)
        fine = fine[:, top:, left:]
        return fine[:, : rows.stop - rows.start, : columns.stop - columns.start]

    return survey.drawn(draw, survey.picture.shape)
