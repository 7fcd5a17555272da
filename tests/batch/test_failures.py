"""One file's failure, of whatever kind, is that file's alone."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import random_image, tree

import ungrain
from ungrain import files
from ungrain.batch import tasks, workers
from ungrain.batch.plan import Job, plan


def fragile(number):
    with open("calls", "a") as calls:
        calls.write(f"{number}\n")
    if number in (2, 5):
        os.kill(os.getpid(), signal.SIGKILL)
    return 60 // (9 - number)


def test_a_dead_worker_costs_only_its_item_and_nothing_is_done_twice():
    results = workers.run(fragile, range(8), jobs=2, lost=str)
    assert list(results) == [6, 7, "2", 10, 12, "5", 20, 30]
    assert sorted(Path("calls").read_text().split()) == list("01234567")
    with pytest.raises(ungrain.UngrainError, match="worker was lost"):
        list(workers.run(fragile, range(3), jobs=2))
    with pytest.raises(ZeroDivisionError):
        list(workers.run(fragile, [8, 9], jobs=2))


def test_an_unforeseen_error_is_one_line_that_names_the_file():
    def work(_):
        raise RuntimeError("on\ntwo lines")

    error = tasks.attempt(Job("a.png", "b.png", None), work).error
    assert str(error).startswith("a.png: ")
    assert "RuntimeError: on two lines" in str(error)


@pytest.mark.parametrize("name", ["a.pgm", "a.pbm", "a.npy", "a.tif", "a.fits"])
def test_an_input_that_shrinks_is_an_error_that_names_it(name):
    ungrain.write(
        name,
        random_image(3, 40, 90, top=1).astype(bool) if "b" in name else random_image(3, 40, 90),
    )
    with files.open_image(name) as image:
        page = image.stack[0]
        os.truncate(name, 0)
        with pytest.raises(ungrain.FileError, match=f"^{name}: "):
            files.save("b.tif", image.stack, files.FORMATS["tiff"], files.WriteOptions())
        # Bitmaps are unpacked at once; the others are read as they are filtered.
        if name != "a.pbm":
            with pytest.raises(ungrain.FileError, match=f"^{name}: the file shrank"):
                page.raster.whole()
    assert not Path("b.tif").exists()


@pytest.mark.parametrize("name", ["a.pfm", "a.tif"])
def test_any_rectangle_of_a_wide_file_is_read_from_disk(name):
    ungrain.write(name, pixels := random_image(9, 5000, 3, dtype="f4"))
    assert name == "a.pfm" or np.array_equal(tifffile.imread(name), pixels)
    with files.open_image(name) as image:
        for place in (np.s_[2:7, 10:30], np.s_[1:9, 3:4990]):
            np.testing.assert_array_equal(image.stack[0].raster.read(*place), pixels[place])


def test_a_dangling_link_is_named_and_the_rest_is_done(cli):
    ungrain.write("in/a.png", random_image(4, 4))
    os.symlink("../moved.png", "in/b.png")
    assert (
        "in/b.png: it is a link to ../moved.png"
        in cli("denoise", "in", "-o", "out", "-f", "none", code=1).err
    )
    assert list(tree("out")) == ["a.png"]


def test_an_output_that_is_a_folder_is_refused_wherever_it_comes_in_the_plan():
    for name in "abc":
        ungrain.write(f"in/{name}.png", random_image(4, 4))
    os.makedirs("out/c.png")
    with pytest.raises(ungrain.FileError, match=r"out/c\.png: it is a folder"):
        plan(["in"], "out/")
