"""A slip leads to its fix."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from running import on_a_terminal, run
from support import COMMAND, mutations, random_image, tree
from typer.main import get_command

import ungrain
from ungrain.cli.app import build
from ungrain.cli.suggestions import suggestion

CLEAN, NOISY = "denoise a.png -o c.png", "add-noise a.png -o c.png"


@pytest.fixture(autouse=True)
def images(own_folder):
    for seed, name in enumerate(("a.png", "b.png", "in/a.png", "clean/a.png")):
        ungrain.write(name, random_image(24, 24, seed=seed))
    Path("best.json").write_text('{"version": 1, "spec": "median"}')


@pytest.mark.parametrize(
    ("typed", "wanted"),
    [
        ("denoise a.png b.png", "denoise a.png -o b.png"),
        ("denoise a.png c.png -f box", f"{CLEAN} -f box"),
        ("denoise a.png", "denoise a.png -o a-clean.png"),
        ("denoise in out", "denoise in -o out"),
        ("denoise a.png b.png -o c.png", "denoise a.png b.png -o c/"),
        ("a.png -o b.png", "denoise a.png -o b.png"),
        ("a.png c.png", CLEAN),
        ("filter a.png c.png", CLEAN),
        ("-i a.png -o c.png", CLEAN),
        ("-f box denoise a.png -o c.png", "denoise -f box a.png -o c.png"),
        ("clean a.png --outfile c.png --overwrite", CLEAN),
        ("denoise a.png –o c.png", CLEAN),
        ("add_noise a.png -o c.png", NOISY),
        ("help tune", "tune --help"),
        *(
            (f"{CLEAN} {slip}", f"{CLEAN} -f median:size=5")
            for slip in (
                "-f median 5",
                "-f median:5",
                "-f median=5",
                "-f median5x5",
                "-f median(5)",
                "-f median size=5",
                "-f median: size=5",
                "-f median,size=5",
                "-f median:size:5",
                "-f median:radius=2",
                "-f median:ksize=4",
                "-f median --size 5",
                "--median 5",
                "median:size=5",
            )
        ),
        ("denoise a.png -f median 5 --in-place", "denoise a.png -f median:size=5 --in-place"),
        ("denoise in -o out/ -f median box", "denoise in -o out/ -f median -f box"),
        (f"{CLEAN} -f median:5,cross", f"{CLEAN} -f median:size=5,shape=cross"),
        (f"{CLEAN} -f gaussian 1.5", f"{CLEAN} -f gaussian:sigma=1.5"),
        (f"{CLEAN} -f median,box", f"{CLEAN} -f median+box"),
        (f"{CLEAN} -f median + box", f"{CLEAN} -f median+box"),
        (f"{CLEAN} -f nlm --sigma 20", f"{CLEAN} -f nlm:sigma=20"),
        (f"{CLEAN} -f nlm:h=5 -f box --sigma=20", f"{CLEAN} -f nlm:h=5,sigma=20 -f box"),
        (f"{CLEAN} -f box --iterations 2", f"{CLEAN} -f box:passes=2"),
        (f"{CLEAN} --grain 0.4", f"{CLEAN} -f auto:grain=0.4"),
        (f"{CLEAN} -f strength=0.5", f"{CLEAN} --strength 0.5"),
        (f"{CLEAN} --format json", f"{CLEAN} --export run.json"),
        ("denoise a.png -o c.jpg -q 90", "denoise a.png -o c.jpg --quality 90"),
        ("clean a.png -o c.png", CLEAN),
        (f"{CLEAN} -f rational:w=0,16", f"{CLEAN} -f rational:w=0.16"),
        (f"{CLEAN} -f rational:w=0,16,k=0,01", f"{CLEAN} -f rational:w=0.16,k=0.01"),
        (f"{CLEAN} -f rational:w=0.1;k=2", f"{CLEAN} -f rational:w=0.1,k=2"),
        (f"{CLEAN} -f salt-pepper", f"{NOISY} -n salt-pepper"),
        (f"{CLEAN} -n gaussian", f"{NOISY} -n gaussian"),
        (f"{CLEAN} -f mean", f"{CLEAN} -f box"),
        (f"{CLEAN} -f non-local-means", f"{CLEAN} -f nlm"),
        (f"{CLEAN} -f best.json", f"{CLEAN} -f @best.json"),
        (f"{CLEAN} --report s.png", f"{CLEAN} --sheet s.png"),
        (f"{CLEAN} --border replicate --threads 1", f"{CLEAN} --border nearest -j 1"),
        ("denoise in -o out --format tiff", "denoise in -o out --to tiff"),
        (f"{NOISY} -n median", f"{CLEAN} -f median"),
        (f"{NOISY} -f gaussian", f"{NOISY} -n gaussian"),
        (f"{NOISY} --sigma 5", f"{NOISY} -n gaussian:sigma=5"),
        (f"{NOISY} -n gaussian:var=0.01", f"{NOISY} -n gaussian:sigma=25.5"),
        (f"{NOISY} -n gaussian:9dB", f"{NOISY} -n gaussian:snr=9"),
        (f"{NOISY} -n s&p:10%", f"{NOISY} -n salt-pepper:amount=0.1"),
        ("compare a.png -f box:size=3,5,7", "compare a.png -f box:size=3/5/7"),
        ("compare a.png -f box,median -o t.csv", "compare a.png -f box -f median --export t.csv"),
        ("compare a.png -f poisson --json", "compare a.png -n poisson --format json"),
        ("tune a.png b.png -f box", "tune a.png --reference b.png -f box"),
        ("preview a.png c.png --crop 1 2 9 9", "preview a.png -o c.png --crop 1,2,9,9"),
        ("filters salt-pepper", "noises salt-pepper"),
        ("reproduce Kröner --format tex", "reproduce kroner --format latex"),
    ],
)
def test_a_slip_touches_nothing_and_prints_a_command_that_works(typed, wanted):
    before = tree(".")
    error, correction = run(typed, code=2).err.splitlines()
    assert correction.endswith(f": ungrain {wanted}")
    assert error.startswith("error: ")
    assert tree(".") == before
    if not wanted.startswith("reproduce"):
        run(wanted)


def test_two_names_are_never_offered_in_place_and_a_replacement_is_named():
    message = run("denoise a.png b.png", code=2).err
    assert "--in-place" not in message
    assert "replaces b.png" in message


@pytest.mark.parametrize("line", [f"{CLEAN} -f zzz", f"{CLEAN} --zzz", f"{CLEAN} -f box:size=9999"])
def test_nothing_is_offered_that_would_fail_too(line):
    assert "Try" not in run(line, code=2).err


@pytest.mark.parametrize(
    "line",
    [
        "-q denoise gone.png -o c.png",
        "compare gone.png --metrics PSNR -f Median -j2",
        f"{CLEAN} --plugin gone.py -f my-median",
    ],
)
def test_a_missing_file_is_no_slip(line):
    assert "Try" not in run(line, code=1).err


def test_a_key_that_the_filter_lacks_names_those_that_have_it():
    assert "fuels" in run(f"{CLEAN} -f median --sigma 20", code=2).err


@settings(max_examples=60)
@given(mutations(b"compare a.png -f median:size=3,5 5 --sigma 0,5 -n s&p:10% --format md -o -"))
def test_any_line_gets_advice_or_none(data):
    words = data.decode("latin-1").replace("\0", "").split(" ")
    line = suggestion(words, get_command(build()).commands, True)
    assert line is None or line.startswith("Try") or "is a key" in line


def test_python_is_told_the_spelling_too():
    with pytest.raises(ungrain.UsageError, match=r"write rational:w=0\.16"):
        ungrain.denoise(random_image(4, 4), "rational:w=0,16")


@pytest.mark.parametrize(
    ("line", "note"),
    [
        (
            f"{NOISY} -n gaussian:sigma=0.1",
            "0–255 at every depth; for 0.1 of white, write sigma=25.5",
        ),
        (f"{NOISY} -n gaussian:sigma=2570", "write sigma=10"),
        (f"{NOISY} -n speckle:sigma=20", "a share of each value"),
        (f"{CLEAN} -f gaussian:sigma=25", "width in pixels"),
        (f"{CLEAN} -f tv:weight=0.1", "weight=25.5"),
        ("compare a.png -n gaussian:sigma=0.1 -f box", "25.5"),
        (f"{CLEAN} -f gaussian:sigma=1.5+rational:k=0.01", ""),
        (f"{NOISY} -n speckle:sigma=0.1+gaussian:sigma=25", ""),
    ],
)
def test_a_value_in_another_unit_gets_a_note_and_still_runs(line, note):
    said = run(line).err
    assert note in said
    assert len(said.splitlines()) == bool(note)


@pytest.mark.parametrize("option", ["-o=c.png", "-output c.png", "-out c.png"])
def test_what_leaves_no_doubt_just_works(option):
    run(f"denoise a.png {option} -f none")
    np.testing.assert_array_equal(ungrain.read("c.png"), ungrain.read("a.png"))


def test_a_pattern_with_one_match_goes_to_a_folder():
    run("denoise 'in/*.png' -o out -f none")
    assert list(tree("out")) == ["a.png"]


def test_an_image_is_not_written_to_a_terminal():
    screen = on_a_terminal("denoise a.png -o - -f none")
    assert "PNG" not in screen
    assert "Try: ungrain denoise a.png -o a-clean.png -f none" in screen


@pytest.mark.parametrize("line", ["filters", "noises --format csv --export t.md", "--help"])
def test_a_closed_pipe_ends_us_as_it_does_cat(line):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert Path("t.md").exists() == ("t.md" in line)
