"""What a filter may ask about the whole image before it runs. The engine answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.view import View

T = TypeVar("T")
Tile = tuple[slice, slice]


@frozen
class NoiseDiagnosis:
    """The noise found in an image. Strengths are in grey levels."""

    kind: str = "none"
    sigma: float = 0.0
    """The standard deviation of the noise, impulses apart, before any clipping."""
    impulse_fraction: float = 0.0
    rms: float = 0.0
    """The root mean square error that the noise causes, impulses included."""
    correlated: bool = False
    """Whether neighbouring pixels share their noise, as in grain and compression artefacts."""
    variance: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The coefficients a, b and c of the variance a + b·x + c·x² at x grey levels above black."""
    black: float = 0.0
    white: float = 255.0
    """The ends of the range that the data uses, which may be a small part of the file's."""
    reliable: bool = True
    """Whether the estimate can be trusted. It cannot if the picture is tiny or the model unsure."""
    marked: bool = False
    """Whether the impulses lie at black or white, and are common enough for `repair` to help."""
    level: float = 1.0
    """One grey level, in the file's own units."""

    @property
    def step(self) -> float:
        """The smallest visible difference in value, in grey levels.

        Data in a narrow range is looked at with its contrast stretched, often on the dim parts.
        """
        share = (self.white - self.black) / 255
        return share if share > 0.4 else share / 6

    @property
    def surely_gaussian(self) -> bool:
        return self.kind == "gaussian" and self.reliable and not self.correlated

    @property
    def hint(self) -> float:
        """The sigma to give a non-blind network: `rms`, raised by a quarter for correlated noise.

        Grain also has power at scales too wide to measure.
        """
        return float(f"{self.rms * (1.25 if self.correlated else 1):.4g}")

    def describe(self) -> str:
        """Name the noise and its strength for the user, as in "grain of about 5 grey levels"."""
        hit = f"{self.impulse_fraction:.1%} of the samples"
        if self.kind == "none":
            return "no noise to speak of"
        if self.kind in IMPULSIVE:
            return f"{self.kind} noise in {hit}"
        name = "grain" if self.correlated else f"{self.kind} noise"
        name = "compression artefacts" if self.kind == "compression" else name
        spikes = f" with impulses in {hit}" * bool(self.impulse_fraction)
        return f"{name} of about {in_units(self.sigma, self.level)}{spikes}"


def in_units(levels: float, level: float) -> str:
    """Format a number of grey levels for the user, with the file's own units first if they differ.

    `level` is one grey level in the file's units.
    """
    own, grey = (f"{float(f'{x:.2g}'):g}" for x in (levels * level, levels))
    return f"{grey} grey levels" if level == 1 else f"{own} in its own units ({grey} of 255)"


IMPULSIVE = ("salt-pepper", "impulse")


class LazyPlanes(Protocol):
    """Channels × rows × columns that are computed as they are read."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def padded(self, rows: slice, columns: slice, margin: int) -> Array:
        """Read a rectangle with `margin` pixels more on each side, mirrored beyond the edges."""


class Sampler(Protocol):
    """Reads parts of the picture, on the engine's threads."""

    jobs: int
    """How many threads the engine may use."""

    def places(self, most: int, side: int = ..., grid: int = ..., valid: float = ...) -> list[Tile]:
        """Choose up to `most` equal tiles of up to `side` pixels a side, spread over the picture.

        They start on multiples of `grid`. Only those with more than the share `valid` free of holes
        and padding are taken, if there are any. A small picture is returned whole, as one tile.
        """

    def tiles(self, most: int, side: int = ...) -> Array:
        """Read a sample of tiles from all over the picture, as channels × tiles × rows × columns.

        There are up to `most` of them, or half as many if the picture has several channels.
        """

    def each(self, work: Callable[[slice, slice], T], places: Sequence[Tile]) -> list[T]:
        """Run `work(rows, columns)` on each place, in threads, and return the results in order."""

    def total(self, measure: Callable[[Array], Array], margin: int) -> Array:
        """Sum `measure` over tiles that cover the picture, each padded by `margin`.

        Tiles with many holes or much padding are left out, unless all are like that.
        """


