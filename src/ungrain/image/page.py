"""A page: one picture of a file, with all that the file says about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field, replace
from typing import Any, Literal

import numpy as np

from ungrain.image import holes
from ungrain.image.depth import Depth, Peak, Scale, choose_scale
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array, InMemory, Raster

Model = Literal["grey", "rgb", "cmyk", "bands"]
Unit = Literal["inch", "cm", "none"]
LUMA = (0.299, 0.587, 0.114)
"""The weights of red, green and blue in luma (BT.601)."""


@frozen
class Resolution:
    """Pixels per `unit`, across and down. With the unit "none", only their ratio has a meaning."""

    x: float
    y: float
    unit: Unit

    @classmethod
    def stated(cls, x: float, y: float, unit: Unit) -> Resolution | None:
        """Build a resolution from a file's numbers, or return None if they carry no information.

        They carry none unless they are positive and finite, nor if they are 1 and 1 with no unit.
        """
        usable = 0 < x < math.inf and 0 < y < math.inf and (unit != "none" or (x, y) != (1, 1))
        return cls(x, y, unit) if usable else None

    def per(self, unit: Literal["inch", "metre"]) -> tuple[float, float]:
        """Pixels per `unit`, or the bare numbers if this resolution has no unit."""
        if self.unit == "none":
            return self.x, self.y
        centimetres = {"inch": 2.54, "cm": 1, "metre": 100}
        factor = centimetres[unit] / centimetres[self.unit]
        return self.x * factor, self.y * factor

    def per_metre(self) -> tuple[int, int] | None:
        """Whole pixels per metre, across and down, as PNG and BMP store them in 31 bits.

        Returns None if there is no unit, or if a number is too large or rounds by 1% or more.
        """
        x, y = self.per("metre")
        fits = all(value < 2**31 - 1 and abs(round(value) / value - 1) < 0.01 for value in (x, y))
        return (round(x), round(y)) if fits and self.unit != "none" else None

    def aspect(self, largest: int) -> tuple[int, int]:
        """Whole numbers up to `largest`, in the ratio of x to y."""
        from fractions import Fraction

        if self.unit == "none" and all(v <= largest and v == round(v) for v in (self.x, self.y)):
            return round(self.x), round(self.y)
        ratio = Fraction(min(self.x, self.y) / max(self.x, self.y)).limit_denominator(largest)
        small, large = max(ratio.numerator, 1), ratio.denominator
        return (small, large) if self.x < self.y else (large, small)


@frozen
class Spacing:
    """How far apart a stack's samples are. An axis that is left out has no known spacing."""

    metres: dict[str, float]
    """The spacing by axis: "x" is across a page, "y" down it, and "z" in depth between pages."""
    seconds: float | None = None
    """The interval between successive time points."""

    @classmethod
    def stated(
        cls, sizes: Mapping[str, float | None], unit: float | None, seconds: float | None = None
    ) -> Spacing | None:
        """Build a spacing from a file's `sizes` by axis, where one unit of size is `unit` metres.

        Values that are not positive and finite are dropped. Returns None if none is left.
        """
        metres = {k: x * unit for k, x in sizes.items() if unit and x and 0 < x < math.inf}
        seconds = seconds if seconds and 0 < seconds < math.inf else None
        return cls(metres, seconds) if metres or seconds else None

    def in_units(self, unit: float) -> dict[str, float]:
        """The spacing by axis in units of `unit` metres, to 7 digits to hide rounding error."""
        return {axis: float(f"{size / unit:.7g}") for axis, size in self.metres.items()}


@frozen
class Metadata:
    """What a file says about a page beyond its samples."""

    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    orientation: int = 1
    resolution: Resolution | None = None
    text: tuple[tuple[str, str], ...] = ()
    timing: tuple[float, int] | None = None
    """An animation frame's duration in milliseconds, and the animation's number of loops."""
    cicp: tuple[int, int] | None = None
    """The ITU-T H.273 codes of the colour primaries and the transfer curve; None for sRGB."""
    spacing: Spacing | None = None
    channel_names: tuple[str, ...] = ()
    """The file's own names for the channels of the stack that this page is in."""
    native: dict[str, Any] = field(default_factory=dict)
    """Metadata that only the source's format can hold. Each key starts with that format's name."""
    layout: dict[str, Any] = field(default_factory=dict)
    """Notes on how the source stored its samples.

    A writer follows them where it can. Ignoring one does not count as a loss of metadata.
    """
    unreadable: tuple[str, ...] = ()
    """Descriptions of the parts of the source file that no output will have."""
    remarks: tuple[str, ...] = ()
    """Messages for the user about how the file was read."""

    def native_to(self, format: str) -> dict[str, Any]:
        """The entries of `native` that belong to the file format with this name."""
        return {name: kept for name, kept in self.native.items() if name.startswith(f"{format} ")}


