"""Estimates a picture's noise with the blind model: a map of sigma, a code, and a summary."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ungrain.blind import features
from ungrain.blind.features import CELL, FEATURE_MARGIN, CellEstimates, NoiseTraits
from ungrain.blind.kinds import SAMPLED_TILES, DataKind
from ungrain.blind.model import BlindModel
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.windows import block_sum, enlarged, inner

POOLED_TILES, POOLED_SIDE = 16, 192
"""A larger picture than these tiles would cover is pooled from them, so a preview stays quick."""


@frozen
class OverallNoise:
    """The noise of a whole picture, in the grey levels that the model saw."""

    sigma: float
    """The root mean square."""
    error: float
    """The expected error of log sigma."""
    traits: NoiseTraits


@frozen
class NoiseMap:
    summary: OverallNoise
    sigma: LazyPlanes
    """The noise's standard deviation at each sample."""
    cells: LazyPlanes
    """The `CellEstimates` of each group of channels, one after another."""


def estimate_noise(survey: Survey, kind: DataKind, model: BlindModel) -> NoiseMap:
    """`survey` must be that of the kind's view. The map is computed as it is read."""

    def estimate() -> NoiseMap:
        (pooled, summary), encode = pool(survey, kind, model), encoder(survey, kind, model)

        def read_cells(rows: slice, columns: slice) -> Array:
            groups = zip(encode(rows, columns), pooled, strict=True)
            return np.vstack([_run_head(model, *each) for each in groups])

        _, height, width = survey.picture.shape
        depth = len(pooled) * model.head.design.layers[-1].channels
        shape = depth, -(-height // CELL), -(-width // CELL)
        cells = survey.planes.computed(read_cells, shape, NETWORK_TILE // CELL, step=CELL)
        read_sigma = functools.partial(_sigma_at_pixels, cells, kind)
        return NoiseMap(summary, survey.planes.computed(read_sigma, survey.picture.shape), cells)

    return survey.cache.for_page(("noise estimate", kind, model), estimate)


def by_group(cells: Array, kind: DataKind) -> CellEstimates:
    """`NoiseMap.cells`, with a first axis for the groups of channels."""
    return CellEstimates.split(cells.reshape(len(kind.groups), -1, *cells.shape[1:]))


def sigma_of_cells(cells: Array, kind: DataKind) -> Array:
    """For each of the picture's channels. The model sees a lone channel as three equal ones."""
    result = np.empty((kind.channels, *cells.shape[1:]), np.float32)
    for group, sigma in zip(kind.groups, by_group(cells, kind).sigma(), strict=True):
        result[group] = sigma if len(result[group]) == 3 else sigma.mean(axis=0)
    return result


def in_cells(span: slice) -> slice:
    return slice(span.start // CELL, -(-span.stop // CELL))


def _in_pixels(*spans: slice) -> tuple[slice, slice]:
    rows, columns = (slice(span.start * CELL, span.stop * CELL) for span in spans)
    return rows, columns


def encoder(survey: Survey, kind: DataKind, model: BlindModel) -> Callable[[slice, slice], Array]:
    """Gives each group's features for a rectangle of cells, with the margin that the head needs."""
    rim = model.head.design.margin // CELL
    margin = rim * CELL + model.encoder.design.margin + FEATURE_MARGIN

    def encode(rows: slice, columns: slice) -> Array:
        x = survey.picture.padded(*_in_pixels(rows, columns), margin).astype(np.float32, copy=False)
        groups = (x[group] for group in kind.groups)
        return np.stack(
            [model.for_channels(len(g)).encoder(features.encoder_inputs(g)) for g in groups]
        )

    def encode_whole() -> Array:
        rows, columns = (in_cells(slice(0, n)) for n in (height, width))
        middle = rows.stop // 2
        if not middle:
            return encode(rows, columns)
        halves = [(slice(0, middle), columns), (slice(middle, rows.stop), columns)]
        top, bottom = survey.sampler.each(encode, halves)
        return np.concatenate([top[:, :, :-rim], bottom[:, :, rim:]], axis=2)

    _, height, width = survey.picture.shape
    if height * width > POOLED_TILES * (POOLED_SIDE + 2 * margin) ** 2:
        return encode
    # The pool's tiles alone would cost as much, so it is encoded once, for the pool and the map.
    whole = survey.cache.for_page(("encoded", kind, model.encoder), encode_whole)

    def cut_out(rows: slice, columns: slice) -> Array:
        down, across = (slice(x.start, x.stop + 2 * rim) for x in (rows, columns))
        inside = down.stop <= whole.shape[2] and across.stop <= whole.shape[3]
        if inside and min(rows.start, columns.start) >= 0:
            return whole[:, :, down, across]
        return encode(rows, columns)

    return cut_out


def _run_head(model: BlindModel, encoded: Array, pooled: Array) -> Array:
    return model.head({"cells": encoded, "pooled": pooled})


def pool(survey: Survey, kind: DataKind, model: BlindModel) -> tuple[list[Array], OverallNoise]:
    """Each group's pooled features, and the summary, from a sample of the picture."""
    return survey.cache.for_group(("pool", kind, model), lambda: _pool(survey, kind, model))


def _pool(survey: Survey, kind: DataKind, model: BlindModel) -> tuple[list[Array], OverallNoise]:
    sampled = survey.sampler.places(POOLED_TILES, POOLED_SIDE, CELL, valid=0)
    places = [(in_cells(rows), in_cells(columns)) for rows, columns in sampled]
    # Both values of `spots` have one encoder, so asking for the other's opinion costs little.
    tiles = survey.cache.for_page(
        ("pooled tiles", kind, model.encoder),
        lambda: survey.sampler.each(encoder(survey, kind, model), places),
    )
    rim, pooled, estimates = model.head.design.margin // CELL, [], []
    valid = np.hstack([_valid_cells(survey, *place) for place in places])
    for encoded in zip(*tiles, strict=True):
        cells = np.hstack([inner(each, rim) for each in encoded])
        pooled.append(features.attention_pool(cells, valid))
        estimates.append(np.hstack([_run_head(model, each, pooled[-1]) for each in encoded]))
    # The model can only guess at an empty channel, so that has no say.
    sample = survey.sampler.tiles(SAMPLED_TILES)
    varied = [x for x, group in zip(estimates, kind.groups, strict=True) if np.ptp(sample[group])]
    return pooled, _summary(CellEstimates.split(np.array(varied or estimates, np.float64)), valid)


def _valid_cells(survey: Survey, rows: slice, columns: slice) -> Array:
    """The share of each cell that is picture, and not a hole or padding; but never quite 0."""
    if survey.valid is None:
        return np.ones((1, rows.stop - rows.start, columns.stop - columns.start), np.float32)
    valid = survey.valid.padded(*_in_pixels(rows, columns), 0).astype(np.float32)
    return block_sum(valid, CELL) / CELL**2 + 1e-6


def _summary(cells: CellEstimates, valid: Array) -> OverallNoise:
    sigma = np.sqrt(np.square(cells.sigma()).mean(axis=1, keepdims=True))

    def mean(values: Array) -> Array:
        """Over the cells that have noise. Rounded, so that the sums' last bits reach no spec."""
        weights = np.broadcast_to(valid * (np.minimum(sigma, 1) + 1e-6), values.shape)
        return np.average(values, (0, 2, 3), weights).round(3)

    traits = NoiseTraits(*mean(0.5 + 0.5 * np.tanh(cells.trait_logits / 2)).tolist())
    rms = round(float(np.sqrt(np.mean(valid * np.square(sigma)) / valid.mean())), 3)
    return OverallNoise(rms, mean(np.exp(cells.log_error)).item(), traits)


def _sigma_at_pixels(cells: LazyPlanes, kind: DataKind, rows: slice, columns: slice) -> Array:
    coarse = sigma_of_cells(cells.padded(in_cells(rows), in_cells(columns), 1), kind)
    fine = enlarged(coarse, CELL)[:, rows.start % CELL :, columns.start % CELL :]
    return fine[:, : rows.stop - rows.start, : columns.stop - columns.start]
