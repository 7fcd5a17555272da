"""The rules of Windows and macOS, imposed here."""

import os
from pathlib import Path

import numpy as np
import pytest
from running import run
from support import SPAWNING, random_image, tree

import ungrain
from ungrain.batch import pool


def is_open(path):
    links = (Path("/proc/self/fd") / name for name in os.listdir("/proc/self/fd"))
    return any(os.path.realpath(link) == os.path.realpath(path) for link in links)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it finds open files through /proc")
@pytest.mark.parametrize("name", ["a.pgm", "a.png", "a.tif", "a.npy", "a.jpg", "a.fits"])
@pytest.mark.parametrize(
    "options", ["-f median", "-f none", "-f median --sequence --residual r.png"]
)
def test_in_place_replaces_no_file_that_is_open(name, options, monkeypatch):
    def replace(source, target, real=os.replace):
        if is_open(source) or is_open(target):
            raise PermissionError(13, "The file is being used by another process")
        real(source, target)

    ungrain.write(name, random_image(40, 40))
    run(f"denoise {name} -o right{name} {options}")
    monkeypatch.setattr(os, "replace", replace)
    for missing in "O_TMPFILE", "pread", "chown":
        monkeypatch.delattr(os, missing)
    run(f"denoise {name} --in-place {options}")
    np.testing.assert_array_equal(ungrain.read(name), ungrain.read(f"right{name}"))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_more_workers_than_windows_can_wait_for_at_once(monkeypatch):
    def wait(lines, timeout=None, real=pool.wait):
        if len(lines) > 63:
            raise ValueError("need at most 63 handles")
        return real(lines, timeout)

    monkeypatch.setattr(pool, "wait", wait)
    assert list(pool.in_processes(abs, range(0, -140, -1), 70, pytest.fail)) == list(range(140))


def test_spawned_workers_give_the_same_files_and_outlive_a_bad_one(cli):
    for seed in range(4):
        ungrain.write(f"in/{seed}.png", random_image(48, 48, seed=seed))
    Path("in/4.png").write_bytes(b"")
    Path("mine.py").write_text(
        "import ungrain\n@ungrain.image_filter()\ndef dim(x):\n    return x / 2\n"
    )
    batch = "denoise", "in", "-j", 2, "--plugin", "mine.py", "-f", "auto+dim", "-o"
    cli(*batch, "usual", code=1)
    cli(*batch, "spawned", code=1, env={"PYTHONPATH": str(SPAWNING)})
    assert len(tree("spawned")) == 4
    assert tree("spawned") == tree("usual")


def test_a_name_in_other_capitals_does_not_replace_the_input():
    ungrain.write("photo.png", random_image(8, 8))
    if not Path("Photo.png").exists():
        os.link("photo.png", "Photo.png")
    assert "--in-place" in run("denoise photo.png -o Photo.png -f box", code=2).err