@frozen
class Page:
    """A raster, what its channels mean, and its metadata."""

    raster: Raster
    model: Model = "grey"
    alpha: bool = False
    maxval: int | None = None
    metadata: Metadata = field(default_factory=Metadata)
    nodata: float | None = None
    """The value that the file declares to mean no measurement."""

    @classmethod
    def of(cls, pixels: Raster | Array, **fields: Any) -> Page:
        """Make a page from pixels, taking the meaning of the channels from their number.

        One to four channels are grey or RGB, then alpha; more are bands. `fields` override that.
        """
        raster = pixels if isinstance(pixels, Raster) else InMemory(pixels)
        model = "grey" if raster.channels < 3 else "rgb" if raster.channels < 5 else "bands"
        return cls(raster, **{"model": model, "alpha": raster.channels in (2, 4), **fields})

    @property
    def depth(self) -> Depth:
        return Depth(self.raster.dtype, self.maxval)

    @property
    def colours(self) -> int:
        """The number of channels to filter. Alpha, and any channel after it, is only copied."""
        if not self.alpha:
            return self.raster.channels
        return {"grey": 1, "rgb": 3, "cmyk": 4}.get(self.model, self.raster.channels - 1)

    @property
    def size(self) -> str:
        return f"{self.raster.width}×{self.raster.height}"

    @property
    def form(self) -> str:
        """The page's size, depth and channels in words, such as "640×480 8-bit rgb"."""
        channels = f"with {self.colours} channels" if self.model == "bands" else self.model
        return f"{self.size} {self.depth} {channels}"

    @property
    def is_undeveloped(self) -> bool:
        """Whether the page is only a rendering of a camera's raw samples, which it carries too."""
        return "sensor" in self.metadata.layout

    @property
    def may_have_holes(self) -> bool:
        return self.alpha or self.depth.is_float or self.nodata is not None

    def missing(self, pixels: Array) -> Array:
        """Mark the colour samples in `pixels`, a rectangle of this page, that hold no value.

        Returns rows × columns × colour channels, true at NaN, infinity and no-data values.
        """
        return holes.missing(pixels[:, :, : self.colours], self.nodata)

    def holes(self, pixels: Array) -> Array:
        """Mark the colour samples in `pixels` that hold no value or are fully transparent.

        `pixels` is a rectangle of this page. Returns rows × columns × colour channels of booleans.
        """
        if not self.alpha:
            return self.missing(pixels)
        # Premultiplied colour is added to the background, so it shows under zero alpha too.
        first = 0 if self.metadata.layout.get("premultiplied") else self.colours
        hidden = (pixels[:, :, first : self.colours + 1] == 0).all(axis=2, keepdims=True)
        return self.missing(pixels) | hidden

    def with_raster(self, raster: Raster, depth: Depth) -> Page:
        """Copy this page with a new raster, whose samples `assemble` has made at `depth`.

        The maxval and the no-data value are updated to suit that depth.
        """
        page = replace(self, raster=raster, maxval=depth.maxval, nodata=self._nodata_at(depth))
        # Floats are assumed to be linear light, so note when they come from sRGB integers.
        ordinary = not self.depth.is_float and (self.depth.bits <= 8 or self.model == "rgb")
        return page.noting(srgb=True) if ordinary and depth.is_float else page

    def _nodata_at(self, depth: Depth) -> float | None:
        """The no-data value to use once the page is converted to `depth`, or None if it has none.

        It is kept at the same depth and from floats to floats. Otherwise it becomes NaN for floats,
        and an end of the range for integers.
        """
        if self.nodata is None or depth == self.depth or (depth.is_float and self.depth.is_float):
            return self.nodata
        if depth.is_float:
            return math.nan
        return depth.limits[not self.depth.is_float and self.nodata == self.depth.limits[1]]

    def noting(self, *lost: str, **layout: Any) -> Page:
        """Copy this page, adding `lost` to its metadata's `unreadable` and `layout` to `layout`."""
        old = self.metadata
        metadata = replace(old, unreadable=(*old.unreadable, *lost), layout=old.layout | layout)
        return replace(self, metadata=metadata)

    def with_pixels(self, pixels: Array) -> Page:
        return replace(self, raster=InMemory(pixels))

    def loaded(self) -> Page:
        """Return this page with all its samples read, so that it no longer computes them."""
        return self if self.raster.stays_as_it_is else self.with_pixels(self.raster.whole())

    def assemble(self, colours: Array, original: Array | None, depth: Depth, scale: Scale) -> Array:
        """Build a rectangle's stored samples at `depth` from new `colours` and the original alpha.

        `colours` is rows × columns × channels in this page's units. `original` is the same
        rectangle as stored, which supplies alpha, any later channels and the places of no-data; it
        may be None if there are none. `scale` is the black and white of `colours`. A change of
        depth maps them to its own, unless it is from floats to floats.
        """
        same = depth == self.depth
        unscaled = same or (depth.is_float and self.depth.is_float)
        stored = depth.quantise(colours) if unscaled else depth.store(colours, scale)
        if (nodata := self._nodata_at(depth)) is not None:
            absent = False if original is None else self.missing(original)
            stored = holes.avoiding(stored, nodata, depth.limits[1], absent)
            if not unscaled:
                stored = np.where(absent, depth.dtype.type(nodata), stored)
        if original is None or not self.alpha:
            return stored
        carried, opacity = original[:, :, self.colours :], Scale(0, self.depth.limits[1])
        return np.dstack([stored, carried if same else depth.store(carried, opacity)])

    def at_depth(self, depth: Depth, scale: Scale) -> Page:
        """Convert this page to `depth` as it is read. `scale` is its present black and white."""
        if depth == self.depth:
            return self
        raster = self.raster.map(lambda x: self.assemble(x[:, :, : self.colours], x, depth, scale))
        return self.with_raster(raster, depth)

    def upright(self) -> Page:
        """This page with its EXIF orientation applied to the pixels."""
        orientation, resolution = self.metadata.orientation, self.metadata.resolution
        if orientation == 1:
            return self
        if orientation >= 5:
            resolution = resolution and Resolution(resolution.y, resolution.x, resolution.unit)
        layout = self.metadata.layout | {"turned": True}
        metadata = replace(self.metadata, orientation=1, resolution=resolution, layout=layout)
        pixels = turned(self.raster.whole(), orientation)
        return replace(self, raster=InMemory(pixels), metadata=metadata)

    def stored_like(self, other: Page) -> Page:
        """Turn the stored pixels to `other`'s EXIF orientation. The page still looks the same."""
        orientation = other.metadata.orientation
        if orientation == self.metadata.orientation:
            return self
        # Every orientation undoes itself, but for the two quarter turns, which undo each other.
        back = {6: 8, 8: 6}.get(orientation, orientation)
        page = self.with_pixels(turned(self.upright().raster.whole(), back))
        return replace(page, metadata=replace(self.metadata, orientation=orientation))

    def with_colours(self, change: Callable[[Array, Array], Array]) -> Page:
        """Copy this page with its colours replaced by `change(colours, opacity)` as they are read.

        Opacity runs from 0 to 1. The result is rounded to the page's depth. Alpha and missing
        samples stay as they are.
        """

        def convert(pixels: Array) -> Array:
            colour, carried = np.split(pixels, [self.colours], axis=2)
            with np.errstate(invalid="ignore"):
                new = self.depth.quantise(change(colour, carried[:, :, :1] / self.depth.limits[1]))
            return np.dstack([np.where(self.missing(pixels), colour, new), carried])

        return replace(self, raster=self.raster.map(convert))

    def inverted(self) -> Page:
        """Return the negative of this page. The no-data value is inverted too."""
        ends = sum(self.depth.limits)
        page = replace(self, nodata=None).with_colours(lambda colour, _: ends - colour)
        page = page.noting(inverted=not self.metadata.layout.get("inverted"))
        return replace(page, nodata=None if self.nodata is None else ends - self.nodata)

    def as_rgb(self) -> Page:
        """Convert a grey or CMYK page to RGB, and drop its ICC profile. Others are unchanged."""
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


def turned(pixels: Array, orientation: int) -> Array:
    """Rotate and flip stored pixels to how they are displayed under an EXIF orientation (1–8)."""
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return (pixels.swapaxes(0, 1) if orientation >= 5 else pixels)[::down, ::across]


def extent(pages: Iterable[Page]) -> tuple[float, float]:
    """The minimum and maximum of the pages' colour samples, ignoring missing ones; else (0, 0)."""
    low, high = np.inf, -np.inf
    for page in pages:
        for band in page.raster.bands():
            samples = band[:, :, : page.colours]
            if page.may_have_holes:
                samples = samples[~page.missing(band)]
            if samples.size:
                low, high = min(low, float(samples.min())), max(high, float(samples.max()))
    return (low, high) if low <= high else (0.0, 0.0)


def scale_of(pages: Iterable[Page], peak: Peak = None) -> Scale:
    """Choose one black and white for all the pages that share the first page's depth."""
    depth = next(iter(pages)).depth
    alike = (page for page in pages if page.depth == depth)
    return choose_scale(depth, peak, lambda: extent(alike))
