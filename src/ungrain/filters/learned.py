"""Networks that are told the noise: for the best result when you know its strength."""

from typing import Annotated, Literal

import numpy as np

from ungrain.blind import ridge
from ungrain.blind.postprocess import varies
from ungrain.filters.order import weighted_median
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network import inputs
from ungrain.network.runtime import LARGEST_TILE, load
from ungrain.specs.parameters import LEVEL_BOUNDS, Strength
from ungrain.specs.registry import Param, Span, Values, image_filter
from ungrain.windows import decorrelate, inner, window_sum

MARGIN, GRID = 32 + inputs.RIM, 4
REPAIR_MARGIN = MARGIN + inputs.FILL_RIM
ANY_LEVEL = (-1e30, 1e30)
TEXT_SIDE = 11
WEAKEST_TRAINED, MOST_BOOST = 10.0, 12.0

Sigma = Annotated[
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


def _check_range(values: Values) -> str | None:
    if None not in (values.black, values.white) and values.black >= values.white:
        return "black must be below white"
    return None


@image_filter(
    margin=MARGIN,
    grid=GRID,
    largest_tile=LARGEST_TILE,
    joint=True,
    check=_check_range,
    pass_search=(),
)
def learned(
    x: Array,
    sigma: Sigma,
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
    strength: Strength = 1.0,
) -> Array:
    """A small convolutional network, trained on many kinds of noise.

    One network is for grey and one for colour. Under heavy noise it flattens fine random texture
    such as grass. Samples beyond black and white keep their excess.
    """
    gain = LEVELS / max(white - black, 1e-30)
    seen = np.clip((x - black) * gain, 0, LEVELS).astype(np.float32)
    hint = min(sigma * gain * max(strength, 1), LEVELS)
    # Narrow data may hold noise finer than any that an 8-bit training image could.
    boost = float(np.clip(WEAKEST_TRAINED / max(hint, 1e-6), 1, max(1, min(gain / 3, MOST_BOOST))))
    groups = [seen] if len(x) == 3 else seen[:, None]
    network = load("colour" if len(x) == 3 else "grey")
    removed = [network.noise(inputs.told(g, hint, noise == "gaussian", boost)) for g in groups]
    clean = inner(seen, MARGIN) - np.vstack(removed)
    change = varies(x, MARGIN) * (clean - inner(seen, MARGIN)) / gain
    if limit is not None:
        change = np.clip(change, -limit, limit)
    return inner(x, MARGIN) + min(strength, 1) * change


def _pilot_spec(p: Values) -> str:
    shared = f"sigma={p.sigma},black={p.black},white={p.white}"
    return f"learned:{shared},noise=gaussian,strength={max(p.strength, 1)}"


@image_filter(
    margin=ridge.MARGIN,
    grid=ridge.STEP,
    guide=_pilot_spec,
    joint=True,
    check=_check_range,
    pass_search=(),
)
def nl_ridge(
    x: Array, pilot: Array, sigma: Sigma, black: Black, white: White, strength: Strength = 1.0
) -> Array:
    """Refines the network's result with patches that look alike. For Gaussian noise.

    The network sees only so far, and only what it was trained on; this step learns the image's
    own repeated structure. Under heavy noise it can draw faint stripes on. After S. Herbreteau and
    C. Kervrann, "Towards a Unified View of Unsupervised Non-Local Methods for Image Denoising: the
    NL-Ridge Approach", 2022.
    """
    sigma = max(sigma, 1e-6)
    unclipped = ridge.unclipped(x, pilot, black, white, sigma)
    penalty = ridge.PENALTY * (sigma * max(strength, 1)) ** 2
    change = ridge.correction(decorrelate(unclipped), decorrelate(pilot), penalty)
    c = inner(x, ridge.MARGIN)
    result = inner(pilot, ridge.MARGIN) + ridge.SHARE * decorrelate(change, inverse=True)
    return c + min(strength, 1) * varies(x, ridge.MARGIN) * (result - c)


@image_filter(
    margin=REPAIR_MARGIN,
    grid=GRID,
    largest_tile=LARGEST_TILE,
    check=_check_range,
    pass_search=(),
)
def repair(
    x: Array,
    amount: Annotated[
        float,
        Param(
            "The share of samples hit; higher doubts more of what is truly black or white.",
            (0, 1),
            estimate=lambda survey, _: survey.noise.impulse_fraction,
        ),
    ],
    black: Annotated[float, Param("The level of pepper.", ANY_LEVEL, levels=True)] = 0.0,
    white: Annotated[float, Param("The level of salt.", ANY_LEVEL, levels=True)] = 255.0,
    strength: Strength = 1.0,
) -> Array:
    """Fills in only the black and the white samples, with a network trained for that.

    Every other sample is untouched. Where the picture itself is black and white, as in text, the
    network has nothing to go by, and a weighted median fills in. It takes a true lone dot for a
    speck, and wears thin strokes.
    """
    gain, hit = LEVELS / (white - black), (x <= black) | (x >= white)
    seen = np.where(x >= white, LEVELS, np.maximum((x - black) * gain, 0)).astype(np.float32)
    guess, shown = inputs.holed(seen[None])
    filled = np.clip(inner(guess, MARGIN - inputs.RIM) - load("repair").noise(shown), 0, LEVELS)[0]
    c = inner(x, REPAIR_MARGIN)
    weight = 7 if amount < 0.03 else 5 if amount < 0.15 else 3
    median = weighted_median(inner(x, REPAIR_MARGIN - 1), weight=weight)
    result = np.where(_is_text(hit, seen < LEVELS / 2, amount), median, filled / gain + black)
    changed = inner(hit, REPAIR_MARGIN) & varies(x, REPAIR_MARGIN)
    return np.where(changed, c + min(strength, 1) * (result - c), c)


def _is_text(hit: Array, dark: Array, amount: float) -> Array:
    """Where extremes, dark pixels and light pixels are each more common than noise makes them."""

    def beyond(flags: Array, chance: float, least: float = 0) -> Array:
        near = inner(flags, REPAIR_MARGIN - TEXT_SIDE // 2).astype(np.float32)
        by_chance = chance + 4 * (chance * (1 - chance)) ** 0.5 / TEXT_SIDE
        return window_sum(near, TEXT_SIDE) > TEXT_SIDE**2 * max(by_chance, least)

    return (
        beyond(hit, amount, 0.4 + 0.6 * amount)
        & beyond(dark, amount / 2)
        & beyond(~dark, amount / 2)
    )
