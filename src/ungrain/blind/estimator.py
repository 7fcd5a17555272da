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
"""The number of tiles, and their side in pixels, from which a large picture's features are pooled.
Sampling keeps a preview quick.
"""


@frozen
class OverallNoise:
    """A summary of a whole picture's noise, in grey levels after the stabilising transform."""

    sigma: float
    """The root mean square of the local sigma over the picture."""
    error: float
    """The expected error of log sigma."""
    traits: NoiseTraits


@frozen
class NoiseMap:
    """The model's estimate of a picture's noise: overall, at each sample, and for each cell."""

    summary: OverallNoise
    sigma: LazyPlanes
    """The noise's standard deviation at each sample."""
    cells: LazyPlanes
    """The head's output for each 16×16 cell: the `CellEstimates` of each channel group, stacked."""


def estimate_noise(survey: Survey, kind: DataKind, model: BlindModel) -> NoiseMap:
    """Estimate a picture's noise with the model. The maps are computed as they are read.

    `survey` must already show the picture through `kind.view`.
    """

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
    """Split a tile of `NoiseMap.cells` into fields of groups × channels × rows × columns."""
    return CellEstimates.split(cells.reshape(len(kind.groups), -1, *cells.shape[1:]))


def sigma_of_cells(cells: Array, kind: DataKind) -> Array:
    """Return each cell's sigma in each of the picture's channels, from a tile of `NoiseMap.cells`.

    The model takes a lone channel for three equal ones, so their three sigmas are averaged.
    """
    result = np.empty((kind.channels, *cells.shape[1:]), np.float32)
    for group, sigma in zip(kind.groups, by_group(cells, kind).sigma(), strict=True):
        result[group] = sigma if len(result[group]) == 3 else sigma.mean(axis=0)
    return result


def in_cells(span: slice) -> slice:
    """Convert a span of pixels to the span of 16×16 cells that covers it."""
    return slice(span.start // CELL, -(-span.stop // CELL))


def _in_pixels(*spans: slice) -> tuple[slice, slice]:
    rows, columns = (slice(span.start * CELL, span.stop * CELL) for span in spans)
    return rows, columns


def encoder(survey: Survey, kind: DataKind, model: BlindModel) -> Callable[[slice, slice], Array]:
    """Return a function that runs the encoder network on a rectangle, given as two slices of cells.

    Its result is groups × features × rows × columns, including the margin that the head needs.
    """
    head_margin = model.head.design.margin // CELL
    margin = head_margin * CELL + model.encoder.design.margin + FEATURE_MARGIN

    def encode(rows: slice, columns: slice) -> Array:
        x = survey.picture.padded(*_in_pixels(rows, columns), margin).astype(np.float32, copy=False)
        groups = (x[group] for group in kind.groups)
        return np.stack(
            [model.for_channels(len(g)).encoder(features.encoder_inputs(g)) for g in groups]
        )

    def encode_whole() -> Array:
        """Encode the whole picture, as two halves that can run on separate threads."""
        rows, columns = (in_cells(slice(0, n)) for n in (height, width))
        middle = rows.stop // 2
        if not middle:
            return encode(rows, columns)
        halves = [(slice(0, middle), columns), (slice(middle, rows.stop), columns)]
        top, bottom = survey.sampler.each(encode, halves)
        return np.concatenate([top[:, :, :-head_margin], bottom[:, :, head_margin:]], axis=2)

    _, height, width = survey.picture.shape
    if height * width > POOLED_TILES * (POOLED_SIDE + 2 * margin) ** 2:
        return encode
    # A small picture costs no more than the sampled tiles, so encode it once for pool and map.
    whole = survey.cache.for_page(("encoded", kind, model.encoder), encode_whole)

    def cut_out(rows: slice, columns: slice) -> Array:
        down, across = (slice(x.start, x.stop + 2 * head_margin) for x in (rows, columns))
        inside = down.stop <= whole.shape[2] and across.stop <= whole.shape[3]
        if inside and min(rows.start, columns.start) >= 0:
            return whole[:, :, down, across]
        return encode(rows, columns)

    return cut_out


def _run_head(model: BlindModel, encoded: Array, pooled: Array) -> Array:
    return model.head({"cells": encoded, "pooled": pooled})


def pool(survey: Survey, kind: DataKind, model: BlindModel) -> tuple[list[Array], OverallNoise]:
    """Return each channel group's attention-pooled features, and the summary of the noise.

    Both come from a sample of the picture, and are shared by the pages of a stack that are alike.
    """
    return survey.cache.for_group(("pool", kind, model), lambda: _pool(survey, kind, model))


def _pool(survey: Survey, kind: DataKind, model: BlindModel) -> tuple[list[Array], OverallNoise]:
    sampled = survey.sampler.places(POOLED_TILES, POOLED_SIDE, CELL, valid=0)
    places = [(in_cells(rows), in_cells(columns)) for rows, columns in sampled]
    # Both values of `spots` have one encoder, so estimating with the other too costs little.
    tiles = survey.cache.for_page(
        ("pooled tiles", kind, model.encoder),
        lambda: survey.sampler.each(encoder(survey, kind, model), places),
    )
    head_margin, pooled, estimates = model.head.design.margin // CELL, [], []
    valid = np.hstack([_valid_cells(survey, *place) for place in places])
    for encoded in zip(*tiles, strict=True):
        cells = np.hstack([inner(each, head_margin) for each in encoded])
        pooled.append(features.attention_pool(cells, valid))
        estimates.append(np.hstack([_run_head(model, each, pooled[-1]) for each in encoded]))
    # The model can only guess at a constant channel, so it is left out of the summary.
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
    """Average the cells' estimates into one for the picture, weighting each cell by `valid`."""
    sigma = np.sqrt(np.square(cells.sigma()).mean(axis=1, keepdims=True))

    def mean(values: Array) -> Array:
        """Average each channel over the noisy cells. Rounding keeps the last bits out of specs."""
        weights = np.broadcast_to(valid * (np.minimum(sigma, 1) + 1e-6), values.shape)
        return np.average(values, (0, 2, 3), weights).round(3)

    traits = NoiseTraits(*mean(0.5 + 0.5 * np.tanh(cells.trait_logits / 2)).tolist())
    rms = round(float(np.sqrt(np.mean(valid * np.square(sigma)) / valid.mean())), 3)
    return OverallNoise(rms, mean(np.exp(cells.log_error)).item(), traits)


def _sigma_at_pixels(cells: LazyPlanes, kind: DataKind, rows: slice, columns: slice) -> Array:
    """Interpolate the cells' sigma bilinearly to each pixel of a rectangle."""
    coarse = sigma_of_cells(cells.padded(in_cells(rows), in_cells(columns), 1), kind)
    fine = enlarged(coarse, CELL)[:, rows.start % CELL :, columns.start % CELL :]
    return fine[:, : rows.stop - rows.start, : columns.stop - columns.start]
