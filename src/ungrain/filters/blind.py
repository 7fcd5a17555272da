"""Networks that measure the noise for themselves: for real pictures of any kind."""

import functools
import math
from typing import Annotated, Literal

import numpy as np

from ungrain.blind import postprocess, ridge
from ungrain.blind.estimator import groups_of
from ungrain.blind.kinds import Kind, recognise
from ungrain.blind.noise_map import noise_map
from ungrain.blind.pooling import Reading, fineness
from ungrain.blind.reading import reading_of
from ungrain.blind.temporal import merge
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.network import inputs
from ungrain.network.runtime import LARGEST_TILE, load
from ungrain.specs.parameters import Neighbours, Strength, page_radius
from ungrain.specs.registry import Param, Values, image_filter
from ungrain.specs.survey import Side, Survey
from ungrain.specs.view import Bend, View
from ungrain.windows import decorrelate, inner

NETWORK_MARGIN, GRID = 32 + inputs.RIM, 4
MARGIN = postprocess.SPIKE_MARGIN + NETWORK_MARGIN + postprocess.RIPPLE_MARGIN
RIDGE_ROOM = -(-ridge.MARGIN // postprocess.LEVEL_BLOCK) * postprocess.LEVEL_BLOCK
MARGIN_AFTER = postprocess.LEVEL_MARGIN + RIDGE_ROOM
"""For the steps after the network. The level is found in whole blocks."""
RIDGE_SHARE, OTHER_TAILS = 0.62, 0.5
"""How much of the ridge step Gaussian noise gains most from; and the share of that for others."""
FLAT_PATCH = 0.1
"""In a patch with a range of about a quarter of sigma, the ridge step finds nothing to add."""
SUSPICION, FLOOR = 4.0, 1.0
"""What each step of strength above 1 adds to the log odds of noise, and to its sigma."""


def _found(help: str) -> Param:
    return Param(f"{help} Found unless given.", quiet=True)


Padding = Annotated[
    Literal["skip", "include"] | None,
    _found("Whether to skip bars and margins of one value, as being no picture."),
]
Mosaic = Annotated[
    Literal["yes", "no"] | None, _found("Whether it is a raw 2×2 mosaic of colours.")
]
Range = Annotated[
    Bend | None, _found("The curve to clean through: root suits photons, and log HDR and radar.")
]
Colour = Annotated[
    Literal["joint", "apart"] | None,
    _found("Whether three channels show one scene, or unrelated things such as stains."),
]


def kind_of(survey: Survey, p: Values) -> Kind:
    def flag(value: str | None, true: str) -> bool | None:
        return None if value is None else value == true

    overrides = flag(p.padding, "skip"), flag(p.mosaic, "yes"), p.range, flag(p.colour, "joint")
    return recognise(survey, *overrides)


def _noise_in(x: Array, sigma: Array, kind: Kind, reading: Reading) -> Array:
    """What a network finds in one group of channels."""
    name = "colour" if kind.joint else "grey"
    if reading.textbook and not kind.view.stretched:
        return load(name).noise(inputs.told_by_place(x, sigma))
    shown = inputs.mapped(x, sigma, reading.character, kind.view.stretched)
    return load(f"blind-{name}").noise(shown)


def guess(x: Array, sigma: Array, kind: Kind, reading: Reading, excess: float = 0) -> Array:
    """The denoiser's picture. `excess` is the strength above 1."""
    x = postprocess.without_spikes(x.astype(np.float32, copy=False), sigma)
    sigma = inner(sigma, postprocess.SPIKE_MARGIN + inputs.RIM)
    pairs = zip(groups_of(x, kind.joint), groups_of(sigma, kind.joint), strict=True)
    removed = np.vstack([_noise_in(*pair, kind, reading) for pair in pairs])
    sigma = inner(sigma, NETWORK_MARGIN - inputs.RIM)
    removed = postprocess.within_reason(removed, sigma, reading.character.spikes)
    noisy, trust = inner(x, NETWORK_MARGIN), postprocess.trust(x, sigma, NETWORK_MARGIN)
    result = postprocess.without_ripple(noisy - trust * removed, sigma, excess)
    return postprocess.beside_steps(result, noisy, sigma, trust, reading.drawn)


def _guessed(seen: Survey, kind: Kind, noisy: Side, sigma: Side, excess: float) -> Side:
    clean = functools.partial(guess, kind=kind, reading=reading_of(seen, kind), excess=excess)
    return seen.derived(clean, [noisy, sigma], MARGIN, GRID, LARGEST_TILE)


def first_pass(seen: Survey, kind: Kind, excess: float = 0) -> tuple[Side, Side]:
    """One page's map of the noise, and its `guess`."""

    def answer() -> tuple[Side, Side]:
        sigma = measured = noise_map(seen, kind, SUSPICION * excess)
        if excess:
            sigma = seen.derived(lambda s: (1 + excess) * s + FLOOR * excess, [measured], 0)
        return sigma, _guessed(seen, kind, seen.picture, sigma, excess)

    return seen.own(("first pass", kind, excess), answer)


def ridge_share(reading: Reading) -> float:
    """Regression on like patches takes noise that no pixels share, the same in each channel."""
    character, equal = reading.character, min(reading.sigmas) / (reading.sigma or 1)
    fine = fineness(character.coarseness) * (1 - character.spikes)
    fit = float(np.clip(4 * fine * equal * reading.chance - 2, 0, 1))
    # No two patches of small print are alike, so it would put their noise back.
    return RIDGE_SHARE * fit * (1 - reading.drawn) * min(character.gaussian + OTHER_TAILS, 1)


def _regressed(noisy: Array, pilot: Array, sigma: Array, joint: bool) -> Array:
    """The ridge step's change. Unrelated channels go alone, or each would show in the others."""
    groups = zip(*(groups_of(each, joint) for each in (noisy, pilot, sigma)), strict=True)
    return np.vstack([_regressed_group(*group) for group in groups])


def _regressed_group(noisy: Array, pilot: Array, sigma: Array) -> Array:
    penalty = ridge.PENALTY * np.square(sigma).mean(axis=0) + 1e-6
    change = ridge.correction(decorrelate(noisy), decorrelate(pilot), penalty, FLAT_PATCH)
    return decorrelate(change, inverse=True)


def _view(survey: Survey, p: Values) -> View:
    return kind_of(survey, p).view


def _sides(survey: Survey, p: Values) -> dict[str, object]:
    kind, excess = kind_of(survey, p), max(p.strength - 1, 0)
    seen = survey.seen(kind.view)
    reading = reading_of(seen, kind)
    if p.neighbours and (others := seen.neighbours(p.neighbours)):
        pilots = [first_pass(each, kind) for each in (seen, *others)]
        merged, sigma = merge([seen, *others], pilots, kind.view, 1 + excess)
        pilot = _guessed(seen, kind, merged, sigma, excess)
    else:
        merged, (sigma, pilot) = None, first_pass(seen, kind, excess)
    return {"pilot": pilot, "sigma": sigma, "reading": reading, "kind": kind, "merged": merged}


@image_filter(
    margin=MARGIN_AFTER,
    grid=math.lcm(ridge.STEP, postprocess.LEVEL_BLOCK),
    largest_tile=LARGEST_TILE,
    joint=True,
    view=_view,
    sides=_sides,
    pages=page_radius,
    pass_search=(),
)
def blind(
    x: Array,
    pilot: Array,
    sigma: Array,
    reading: Reading,
    kind: Kind,
    merged: Array | None,
    strength: Strength = 1.0,
    neighbours: Neighbours = 0,
    padding: Padding = None,
    mosaic: Mosaic = None,
    range: Range = None,
    colour: Colour = None,
) -> Array:
    """Networks that measure the noise for themselves, by place and channel, and remove it.

    They know the noise of phones, cameras, film and microscopes as well as the textbook kinds.
    Under heavy noise they flatten fine random texture such as grass. auto adds a guard to them.
    """
    view = kind.view
    noisy = x if merged is None else merged
    level = postprocess.lost_level(noisy, pilot, sigma, reading, view)
    pilot = view.curve.raised(inner(pilot, postprocess.LEVEL_MARGIN), level)
    x, noisy, sigma = (inner(each, MARGIN_AFTER - ridge.MARGIN) for each in (x, noisy, sigma))
    pilot = inner(pilot, RIDGE_ROOM - ridge.MARGIN)
    c = inner(x, ridge.MARGIN)
    result = postprocess.without_ringing(pilot, sigma, reading, ridge.MARGIN)
    if share := ridge_share(reading):
        clipped = merged is None and postprocess.clips(view)
        unclipped = ridge.unclipped(x, pilot, 0, LEVELS, sigma + 1e-6) if clipped else noisy
        result = result + share * _regressed(unclipped, pilot, sigma, kind.joint)
    if view.counts:
        result = np.maximum(result, 0)
    if strength < 1:
        result = view.curve.raised(result, (1 - strength) * view.curve.excess(c, result))
    changed = postprocess.varies(x, ridge.MARGIN) | view.counts
    return np.where(changed & (strength > 0), result, c)
