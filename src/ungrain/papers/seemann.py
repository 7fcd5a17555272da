"""Seemann and Tischer's Tables 1 and 3."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from ungrain.filters.fuels import fuels, segment
from ungrain.papers.images import shapes
from ungrain.papers.model import CellValues, Figure, Paper, PaperCell, PaperTable, Run, Verdict

EXAMPLE = np.array(
    [
        [13, 8, 11, 9, 38],
        [12, 11, 10, 10, 37],
        [10, 9, 13, 14, 35],
        [9, 11, 12, 32, 34],
        [11, 10, 31, 37, 33],
    ],
    float,
)
"""The 5 × 5 pixels of the paper's worked example."""
EXAMPLE_SIGMA = 2
QUANTITIES = {
    "range": "Δx",
    "segments": "parts",
    "mean": "mean",
    "threshold": "t",
    "low": "low",
    "high": "high",
    "estimate": "y",
}
"""The columns of Table 1: each one's name in the records, and its heading."""
TABLE_1 = {
    "A": (5, 1, 10, None, 10, None, 10),
    "B": (6, 1, 10, None, 10, None, 10),
    "C": (29, 2, 19, 22, 11, 36, 11),
    "D": (4, 1, 10, None, 10, None, 10),
    "E": (23, 2, 13, 18, 11, 32, 11),
    "F": (27, 2, 21, 22, 11, 34, 11),
    "G": (22, 2, 12, 18, 10, 31, 10),
    "H": (28, 2, 18, 21, 11, 33, 11),
    "I": (25, 2, 26, 24, 13, 33, 13),
}
PRINTED_ESTIMATE = 11
SEEMANN_METRICS = ("rmse", "psnr", "mae", "wcae")
SEEMANN_NOISE = "gaussian:sigma=16"
SEEMANN_ROWS = {
    "FUELS": "fuels:size={m},passes={n}",
    "Box": "box:size={m},passes={n}",
    "Gauss": "gaussian:size={m},passes={n}",
    "Med": "median:size={m},passes={n}",
    "WMed": "weighted-median:passes={n}",
    "kNN": "knn:k=6,passes={n}",
    "Sigma": "sigma:size={m},passes={n}",
}
# The filter, m, N, the four metrics, FI and RS.
SEEMANN_PRINTED = """
    FUELS 3 1  5.3 33.6 3.8  77  sharp  1
    FUELS 3 2  4.9 34.4 3.3  83  sharp  2
    FUELS 3 3  4.8 34.4 3.2  86  sharp  2
    Box   3 1  7.6 30.5 5.2 126  blurry 3
    Box   3 2  7.2 31.0 4.5 124  blurry 4
    Gauss 3 1  7.3 30.8 5.4  95  ok     3
    Gauss 3 2  7.1 31.2 4.7 117  blurry 4
    Med   3 1  7.5 30.7 5.7 175  sharp  1
    Med   3 2  6.4 32.0 4.6 175  sharp  2
    Med   3 3  6.1 32.4 4.2 178  sharp  3
    Med   5 1  6.8 31.5 4.3 198  blurry 4
    WMed  3 1  8.3 29.8 6.5 166  sharp  1
    WMed  3 2  7.2 30.9 5.5 174  sharp  1
    kNN   3 1  7.6 30.5 5.9 123  good   1
    kNN   3 2  6.5 31.9 4.8 140  good   2
    kNN   3 3  6.4 32.0 4.5 149  ok     2
    Sigma 3 1  9.2 28.9 6.6  97  sharp  2
    Sigma 3 2  8.4 29.7 5.4 118  ok     3
    Sigma 5 1  8.0 30.1 5.6 111  ok     4
    Sigma 7 1  8.3 29.8 5.6 105  blurry 5
"""
SEEMANN_TABLE_3 = {
    f"{name} m={m} N={n}": (Run(SEEMANN_NOISE, SEEMANN_ROWS[name].format(m=m, n=n)), values, fi, rs)
    for name, m, n, *values, fi, rs in map(str.split, SEEMANN_PRINTED.strip().splitlines())
}


