"""Version 2 of the saved filter file. Nothing here needs PyTorch."""

import io
import json
import shutil
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from running import rows, run
from support import VERSION_2

import ungrain
from ungrain.specs import saved


@pytest.fixture(autouse=True)
def model(own_folder):
    shutil.copy(VERSION_2, "my+scope.npz")


def test_the_stored_file_gives_the_stored_pixels_and_is_written_back_whole():
    noisy, expected = ungrain.read(VERSION_2.with_suffix(".tif"))
    gaps = np.abs(ungrain.denoise(noisy, "@my+scope.npz").astype(int) - expected)
    assert gaps.max() <= 1
    assert gaps.mean() < 0.002
    assert np.abs(ungrain.denoise(noisy, "blind").astype(int) - expected).mean() > 1
    old, new = np.load(VERSION_2), np.load(io.BytesIO(saved.dumps(saved.load("my+scope.npz"))))
    assert {k: old[k].tobytes() for k in old} == {k: new[k].tobytes() for k in new}


def test_the_stored_file_merges_pages_as_its_release_did():
    """The file holds three noisy pages, and then the results that release 0.2.0 gave for them."""
    noisy, expected = np.split(ungrain.read(VERSION_2.with_name("filter-v2-stack.tif")), 2)
    gaps = np.abs(ungrain.denoise(noisy, "@my+scope.npz:neighbours=1").astype(int) - expected)
    assert gaps.max() <= 1
    assert gaps.mean() < 0.002


def test_it_takes_keys_and_runs_in_every_command(pair, cli):
    full, half = (ungrain.denoise(pair[1], f"@my+scope.npz{x}") for x in ("", ":strength=0.5+none"))
    assert np.abs(half - (full / 2 + pair[1] / 2))[(full > 0) & (full < 255)].max() <= 1
    cli("denoise", "noisy.pgm", "clean.pgm", "-o", "out/", "-f", "@my+scope.npz", "--strength", 0.5,
        "--jobs", 2, "--export", "run.json")  # fmt: skip
    np.testing.assert_array_equal(ungrain.read("out/noisy.pgm"), half)
    row = json.loads(Path("run.json").read_text())["rows"][0]
    assert row["filter"] == "@my+scope.npz:strength=0.5"
    assert row["model"].startswith("fine-tuned-")
    compared = rows("compare clean.pgm noisy.pgm -f @my+scope.npz")[-1]
    np.testing.assert_array_equal(ungrain.denoise(pair[1], compared["filter"]), full)
    assert "strength=2" in run("preview noisy.pgm -f @my+scope.npz:strength=1/2 -o p.png").out


def test_using_it_does_not_import_pytorch():
    code = "import sys, ungrain; ungrain.denoise([[1.0]], '@my+scope.npz'); print(*sys.modules)"
    assert "torch" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def npy(array, shape=None):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue().replace(b"(1,), }" + b" " * 12, shape or b"(1,), }" + b" " * 12)


def text(document):
    return npy(np.frombuffer(json.dumps(document).encode(), np.uint8))


BIAS = "head/tail.bias"
SPOILED = {
    "a header that lies": (BIAS, npy(np.float16([0]), b"(9000000000000,), }"), "damaged"),
    "a zip bomb": ("more", bytes(20 << 20), "far larger"),
    "a pickle": (BIAS, npy(np.array([{}])), "plain weights"),
    "a wrong shape": (BIAS, npy(np.float16([0, 0])), "do not fit"),
    "a missing layer": (BIAS, None, "do not fit"),
    "NaN": (BIAS, npy(np.full(17, np.nan, np.float16)), "absurd"),
    "another design": ("head/design", text({"layers": []}), "not those of its version"),
    "another filter": ("filter", text({"version": 2, "spec": "median"}), "fine-tuned alone"),
    "a later version": ("filter", text({"version": 3}), "upgrade ungrain"),
    "no filter": ("filter", None, "damaged"),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_file_is_refused_in_one_line_and_in_little_memory(fault, pair):
    key, data, words = SPOILED[fault]
    with zipfile.ZipFile(VERSION_2) as old, zipfile.ZipFile("bad.npz", "w") as new:
        for name in set(old.namelist()) - {f"{key}.npy"}:
            new.writestr(name, old.read(name))
        if data:
            new.writestr(f"{key}.npy", data, zipfile.ZIP_DEFLATED)
    tracemalloc.start()
    try:
        [line] = run("denoise noisy.pgm -o out.png -f @bad.npz", 1).err.splitlines()
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
    assert words in line


@pytest.mark.parametrize("place", [3, 100, 1_000_000, -30])
def test_a_cut_or_altered_file_is_refused(place):
    data = VERSION_2.read_bytes()
    for spoiled in data[:place], data[:place] + b"\xff" * 9 + data[place + 9 :]:
        with pytest.raises(ungrain.FileError, match="damaged"):
            saved.loads(spoiled, "a.npz")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_model_that_overflows_is_an_error_and_writes_nothing(pair):
    arrays = dict(np.load(VERSION_2))
    swollen = {k: (x * 10).clip(-99, 99) for k, x in arrays.items() if k.endswith("weight")}
    np.savez("bad.npz", **arrays | swollen)
    ungrain.write("a.png", pair[1])
    assert "overflows" in run("denoise a.png -o b.png -f @bad.npz", code=1).err
    assert not Path("b.png").exists()


def test_a_sweep_over_a_saved_filters_key_gives_each_value(pair):
    ungrain.write("a.png", pair[0])
    Path("f.json").write_text('{"version": 1, "spec": "median"}')
    saved, named = (
        rows(f"compare a.png -n gaussian -f {x}:size=3/7") for x in ("@f.json", "median")
    )
    assert [row["mse"] for row in saved] == [row["mse"] for row in named]
