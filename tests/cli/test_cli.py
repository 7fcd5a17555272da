import csv
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from running import on_a_terminal, run
from support import COMMAND, FILTER_NAMES, SAMPLES, random_image

import ungrain
from ungrain.cli import completion
from ungrain.cli.app import COMMANDS


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_each_help_shows_an_example(command):
    assert re.search(rf"Examples?:\s+ungrain {command}", run(f"{command} --help").out)


def test_version_says_which_code_runs(cli):
    assert (
        cli("--version", env={"UNGRAIN_NO_CORE": "1"}).out
        == f"ungrain {ungrain.__version__} (NumPy only)\n"
    )


@pytest.mark.parametrize(
    ("arguments", "code", "advice"),
    [
        ("denoise noisy.pgm -o out.png -f medain", 2, "Did you mean 'median'"),
        ("denoise noisy.pgm -o out.png -f median:sise=3", 2, "Did you mean 'size'"),
        ("denoise noisy.pgm -o out.png -f median:size=4", 2, "try 3 or 5"),
        ("denoise noisy.pgm -o out.png -f polynomial", 2, "ungrain tune NOISY -f polynomial"),
        ("denoise noisy.pgm -o out.png --bogus", 2, "--help"),
        ("denoise noisy.pgm -o out.png --peak high", 2, "positive number"),
        ("denoise noisy.pgm -o out.xyz", 2, "use one of pnm, pbm"),
        ("denoise noisy.pgm", 2, "-o FILE"),
        ("denoise noisy.pgm -o noisy.pgm", 2, "--in-place"),
        ("denoise missing.pgm -o out.png", 1, "missing.pgm"),
        ("denoise noisy.pgm -o out.png -f @missing.json", 1, "missing.json"),
        ("denoise noisy.pgm -o out.png --max-pixels 100", 1, "--max-pixels"),
        ("denoise noisy.pgm -o out.png --mask small.pgm", 1, "5×4"),
        ("add-noise clean.pgm -o out.png -n gausian", 2, "Did you mean 'gaussian'"),
        ("compare clean.pgm small.pgm --sheet out.png", 1, "128×128 but small.pgm is 5×4"),
        ("compare clean.pgm --metrics psrn", 2, "Did you mean 'psnr'"),
        ("compare clean.pgm --sheet clean.pgm", 2, "also an input"),
        ("tune noisy.pgm -f median --reference small.pgm -o out.png", 1, "5×4"),
        ("tune noisy.pgm -f stack -o out.png", 2, "--reference"),
        ("tune noisy.pgm -f median --metric ssim", 2, "--reference"),
        ("tune noisy.pgm -f knn:size=3..51,k=1..999", 2, "limit is 2,000"),
    ],
)
def test_a_mistake_gets_a_short_message_and_no_output(pair, arguments, code, advice):
    ungrain.write("small.pgm", random_image(4, 5))
    done = run(arguments, code)
    assert advice in done.err
    assert len(done.err.splitlines()) <= 2
    assert not done.out
    assert sorted(os.listdir()) == ["clean.pgm", "noisy.pgm", "small.pgm"]


def test_the_default_table_fits_80_columns_unbroken(cli, pair):
    lines = cli("compare", "clean.pgm").out.splitlines()
    assert max(map(len, lines)) <= 80
    rows = [line for line in lines if line.startswith(("none", "alpha-trimmed", "auto"))]
    assert [len(re.findall(r"\d+\.\d+", row)) for row in rows] == [4] * 12
    assert sum(line.count("*") for line in lines) == 16


def test_compare_scores_what_add_noise_and_denoise_write(cli, pair):
    cli("add-noise", "clean.pgm", "-o", "n.pgm", "-n", "laplacian:snr=9", "--seed", 5)
    cli("denoise", "n.pgm", "-o", "d.pgm", "-f", "fuels", "-f", "box")
    rows = cli.rows(
        "compare",
        "clean.pgm",
        "-n",
        "laplacian:snr=9",
        "--seed",
        5,
        "-f",
        "fuels+box",
        "--result",
        "d.pgm",
    )
    assert [row["filter"] for row in rows] == [
        "none",
        "fuels:size=3,combine=mean,edge=16,passes=1+box:size=3,passes=1",
        "d.pgm",
    ]
    assert {(row["image"], row["noise"]) for row in rows} == {("clean.pgm", "laplacian:snr=9")}
    errors = [
        np.mean((ungrain.read(name) - pair[0].astype(float)) ** 2)
        for name in ("n.pgm", "d.pgm", "d.pgm")
    ]
    assert [row["mse"] for row in rows] == pytest.approx(errors, rel=1e-12)


def test_csv_has_the_rows_of_json(cli, pair):
    arguments = ("compare", "clean.pgm", "noisy.pgm", "-f", "rational", "--metrics", "wcae,rmse")
    records = list(csv.DictReader(io.StringIO(cli(*arguments, "--format", "csv").out)))
    for record, row in zip(records, cli.rows(*arguments), strict=True):
        assert list(record) == list(row)
        assert (record["filter"], float(record["rmse"])) == (row["filter"], row["rmse"])


def test_folders_are_matched_by_name_and_averaged(cli):
    for index in range(3):
        ungrain.write(f"clean/{index}.png", random_image(16, 16, seed=index))
    cli("add-noise", "clean", "-o", "noisy", "--to", "tiff")
    rows = cli.rows("compare", "clean", "noisy", "-n", "gaussian", "-f", "median")
    by_file, by_spec = (
        [r["mse"] for r in rows if r["noise"] == n and r["filter"] != "none"]
        for n in ("noisy", "gaussian:sigma=20")
    )
    assert by_file == by_spec
    assert (rows[-1]["image"], by_file[-1]) == ("mean", pytest.approx(np.mean(by_file[:3])))


