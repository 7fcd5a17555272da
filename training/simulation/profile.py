"""The settings of one kind of training picture, as a recipe's `[[mixture]]` table gives them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from training.simulation.encodings import COMMON_CODECS

Range = tuple[float, float]


@dataclass(frozen=True)
class Profile:
    """One kind of training picture: its scenes, its noise, and what happens to it afterwards.

    A mapping gives relative shares, unless it says otherwise. Strengths are in grey levels.
    """

    name: str
    share: float
    """How often this profile is drawn, relative to the others."""
    colour: float
    """The probability that the picture is in colour."""
    scenes: Mapping[str, float]
    """The kinds of clean scene. A recipe names one of its `[scenes]` groups here."""
    sources: Mapping[str, float]
    """Where the noise starts: names from `sources.SOURCES`, or `pair` for a real noisy picture."""
    sigma: Sequence[float] = (1, 1)
    """Knots for the noise's strength, which is as likely between any two neighbouring ones."""
    stages: Mapping[str, float] = field(default_factory=dict)
    """The probability of each of `stages.STAGES`. Several may act on one picture."""
    one_of: Mapping[str, float] = field(default_factory=dict)
    """The probabilities of stages that exclude each other. They may add up to less than 1."""
    tries: int = 2
    """The scene is the most detailed of up to this many crops."""
    soft: float = 0
    """The probability that the scene is enlarged, as when pixels are finer than the lens."""
    dim: float = 0
    """The probability that the scene is darkened, by a factor within `exposure`."""
    exposure: Range = (0.15, 0.9)
    pedestal: float = 0
    """The most that black is raised by."""
    mosaic: float = 0
    """The probability that the channels are three of the four planes of a Bayer CFA."""
    glowing: float = 0
    """The probability that the scene is made to look like fluorescence."""
    ground: float = 0.04
    """The probability that much of the scene is a plain background, as noisy as the rest."""
    own_grain: float = 0
    """The probability that the clean target has faint grain of its own, which is to stay."""
    mottle: float = 0
    """The probability of faint, coarse texture in the clean target, as soft optics show it."""
    marked: float = 0
    """The probability that the clean target has some of `marks.MARKS`, which are to stay."""
    codec: float = 0
    """The probability that the picture is saved by one of `codecs`, within `quality`."""
    codecs: Mapping[str, float] = field(default_factory=COMMON_CODECS.copy)
    quality: Range = (60, 98)
    resaved: float = 0.12
    """The probability that after the codec it is resized or saved again, as on the web."""
    deep: float = 0.1
    """The probability of stretched deep data, which is not rounded and may lie far beyond white."""
    stabilised: float = 0
    """The probability that deep data is stretched by the very transform that `blind` chooses."""
    empty: float = 0.06
    """The probability that part of the picture is one noiseless value, as bars and masks are."""
    point_weight: float = 1
    """How much more the loss counts an error on a small bright point, such as a star."""
    removing_spots: float = 0
    """A further share of this profile for `spots=remove`, where marks are added as noise."""
