"""What was released keeps working. specs/test_plugin.py runs the example plug-in."""

import hashlib
import importlib

import numpy as np
import pytest
from support import ROOT

import ungrain

RELEASES = {
    name: np.load(ROOT / "tests" / "data" / f"released-{name}.npz")
    for name in ("1dae166", "28821cc")
}
RELEASED = RELEASES["1dae166"]
NETWORKS = ("learned", "nl-ridge", "repair")
NAMES = {
    "ungrain": """denoise add_noise measure tune estimate read write Image Param Span image_filter
        UngrainError UsageError FileError UngrainWarning __version__""",
    "ungrain.windows": """Axis Compass Shape compass decay decorrelate footprint inner map_windows
        middle offsets order_statistics outward ranked total weighted_mean window window_median
        window_moments window_range window_sum""",
    "ungrain.raster": "Array",
    "ungrain.__main__": "main",
}


@pytest.mark.parametrize("module", NAMES)
def test_import_paths(module):
    found = importlib.import_module(module)
    assert [name for name in NAMES[module].split() if not hasattr(found, name)] == []


def test_the_example_plug_in_is_the_released_one():
    text = (ROOT / "examples" / "plugin" / "ungrain_midrange.py").read_text("utf-8")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "edfa7778d0c41436"


@pytest.mark.parametrize(
    ("release", "key"),
    [(name, key) for name in RELEASES for key in RELEASES[name] if not key.startswith("input")],
    ids=lambda key: key[:50],
)
def test_pixels_are_those_of_the_release(release, key):
    kind, image, spec = key.split()
    source = RELEASES[release][f"input {image}"]
    result = (
        ungrain.denoise(source, spec) if kind == "filter" else ungrain.add_noise(source, spec, 7)
    )
    gaps = np.abs(result.astype(int) - RELEASES[release][key])
    if spec.startswith(NETWORKS):
        # Their sums are rounded in an order that depends on the processor.
        assert gaps.max() <= 1
        assert gaps.mean() < (0.05 if image == "deep" else 0.002)
    else:
        assert gaps.max() == 0


def test_a_spec_is_written_out_as_it_was():
    row = ungrain.tune(RELEASED["input grey"], "median:size=3,passes=1", RELEASED["input grey"])
    assert row.spec == "median:size=3,shape=square,passes=1"
