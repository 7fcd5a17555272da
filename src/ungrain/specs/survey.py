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
    """How far the noise moves a sample, impulses included."""
    correlated: bool = False
    variance: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """a, b and c of the variance a + b·x + c·x² at x grey levels above black."""
    black: float = 0.0
    white: float = 255.0
    """The ends of the range that the data uses, which may be a small part of the file's."""
    reliable: bool = True
    marked: bool = False
    """Whether black and white mark the impulses well enough for `repair` to gain."""
    level: float = 1.0
    """One grey level, in the file's own units."""

    @property
    def step(self) -> float:
        """The smallest step that shows, in grey levels.

        Data in a narrow range is looked at with its contrast stretched, often on the dim parts.
        """
        share = (self.white - self.black) / 255
        return share if share > 0.4 else share / 6

    @property
    def surely_gaussian(self) -> bool:
        return self.kind == "gaussian" and self.reliable and not self.correlated

    @property
    def hint(self) -> float:
        """The strength to tell a network. Grain also has power at scales too wide to measure."""
        return float(f"{self.rms * (1.25 if self.correlated else 1):.4g}")

    def describe(self) -> str:
        """In plain words."""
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
    """So many grey levels, of which one is `level` in the file's own units. Those come first."""
    own, grey = (f"{float(f'{x:.2g}'):g}" for x in (levels * level, levels))
    return f"{grey} grey levels" if level == 1 else f"{own} in its own units ({grey} of 255)"


IMPULSIVE = ("salt-pepper", "impulse")


class LazyPlanes(Protocol):
    """Channels × rows × columns that are computed as they are read."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def padded(self, rows: slice, columns: slice, margin: int) -> Array:
        """A rectangle and its margin, mirrored where that lies beyond the edges."""


class Sampler(Protocol):
    """Reads parts of the picture, on the engine's threads."""

    jobs: int
    """How many threads the engine may use."""

    def places(self, most: int, side: int = ..., grid: int = ..., valid: float = ...) -> list[Tile]:
        """Equal tiles from all over the picture, or all of it, with over this share `valid`."""

    def tiles(self, most: int, side: int = ...) -> Array:
        """Channels × tiles × rows × columns of such places, half as many of them in colour."""

    def each(self, work: Callable[[slice, slice], T], places: Sequence[Tile]) -> list[T]:
        """`work` on each place."""

    def total(self, measure: Callable[[Array], Array], margin: int) -> Array:
        """The sum of `measure` over padded tiles that cover the picture."""


class Cache(Protocol):
    """Computes each value once."""

    def for_page(self, key: Hashable, compute: Callable[[], T]) -> T: ...

    def for_group(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Once for all the pages of a stack that are alike, so that a film does not flicker."""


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
        """Shaped like the first of `inputs`: `function` of a padded tile of each."""

    def computed(
        self,
        read: Callable[[slice, slice], Array],
        shape: tuple[int, int, int],
        cached_in: int = ...,
        step: int = ...,
    ) -> LazyPlanes:
        """Whose rectangles `read` gives; cached, in tiles of the side `cached_in`, if that is set.

        As an input of `filtered`, each of its values stands for `step` × `step` pixels.
        """

    def cached(self, planes: LazyPlanes) -> LazyPlanes:
        """The same, computed only once however often they are read."""

    def at_once(self, planes: LazyPlanes) -> LazyPlanes:
        """The same planes, computed by a single read of the whole picture."""

    def restored(self, planes: LazyPlanes, view: View) -> LazyPlanes:
        """Planes that were made in a view of the picture, back in its own layout and levels."""


@dataclass
class PageReport:
    """What filters have to tell the user about a page."""

    findings: list[Callable[[], str]] = field(default_factory=list)
    """Each is called once the page has been computed, and names what was found."""
    doubts: list[str] = field(default_factory=list)
    """Warnings, a line each."""


class Survey(Protocol):
    """One page in grey levels, as the filter would get it: its statistics, and related pictures."""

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
        """The full estimate."""

    @property
    def extent(self) -> tuple[float, float]:
        """The darkest and the brightest sample."""

    @property
    def quantum(self) -> float:
        """The step between the file's values; 0 for floats."""

    def channel(self, index: int) -> Survey: ...

    def seen(self, view: View) -> Survey: ...

    def neighbours(self, count: int) -> list[Survey]:
        """Up to `count` pages before this one and after it, in order."""

    def after(self, spec: str) -> Survey:
        """The survey of what a chain of filters would leave."""

    def guide(self, spec: str) -> LazyPlanes:
        """The picture through a chain of filters."""

    @property
    def sampler(self) -> Sampler: ...

    @property
    def cache(self) -> Cache: ...

    @property
    def planes(self) -> PlaneFactory: ...

    @property
    def report(self) -> PageReport: ...


def central(planes: LazyPlanes, side: int) -> Tile:
    """The square in the middle of these planes, or as much of it as they have."""
    rows, columns = (
        slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in planes.shape[1:]
    )
    return rows, columns
