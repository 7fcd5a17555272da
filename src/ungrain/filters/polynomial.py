"""Kröner and Ramponi's trained filters: for grain, when you have a clean and a noisy pair."""

from typing import Annotated, Literal

import numpy as np

from ungrain.core.blas import one_blas_thread
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.specs.declarations import Coefficients, Param, Values
from ungrain.specs.parameters import Trained
from ungrain.specs.registry import image_filter
from ungrain.specs.training_pairs import Examples
from ungrain.windows import Compass, compass, total

TERMS = (4, 1, 1, 4, 4, 4, 2, 1, 4, 4, 4, 4, 4, 4, 4, 2, 4)
"""How many monomials each of the kernels I1–I17 sums."""
KERNEL_SETS = {9: [0, 1, 2, 3, 4, 7, 8, 9, 10], 17: list(range(17))}
DENOMINATOR_TERMS = 4
SEARCH_SAMPLES = 70_000

Constraint = Annotated[
    Literal["none", "sum", "mean", "laplace"],
    Param("What the fit obeys: nothing, or Kröner's eq. 6, 7 or 8."),
]


def _scaled(v: Compass) -> Compass:
    """Rescale a window from grey levels to 0–1, and clip it at ±4 so that no cube can overflow."""
    return Compass(*(np.clip(sample.astype(np.float64) / LEVELS, -4, 4) for sample in v))


def monomial_kernels(v: Compass) -> list[Array]:
    """Compute the paper's 17 kernels, I1–I17, from a window's centre and its four neighbours.

    Each is a monomial of degree 1 to 3, summed over the four quarter turns of the window.
    """
    c, cross = v.c, (v.n, v.e, v.s, v.w)
    turns = [cross[i:] + cross[:i] for i in range(4)]
    i1 = total(cross)
    i4 = total(n * n for n in cross)
    i6 = total(n * e for n, e, _, _ in turns)
    i7 = v.n * v.s + v.e * v.w
    i9 = total(n * n * n for n in cross)
    i12 = total(n * n * s for n, _, s, _ in turns)
    i13 = total(n * n * e for n, e, _, _ in turns)
    i14 = total(n * n * w for n, _, _, w in turns)
    i17 = total(n * e * s for n, e, s, _ in turns)
    quadratic = [c * c, i4, c * i1, i6, i7]
    return [
        i1,
        c,
        *quadratic,
        c * c * c,
        i9,
        c * c * i1,
        c * i4,
        i12,
        i13,
        i14,
        c * i6,
        c * i7,
        i17,
    ]


def _squares(v: Compass) -> list[Array]:
    """Compute the four terms of `fitted_rational`'s denominator, which are squared differences.

    None is negative, so with weights b ≥ 0 the denominator is never below 1.
    """
    cross = (v.n, v.e, v.s, v.w)
    return [
        total((sample - v.c) ** 2 for sample in cross),
        (v.n - v.s) ** 2 + (v.e - v.w) ** 2,
        (v.n + v.s - v.e - v.w) ** 2,
        (total(cross) - 4 * v.c) ** 2,
    ]


def _weighted(weights: Coefficients, terms: list[Array]) -> Array:
    return total(weight * term for weight, term in zip(weights, terms, strict=True))


def _least_squares(features: Array, target: Array, kernels: list[int], constraint: str) -> Array:
    """Fit a coefficient for each of `kernels` by least squares, under a linear constraint.

    `features` is kernels × samples. The fit is confined to vectors at right angles to the
    constraint's normal.
    """
    basis = np.eye(len(kernels))
    if constraint != "none":
        normal = {
            "sum": np.take(TERMS, kernels),
            "mean": features.mean(axis=1),
            "laplace": 4 * basis[0] + basis[1],
        }[constraint]
        basis = np.linalg.svd(normal[None])[2][1:]
    gram = basis @ (features @ features.T) @ basis.T
    return basis.T @ np.linalg.lstsq(gram, basis @ (features @ target), rcond=1e-14)[0]


