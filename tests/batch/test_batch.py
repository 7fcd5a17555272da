import os
from pathlib import Path

import numpy as np
import pytest
from support import random_image, tree

import ungrain


@pytest.fixture(autouse=True)
def folder(own_folder):
    for name in ("a.png", "b.pgm", "sub/a.png"):
        ungrain.write(f"in/{name}", np.full((16, 16), 128, np.uint8))
    Path("in/notes.txt").write_text("P1 is the first plate")


@pytest.mark.parametrize(
    ("arguments", "made"),
    [
        ("in -o out", "a.png b.pgm"),
        ("in -o out/ --recursive", "a.png b.pgm sub/a.png"),
        ("in/*.png -o out/", "a.png"),
        ("in/**/*.png -o out --to tiff", "a.tif sub/a.tif"),
        ("in/a.png in/b.pgm -o out/{stem}-clean.png", "a-clean.png b-clean.png"),
        ("in -r -o out/{stem}-2{suffix}", "a-2.png b-2.pgm sub/a-2.png"),
    ],
)
def test_where_the_outputs_go(cli, arguments, made):
    cli("denoise", *arguments.split(), "-f", "median")
    assert list(tree("out")) == made.split()


@pytest.mark.parametrize(
    "arguments",
    [
        "in/a.png in/sub/a.png -o out/",
        "in -o out.png",
        "in -o -",
        "in -o in",
        "in -o out/{nme}",
        "in/a.png -o x.png --residual x.png",
    ],
)
def test_a_clash_is_refused_before_any_work(cli, arguments):
    before = tree(".")
    cli("denoise", *arguments.split(), code=2)
    assert tree(".") == before


def test_it_goes_on_past_a_bad_file_and_resumes(cli):
    Path("in/0.png").touch()
    done = cli("denoise", "in", "-o", "out", "-f", "median", code=1)
    assert "in/0.png" in done.err
    assert "1 of 3 files failed" in done.err
    assert list(tree("out")) == ["a.png", "b.pgm"]
    ungrain.write("in/0.png", random_image(4, 4))
    Path("out/a.png").write_bytes(b"kept")
    cli("denoise", "in", "-o", "out", "-f", "median", "--skip-existing")
    assert (list(tree("out")), tree("out")["a.png"]) == (["0.png", "a.png", "b.pgm"], b"kept")


def test_each_file_gets_its_own_noise_in_any_order(cli):
    cli("add-noise", "in", "-r", "-o", "all", "--to", "pgm", "--jobs", 2)
    cli("add-noise", "in/b.pgm", "in/a.png", "-o", "some", "--to", "pgm", "--jobs", 1)
    assert len(set(tree("all").values())) == 3
    assert tree("some").items() < tree("all").items()


@pytest.mark.parametrize("extension", ["png", "tif", "pgm"])
def test_jobs_change_no_byte(cli, extension):
    ungrain.write("big.pgm", random_image(2200, 1100))
    one, five = (
        cli("denoise", "big.pgm", "-o", "-", "--to", extension, "-f", "fuels:passes=2", "-j", n)
        for n in (1, 5)
    )
    assert one.stdout == five.stdout


def test_a_second_run_does_not_take_its_results_for_inputs(cli):
    for _ in range(2):
        cli("denoise", "in", "-r", "-o", "in/out", "-f", "none")
    assert list(tree("in/out")) == ["a.png", "b.pgm", "sub/a.png"]


def test_in_place_follows_a_link_and_keeps_the_mode(cli):
    os.symlink("in/b.pgm", "link.pgm")
    os.chmod("in/b.pgm", 0o640)
    expected = ungrain.add_noise(ungrain.read("in/b.pgm"), "gaussian")
    cli("add-noise", "link.pgm", "-o", "link.pgm", "--in-place")
    np.testing.assert_array_equal(ungrain.read("in/b.pgm"), expected)
    assert os.path.islink("link.pgm")
    assert os.stat("in/b.pgm").st_mode & 0o777 == 0o640