def _worked_example(_: int) -> list[PaperCell]:
    """Return Table 1's cells: FUELS's values for each 3 × 3 block of `EXAMPLE`, and overall."""
    spec, cells = f"fuels:sigma={EXAMPLE_SIGMA}", []
    blocks = zip(
        *(plane.ravel().tolist() for plane in segment(EXAMPLE, EXAMPLE_SIGMA, 3)), strict=True
    )
    for (name, printed), (spread, mean, t, dark, bright) in zip(
        TABLE_1.items(), blocks, strict=True
    ):
        split = spread > 6 * EXAMPLE_SIGMA
        ours = (
            spread,
            1 + split,
            mean,
            t,
            dark if split else bright,
            bright,
            dark if EXAMPLE[2, 2] < t else bright,
        )
        for (metric, column), paper, value in zip(QUANTITIES.items(), printed, ours, strict=True):
            if paper is not None:
                cells.append(
                    PaperCell(name, column, metric, paper, Run(f"block {name}", spec), float(value))
                )
    centre = float(fuels(EXAMPLE, EXAMPLE_SIGMA)[0, 0])
    return [
        *cells,
        PaperCell("mean", "y", "estimate", PRINTED_ESTIMATE, Run("all blocks", spec), centre),
    ]


def _example_agrees(values: CellValues) -> Verdict:
    centre = values["mean", "y"]
    return Verdict(round(centre) == PRINTED_ESTIMATE, f"the centre becomes {centre:.2f}")


def _table_3(_: int) -> list[PaperCell]:
    return [
        PaperCell(row, metric.upper(), metric, Decimal(value), run)
        for row, (run, values, _, _) in SEEMANN_TABLE_3.items()
        for metric, value in zip(SEEMANN_METRICS, values, strict=True)
    ]


def _fuels_leads(values: CellValues) -> Verdict:
    """Judge whether FUELS has the best PSNR in Table 3, and the median is the next filter."""
    rows = sorted(SEEMANN_TABLE_3, key=lambda row: -values[row, "PSNR"])
    names = list(dict.fromkeys(row.split()[0] for row in rows))
    return Verdict(names[:2] == ["FUELS", "Med"], f"from the best, it is {', '.join(names)}")


PAPER = Paper(
    "seemann",
    'T. Seemann and P. Tischer, "Structure Preserving Noise Filtering of Images '
    'using Explicit Local Segmentation", 1998',
    "Shapes",
    shapes,
    [
        PaperTable(
            "Table 1",
            "The nine blocks of the worked example",
            _worked_example,
            "the centre, 13, becomes 11, untouched by the bright pixels beside it",
            _example_agrees,
            uses_image=False,
            notes=["The paper truncates its intermediate values."],
        ),
        PaperTable(
            "Table 3",
            "Gaussian noise, σ = 16",
            _table_3,
            "FUELS has the best PSNR, and the median is its nearest rival",
            _fuels_leads,
            notes=[
                "m is the window's side, and N the number of passes.",
                "FI and RS are the paper's own ratings, by eye, of its results and not of ours: FI "
                "of the filtered image, and RS of the structure in the residual, from 1 (good) to "
                "5 (bad).",
            ],
            ratings={
                "FI": {row: fi for row, (_, _, fi, _) in SEEMANN_TABLE_3.items()},
                "RS": {row: rs for row, (_, _, _, rs) in SEEMANN_TABLE_3.items()},
            },
        ),
    ],
    [
        Figure(
            "residuals",
            "What each filter of Table 3 removed from the middle of the image",
            SEEMANN_NOISE,
            {f"{row}, paper's RS {rs}": run for row, (run, _, _, rs) in SEEMANN_TABLE_3.items()},
            clean=False,
            residuals=True,
            part=(slice(128, 384), slice(128, 384)),
        )
    ],
)
