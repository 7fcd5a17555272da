"""A page: one picture of a file, with all that the file says about it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ungrain.depth import Depth, Peak, Scale, choose_scale
from ungrain.raster import Array, InMemory, Raster, extent

Model = Literal["grey", "rgb", "cmyk", "bands"]
LUMA = (0.299, 0.587, 0.114)


@dataclass(frozen=True)
class Resolution:
    x: float
    y: float
    unit: Literal["inch", "cm", "none"]

    def per(self, unit: Literal["inch", "metre"]) -> tuple[float, float]:
        """Pixels per `unit`, or the bare numbers if this resolution has no unit."""
        if self.unit == "none":
            return self.x, self.y
        centimetres = {"inch": 2.54, "cm": 1, "metre": 100}
        factor = centimetres[unit] / centimetres[self.unit]
        return self.x * factor, self.y * factor


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    orientation: int = 1
    resolution: Resolution | None = None
    text: tuple[tuple[str, str], ...] = ()
    timing: tuple[float, int] | None = None
    """For a frame of an animation: its milliseconds on show, and the number of loops."""
    native: dict[str, Any] = field(default_factory=dict)
    """What only the source's format can hold, by a name that starts with that format's."""
    layout: dict[str, Any] = field(default_factory=dict)
    """How the source stored its samples: followed where possible, and no loss where not."""
    unreadable: tuple[str, ...] = ()
    """Parts of the source that no output will have."""


@dataclass(frozen=True)
class Page:
    raster: Raster
    model: Model = "grey"
    alpha: bool = False
    maxval: int | None = None
    metadata: Metadata = field(default_factory=Metadata)

    @classmethod
    def of(cls, pixels: Raster | Array, **fields: Any) -> Page:
        """A page whose channels have their usual meaning: grey or RGB, then alpha."""
        raster = pixels if isinstance(pixels, Raster) else InMemory(pixels)
        model = "grey" if raster.channels < 3 else "rgb" if raster.channels < 5 else "bands"
        return cls(raster, **{"model": model, "alpha": raster.channels in (2, 4), **fields})

    @property
    def depth(self) -> Depth:
        return Depth(self.raster.dtype, self.maxval)

    @property
    def colours(self) -> int:
        """How many channels are filtered. Alpha, and any channel after it, is carried."""
        if not self.alpha:
            return self.raster.channels
        return {"grey": 1, "rgb": 3, "cmyk": 4}.get(self.model, self.raster.channels - 1)

    @property
    def size(self) -> str:
        return f"{self.raster.width}×{self.raster.height}"

    def with_pixels(self, pixels: Array) -> Page:
        return replace(self, raster=InMemory(pixels))

    def loaded(self) -> Page:
        return self.with_pixels(self.raster.whole())

    def assemble(self, colours: Array, original: Array | None, depth: Depth, scale: Scale) -> Array:
        """New colours, in this page's units, with the channels carried from `original`, at `depth`.

        `scale` is the colours' black and white, which a change of depth maps to its own.
        """
        same = depth == self.depth
        stored = depth.quantise(colours) if same else depth.store(colours, scale)
        if original is None or not self.alpha:
            return stored
        carried = original[:, :, self.colours :]
        return np.dstack([stored, carried if same else depth.store(carried, self.depth.scale)])

    def at_depth(self, depth: Depth, scale: Scale) -> Page:
        if depth == self.depth:
            return self
        raster = self.raster.map(lambda x: self.assemble(x[:, :, : self.colours], x, depth, scale))
        return replace(self, raster=raster, maxval=depth.maxval)

    def upright(self) -> Page:
        """This page with its EXIF orientation applied to the pixels."""
        orientation, resolution = self.metadata.orientation, self.metadata.resolution
        if orientation == 1:
            return self
        pixels = self.raster.whole()
        if orientation >= 5:
            pixels = pixels.swapaxes(0, 1)
            resolution = resolution and Resolution(resolution.y, resolution.x, resolution.unit)
        down = -1 if orientation in (3, 4, 7, 8) else 1
        across = -1 if orientation in (2, 3, 6, 7) else 1
        metadata = replace(self.metadata, orientation=1, resolution=resolution)
        return replace(self, raster=InMemory(pixels[::down, ::across]), metadata=metadata)

    def as_rgb(self) -> Page:
        """A grey or CMYK page in RGB, without its profile, which no longer applies."""
        if self.model not in ("grey", "cmyk"):
            return self
        white = self.depth.limits[1]

        def convert(pixels: Array) -> Array:
            if self.model == "grey":
                return np.dstack([pixels[:, :, :1].repeat(3, axis=2), pixels[:, :, 1:]])
            paper = white - pixels[:, :, :4].astype(np.float64)
            rgb = self.depth.quantise(paper[:, :, :3] * paper[:, :, 3:] / white)
            return np.dstack([rgb, pixels[:, :, 4:]])

        metadata = replace(self.metadata, icc=None)
        return replace(self, raster=self.raster.map(convert), model="rgb", metadata=metadata)


def pages_extent(pages: Iterable[Page]) -> tuple[float, float]:
    lows, highs = zip(*(extent(page.raster, page.colours) for page in pages), strict=True)
    return min(lows), max(highs)


def scale_of(pages: Iterable[Page], peak: Peak = None) -> Scale:
    """One scale for all the pages of a file that share its first page's depth."""
    depth = next(iter(pages)).depth
    alike = (page for page in pages if page.depth == depth)
    return choose_scale(depth, peak, lambda: pages_extent(alike))
