"""A network that measures the noise for itself: for real pictures of any kind."""

from typing import Annotated, Literal

from ungrain.blind.kinds import Overrides
from ungrain.blind.model import model_of, shipped_model
from ungrain.blind.pipeline import denoise
from ungrain.network.runtime import shipped
from ungrain.specs.declarations import Param
from ungrain.specs.parameters import NeighboursOrAutoKey, StrengthKey, page_radius
from ungrain.specs.registry import composed_filter
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.specs.view import Transform
from ungrain.specs.weights import Weights


def _override(help: str) -> Param:
    """Describe a key that overrides a property of the data which is otherwise detected."""
    return Param(f"{help} Found unless given.", quiet=True)


PaddingKey = Annotated[
    Literal["skip", "include"] | None,
    _override("Whether to skip bars and margins of one value, as being no picture."),
]
MosaicKey = Annotated[
    Literal["yes", "no"] | None, _override("Whether it is a raw 2×2 mosaic of colours.")
]
RangeKey = Annotated[
    Transform | None,
    _override("The curve to clean through: root suits photons, and log HDR and radar."),
]
ColourKey = Annotated[
    Literal["joint", "apart"] | None,
    _override("Whether three channels show one scene, or unrelated things such as stains."),
]
GrainKey = Annotated[
    float,
    Param(
        "The share of the brightness noise to leave. Colour is cleaned fully.", (0, 1), quiet=True
    ),
]
FluxKey = Annotated[
    Literal["free", "keep"],
    Param(
        "With keep, stars and spots keep their total light, and some coarse noise stays.",
        quiet=True,
    ),
]
SpotsKey = Annotated[
    Literal["keep", "remove"],
    Param(
        "Small marks that could be scene, such as stars, stay unless remove says they are defects.",
        quiet=True,
    ),
]


@composed_filter(models=shipped("blind"), needs_rgb=True, pages=page_radius)
def blind(
    survey: Survey,
    strength: StrengthKey = 1.0,
    neighbours: NeighboursOrAutoKey = 0,
    padding: PaddingKey = None,
    mosaic: MosaicKey = None,
    range: RangeKey = None,
    colour: ColourKey = None,
    grain: GrainKey = 0.0,
    flux: FluxKey = "free",
    spots: SpotsKey = "keep",
) -> LazyPlanes:
    """A network that measures the noise for itself, by place and channel, and removes it.

    It knows the noise of phones, cameras, film, microscopes, scanners and renderers, and the
    artefacts of JPEG. Under heavy noise it flattens fine random texture such as grass. Like auto,
    it may improve between releases.
    """
    model, overrides = shipped_model(spots), Overrides(padding, mosaic, range, colour)
    return denoise(survey, model, overrides, strength, neighbours, grain, flux == "keep")


@composed_filter(
    models=lambda values: [values.coefficients.label],
    needs_rgb=True,
    pages=page_radius,
)
def fine_tuned(
    survey: Survey,
    steps: Annotated[int, Param("How long to train at most.", (1, 100_000), quiet=True)] = 800,
    strength: StrengthKey = 1.0,
    neighbours: NeighboursOrAutoKey = 0,
    padding: PaddingKey = None,
    mosaic: MosaicKey = None,
    range: RangeKey = None,
    colour: ColourKey = None,
    grain: GrainKey = 0.0,
    flux: FluxKey = "free",
    coefficients: Annotated[Weights | None, Param("The model that `tune` trained.")] = None,
) -> LazyPlanes:
    """The network of blind, trained further on the pictures of one instrument.

    It learns from clean references, from second noisy shots (Noise2Noise: Lehtinen et al., 2018),
    or from the neighbouring pages of a stack. Only the training needs PyTorch.
    """
    assert coefficients
    model, overrides = model_of(coefficients), Overrides(padding, mosaic, range, colour)
    return denoise(survey, model, overrides, strength, neighbours, grain, flux == "keep")
