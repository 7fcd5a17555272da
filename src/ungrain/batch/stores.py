"""Processes an OME-Zarr store in parts that never share a chunk, so that workers can divide it.

The parts depend only on the store. So the result is the same with a cluster and without one.
"""

from __future__ import annotations

import functools
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ungrain import files
from ungrain.batch import workers
from ungrain.batch.outcome import Outcome
from ungrain.batch.plan import Job
from ungrain.batch.work import Work
from ungrain.engine import selection
from ungrain.errors import UsageError
from ungrain.files.streams import replacing_folder
from ungrain.files.zarr import images, writing
from ungrain.files.zarr.slabs import Block, blocks, unit_of_writing
from ungrain.image.depth import Scale
from ungrain.image.raster import Array, Raster

T = TypeVar("T")
PART_BYTES = 1 << 26
"""The size of a part, in bytes of samples: enough that the cost of starting one is small."""


class Part(NamedTuple):
    """A unit of work: boxes of whole chunks, in one resolution level of one image."""

    group: str
    """The image's path within the store."""
    level: int
    boxes: list[Block]
    scale: Scale | None = None
    """The image's black and white, for a part of the full resolution."""


def run_store(work: Work, outcome: Outcome, cluster: str | None) -> None:
    """Write the store with new samples at the full resolution, and the smaller levels rebuilt."""
    job, format = outcome.job, files.FORMATS["zarr"]
    with files.decoding(job.source, format):
        found = images.images_of(job.source)
        stacks = [work.prepared(image.stack(work.max_pixels)) for image in found]
    if work.depth not in (None, stacks[0].depth) or work.options.strip:
        raise UsageError(
            f"{job.target}: a store keeps its metadata and its type; drop --depth and --strip"
        )
    for stack in stacks:  # A wrong channel or axis is refused here, before anything is copied.
        work.change(stack, lambda _, stack=stack: stack.depth, job)  # type: ignore[misc]
    outcome.notes += work.advice(job.source, stacks[0][0])

    with replacing_folder(job.target) as staging:
        rewritten = [] if work.keeps_samples() else found
        writing.copy_without_chunks(job.source, staging, [x for y in rewritten for x in y.levels])
        parts = [
            Part(image.group, 0, boxes, stack.scale)
            for image, stack in zip(rewritten, stacks, strict=False)
            for boxes in _slabs_in_parts(image)
        ]
        for done in workers.run(functools.partial(_change, work, job, staging), parts, 1, cluster):
            outcome.add(specs=done.specs, findings=done.findings, models=done.models)
            outcome.add(notes=done.notes, warnings=done.warnings)
        for level in range(1, max((len(image.levels) for image in rewritten), default=0)):
            parts = [x for image in rewritten for x in _chunks_in_parts(image, level)]
            list(workers.run(functools.partial(_reduce, work, job, staging), parts, 1, cluster))
        if job.residual or job.shown:
            before, after = (images.read_all(x, work.max_pixels) for x in (job.source, staging))
            before = work.prepared(before)
            work.write_residual(before, work.look(before, after, outcome), format, outcome)
    outcome.specs = outcome.specs or ["none"]


def _in_groups(items: Iterable[T], item_bytes: int) -> Iterator[list[T]]:
    """Yield the items in lists of about `PART_BYTES`, each item being `item_bytes` large."""
    remaining = iter(items)
    while group := list(itertools.islice(remaining, -(-PART_BYTES // item_bytes))):
        yield group


def _slabs_in_parts(image: images.Multiscale) -> Iterator[list[Block]]:
    """Split the full resolution into parts, each a list of slabs.

    A slab is a box over the axes before rows and columns, and so a set of whole pages.
    """
    array, sides = image.array, unit_of_writing(image.array)[:-2]
    # In the stack's order, so that a page's neighbours have been met lately.
    slabs = sorted(
        blocks(array.shape[:-2], sides), key=lambda x: image.index_of([s.start for s in x])
    )
    return _in_groups(slabs, math.prod((*sides, *array.shape[-2:])) * array.dtype.itemsize)


def _chunks_in_parts(image: images.Multiscale, level: int) -> Iterator[Part]:
    """Split one smaller level into parts of whole chunks; none if the image lacks that level."""
    if level < len(image.levels):
        with files.decoding(image.store, files.FORMATS["zarr"]):
            array = images.open_zarr(os.path.join(image.store, image.levels[level]))
        sides = unit_of_writing(array)
        for boxes in _in_groups(
            blocks(array.shape, sides), math.prod(sides) * array.dtype.itemsize
        ):
            yield Part(image.group, level, boxes)


def _change(work: Work, job: Job, staging: str, part: Part) -> Outcome:
    """Process one part of the full resolution, and write its pages to the store at `staging`."""
    image, outcome = images.Multiscale(job.source, part.group), Outcome(job)
    stack = replace(work.prepared(image.stack(work.max_pixels)), known_scale=part.scale)
    changed = work.change(stack, lambda _: stack.depth, job)
    target = images.open_zarr(os.path.join(staging, image.levels[0]), "r+")
    name, indices = "/".join(filter(None, (job.source, part.group))), list[int]()

    def raster_at(place: Sequence[int]) -> Raster:
        indices.append(image.index_of(place))
        return changed.stack[indices[-1]].raster

    for leading in part.boxes:
        writing.write_slab(target, leading, raster_at)
    changed.tell(outcome, indices, lambda page: f"{name}, page {page + 1}" if page else name)
    return outcome


def _reduce(work: Work, job: Job, staging: str, part: Part) -> None:
    """Write one part of a smaller level, downsampled from the level before.

    Channels that the work leaves alone are copied from the source.
    """
    image = images.Multiscale(job.source, part.group)
    paths = image.levels[part.level - 1 : part.level + 1]
    larger, smaller = (images.open_zarr(os.path.join(staging, path), "r+") for path in paths)
    old, untouched = images.open_zarr(os.path.join(job.source, paths[1])), _untouched(work, image)
    with files.decoding(job.source, files.FORMATS["zarr"]):
        for box in part.boxes:
            samples = writing.reduced(larger, smaller.shape, box)
            if untouched.any():
                axis = image.names.index("c")
                kept = untouched[box[axis]].reshape(-1, *[1] * (samples.ndim - axis - 1))
                samples = np.where(kept, old[box], samples)
            smaller[box] = samples


def _untouched(work: Work, image: images.Multiscale) -> Array:
    """Return a boolean for each of an image's channels: whether `--channels` leaves it out."""
    stack, wanted = image.stack(work.max_pixels), work.channels()
    # Channels are a stack's fastest axis, so its first pages are one of each.
    firsts = range(stack.axes.get("c", 1))
    return np.array([not selection.select(wanted, stack, index).colours.any() for index in firsts])
