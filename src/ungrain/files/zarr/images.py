"""Finds the images of an OME-Zarr store, and reads their full resolution as stacks."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
import os
import posixpath
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ungrain.files import units
from ungrain.files.base import Unfit, check_size, library
from ungrain.files.streams import is_zarr_store
from ungrain.files.zarr.slabs import Slab, SlabPage
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page, Spacing
from ungrain.image.stack import Stack

ZARR_METADATA = "ZARR metadata, smaller levels and any labels"
OME_AXIS_LETTERS = {"time": "t", "channel": "c", "space": "z"}
DEEPEST_IMAGE = 3
"""The most levels of groups that are searched for an image. A plate has row, column and field."""
MOST_PAGES, MOST_CHUNK_BYTES = 10**8, 1 << 32
"""The most pages, and bytes in a chunk, that a store may declare. A store has no file length to
check its metadata against, so larger values count as wrong."""


def open_zarr(path: str, mode: str = "r") -> Any:
    """Open the Zarr group or array in a local folder."""
    zarr = library("zarr", "OME-Zarr", "zarr")
    with warnings.catch_warnings(action="ignore"):
        # Pass a store object, since zarr would take some paths for URLs.
        store = zarr.storage.LocalStore(os.path.abspath(path), read_only=mode == "r")
        return zarr.open(store, mode=mode)


def _ome_attributes(folder: str) -> dict[str, Any]:
    """Read a group's OME metadata. Version 0.5 keeps it under one key, and 0.4 at the top."""
    attributes = open_zarr(folder).attrs.asdict()
    return attributes.get("ome", attributes)


def _inside(parent: str, child: object) -> str:
    """Join a path from the metadata to its `parent`, raising `Unfit` if it leaves the store."""
    path = posixpath.normpath(posixpath.join(parent, str(child)))
    if path.startswith(("/", "..")) or "\\" in path or ":" in path:
        raise Unfit(f"its metadata names '{child}', which lies outside it")
    return path


def find_images(store: str, group: str = "") -> Iterator[str]:
    """Yield the path within the store of each image, such as each field of a plate.

    The path is "" if the store itself is the image. The groups are searched, since real plates do
    not always list their wells' fields.
    """
    folder = os.path.join(store, group)
    if "multiscales" in _ome_attributes(folder):
        yield group
    elif group.count("/") < DEEPEST_IMAGE and not hasattr(open_zarr(folder), "shape"):
        # Shorter names first, so that field 2 comes before field 10.
        for name in sorted(os.listdir(folder), key=lambda name: (len(name), name)):
            if name not in ("labels", "tables") and is_zarr_store(os.path.join(folder, name)):
                yield from find_images(store, posixpath.join(group, name))


