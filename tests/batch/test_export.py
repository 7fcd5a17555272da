"""`denoise --export`, and messages that name only what really ran."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from running import run

import ungrain

KEYS = ["input", "output", "filter", "found", "warnings", "error", "version", "model"]


@pytest.fixture(autouse=True)
def frames(own_folder, camera):
    for seed in 1, 2, 3:
        ungrain.write(
            f"in/{seed}.png", ungrain.add_noise(camera[100:196, 200:296], "gaussian", seed)
        )


def recorded(line, code=0):
    said = run(f"denoise {line} --export run.json", code).err
    return json.loads(Path("run.json").read_text())["rows"], said


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_file_has_a_row_whether_it_worked_or_failed(jobs):
    Path("in/2.png").write_bytes(b"")
    (first, failed, _), _ = recorded(f"in -o out/ -j {jobs} --export run.csv", code=1)
    assert list(first) == list(failed) == KEYS
    assert (first["input"], first["output"], first["error"]) == ("in/1.png", "out/1.png", None)
    assert first["found"].startswith("gaussian noise of about")
    assert (first["version"], first["model"][:6]) == (ungrain.__version__, "blind-")
    assert (failed["output"], failed["filter"]) == (None, None)
    assert "empty" in failed["error"]
    assert [row["input"] for row in csv.DictReader(Path("run.csv").read_text().splitlines())] == [
        f"in/{n}.png" for n in (1, 2, 3)
    ]


@pytest.mark.parametrize(
    ("spec", "ran"),
    [
        ("auto:grain=0.3", "blind:grain=0.3"),
        ("box:passes=3+median:size=5", "box:passes=3+median:size=5"),
        ("none+median", "median"),
        ("auto:strength=0", "none"),
        ("auto:colour=apart", "blind"),
    ],
)
def test_the_recorded_spec_gives_the_same_pixels(spec, ran):
    [row], _ = recorded(f"in/1.png -o a.png -f {spec}")
    assert row["filter"] == ran
    assert bool(row["model"]) == ("auto" in spec)
    np.testing.assert_array_equal(
        ungrain.denoise(ungrain.read("in/1.png"), ran), ungrain.read("a.png")
    )


@pytest.mark.parametrize("name", ["auto", "blind", "median"])
def test_neighbours_that_do_not_exist_are_warned_of_once_and_not_reported(name):
    rows, said = recorded(f"in -o out/ -f {name}:neighbours=2")
    assert said.count("--sequence") == 1
    assert "neighbours=2" not in said
    assert all("neighbours" not in row["filter"] and row["warnings"] for row in rows)
    rows, said = recorded(f"in -o out/ -f {name}:neighbours=2 --sequence")
    assert "--sequence" not in said
    assert all("neighbours=2" in row["filter"] for row in rows)


def test_a_picture_that_needs_nothing_is_said_to_be_left_alone():
    ungrain.write("flat.png", np.full((64, 64), 90, np.uint8))
    [row], said = recorded("flat.png -o a.png")
    assert row["filter"] == "none"
    assert "left it unchanged" in said
    [row], said = recorded("in/1.png -o a.png --channels chroma")
    assert row["filter"] == "none"
    assert "grey picture" in said


def test_a_skipped_file_is_marked_and_the_record_may_replace_no_picture():
    run("denoise in/1.png -o out/ -f box")
    rows, _ = recorded("in -o out/ -f box --skip-existing")
    assert [row["filter"] for row in rows] == [None, "box", "box"]
    assert "skipped" in rows[0]["warnings"][0]
    Path("in/1.png").rename("a.json")
    assert "also an input" in run("denoise a.json -o b.png --export a.json", code=2).err
