"""What a filter may ask about the whole image before it runs. The engine answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ungrain.raster import Array


@dataclass(frozen=True)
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

    @property
    def level(self) -> float:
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

    def describe(self, unit: float) -> str:
        """In words. `unit` is one grey level in the image's own counts."""
        if self.kind == "none":
            return "no noise to speak of"
        counts = f" ({self.sigma * unit:.3g} counts)" if unit != 1 else ""
        strengths = [] if self.kind in IMPULSIVE else [f"sigma {self.sigma:.3g}{counts}"]
        if self.impulse_fraction:
            strengths.append(f"{self.impulse_fraction:.1%} of samples hit")
        return f"{'correlated ' * self.correlated}{self.kind} noise, {', '.join(strengths)}"


IMPULSIVE = ("salt-pepper", "impulse")


class Survey(Protocol):
    @property
    def sigma(self) -> float:
        """A quick estimate of the noise's standard deviation, in grey levels."""

    @property
    def noise(self) -> NoiseProfile:
        """The full estimate."""

    @property
    def extent(self) -> tuple[float, float]:
        """The darkest and the brightest sample."""

    def total(self, measure: Callable[[Array], Array], margin: int) -> Array:
        """The sum of `measure` over padded tiles that cover the image."""