@one_blas_thread()
def _fit_polynomial(examples: Examples, values: Values) -> Coefficients:
    (v, clean), kernels = examples.windows(), KERNEL_SETS[values.kernels]
    v = _scaled(v)
    features = np.stack(monomial_kernels(v))[kernels]
    return tuple(
        _least_squares(features, clean / LEVELS - v.c, kernels, values.constraint).tolist()
    )


def _check_polynomial(values: Values) -> str | None:
    if values.kernels not in KERNEL_SETS:
        return f"kernels must be 9 or 17, not {values.kernels}"
    if len(values.coefficients) not in (0, values.kernels):
        return f"it needs {values.kernels} coefficients, not {len(values.coefficients)}"
    return None


@image_filter(
    margin=1,
    fit=_fit_polynomial,
    check=_check_polynomial,
    pass_search=(1, 2, 3),
    reconstruction=True,
)
def polynomial(
    x: Array,
    kernels: Annotated[int, Param("How many monomial kernels: 9 or 17.", (9, 17))] = 17,
    constraint: Constraint = "none",
    coefficients: Trained = (),
) -> Array:
    """A trained cubic polynomial of the centre and its four neighbours.

    Fitted by least squares, each pass on the output of the one before. It shifts grey levels that
    the training pair lacked. S. Kröner and G. Ramponi, "Design Constraints for Polynomial and
    Rational Filters", eq. 3.
    """
    v = compass(x)
    terms = monomial_kernels(_scaled(v))
    return v.c + LEVELS * _weighted(coefficients, [terms[i] for i in KERNEL_SETS[kernels]])


@one_blas_thread()
def _fit_rational(examples: Examples, values: Values) -> Coefficients:
    """Fit `fitted_rational`, and return the numerator's 17 coefficients, then the denominator's 4.

    It uses variable projection: search the denominator, and solve for the numerator at each step.
    """
    from scipy.optimize import least_squares

    v, clean = examples.windows()
    v = _scaled(v)
    kernels, squares = np.stack(monomial_kernels(v)), np.stack(_squares(v))
    target = clean / LEVELS - v.c

    def solve(b: Array, stride: int) -> tuple[Array, Array]:
        features = kernels[:, ::stride] / (1 + b @ squares[:, ::stride])
        a = _least_squares(features, target[::stride], KERNEL_SETS[17], values.constraint)
        return a, a @ features - target[::stride]

    stride = -(-len(target) // SEARCH_SAMPLES)
    unit = 1 / max(float(squares.mean()), 1e-12)
    start = np.full(DENOMINATOR_TERMS, 0.05)
    found = least_squares(
        lambda b: solve(unit * b, stride)[1] * LEVELS,
        start,
        bounds=(0, 1e4),
        diff_step=1e-3,
        ftol=1e-5,
        max_nfev=25,
    )
    b = unit * found.x
    return (*solve(b, 1)[0].tolist(), *b.tolist())


def _check_rational(values: Values) -> str | None:
    count = len(TERMS) + DENOMINATOR_TERMS
    if len(values.coefficients) not in (0, count):
        return f"it needs {count} coefficients, not {len(values.coefficients)}"
    if any(b < 0 for b in values.coefficients[len(TERMS) :]):
        return "the last four coefficients, its denominator's, may not be negative"
    return None


@image_filter(
    margin=1, fit=_fit_rational, check=_check_rational, pass_search=(1, 2, 3), reconstruction=True
)
def fitted_rational(x: Array, constraint: Constraint = "none", coefficients: Trained = ()) -> Array:
    """A trained cubic over a quadratic that is never below 1.

    The denominator grows at edges and holds the smoothing back there. It shifts grey levels that
    the training pair lacked. Kröner and Ramponi, eq. 4.
    """
    v, a, b = compass(x), coefficients[: len(TERMS)], coefficients[len(TERMS) :]
    u = _scaled(v)
    return v.c + LEVELS * _weighted(a, monomial_kernels(u)) / (1 + _weighted(b, _squares(u)))
