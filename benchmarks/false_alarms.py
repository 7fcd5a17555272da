"""How many of the corpus's validation pictures `auto` harms: clean, as JPEG, and with faint noise.

python -m benchmarks.false_alarms [--corpus FOLDER] [--weights FILE] [--pictures]
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.tables import Rows, print_table
from training.data.corpus import DEFAULT_FOLDER
from training.validation import WAYS, Outcome, crops_of, outcome, using_weights

Outcomes = Mapping[str, Sequence[Outcome]]
"""The outcome of every picture, for each of the ways in which it was given."""


def by_kind(outcomes: Outcomes) -> Rows:
    """Tabulate the number of harmed pictures of each kind, and a summary over all kinds."""
    yield ["harmed", "of", *outcomes]
    totals = Counter(each.path.parent.name for each in next(iter(outcomes.values())))
    harmed = [[each for each in way if each.harmed] for way in outcomes.values()]
    for kind, total in totals.items():
        counts = (sum(each.path.parent.name == kind for each in way) for way in harmed)
        yield [kind, str(total), *map(str, counts)]
    yield ["all", str(totals.total()), *(str(len(way)) for way in harmed)]
    yield ["of those, with a warning", "", *(str(sum(x.warned for x in way)) for way in harmed)]
    needless = (sum(x.warned and not x.harmed for x in way) for way in outcomes.values())
    yield ["not harmed, but with a warning", "", *map(str, needless)]
    for name, summary in ("lowest", min), ("mean", fmean):
        scores = (summary(each.after for each in way) for way in outcomes.values())
        yield [f"{name} PSNR (dB)", "", *(f"{score:.2f}" for score in scores)]


def by_step(outcomes: Outcomes) -> Rows:
    """Tabulate the number of harmed pictures by the first filter that `auto` ran on them."""
    yield ["harmed, by the first step", *outcomes]
    counts = [
        Counter(each.spec.split("+")[0].partition(":")[0] for each in way if each.harmed)
        for way in outcomes.values()
    ]
    for step in sum(counts, Counter()):
        yield [step, *(str(way[step]) for way in counts)]


def pictures(outcomes: Outcomes) -> Rows:
    """Tabulate the harmed pictures, one to a row."""
    yield ["picture", "way", "dB before", "dB after", "warned", "spec"]
    for way, each in ((way, x) for way, found in outcomes.items() for x in found if x.harmed):
        name, scores = f"{each.path.parent.name}/{each.path.name}", (each.before, each.after)
        yield [name, way, *(f"{x:.1f}" for x in scores), "yes" * each.warned, each.spec]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
    parser.add_argument("--weights", type=Path, help="a blind model to run in place of ours")
    parser.add_argument("--pictures", action="store_true", help="list each harmed picture")
    options = parser.parse_args()
    if not (crops := crops_of(options.corpus)):
        parser.error(f"{options.corpus} holds no crops; build them with `python -m training.data`")
    with using_weights(np.load(options.weights) if options.weights else None):
        outcomes = {way: [outcome(path, way) for path in crops] for way in WAYS}
    for table in by_kind, by_step, *[pictures] * options.pictures:
        print_table(table(outcomes))


if __name__ == "__main__":
    main()
