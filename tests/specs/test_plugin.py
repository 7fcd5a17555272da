import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from support import ROOT

import ungrain

EXAMPLE = ROOT / "examples" / "plugin"


@pytest.fixture(autouse=True)
def installed(own_folder, monkeypatch):
    """The example as an installer would lay it out, beside a plug-in that cannot load."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    points = {**project["entry-points"]["ungrain.filters"], "broken": "ungrain_broken"}
    info = Path("site/example-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: example\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[ungrain.filters]\n" + "".join(f"{k} = {v}\n" for k, v in points.items())
    )
    Path("site/ungrain_broken.py").write_text("raise ImportError('no such library')")
    monkeypatch.setenv("PYTHONPATH", f"{Path('site').resolve()}:{EXAMPLE}")


def test_the_example_is_under_20_lines():
    assert len((EXAMPLE / "ungrain_midrange.py").read_text().splitlines()) < 20


def test_it_shows_up_everywhere(cli, pair):
    assert "midrange" in [row["name"] for row in cli.rows("filters")]
    assert cli.rows("compare", "clean.pgm", "noisy.pgm")[-1]["filter"] == "midrange:size=3,passes=1"
    assert cli.rows("tune", "noisy.pgm", "-f", "midrange")[0]["filter"].startswith("midrange:size=")


def test_a_broken_plug_in_gives_a_warning_and_stops_nothing(cli, pair):
    [warning] = cli("denoise", "noisy.pgm", "-o", "out.pgm", "-f", "midrange").err.splitlines()
    assert warning.startswith("warning: plug-in 'broken' failed to load")
    low, high = (
        f(pair[1] / 1.0, 3, mode="mirror") for f in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    np.testing.assert_array_equal(ungrain.read("out.pgm"), np.rint((low + high) / 2))
