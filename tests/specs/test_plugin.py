import os
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from support import ROOT

import ungrain

EXAMPLE = ROOT / "examples" / "plugin"


def midrange(x, size):
    ends = (
        f(x / 1.0, size, mode="mirror") for f in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    return np.rint(sum(ends) / 2)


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
    monkeypatch.setenv("PYTHONPATH", f"{Path('site').resolve()}:{EXAMPLE}", prepend=os.pathsep)


def test_it_shows_up_everywhere(cli, pair):
    [listed] = (row for row in cli.rows("filters") if row["name"] == "midrange")
    assert [(p["name"], p["default"]) for p in listed["parameters"]] == [("size", 3), ("passes", 1)]
    error = {size: np.mean((midrange(pair[1], size) - pair[0]) ** 2) for size in (3, 5, 7)}
    last = cli.rows("compare", "clean.pgm", "noisy.pgm")[-1]
    assert (last["label"], last["mse"]) == ("midrange", pytest.approx(error[3]))
    tried = cli.rows("tune", "noisy.pgm", "-f", "midrange:passes=1", "--reference", "clean.pgm")
    assert {row["filter"]: row["mse"] for row in tried} == pytest.approx(
        {f"midrange:size={size},passes=1": value for size, value in error.items()}
    )


def test_a_broken_plug_in_gives_a_warning_and_stops_nothing(cli, pair):
    [warning] = cli("denoise", "noisy.pgm", "-o", "out.pgm", "-f", "midrange").err.splitlines()
    assert warning.startswith("warning: plug-in 'broken' failed to load")
    np.testing.assert_array_equal(ungrain.read("out.pgm"), midrange(pair[1], 3))
