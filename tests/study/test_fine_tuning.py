"""`tune -f fine-tuned`: its teachers, its refusals, and what it learns in a few steps."""

import importlib.util
import json
import re
from pathlib import Path

import numpy as np
import pytest
from running import run
from scipy import ndimage
from support import needs_torch, psnr, tree

import ungrain
from benchmarks.fine_tuning import with_ripples
from ungrain.engine import Pipeline, Settings
from ungrain.image.arrays import to_stack
from ungrain.study.tuning.teachers import read_tiles, teacher_for

QUICK = "fine-tuned:steps=2"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def scene(camera):
    return 30 + 0.75 * camera[40:296, 120:376]


def taught(noisy, other, moving=False):
    pipelines = [Pipeline(to_stack(x), Settings()) for x in (noisy, other)]
    page, other = (each.survey(each.start()) for each in pipelines)
    places = [(slice(32, 224), slice(32, 224))]
    pilot = read_tiles(page.guide("gaussian:sigma=0.7"), places)
    return teacher_for(page, pilot, other, places, moving)


def test_a_teacher_is_aligned_and_brought_to_the_pictures_levels(scene, rng):
    other = np.uint16(ndimage.shift(scene, (-3, 4.5), mode="mirror") * 100 + 5000)
    teacher = taught(np.uint8(np.rint(rng.normal(scene, 10))), other)
    assert np.abs(teacher.target[0, 0] - scene[32:224, 32:224]).mean() < 1.5
    shift, gain, _ = (re.findall(r"-?[\d.]+", text) for text in teacher.corrections)
    assert list(map(float, shift + gain)) == pytest.approx([4.5, -3, 2.57], abs=0.12)


def test_a_true_pair_is_not_corrected(scene, rng):
    teacher = taught(*(np.uint8(np.rint(rng.normal(scene, 8).clip(0, 255))) for _ in range(2)))
    assert teacher.corrections == []
    assert teacher.usable.mean() > 0.95


def test_a_neighbour_teaches_only_where_the_scene_agrees(scene, rng):
    later = ndimage.rotate(scene, 1, reshape=False, mode="mirror")
    later[100:140, 100:140] = 220
    teacher = taught(
        *(np.uint8(rng.normal(x, 6).clip(0, 255)) for x in (scene, later)), moving=True
    )
    assert not teacher.usable[0, 0, 73:103, 73:103].any()
    assert teacher.usable.mean() > 0.6
    assert (teacher.target[0, 0] - scene[32:224, 32:224])[teacher.usable[0, 0]].std() < 7.5


@needs_torch
@pytest.mark.parametrize("teacher", ["clean", "second shot", "stack"])
def test_each_teacher_gains_on_another_scene(teacher, scene, camera, rng):
    frames = np.stack([with_ripples(np.roll(scene, 2 * i, 1), rng) for i in range(3)])
    noisy, reference = {
        "clean": (frames[0], np.uint8(scene)),
        "second shot": (frames[0], with_ripples(scene, rng)),
        "stack": (frames, None),
    }[teacher]
    tuned = ungrain.tune(noisy, "fine-tuned:steps=60", reference, jobs=1)
    assert tuned.scores["psnr"] > tuned.candidates[1].scores["psnr"]
    other = np.uint8(30 + 0.75 * camera[300:460, 200:360])
    noisy = with_ripples(other, rng)
    assert psnr(other, ungrain.denoise(noisy, tuned)) > psnr(other, ungrain.denoise(noisy)) + 0.3


