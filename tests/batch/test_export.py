"""`denoise --export`, and messages that name only what really ran."""

import csv
import functools
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from running import run
from support import COMMAND

import ungrain

KEYS = ["input", "output", "filter", "found", "warnings", "error", "version", "model", "command"]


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


@pytest.mark.parametrize("name", ["run.json", "run.csv"])
def test_a_resumed_batch_keeps_the_rows_of_its_finished_files(name):
    Path("in/3.png").rename("=3.png")
    run(f"denoise in =3.png -o out/ -f blind --export {name}")
    whole = Path(name).read_bytes()
    Path("out/2.png").unlink()
    run(f"denoise in =3.png -o out/ -f blind --export {name} --skip-existing")
    assert Path(name).read_bytes() == whole


def test_a_record_that_cannot_be_merged_is_set_aside():
    run("denoise in -o out/ -f median --export run.md")
    whole = Path("run.md").read_bytes()
    assert "run.1.md" in run("denoise in -o out/ -f median --export run.md --skip-existing").err
    assert Path("run.1.md").read_bytes() == whole


def test_ctrl_c_leaves_a_record_that_resuming_completes():
    os.mkfifo("waits.png")
    line = "denoise in/1.png waits.png -o out/ -f median --export run.json"
    restore = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with (
        subprocess.Popen([*COMMAND, *line.split()], preexec_fn=restore) as process,
        open("waits.png", "wb"),  # This opens once the command has come to its second file.
    ):
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    rows = json.loads(Path("run.json").read_text())["rows"]
    assert [row["filter"] for row in rows] == ["median", None]
    os.replace("in/2.png", "waits.png")
    ungrain.write("out/waits.png", ungrain.read("in/3.png"))  # As if written but not yet recorded.
    rows, _ = recorded("in/1.png waits.png -o out/ -f median --skip-existing")
    assert [row["filter"] for row in rows] == ["median", "median"]


@pytest.mark.parametrize(
    "options",
    [
        "-f median -f box --border wrap --depth 16 --to tiff --compression 0",
        "--strength 0.5 --mask in/3.png --nodata 0 --fill-holes --dither --strip",
        "-f median:neighbours=1 --sequence",
    ],
)
def test_a_rows_command_writes_its_output_again(options):
    Path("in/1.png").rename("in/it's $1.png")
    rows, _ = recorded(f"in -o out/ {options}")
    first = (output := Path(rows[-1]["output"])).read_bytes()
    output.unlink()
    run(rows[-1]["command"].removeprefix("ungrain "))
    assert output.read_bytes() == first


def test_a_name_with_a_carriage_return_is_one_row_of_csv():
    Path("in/1.png").rename("a\rb.png")
    run("denoise 'a\rb.png' -o out/ -f median --export run.csv")
    with open("run.csv", newline="") as file:
        assert [row["input"] for row in csv.DictReader(file)] == ["a\rb.png"]


@pytest.mark.parametrize("line", ["denoise in -o out/", "compare in/1.png -n gaussian"])
def test_the_export_never_replaces_the_saved_filter_that_it_runs(line):
    Path("f.json").write_text(saved := '{"version": 1, "spec": "median"}')
    run(f"{line} -f @f.json --export f.json", code=2)
    assert Path("f.json").read_text() == saved
