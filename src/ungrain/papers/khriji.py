"""Khriji and Gabbouj's Tables 1–4 and Figures 2 and 7."""

from __future__ import annotations

import numpy as np

from ungrain.engine import Pipeline, Settings
from ungrain.image.depth import LEVELS
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.image.stack import Stack
from ungrain.papers.images import camera
from ungrain.papers.model import (
    CellValues,
    Figure,
    Paper,
    PaperCell,
    PaperTable,
    Response,
    Run,
    Verdict,
    leads,
    printed,
)
from ungrain.specs.spec import parse_steps

LAMBDAS = (0.1, 0.2, 1)
KHRIJI_ROWS = {
    "noisy": "none",
    "MSAMF": "msamf:passes=1",
    "stack": "stack",
    "ROMF": "romf",
    "rational": "rational",
    "MRHF1": "mrhf1",
    "MRHF2": "mrhf2",
    "MRHF3": "mrhf3",
}
# By metric and SNR: one line for each filter, one value for each lambda.
KHRIJI_PRINTED = {
    ("mae", 3): """
         23.445  25.172  31.002
         10.984  12.031  14.815
         11.408  12.047  16.242
         11.400  11.400  13.540
         11.640  12.302   13.10
         10.956  11.400  12.980
         10.580  11.050   13.65
         10.465  10.920   13.38
    """,
    ("mae", 9): """
          9.390  11.743  15.467
          7.225   8.241  10.193
          6.166   7.660  10.245
          7.500   8.130  10.100
          7.385   9.078   9.160
          6.146   7.596   9.397
          6.117   7.500    9.52
          6.010   7.376   9.427
    """,
    ("mse", 3): """
        1502.22 1506.98 1498.34
         226.83  285.57  390.51
         227.05  255.37  429.27
         240.46  240.46  320.54
         249.22  268.28  290.00
         221.46  234.88  281.80
         201.50  218.00  308.00
         196.92  213.81  300.10
    """,
    ("mse", 9): """
         377.46  374.25  375.73
         116.47  147.01  187.31
          85.80  117.44  178.07
         134.44  136.16  178.05
         117.99  125.94  142.00
          86.00  116.58  141.35
          86.10  112.46  152.97
          84.14  108.87  151.81
    """,
}
PICTURED = "contaminated:lambda=0.2,snr=9"
RESPONSE_FILTER = "mrhf-1d:h=4,k=0.01,size=5"


def _most_columns(values: CellValues) -> Verdict:
    """Judge whether a median-rational hybrid is best in at least two of the three columns."""
    return leads(values, ["MRHF1", "MRHF2", "MRHF3"], enough=2)


def _table(number: int, metric: str, snr: int) -> PaperTable:
    cells = [
        PaperCell(
            row,
            f"λ = {share}",
            metric,
            value,
            Run(f"contaminated:lambda={share},snr={snr}", spec, True),
        )
        for (row, spec), line in zip(
            KHRIJI_ROWS.items(), printed(KHRIJI_PRINTED[metric, snr]), strict=True
        )
        for share, value in zip(LAMBDAS, line, strict=True)
    ]
    return PaperTable(
        f"Table {number}",
        f"{metric.upper()} at {snr} dB, each filter tuned for the least MSE",
        lambda _: cells,
        "in most cases, a median-rational hybrid beats all the other filters",
        _most_columns,
        notes=["The paper prints the same value twice for ROMF, probably in error."] * (snr == 3),
    )


def _responses() -> list[Response]:
    """Return the one-dimensional filter's responses to a step, a ramp and a sine (Figure 2)."""
    n = np.arange(48)
    signals = {
        "step": np.where(n < 24, 50.0, 200.0),
        "ramp": np.clip(50.0 + 15 * (n - 19), 50, 200),
        "sine": 125 + 75 * np.sin(2 * np.pi * n / 16),
    }

    def through_filter(signal: Array) -> Array:
        pipeline = Pipeline(Stack([Page.of(signal[None])], peak=LEVELS), Settings("nearest"))
        return pipeline.filtered(parse_steps(RESPONSE_FILTER))[0].raster.whole().ravel()

    return [Response(name, signal, through_filter(signal)) for name, signal in signals.items()]


def _response_cells(_: int) -> list[PaperCell]:
    return [
        PaperCell(
            r.name,
            "largest change",
            "wcae",
            None,
            Run(r.name, RESPONSE_FILTER),
            float(np.abs(r.output - r.signal).max()),
        )
        for r in _responses()
    ]


def _near_roots(values: CellValues) -> Verdict:
    """Judge whether the step and the ramp pass almost unchanged, and the sine changes slightly.

    The changes are taken as fractions of the signals' height, 150 grey levels.
    """
    step, ramp, sine = (value / 150 for value in values.values())
    evidence = (
        f"of their height, the step moves {step:.1%}, the ramp {ramp:.1%} and the sine {sine:.1%}"
    )
    return Verdict(max(step, ramp) < 0.05 and 0 < sine < 0.15, evidence)


PAPER = Paper(
    "khriji",
    'L. Khriji and M. Gabbouj, "Median-Rational Hybrid Filters"',
    "Bridge",
    camera,
    [
        *(_table(number, *key) for number, key in enumerate(KHRIJI_PRINTED, 1)),
        PaperTable(
            "Figure 2",
            "Responses of the one-dimensional filter, in grey levels",
            _response_cells,
            "a step and a ramp pass almost unchanged, and a sine's peaks are slightly lowered",
            _near_roots,
            uses_image=False,
            responses=_responses,
            notes=["The paper prints curves and no numbers. The signals here are 150 levels high."],
        ),
    ],
    [
        Figure(
            "Figure 7",
            "Part of the image, with λ = 0.2 at 9 dB",
            PICTURED,
            {
                f"({letter}) {row}": Run(PICTURED, KHRIJI_ROWS[row], True)
                for letter, row in zip("bcd", ("noisy", "rational", "MRHF3"), strict=True)
            },
            part=(slice(128, 384), slice(128, 384)),
        )
    ],
)