class Cache(Protocol):
    """A store for values that are computed from a picture, so that each is computed once."""

    def for_page(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the value under `key` for this page, calling `compute` only the first time."""

    def for_group(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the value under `key`, computed once for all the pages of a stack that are alike.

        Sharing an estimate in this way keeps a film from flickering.
        """


class PlaneFactory(Protocol):
    """Makes new planes, which the engine tiles as it does the picture."""

    def filtered(
        self,
        function: Callable[..., Array],
        inputs: Sequence[LazyPlanes],
        margin: int = ...,
        grid: int = ...,
        largest_tile: int = ...,
    ) -> LazyPlanes:
        """Make planes, shaped like `inputs[0]`, whose tiles are `function` of a tile of each input.

        `function` gets tiles padded by `margin`, and returns one without it. Tiles start and end on
        multiples of `grid`, and `largest_tile` limits their side.
        """

    def computed(
        self,
        read: Callable[[slice, slice], Array],
        shape: tuple[int, int, int],
        cached_in: int = ...,
        step: int = ...,
    ) -> LazyPlanes:
        """Make planes of `shape` whose rectangles are `read(rows, columns)`.

        If `cached_in` is set, they are computed once, in tiles of about that side, and kept.

        As an input of `filtered`, each of its values stands for `step` × `step` pixels.
        """

    def cached(self, planes: LazyPlanes) -> LazyPlanes:
        """Wrap planes so that each tile is computed only once, however often it is read."""

    def at_once(self, planes: LazyPlanes) -> LazyPlanes:
        """Wrap planes so that they are computed in one piece, when any part is first read."""

    def restored(self, planes: LazyPlanes, view: View) -> LazyPlanes:
        """Convert planes that were made in `view` back to the picture's own layout and levels."""


@dataclass
class PageReport:
    """What filters have to tell the user about a page."""

    findings: list[Callable[[], str]] = field(default_factory=list)
    """Functions that each say what was found. They are called once the page has been computed."""
    doubts: list[str] = field(default_factory=list)
    """Warnings, a line each."""


class Survey(Protocol):
    """A filter's access to a whole page, in grey levels: its statistics, and related pictures."""

    @property
    def picture(self) -> LazyPlanes: ...

    @property
    def valid(self) -> LazyPlanes | None:
        """True where the picture has no hole or padding; None if that is everywhere."""

    @property
    def sigma(self) -> float:
        """A quick estimate of the noise's standard deviation, in grey levels."""

    @property
    def noise(self) -> NoiseDiagnosis:
        """The full diagnosis of the noise's kind and strength. It is slower than `sigma`."""

    @property
    def extent(self) -> tuple[float, float]:
        """The darkest and the brightest sample."""

    @property
    def quantum(self) -> float:
        """The step between the file's integer values, in grey levels; 0 for floats."""

    def channel(self, index: int) -> Survey:
        """The survey of one channel of the picture."""

    def seen(self, view: View) -> Survey:
        """The survey of the picture as `view` transforms it."""

    def neighbours(self, count: int) -> list[Survey]:
        """The surveys of up to `count` pages before this one and as many after it, in order."""

    def after(self, spec: str) -> Survey:
        """The survey of the picture after the filters in `spec` have run on it."""

    def guide(self, spec: str) -> LazyPlanes:
        """The picture after the filters in `spec` have run on it."""

    @property
    def sampler(self) -> Sampler: ...

    @property
    def cache(self) -> Cache: ...

    @property
    def planes(self) -> PlaneFactory: ...

    @property
    def report(self) -> PageReport: ...


def central(planes: LazyPlanes, side: int) -> Tile:
    """The rows and columns of the planes' central square of `side` pixels, clipped to fit."""
    rows, columns = (
        slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in planes.shape[1:]
    )
    return rows, columns
