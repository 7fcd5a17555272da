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
    """The shares of the kinds of clean scene. A recipe names one of its `[scenes]` groups here."""
    sources: Mapping[str, float]
    """The shares of the noise's sources: names in `SOURCES`, or `pair` for a real noisy picture."""
    sigma: Sequence[float] = (1, 1)
    """The knots of the distribution of the noise's RMS.

    Each interval between neighbouring knots is equally likely, and is log-uniform within.
    """
    stages: Mapping[str, float] = field(default_factory=dict)
    """The probability of each of `stages.STAGES`. Several may act on one picture."""
    one_of: Mapping[str, float] = field(default_factory=dict)
    """The probabilities of stages that exclude each other. They may add up to less than 1."""
    tries: int = 2
    """The most random crops that are drawn for one scene. The most detailed is used."""
    soft: float = 0
    """The probability that the scene is enlarged, as when pixels are finer than the lens."""
    dim: float = 0
    """The probability that the scene is darkened, by a factor within `exposure`."""
    exposure: Range = (0.15, 0.9)
    pedestal: float = 0
    """The largest random offset that is added to the scene, which raises its black level."""
    mosaic: float = 0
    """The probability that the channels are three of the four planes of a Bayer CFA."""
    glowing: float = 0
    """The probability that the scene is made to look like fluorescence."""
    ground: float = 0.04
    """The probability that much of the scene is a plain background, as noisy as the rest."""
    own_grain: float = 0
    """The probability of adding faint grain to the clean target, so that the model keeps it."""
    mottle: float = 0
    """The probability of blurring the clean target and adding faint, coarse texture to it.

    Soft optics show such texture, and the model learns to keep it.
    """
    marked: float = 0
    """The probability of painting one of `MARKS` on the clean target, for the model to keep."""
    codec: float = 0
    """The probability that an 8-bit picture is compressed by one of `codecs`, within `quality`."""
    codecs: Mapping[str, float] = field(default_factory=COMMON_CODECS.copy)
    quality: Range = (60, 98)
    resaved: float = 0.12
    """The probability that a compressed picture is then resized or saved again, as on the web."""
    deep: float = 0.1
    """The probability of imitating data of more than 8 bits, as `blind` stretches it.

    Such a picture is not rounded, and may reach far beyond white.
    """
    stabilised: float = 0
    """The probability that deep data is stretched by the very transform that `blind` chooses."""
    empty: float = 0.06
    """The probability that part of the picture is one noiseless value, as bars and masks are."""
    point_weight: float = 1
    """The loss's weight for errors on small bright points, such as stars, relative to the rest."""
    removing_spots: float = 0
    """This profile's share of examples for `spots=remove`, which is in addition to `share`.

    In those examples, marks are added as noise.
    """
