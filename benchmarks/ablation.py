"""What each hand-made step of `auto` is worth: the panel's sets, with that step switched off.

python -m benchmarks.ablation IMAGES
"""

from __future__ import annotations

import itertools
import warnings
from pathlib import Path
from statistics import fmean
from unittest import mock

import ungrain
from benchmarks.sets import sets
from benchmarks.tables import Rows, main
from ungrain.blind import guard, postprocess, ridge, stabilise
from ungrain.filters import auto
from ungrain.specs.view import Curve
from ungrain.windows import inner

SETS = (
    *("real/fluorescence", "real/oct", "real/ct", "real/render", "microscope-noise"),
    *("set12, gaussian:sigma=50", "set12, salt-pepper:amount=0.3", "kodak, grain:sigma=6,size=2"),
    "free, clean",
)
OFF = {
    "stabilising": (stabilise, "curve_for", lambda *_: (Curve(), False)),
    "repair": (auto, "_repair", lambda _: False),
    "checkerboard": (postprocess, "_without_checkerboard", lambda _, x, __: inner(x, 4)),
    "local mean": (
        postprocess,
        "_with_local_mean",
        lambda _, x, *rest: inner(x, 4 * postprocess.MEAN_BLOCK),
    ),
    "ridge": (postprocess, "_regressed", lambda _, __, x, *rest: inner(x, ridge.RIDGE_MARGIN)),
    "guard": (guard, "check", lambda *_: guard.Caution()),
}
"""The arguments of `mock.patch.object` that switch off each step: module, name and stand-in."""


def steps(images: Path) -> Rows:
    """Tabulate the mean PSNR that `auto` loses on each set when each step is switched off."""
    yield ["dB lost without", *OFF]
    warnings.simplefilter("ignore", ungrain.UngrainWarning)
    for name in SETS:
        cases = list(itertools.islice(sets(images)[name](), 0, 8, 2))
        scores = []
        for patch in mock.MagicMock(), *(mock.patch.object(*each) for each in OFF.values()):
            with patch:
                scores.append(fmean(x.psnr(ungrain.denoise(x.noisy)) for x in cases))
        yield [name, *(f"{scores[0] - score:+.2f}" for score in scores[1:])]


if __name__ == "__main__":
    main(__doc__, [steps], with_images=True)
