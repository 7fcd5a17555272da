"""Kröner and Ramponi's Tables 2–4 and Figure 3."""

from __future__ import annotations

import itertools
from decimal import Decimal

import numpy as np

from ungrain.filters.polynomial import TERMS, monomial_kernels
from ungrain.papers.images import half_camera
from ungrain.papers.model import (
    CellValues,
    Figure,
    Paper,
    PaperCell,
    PaperTable,
    Run,
    Verdict,
    printed,
)
from ungrain.windows import Compass

KRONER_NOISE = "gaussian:snr=9"
KRONER_ROWS = {
    "9 kernels": "polynomial:kernels=9,",
    "17 kernels": "polynomial:kernels=17,",
    "rational": "fitted-rational:",
}
CONSTRAINTS = {"free": "none", "eq. 7": "mean", "eq. 6": "sum"}
KRONER_TABLE_3 = {
    "9 kernels": (233, 233, 234),
    "17 kernels": (227, 227, 233),
    "rational": (203, 203, 220),
}
# For each filter, free and under eq. 8: 4·a1, a2 and the MSE.
TABLE_4 = """
    -0.089 0.089 278
    -0.089 0.089 278
    -0.161 0.101 269
    -0.149 0.149 271
    -0.103 0.098 230
    -0.104 0.104 231
"""
MU, SIGMA, DRAWS = Decimal("0.5"), Decimal("0.2"), 500_000
EXPECTATIONS = (
    ((1, 2), "μ", MU),
    ((3, 4), "μ² + σ²", MU**2 + SIGMA**2),
    ((5, 6, 7), "μ²", MU**2),
    ((8, 9), "μ³ + 3σ²μ", MU**3 + 3 * SIGMA**2 * MU),
    ((10, 11, 12, 13, 14), "μ³ + σ²μ", MU**3 + SIGMA**2 * MU),
    ((15, 16, 17), "μ³", MU**3),
)
"""The paper's Table 2: kernel numbers, the formula for their mean, and the formula's value."""
PRINTED_MEANS = {
    f"I{k}: {formula}": (k, value) for kernels, formula, value in EXPECTATIONS for k in kernels
}


def _simulated_means(seed: int) -> list[PaperCell]:
    """Return the cells of Table 2: each kernel's mean per monomial, on simulated Gaussian noise."""
    draws = np.random.default_rng(seed).normal(float(MU), float(SIGMA), (9, DRAWS))
    kernels = monomial_kernels(Compass(*draws))
    cells = []
    for row, (k, value) in PRINTED_MEANS.items():
        only = ":".join("1" if i == k else "0" for i in range(1, len(TERMS) + 1))
        run = Run(f"gaussian:sigma={255 * SIGMA:.0f}", f"polynomial:coefficients={only}")
        cells.append(
            PaperCell(
                row,
                "mean of a monomial",
                f"I{k}",
                value,
                run,
                float(kernels[k - 1].mean() / TERMS[k - 1]),
            )
        )
    return cells


def _means_agree(values: CellValues) -> Verdict:
    """Judge whether every simulated mean is within 1% of the paper's formula."""
    worst = max(abs(ours / float(PRINTED_MEANS[row][1]) - 1) for (row, _), ours in values.items())
    return Verdict(worst < 0.01, f"the largest difference from a formula is {worst:.2%}")


def _trained(row: str, constraint: str, passes: int) -> Run:
    return Run(KRONER_NOISE, f"{KRONER_ROWS[row]}constraint={constraint},passes={passes}")


def _table_3(_: int) -> list[PaperCell]:
    return [
        PaperCell(row, column, "mse", value, _trained(row, constraint, 3))
        for row, line in KRONER_TABLE_3.items()
        for (column, constraint), value in zip(CONSTRAINTS.items(), line, strict=True)
    ]


def _order_holds(values: CellValues) -> Verdict:
    """Judge Table 3: rational beats 17 kernels, which beat 9, and eq. 7 always beats eq. 6."""
    rows = sorted(KRONER_ROWS, key=lambda row: values[row, "free"])
    cheaper = sum(values[row, "eq. 7"] < values[row, "eq. 6"] for row in KRONER_ROWS)
    return Verdict(
        rows == list(KRONER_ROWS)[::-1] and cheaper == len(KRONER_ROWS),
        f"from the best, it is {', '.join(rows)}; "
        f"eq. 7 beats eq. 6 in {cheaper} of {len(KRONER_ROWS)} rows",
    )


def _table_4(_: int) -> list[PaperCell]:
    fits = itertools.product(KRONER_ROWS, {"free": "none", "eq. 8": "laplace"}.items())
    return [
        PaperCell(f"{row}, {kind}", column, column.lower(), value, _trained(row, constraint, 1))
        for (row, (kind, constraint)), line in zip(fits, printed(TABLE_4), strict=True)
        for column, value in zip(("4a1", "a2", "MSE"), line, strict=True)
    ]


PAPER = Paper(
    "kroner",
    'S. Kröner and G. Ramponi, "Design Constraints for Polynomial and Rational Filters"',
    "Pear",
    half_camera,
    [
        PaperTable(
            "Table 2",
            f"Means of the kernels, simulated with μ = {MU} and σ = {SIGMA}",
            _simulated_means,
            "under noise the kernels' means differ as printed, so eq. 6 does not keep the mean",
            _means_agree,
            uses_image=False,
        ),
        PaperTable(
            "Table 3",
            "MSE after three trained passes, at 9 dB",
            _table_3,
            "the rational filter beats 17 kernels, which are no worse than 9; "
            "eq. 7 costs less than eq. 6",
            _order_holds,
        ),
        PaperTable(
            "Table 4",
            "The linear coefficients and the MSE after one trained pass",
            _table_4,
            "a free fit mostly meets eq. 8 by itself, and imposing it costs little",
            None,
            notes=[
                "The paper's signs look reversed: a smoothing filter has a1 above 0 and a2 below."
            ],
        ),
    ],
    [
        Figure(
            "Figure 3",
            "Gaussian noise at 9 dB, and the trained rational filter",
            KRONER_NOISE,
            {
                "(b) noisy": Run(KRONER_NOISE, "none"),
                "(c) rational": _trained("rational", "none", 3),
            },
        )
    ],
)
