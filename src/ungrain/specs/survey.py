"""What a filter may ask about the whole image before it runs. The engine answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol, TypeVar

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.view import View

T = TypeVar("T")
Tile = tuple[slice, slice]


@frozen
class NoiseProfile:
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
    """Whether the samples at black and white are the impulses, and hardly any others."""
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
        counts = f" ({self.sigma * self.level:.3g} in its own units)" * (self.level != 1)
        spikes = f" with impulses in {hit}" * bool(self.impulse_fraction)
        return f"{name} of about {float(f'{self.sigma:.2g}'):g} grey levels{counts}{spikes}"


IMPULSIVE = ("salt-pepper", "impulse")


@frozen
class Plan:
    """What a planning filter returns: the spec to run, and what to tell the user."""

    spec: str
    finding: str = ""
    doubts: tuple[str, ...] = ()
    """Why the result may fall short, a line each."""
    advice: tuple[str, ...] = ()


class Side(Protocol):
    """Planes that are computed as they are read."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def padded(self, rows: slice, columns: slice, margin: int) -> Array:
        """A rectangle and its margin, mirrored where that lies beyond the edges."""


class Survey(Protocol):
    """One page in grey levels, as the filter would get it."""

    @property
    def sigma(self) -> float:
        """A quick estimate of the noise's standard deviation, in grey levels."""

    @property
    def noise(self) -> NoiseProfile:
        """The full estimate."""

    @property
    def extent(self) -> tuple[float, float]:
        """The darkest and the brightest sample."""

    @property
    def quantum(self) -> float:
        """The step between the file's values; 0 for floats."""

    @property
    def level(self) -> float:
        """One grey level, in the file's own units."""

    @property
    def picture(self) -> Side: ...

    @property
    def valid(self) -> Side | None:
        """True where the picture has no hole or padding; None if that is everywhere."""

    def total(self, measure: Callable[[Array], Array], margin: int) -> Array:
        """The sum of `measure` over padded tiles that cover the image."""

    def places(self, most: int, side: int = ..., grid: int = ...) -> list[Tile]:
        """Equal, mostly valid tiles from all over the picture; all of it, if it is that small."""

    def sample(self, most: int, side: int = ...) -> Array:
        """Channels × tiles × rows × columns of such places, half as many of them in colour."""

    def each(self, work: Callable[[slice, slice], T], places: Sequence[Tile]) -> list[T]:
        """`work` on each place, on the engine's threads."""

    def shared(self, question: Hashable, answer: Callable[[], T]) -> T:
        """An answer that is found once, and then stands for all like pages of the stack."""

    def own(self, question: Hashable, answer: Callable[[], T]) -> T:
        """An answer that is found once for this page."""

    def channel(self, index: int) -> Survey: ...

    def seen(self, view: View) -> Survey: ...

    def neighbours(self, count: int) -> list[Survey]:
        """Up to `count` pages before this one and after it, in order."""

    def after(self, spec: str) -> Survey:
        """The survey of what a chain of filters would leave."""

    def guide(self, spec: str) -> Side:
        """The picture through a chain of filters."""

    def derived(
        self,
        function: Callable[..., Array],
        sides: Sequence[Side],
        margin: int,
        grid: int = ...,
        largest_tile: int = ...,
    ) -> Side:
        """Planes shaped like the first of `sides`: `function` of a padded tile of each."""

    def drawn(
        self, draw: Callable[[slice, slice], Array], shape: tuple[int, int, int], kept_in: int = ...
    ) -> Side:
        """Planes whose rectangles `draw` gives; kept, in tiles of the side `kept_in` if any."""


def central(planes: Side, side: int) -> Tile:
    """The square in the middle of these planes, or as much of it as they have."""
    rows, columns = (
        slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in planes.shape[1:]
    )
    return rows, columns
