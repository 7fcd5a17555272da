"""Trained rank filters: for impulses, when you have a clean and a noisy pair.

A set of places in the 3×3 window is a number from 1 to 511, with bit i for the i-th place in
reading order.
"""

import functools

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.declarations import Coefficients, Values
from ungrain.specs.parameters import Trained
from ungrain.specs.registry import image_filter
from ungrain.specs.training_pairs import Examples
from ungrain.windows import Compass, inner, ranked, window

PATTERNS = 512
CENTRE = 1 << 4


def _members(samples: list[Array], places: int) -> list[Array]:
    """Pick those of a 3×3 window's nine `samples` whose bits are set in `places`."""
    return [sample for i, sample in enumerate(samples) if places >> i & 1]


def _is_set_of_places(number: float) -> bool:
    return number in range(1, PATTERNS)


def pattern_costs(v: Compass, clean: Array) -> Array:
    """The cost of giving 1 for each of the 512 binary 3×3 windows, by threshold decomposition.

    Over all thresholds, it is how often the clean bit was 0 under that window, minus how often it
    was 1.
    """
    samples = np.stack(v, axis=1)
    order = np.argsort(samples, axis=1)
    levels = np.take_along_axis(samples, order, axis=1).astype(np.float64)
    # Between two successive values the thresholded window does not change.
    patterns = PATTERNS - 1 - np.cumsum(1 << order[:, :-1], axis=1)
    low, high = levels[:, :-1], levels[:, 1:]
    ones = np.clip(clean[:, None], low, high) - low
    return np.bincount(patterns.ravel(), (high - low - 2 * ones).ravel(), PATTERNS)


def _fit_stack(examples: Examples, _: Values) -> Coefficients:
    """Fit the monotone Boolean function of least cost, and return its minimal sets of places.

    A linear program finds it, since that program's vertices are whole numbers.
    """
    from scipy.optimize import linprog

    below = [(p, p | 1 << i) for p in range(PATTERNS) for i in range(9) if not p >> i & 1]
    monotone = np.subtract(*np.eye(PATTERNS)[np.transpose(below)])
    # Patterns that the pair never shows follow the median.
    tie_break = 1e-4 * (4.5 - np.bitwise_count(np.arange(PATTERNS)))
    bounds = [(0, 0), *[(0, 1)] * (PATTERNS - 2), (1, 1)]
    costs = pattern_costs(*examples.windows()) + tie_break
    true = linprog(costs, monotone, np.zeros(len(below)), bounds=bounds, method="highs-ds").x > 0.5
    implied = {larger for smaller, larger in below if true[smaller]}
    return tuple(float(p) for p in range(PATTERNS) if true[p] and p not in implied)


def _check_stack(values: Values) -> str | None:
    if not all(map(_is_set_of_places, values.coefficients)):
        return "each coefficient must be a whole number from 1 to 511"
    return None


@image_filter(margin=1, domain="samples", fit=_fit_stack, check=_check_stack, pass_search=())
def stack(x: Array, coefficients: Trained = ()) -> Array:
    """The 3×3 stack filter with the least mean absolute error on a training pair.

    The greatest of the minima over the sets of places that its coefficients name. Like the median
    it never averages, so Gaussian noise leaves a mottle. E. J. Coyle and J.-H. Lin, "Stack
    Filters and the Mean Absolute Error Criterion", 1988.
    """
    samples = window(x, 3)
    minima = (functools.reduce(np.minimum, _members(samples, int(p))) for p in coefficients)
    return functools.reduce(np.maximum, minima)


STAGES = 4
POPULATION, ELITE, GENERATIONS = 48, 8, 70
Stage = tuple[int, int]
"""One rank-order stage: a set of places in the 3×3 window, and a rank among them from 1."""
Cascade = tuple[Stage, ...]


def _cascade(x: Array, stages: Cascade) -> Array:
    """Apply rank-order stages in turn. The result always loses `STAGES` pixels on each side."""
    for places, rank in stages:
        x = ranked(_members(window(x, 3), places), [rank - 1])[0]
    return inner(x, STAGES - len(stages))


def _mutate(stage: Stage, rng: "np.random.Generator") -> Stage:
    places, rank = stage
    if rng.random() < 0.2:
        return places, int(np.clip(rank + rng.choice((-1, 1)), 1, places.bit_count()))
    # Changing two opposite places at once keeps the mask centred.
    place = int(rng.integers(9))
    other = 8 - place if rng.random() < 0.6 else int(rng.integers(9))
    changed = places ^ (1 << place | 1 << other) or CENTRE
    shift = (changed.bit_count() - places.bit_count() + int(rng.integers(2))) // 2
    return changed, int(np.clip(rank + shift, 1, changed.bit_count()))


def _fit_romf(examples: Examples, _: Values) -> Coefficients:
    """Fit `romf`'s stages for the least squared error, and return their masks and ranks in turn.

    The search is genetic, with elitism and uniform crossover.
    """
    rng, (noisy, wanted) = np.random.default_rng(examples.seed), examples.patches()

    @functools.cache
    def error(stages: Cascade) -> float:
        return float(np.square(_cascade(noisy, stages) - wanted).mean())

    def child(parents: list[Cascade]) -> Cascade:
        mother, father = (parents[rng.integers(len(parents), size=2).min()] for _ in range(2))
        genes = (pair[rng.integers(2)] for pair in zip(mother, father, strict=True))
        return tuple(_mutate(gene, rng) if rng.random() < 0.3 else gene for gene in genes)

    medians = [
        (places, (places.bit_count() + 1) // 2) for places in (CENTRE, 56, 146, 186, 341, 511)
    ]
    population = [
        tuple(medians[i] for i in row) for row in rng.integers(6, size=(POPULATION, STAGES))
    ]
    for _generation in range(GENERATIONS):
        parents = sorted(dict.fromkeys(population), key=error)[: POPULATION // 2]
        population = parents[:ELITE] + [child(parents) for _ in range(POPULATION - ELITE)]
    return tuple(float(number) for stage in min(population, key=error) for number in stage)


def _check_romf(values: Values) -> str | None:
    masks, ranks = values.coefficients[::2], values.coefficients[1::2]
    if len(ranks) == len(masks) <= STAGES and all(
        _is_set_of_places(mask) and rank in range(1, int(mask).bit_count() + 1)
        for mask, rank in zip(masks, ranks, strict=True)
    ):
        return None
    return "its coefficients are up to four pairs: a mask from 1 to 511, and a rank within it"


@image_filter(
    margin=STAGES,
    domain="samples",
    fit=_fit_romf,
    check=_check_romf,
    pass_search=(),
    reconstruction=True,
)
def romf(x: Array, coefficients: Trained = ()) -> Array:
    """Up to four trained rank-order stages, each a 3×3 mask and a rank.

    A seeded genetic search finds them. It never averages, so Gaussian noise leaves a mottle.
    After N. R. Harvey and S. Marshall, "Using Genetic Algorithms in the Design of Morphological
    Filters", 1994.
    """
    numbers = list(map(int, coefficients))
    return _cascade(x, tuple(zip(numbers[::2], numbers[1::2], strict=True)))
