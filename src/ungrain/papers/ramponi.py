"""Ramponi's Table I and Figure 1."""

from __future__ import annotations

import math

from ungrain.papers.images import camera
from ungrain.papers.model import Figure, Paper, PaperCell, PaperTable, Run, leads

RATIONAL_FILTER = "rational:w=0.16,k=0.01,passes=3"
CONTAMINATED = "contaminated:lambda=0.2,snr=6"
ROWS = ("rational", "ACWM", "sigma", "α-trimmed", "IINGR")
# Column: noise; ACWM's variance, T and passes; sigma's first threshold; trims; the printed MSEs.
COLUMNS = {
    "Gaussian": ("gaussian:snr=6", (600, 4, 2), 95, (2, 3), (183, 207, 191, 210, 230)),
    "contaminated": (
        CONTAMINATED,
        (600, 7, 1),
        130,
        (3,),
        (151, 160, 257, 157, 201),
    ),
    "Laplacian": ("laplacian:snr=6", (350, 5, 2), 105, (3, 4), (167, 179, 214, 180, 209)),
    "multiplicative": ("multiplicative:snr=6", (900, 1, 2), 95, (1, 4), (212, 230, 213, 240, 271)),
}


def _cells(_: int) -> list[PaperCell]:
    cells = []
    for column, (noise, (variance, t, passes), threshold, trims, printed) in COLUMNS.items():
        specs = (
            RATIONAL_FILTER,
            f"acwm:size=5,sigma={math.sqrt(variance):.4g},t={t},passes={passes}",
            f"sigma:size=5,threshold={threshold}+sigma:size=5,threshold=15",
            "+".join(f"alpha-trimmed:size=3,trim={trim}" for trim in trims),
            "iingr:size=5,passes=2",
        )
        for row, spec, value in zip(ROWS, specs, printed, strict=True):
            cells.append(PaperCell(row, column, "mse", value, Run(noise, spec)))
    return cells


PAPER = Paper(
    "ramponi",
    'G. Ramponi, "The Rational Filter for Image Smoothing", 1996',
    "Airfield",
    camera,
    [
        PaperTable(
            "Table I",
            "MSE at 6 dB, on the bottom-right quarter",
            _cells,
            "with one setting, the rational filter has the least MSE under every noise",
            lambda values: leads(values, ["rational"]),
        )
    ],
    [
        Figure(
            "Figure 1",
            "Contaminated Gaussian noise at 6 dB, before and after",
            CONTAMINATED,
            {
                "(a) noisy": Run(CONTAMINATED, "none"),
                "(b) rational": Run(CONTAMINATED, RATIONAL_FILTER),
            },
            clean=False,
        )
    ],
    crop=(slice(256, None), slice(256, None)),
)