def test_the_catalogues(cli):
    rows = {row["name"]: row for row in cli.rows("filters")}
    assert list(rows) == FILTER_NAMES
    assert [name for name, row in rows.items() if row["trained"]] == [
        "fine-tuned",
        "fitted-rational",
        "polynomial",
        "romf",
        "stack",
    ]
    assert [(p["name"], p["default"]) for p in rows["rational"]["parameters"]] == [
        ("w", 0.16),
        ("k", 0.01),
        ("passes", 3),
    ]
    assert "reconstruction" in cli("filters", "IINGR").out
    assert [p["name"] for p in cli.rows("noises", "contaminated")[0]["parameters"]] == [
        "lambda",
        "sigma",
        "snr",
    ]


def test_narrow_data_with_a_fixed_level_gets_one_hint(cli):
    ungrain.write("a.png", random_image(20, 20, top=4095, dtype=np.uint16))
    [hint] = cli("denoise", "a.png", "-o", "b.png", "-f", "rational").err.splitlines()
    assert "--peak 4095" in hint
    assert hint in cli("compare", "a.png", "b.png", "-f", "rational").err
    assert hint in cli("tune", "a.png", "-f", "fuels").err
    for more in (["median"], ["rational", "--peak", "auto"], ["rational", "--quiet"]):
        assert not cli("denoise", "a.png", "-o", "b.png", "-f", *more).err


@pytest.mark.parametrize("name", ["camera.pgm", "chelsea.png"])
def test_denoise_imports_only_what_it_uses(name):
    command = [
        sys.executable,
        "-X",
        "importtime",
        *COMMAND[1:],
        "denoise",
        SAMPLES / name,
        "-o",
        name,
        "-f",
        "median",
    ]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    assert "numpy" in imported
    assert not re.search(r"picture_outputs|previews|suggestions|plugins|ungrain\.study", log)
    assert not imported & {
        "scipy",
        "rich",
        "PIL",
        "tifffile",
        "matplotlib",
        "distributed",
        "multiprocessing",
    }


def test_colour_is_for_terminals(pair):
    line = "tune noisy.pgm -f box --reference clean.pgm"
    assert "32m" in on_a_terminal(line)
    assert "32m" not in on_a_terminal(line, NO_COLOR="1")
    assert "\x1b" not in run(line).out


def test_the_help_explains_strength_and_ssim():
    denoise, compare = (" ".join(run(f"{name} -h").out.split()) for name in ("denoise", "compare"))
    assert "0 changes nothing, 1 is the default" in denoise
    assert "Wang et al., 2004: an 11×11 Gaussian window" in compare


def test_tune_writes_a_pipe_in_its_own_format(cli, pair):
    ungrain.write("a.png", pair[1])
    arguments = ("tune", "-", "-o", "-", "-f", "box", "--reference", "clean.pgm")
    assert cli(*arguments, stdin=Path("a.png").read_bytes()).stdout.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("mrhf", ["mrhf-1d", "mrhf1", "mrhf2", "mrhf3"]),
        ("box+rational:w=1,", ["box+rational:w=1,k=", "box+rational:w=1,passes="]),
        ("median:shape=c", ["median:shape=column", "median:shape=cross"]),
        ("nonsense:", []),
    ],
)
def test_completion_knows_names_keys_and_choices(typed, offered):
    assert [text for text, _ in completion.filters(typed)] == offered


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("ungrain add-noise a -n sal", "salt-pepper"),
        ("ungrain denoise a -f median:si", "size="),
        ("ungrain est", "estimate"),
    ],
)
def test_completion_in_bash(line, offered):
    words = re.findall(r"[:=]|[^ :=]+", line)
    script = f"""ungrain --show-completion > script; source ./script
        COMP_WORDS=({" ".join(words)}); COMP_CWORD={len(words) - 1}
        _ungrain_completion ungrain; echo "${{COMPREPLY[@]}}" """
    assert subprocess.check_output(["bash", "-c", script], text=True).split() == [offered]


@pytest.mark.parametrize(
    "command", ["denoise", "preview", "compare", "tune", "estimate", "reproduce"]
)
def test_the_help_has_no_parsers_notation_and_breaks_no_word(command):
    text = run(f"{command} --help").out
    assert not re.search(r"range>|<=x|>=\d", text)
    assert "--format" not in text or re.search(r"\blatex\b", text)


def test_what_most_people_need_is_on_the_first_screen_of_the_help():
    screen = "\n".join(run("denoise --help").out.strip().splitlines()[:26])
    assert all(word in screen for word in ("photo.jpg", "--output", "--strength", "--filter"))


@pytest.mark.parametrize(
    ("options", "spec"),
    [
        ("--strength 0.5", "auto:strength=0.5"),
        ("-f median+auto:grain=0.3 --strength 2", "median+auto:grain=0.3,strength=2"),
        ("-f auto:neighbors=0", "auto"),
    ],
)
def test_short_forms_give_the_pixels_of_their_specs(pair, options, spec):
    run(f"denoise noisy.pgm -o out.pgm {options}")
    assert (ungrain.read("out.pgm") == ungrain.denoise(pair[1], spec)).all()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("-f median --strength 2", "not median"),
        ("-f auto:strength=1 --strength 2", "twice"),
        ("--strength 9", "from 0 to 4"),
        ("--page 2", "--sheet"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(pair, options, advice):
    assert advice in run(f"denoise noisy.pgm -o out.pgm {options}", code=2).err


def test_compare_names_the_option_for_a_finished_result(pair):
    assert "--result noisy.pgm" in run("compare clean.pgm noisy.pgm").err
    assert "--result" not in run("compare clean.pgm noisy.pgm -f box").err
