"""Writes OME-Zarr: the full resolution slab by slab, and then each smaller level from the last."""

from __future__ import annotations

import itertools
import os
import shutil
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ungrain.files import units
from ungrain.files.base import Unfit, library
from ungrain.files.streams import ZARR_MARKS
from ungrain.files.zarr.slabs import Block, Slab, blocks, unit_of_writing
from ungrain.image.depth import Depth
from ungrain.image.page import Page, Spacing
from ungrain.image.raster import Array, Raster
from ungrain.image.stack import Stack

CHUNK_SIDE = 512
"""The side in pixels of a new store's chunks. Its pyramid goes down to a level that fits in one."""
REDUCED_BYTES = 1 << 24
"""The approximate size of the float64 sums that are held at a time while a level is downsampled."""


def copy_without_chunks(source: str, target: str, arrays: Sequence[str]) -> None:
    """Copy a store into an empty folder, leaving out the chunks of the arrays at these paths."""
    emptied = {os.path.normpath(os.path.join(source, path)) for path in arrays}

    def chunks(folder: str, names: list[str]) -> list[str]:
        is_emptied = os.path.normpath(folder) in emptied
        return [name for name in names if is_emptied and name not in (*ZARR_MARKS, ".zattrs")]

    # Neither modes nor times are copied: a read-only source must not make a read-only result.
    for folder, inner, names in os.walk(source, followlinks=True):
        left_out = set(chunks(folder, inner + names))
        inner[:] = [name for name in inner if name not in left_out]
        os.makedirs(copy := os.path.join(target, os.path.relpath(folder, source)), exist_ok=True)
        for name in set(names) - left_out:
            shutil.copyfile(os.path.join(folder, name), os.path.join(copy, name))


def write_slab(array: Any, leading: Block, raster_at: Callable[[tuple[int, ...]], Raster]) -> None:
    """Write the pages within a box of the array's leading axes.

    `raster_at` returns each page's raster, given its coordinates along those axes.
    """
    slab = Slab(array, leading, unit_of_writing(array)[-2:])
    for place in itertools.product(*(range(span.start, span.stop) for span in leading)):
        raster = raster_at(place)
        for rows in raster.band_rows():
            slab.write(place, rows, raster.read(rows)[:, :, 0])
    slab.flush()