@needs_torch
def test_folders_train_a_file_that_records_its_origin_and_is_the_same_each_time(chelsea, rng):
    for i in range(4):
        clean = chelsea[40 * i : 40 * i + 128, 60 * i : 60 * i + 128]
        ungrain.write(f"means/{i}.tif", np.roll(clean, 3 * (i == 2), 1) * np.uint16(257))
        ungrain.write(
            f"shots/{i}.png", np.dstack([with_ripples(x, rng) for x in clean.transpose(2, 0, 1)])
        )
    line = "tune shots -f fine-tuned:steps=12 --reference means --jobs 1 --save"
    done = run(f"{line} a.npz -o out/")
    assert re.search(r"2.tif: corrected a shift of 3.0 across", done.err)
    assert re.search(r"held-out PSNR: [\d.]+ dB before, [\d.]+ dB after", done.err)
    assert "too little variety" in done.err
    assert run(f"{line} b.npz --format spec").out.startswith("@b.npz")
    assert Path("a.npz").read_bytes() == Path("b.npz").read_bytes()
    record = json.loads(np.load("a.npz", allow_pickle=False)["filter"].tobytes())["record"]
    assert record["began_from"].startswith("blind-")
    assert record["after"]["psnr"] > record["before"]["psnr"]
    np.testing.assert_array_equal(
        ungrain.read("out/1.png"), ungrain.denoise(ungrain.read("shots/1.png"), "@a.npz")
    )


@needs_torch
def test_with_nothing_to_gain_it_says_so_and_is_blind(scene, rng):
    for i in range(3):
        ungrain.write(f"frames/{i}.png", np.uint8(rng.normal(scene, 8).clip(0, 255)))
    assert "gained nothing" in run("tune frames --sequence -f fine-tuned:steps=1 --save a.npz").err
    noisy = ungrain.read("frames/0.png")
    np.testing.assert_array_equal(*(ungrain.denoise(noisy, x) for x in ("@a.npz", "blind")))


@needs_torch
@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("a.png", 2, "--reference"),
        ("folder", 2, "--sequence"),
        ("a.png --reference other.png", 1, "a.png and other.png do not show the same scene"),
        ("a.png --reference small.png", 1, "differ in size"),
        ("small.png --reference small.png", 1, "too little"),
        ("folder --sequence", 1, "no two neighbouring pages"),
        ("a.png --reference a.png -f median", 2, "alone"),
    ],
)
def test_what_cannot_teach_is_refused(line, code, words, scene, chelsea):
    a, other = ungrain.add_noise(np.uint8(scene), "gaussian"), chelsea[:256, :256, 1]
    for name, image in {"a": a, "other": other, "small": a[:40, :40]}.items():
        ungrain.write(f"{name}.png", image)
    for i, image in enumerate((a, other)):
        ungrain.write(f"folder/{i}.png", image)
    assert words in run(f"tune {line} -f {QUICK} --save a.npz", code).err
    assert not Path("a.npz").exists()


@needs_torch
def test_an_interrupt_leaves_the_old_file(pair, monkeypatch):
    from ungrain.learning.muon import Muon

    def interrupt(*_):
        raise KeyboardInterrupt

    Path("a.npz").write_bytes(b"earlier")
    before = tree(".")
    monkeypatch.setattr(Muon, "step", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ungrain.tune(pair[1], QUICK, pair[0], save="a.npz")
    assert tree(".") == before


def test_without_pytorch_one_line_names_the_extra(pair, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda x, *rest: x != "torch" and find(x, *rest)
    )
    [line] = run(f"tune noisy.pgm --reference clean.pgm -f {QUICK}", 2).err.splitlines()
    assert "[train]" in line


@needs_torch
def test_training_leaves_pytorchs_settings_as_the_caller_had_them(scene, rng):
    import torch

    threads, _ = torch.get_num_threads(), torch.manual_seed(7)
    state = torch.get_rng_state()
    with torch.no_grad():
        ungrain.tune(with_ripples(scene, rng), QUICK, np.uint8(scene), jobs=threads + 1)
        assert not torch.is_grad_enabled()
    assert torch.get_num_threads() == threads
    assert torch.equal(torch.get_rng_state(), state)


def test_a_model_cannot_be_saved_to_a_pipe_and_no_time_is_spent_on_it():
    assert "give --save a file" in run(f"tune absent.tif -f {QUICK} --save -", code=2).err
