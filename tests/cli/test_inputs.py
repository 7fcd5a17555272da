"""Finding a batch's files among links, and checking them before any work."""

import os

import numpy as np
from running import run
from support import outside, random_image, tree

import ungrain
from ungrain.batch.inputs import expand
from ungrain.cli.running import for_cluster


def test_each_real_folder_is_entered_once_under_its_own_name():
    for name in ("in/a.png", "in/z/b.png", "outside/c.png"):
        ungrain.write(name, random_image(4, 4))
    for target, link in ((".", "again"), ("..", "z/up"), ("z", "alias"), ("../outside", "far")):
        os.symlink(target, f"in/{link}")
    for argument in ("in", "in/**/*.png"):
        names = [each.name for each in expand([argument], recursive=True)]
        assert names == ["a.png", "far/c.png", "z/b.png"]


def test_a_batch_with_a_format_that_is_only_read_asks_for_another_before_it_starts():
    ungrain.write("a.png", random_image(4, 4))
    raw = outside("formats/newer/colorchart.dng")
    assert "--to tiff" in run(f"add-noise a.png {raw} -n gaussian -o out/", code=2).err
    assert not os.path.exists("out")


def test_the_parent_of_a_link_is_its_targets():
    for seed, name in enumerate(("a.png", "data/a.png", "data/day/b.png")):
        ungrain.write(name, random_image(4, 4, seed=seed))
    os.symlink("data/day", "link")
    assert len(expand(["a.png", "link/../a.png", "data/a.png"])) == 2
    np.testing.assert_array_equal(
        ungrain.read(for_cluster("link/../a.png")), ungrain.read("data/a.png")
    )
    run("denoise link/../a.png -o {dir}/{stem}-clean.png -f none")
    assert "a-clean.png" in tree("data")