def reduced(larger: Any, shape: Sequence[int], block: Block) -> Array:
    """Compute one box of a smaller pyramid level by averaging the samples of the level `larger`.

    `shape` is the shape of the whole smaller level, and `block` is the box within it.
    """
    edges = [
        _edges(before, after)[span.start : span.stop + 1]
        for before, after, span in zip(larger.shape, shape, block, strict=True)
    ]
    samples = larger[tuple(slice(int(each[0]), int(each[-1])) for each in edges)]
    result = np.empty([len(each) - 1 for each in edges], larger.dtype.newbyteorder("="))
    # The sums are taken a few rows at a time, since they are up to eight times as wide as samples.
    step = max(REDUCED_BYTES * result.shape[-2] // (8 * samples.size), 1)
    for top in range(0, result.shape[-2], step):
        rows = edges[-2][top : top + step + 1]
        means = samples[..., rows[0] - edges[-2][0] : rows[-1] - edges[-2][0], :]
        for axis, each in enumerate([*edges[:-2], rows, edges[-1]]):
            means = _means_along(means, axis, each - each[0])
        result[..., top : top + step, :] = Depth(result.dtype).quantise(means)
    return result


def _means_along(samples: Array, axis: int, edges: Array) -> Array:
    """The mean of each run of samples between two edges, along one axis."""
    counts = np.diff(edges)
    if (counts == 1).all():
        return samples
    sums = samples.take(edges[:-1], axis).astype(np.float64)
    along = (-1, *[1] * (samples.ndim - axis - 1))
    for offset in range(1, counts.max()):
        more = samples.take(np.minimum(edges[:-1] + offset, edges[-1] - 1), axis)
        sums += (
            more if counts.min() > offset else np.where((counts > offset).reshape(along), more, 0)
        )
    return sums / counts.reshape(along)


def _edges(before: int, after: int) -> Array:
    """Return the `after + 1` bin edges that shrink an axis from `before` to `after` samples."""
    if after > before:
        raise Unfit("its levels do not go from the largest to the smallest")
    # Prefer a whole factor whose last block is cut short or dropped, as most writers use.
    factors = (n for n in (before // after, -(-before // after)) if abs(before / n - after) < 1)
    factor = min(factors, key=lambda n: n.bit_count() > 1, default=before / after)
    return np.minimum(np.rint(np.arange(after + 1) * factor), before).astype(np.intp)


def write_new(folder: str, pages: Stack) -> list[str]:
    """Write any stack as one OME-Zarr 0.4 image, the version that most programs read."""
    zarr, first = library("zarr", "OME-Zarr", "zarr"), pages[0]
    ordered, (times, depths, channels) = pages.in_standard_order()
    height, width, samples = first.raster.shape
    shapes: list[tuple[int, ...]] = [(times, channels * samples, depths, height, width)]
    while max(shapes[-1][-2:]) > CHUNK_SIDE:
        shapes.append((*shapes[-1][:3], *(-(-side // 2) for side in shapes[-1][-2:])))
    group = zarr.open_group(zarr.storage.LocalStore(folder), mode="w", zarr_format=2)
    group.attrs.update(_new_attributes(first, len(shapes), channels * samples))
    levels = [
        group.create_array(
            str(number),
            shape=shape,
            dtype=first.raster.dtype,
            chunks=(1, 1, 1, *(min(side, CHUNK_SIDE) for side in shape[-2:])),
            chunk_key_encoding={"name": "v2", "separator": "/"},
            compressors={"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1},
        )
        for number, shape in enumerate(shapes)
    ]
    for index, (time, depth, channel) in enumerate(np.ndindex(times, depths, channels)):
        page = ordered[index].loaded() if samples > 1 else ordered[index]
        if page.form != first.form:
            raise Unfit("its pages would differ in size or depth, which it cannot hold; write TIFF")
        for sample in range(samples):
            leading = tuple(slice(n, n + 1) for n in (time, channel * samples + sample, depth))
            plane = page.raster.map(lambda x, sample=sample: x[:, :, sample, None])  # type: ignore[misc]
            write_slab(levels[0], leading, lambda _, plane=plane: plane)  # type: ignore[misc]
    for larger, smaller in itertools.pairwise(levels):
        for block in blocks(smaller.shape, smaller.chunks):
            smaller[block] = reduced(larger, smaller.shape, block)
    unrelated = [name for name in pages.axes if name not in ("t", "z", "c")]
    return ["which pages are separate images"] * bool(unrelated)


def _new_attributes(first: Page, levels: int, channels: int) -> dict[str, Any]:
    """Compose the OME-Zarr 0.4 attributes for a new image whose pages are like `first`."""
    spacing = first.metadata.spacing or Spacing({})
    sizes = spacing.in_units(units.MICROMETRE)
    axes = [
        {"name": "t", "type": "time"} | ({"unit": "second"} if spacing.seconds else {}),
        {"name": "c", "type": "channel"},
        *(
            {"name": x, "type": "space"} | ({"unit": "micrometer"} if x in sizes else {})
            for x in "zyx"
        ),
    ]
    datasets = []
    for level in range(levels):
        steps = [spacing.seconds or 1.0, 1.0, sizes.get("z", 1.0)]
        steps += [sizes.get(axis, 1.0) * 2**level for axis in "yx"]
        moves = [{"type": "scale", "scale": steps}]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    attributes: dict[str, Any] = {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets, "type": "mean"}]
    }
    names, colours = first.metadata.channel_names, ["FFFFFF"] * channels
    if first.model == "rgb" and channels == first.raster.channels:
        names, colours[:3] = ("red", "green", "blue", "alpha"), ("FF0000", "00FF00", "0000FF")
    if len(names) >= channels:
        low, high = first.depth.limits
        window = {"min": low, "max": high, "start": low, "end": high}
        pairs = zip(names, colours, strict=False)
        attributes["omero"] = {
            "channels": [{"label": name, "color": x, "window": window} for name, x in pairs]
        }
    return attributes
