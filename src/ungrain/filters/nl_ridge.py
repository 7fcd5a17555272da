"""A network's result, refined on similar patches: for Gaussian noise of known strength."""

from ungrain.blind import ridge
from ungrain.filters.learned import Black, TotalSigma, White, check_range
from ungrain.image.raster import Array
from ungrain.network.runtime import shipped
from ungrain.noise import clipping
from ungrain.specs.declarations import Values
from ungrain.specs.parameters import StrengthKey
from ungrain.specs.registry import image_filter
from ungrain.windows import decorrelate, inner, varies

SHARE = 0.7
"""How much of the regression's correction to take."""


def _pilot_spec(p: Values) -> str:
    """The spec of the `learned` filter that makes the pilot, the first estimate to be refined."""
    shared = f"sigma={p.sigma},black={p.black},white={p.white}"
    return f"learned:{shared},noise=gaussian,strength={max(p.strength, 1)}"


@image_filter(
    margin=ridge.RIDGE_MARGIN,
    grid=ridge.STEP,
    guide=_pilot_spec,
    joint=True,
    models=shipped("grey", "colour"),
    check=check_range,
    pass_search=(),
)
def nl_ridge(
    x: Array,
    pilot: Array,
    sigma: TotalSigma,
    black: Black,
    white: White,
    strength: StrengthKey = 1.0,
) -> Array:
    """Refines the network's result with patches that look alike. For Gaussian noise.

    The network sees only so far, and only what it was trained on; this step learns the image's
    own repeated structure. Under heavy noise it can draw faint stripes on. After S. Herbreteau and
    C. Kervrann, "Towards a Unified View of Unsupervised Non-Local Methods for Image Denoising: the
    NL-Ridge Approach", 2022.
    """
    sigma = max(sigma, 1e-6)
    unclipped = clipping.unclipped(x, pilot, black, white, sigma)
    penalty = ridge.PENALTY * (sigma * max(strength, 1)) ** 2
    change = ridge.correction(decorrelate(unclipped), decorrelate(pilot), penalty)
    c = inner(x, ridge.RIDGE_MARGIN)
    result = inner(pilot, ridge.RIDGE_MARGIN) + SHARE * decorrelate(change, inverse=True)
    return c + min(strength, 1) * varies(x, ridge.RIDGE_MARGIN) * (result - c)