class Multiscale:
    """One image of a store, with its pyramid of levels."""

    def __init__(self, store: str, group: str) -> None:
        self.store, self.group = store, group
        self.attributes = _ome_attributes(os.path.join(store, group))
        self.pyramid, *others = self.attributes["multiscales"]
        self.levels = [_inside(group, each["path"]) for each in self.pyramid["datasets"]]
        """The path of each level's array within the store, from the largest down."""
        paths = (_inside(group, x["path"]) for each in others for x in each["datasets"])
        if not set(paths) <= set(self.levels):
            raise NotImplementedError("an image has several pyramids")
        self.array = open_zarr(os.path.join(store, self.levels[0]))
        stated = self.pyramid.get("axes") or list("tczyx")[-self.array.ndim :]
        self.axes = [each if isinstance(each, dict) else {"name": each} for each in stated]
        self.names = [
            OME_AXIS_LETTERS.get(x.get("type", ""), x["name"].lower()) for x in self.axes[:-2]
        ]
        """The names of the axes before rows and columns, as a `Stack` has them: t, z, c."""
        if len(self.axes) != self.array.ndim or len(set(self.names)) < len(self.names):
            raise ValueError("its axes do not fit its array")
        if any(axis.get("type", "space") != "space" for axis in self.axes[-2:]):
            raise NotImplementedError("its last two axes are not rows and columns")
        # Pages come with time slowest and channels fastest, as in ImageJ.
        self._order = sorted(range(len(self.names)), key=lambda axis: "tzc".find(self.names[axis]))
        self._lengths = [self.array.shape[axis] for axis in self._order]

    def place_of(self, index: int) -> tuple[int, ...]:
        """Convert a page's index in the stack to its coordinates along the array's leading axes."""
        places = np.unravel_index(index, self._lengths) if self._order else ()
        return tuple(int(places[self._order.index(axis)]) for axis in range(len(places)))

    def index_of(self, place: Sequence[int]) -> int:
        """Convert coordinates along the array's leading axes to a page's index in the stack."""
        places = [place[axis] for axis in self._order]
        return int(np.ravel_multi_index(places, self._lengths)) if places else 0

    def stack(self, max_pixels: int) -> Stack:
        """Return the full-resolution level as a stack, whose pages are decoded on demand."""
        array, count = self.array, math.prod(self._lengths)
        check_size(array.shape[-1], array.shape[-2], max_pixels)
        chunk_bytes = math.prod(array.shards or array.chunks) * array.dtype.itemsize
        if not 0 < count <= MOST_PAGES or chunk_bytes > MOST_CHUNK_BYTES:
            raise Unfit(f"its shape of {array.shape} in chunks of {array.chunks} cannot be right")
        if array.dtype.kind not in "uif":
            raise NotImplementedError(f"its samples are of type {array.dtype}")
        axes = {
            self.names[axis]: array.shape[axis] for axis in self._order if array.shape[axis] > 1
        }
        channels = self.attributes.get("omero", {}).get("channels", [])
        names = tuple(str(channel.get("label") or "") for channel in channels)
        metadata = Metadata(
            spacing=self._spacing(),
            channel_names=names if any(names) else (),
            native={ZARR_METADATA: None},
        )

        # Pages alternate between the channels, and each of those may have slabs of its own.
        @functools.lru_cache(int(axes.get("c", 1)) + 2)
        def slab(corner: tuple[int, ...]) -> Slab:
            sides = zip(corner, array.chunks, array.shape, strict=False)
            leading = tuple(slice(start, min(start + side, end)) for start, side, end in sides)
            return Slab(array, leading, array.chunks[-2:])

        def page(index: int) -> Page:
            place = self.place_of(index)
            corner = tuple(at - at % side for at, side in zip(place, array.chunks, strict=False))
            return Page.of(SlabPage(slab(corner), place, self.store), metadata=metadata)

        return Stack(Lazy(count, page), axes)

    def _spacing(self) -> Spacing | None:
        steps = np.ones(len(self.axes))
        for owner in self.pyramid["datasets"][0], self.pyramid:
            for each in owner.get("coordinateTransformations", []):
                steps *= each.get("scale", 1)
        sizes = {}
        for name, axis, step in zip(
            [*self.names, "y", "x"], self.axes, steps.tolist(), strict=True
        ):
            unit = (units.seconds if name == "t" else units.metres)(axis.get("unit"))
            sizes[name] = step * (unit or 0)
        return Spacing.stated({name: sizes.get(name) for name in "xyz"}, 1, sizes.get("t"))


def images_of(store: str) -> list[Multiscale]:
    """Open every image in a store, raising `Unfit` if there is none."""
    if not (found := [Multiscale(store, group) for group in find_images(store)]):
        raise Unfit("it is a Zarr store with no OME image in it; name an OME-Zarr image or plate")
    return found


def read_all(store: str, max_pixels: int) -> Stack:
    """Read every image of a store, one after another, as a single stack."""
    stacks = [image.stack(max_pixels) for image in images_of(store)]
    if len(stacks) == 1:
        return stacks[0]
    starts = [0, *itertools.accumulate(map(len, stacks))]

    def page(index: int) -> Page:
        image = bisect.bisect(starts, index) - 1
        return stacks[image][index - starts[image]]

    are_alike = all(each.axes == stacks[0].axes for each in stacks)
    axes = {"image": len(stacks), **stacks[0].axes} if are_alike else {"image": starts[-1]}
    return Stack(Lazy(starts[-1], page), axes)
