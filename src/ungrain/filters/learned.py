"""Networks that are told the noise: for the best result when you know its strength."""

from typing import Annotated, Literal

import numpy as np

from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE, Network, load, shipped
from ungrain.specs.declarations import Param, Span, Values
from ungrain.specs.parameters import LEVEL_BOUNDS, StrengthKey
from ungrain.specs.registry import image_filter
from ungrain.windows import blur, decorrelate, inner, varies

LEARNED_MARGIN, LEARNED_GRID = 33, 4
"""The networks' own margin and grid, and a pixel more of margin for their input's blur."""
ANY_LEVEL = (-1e30, 1e30)
LEAST_DIVISOR = 8.0
"""The least divisor of a network's detail input, in grey levels.

Detail is divided by sigma, and without this floor edges would swamp the layers.
"""
WEAKEST_TRAINED, MOST_BOOST = 10.0, 12.0

TotalSigma = Annotated[
    float,
    Param(
        "The noise's standard deviation, impulses included; higher smooths more.",
        LEVEL_BOUNDS,
        Span(0.5, 100),
        levels=True,
        estimate=lambda survey, _: survey.noise.hint,
    ),
]
Black = Annotated[
    float, Param("The low end of the range in use.", ANY_LEVEL, estimate=lambda s, _: s.noise.black)
]
White = Annotated[
    float,
    Param("The high end of the range in use.", ANY_LEVEL, estimate=lambda s, _: s.noise.white),
]


def check_range(values: Values) -> str | None:
    if None not in (values.black, values.white) and values.black >= values.white:
        return "black must be below white"
    return None


def clipped_samples(image: Array) -> Array:
    """Mark where noise may have been clipped: 1 at white, −1 at black and 0 elsewhere."""
    return (image == LEVELS).astype(np.float32) - (image == 0)


def network_inputs(
    image: Array, sigma: float, gaussian: bool, boost: float = 1, clipped: Array | None = None
) -> tuple[dict[str, Array], float]:
    """Build a network's named inputs; also return the grey levels in one unit of its output.

    `image` is channels × rows × columns in grey levels, and loses a pixel on each side. `gaussian`
    says that the noise is surely Gaussian. `boost` amplifies the detail and sigma by that factor.
    Training calls this too.
    """
    sigma *= boost
    scale, smooth = (sigma**2 + LEAST_DIVISOR**2) ** 0.5, blur(image)
    hints = np.array([np.log(scale / 25), 2 * sigma / scale - 1.5, gaussian - 0.5], np.float32)
    clipped = clipped_samples(image) if clipped is None else clipped
    planes = {
        "detail": decorrelate(inner(image, 1) - smooth) * (boost / scale),
        "context": np.concatenate([smooth / 128 - 1, inner(clipped, 1)]),
        "hints": hints[:, None, None],
    }
    return planes, scale / boost


def predicted_noise(network: Network, planes: dict[str, Array], unit: float) -> Array:
    """Run a network on the results of `network_inputs`, and return the noise in grey levels."""
    return decorrelate(network(planes), inverse=True) * unit


@image_filter(
    margin=LEARNED_MARGIN,
    grid=LEARNED_GRID,
    largest_tile=NETWORK_TILE,
    joint=True,
    models=shipped("grey", "colour"),
    check=check_range,
    pass_search=(),
)
def learned(
    x: Array,
    sigma: TotalSigma,
    noise: Annotated[
        Literal["gaussian", "any"],
        Param(
            "With gaussian it trusts sigma; with any it takes sigma as a hint.",
            estimate=lambda survey, _: "gaussian" if survey.noise.surely_gaussian else "any",
        ),
    ],
    black: Black,
    white: White,
    limit: Annotated[
        float | None, Param("The most that any sample may move; none by default.", LEVEL_BOUNDS)
    ] = None,
    strength: StrengthKey = 1.0,
) -> Array:
    """A small convolutional network, trained on many kinds of noise.

    One network is for grey and one for colour. Under heavy noise it flattens fine random texture
    such as grass. Samples beyond black and white keep their excess.
    """
    gain = LEVELS / max(white - black, 1e-30)
    normalised = np.clip((x - black) * gain, 0, LEVELS).astype(np.float32)
    hint = min(sigma * gain * max(strength, 1), LEVELS)
    # Narrow data may hold noise finer than any that an 8-bit training image could.
    boost = float(np.clip(WEAKEST_TRAINED / max(hint, 1e-6), 1, max(1, min(gain / 3, MOST_BOOST))))
    groups = [normalised] if len(x) == 3 else normalised[:, None]
    network = load("colour" if len(x) == 3 else "grey")
    removed = [
        predicted_noise(network, *network_inputs(g, hint, noise == "gaussian", boost))
        for g in groups
    ]
    clean = inner(normalised, LEARNED_MARGIN) - np.vstack(removed)
    change = varies(x, LEARNED_MARGIN) * (clean - inner(normalised, LEARNED_MARGIN)) / gain
    if limit is not None:
        change = np.clip(change, -limit, limit)
    return inner(x, LEARNED_MARGIN) + min(strength, 1) * change
