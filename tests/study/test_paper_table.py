"""`compare` under the literature's protocol, and as one table."""

import csv
import io
import json
import signal
import statistics
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from running import rows, run
from skimage import color
from support import COMMAND, needs, outside, wait_until

import ungrain

PROBE = """
import numpy as np
from typing import Annotated
from ungrain import Param, image_filter

@image_filter(whole=True)
def probe(x, sigma: Annotated[float, Param("Told.")] = 0.0):
    "Writes down what it is given."
    np.savez("seen.npz", x=x, sigma=sigma)
    return x
"""


def psnr(a, b):
    return 10 * np.log10(255**2 / np.mean(np.square(1.0 * a - b)))


@pytest.fixture(autouse=True)
def sets(own_folder, camera, chelsea):
    for number in range(3):
        ungrain.write(f"grey/{number}.png", camera[100 * number :][:96, 200:296])
    ungrain.write("colour/cat.png", chelsea[80:176, 100:196])
    Path("probe.py").write_text(PROBE)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2"])
def test_unclipped_noise_reaches_the_filter_and_its_result_is_rounded_and_clipped(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    ungrain.write("black.tif", np.full((200, 200), low, dtype))
    noisy, probed = rows(
        "compare black.tif -n gaussian:sigma=90 --unclipped --plugin probe.py -f probe"
    )
    seen = np.load("seen.npz")["x"]
    assert (seen.mean(), seen.std()) == pytest.approx((0, 90), abs=1.5)
    assert np.mean(seen == np.rint(seen)) < 0.01
    assert noisy["psnr"] == pytest.approx(psnr(seen, 0), abs=1e-3)
    stored = np.rint(np.clip(seen, 0, 255) * (high - low) / 255) * 255 / (high - low)
    assert probed["psnr"] == pytest.approx(psnr(stored, 0), abs=1e-3)
    assert "neither rounded nor clipped" in probed["protocol"]


def test_unclipped_noise_follows_the_peak_of_12_bits_in_16():
    ungrain.write("deep.png", np.full((200, 200), 4095, np.uint16))
    noisy, same = rows(
        "compare deep.png --peak 4095 -n gaussian:sigma=25 --unclipped -f box:size=1"
    )
    assert noisy["psnr"] == pytest.approx(20 * np.log10(255 / 25), abs=0.1)
    # Half of the noise lies above white, and is clipped away.
    assert same["psnr"] == pytest.approx(noisy["psnr"] + 3.01, abs=0.15)


def test_sigma_true_is_the_noises_own_or_else_the_measured_one():
    run("compare grey/0.png -n gaussian:sigma=17 --plugin probe.py -f probe:sigma=true")
    assert np.load("seen.npz")["sigma"] == 17
    run("compare grey/0.png -n poisson --plugin probe.py -f probe:sigma=true")
    seen, clean = np.load("seen.npz"), ungrain.read("grey/0.png")
    assert seen["sigma"] == pytest.approx(np.sqrt(np.mean((seen["x"] - clean) ** 2)), rel=1e-3)
    told = rows("compare grey -n gaussian:sigma=10/30 -f fuels:sigma=true --layout mean")
    assert [
        row["filter"].count(f"sigma={s},") for row, s in zip(told[1::2], (10, 30), strict=True)
    ] == [1, 1]
    assert "only `compare`" in run("denoise grey/0.png -o a.png -f fuels:sigma=true", 2).err
    assert "must be a number" in run("compare grey -f gaussian:sigma=true", 2).err


def test_seeds_give_the_mean_and_the_deviation_of_separate_runs():
    line = "compare grey -n gaussian -f median --layout mean"
    singles = [rows(f"{line} --seed {seed}")[1]["psnr"] for seed in (4, 5, 6)]
    row = rows(f"{line} --seed 4 --seeds 3")[1]
    assert row["psnr"] == pytest.approx(statistics.mean(singles))
    assert row["psnr_std"] == pytest.approx(statistics.stdev(singles))
    assert f"{row['psnr']:.2f}±{row['psnr_std']:.2f}" in run(f"{line} --seed 4 --seeds 3").out


def test_luma_and_shave_score_what_matlab_would():
    clean = np.asarray(ungrain.read("colour/cat.png"))
    ungrain.write("noisy.png", noisy := ungrain.add_noise(clean, "gaussian:sigma=3"))
    [row] = rows("compare colour/cat.png --result noisy.png --score luma --shave 4")
    luma = (np.rint(color.rgb2ycbcr(x)[4:-4, 4:-4, 0]) for x in (clean, noisy))
    assert row["psnr"] == pytest.approx(psnr(*luma), abs=1e-3)
    assert "leaves nothing" in run("compare colour/cat.png --shave 48", 2).err


def test_the_noise_jpeg_is_pillows_jpeg_even_beyond_one_band(chelsea):
    clean = np.tile(chelsea, (4, 3, 1))
    Image.fromarray(clean).save(data := io.BytesIO(), "JPEG", quality=30)
    np.testing.assert_array_equal(ungrain.add_noise(clean, "jpeg:quality=30"), Image.open(data))


def test_classic5_has_its_published_psnr_at_quality_10():
    [row] = rows(f"compare {outside('classic5')} -n jpeg:quality=10 -f none --layout mean")
    assert row["psnr"] == pytest.approx(27.82, abs=0.05)


def test_the_layout_mean_is_one_table_of_the_means_of_each_set():
    flags = "-n gaussian:sigma=15/25/50 -f median -f box:label=Ours"
    means = rows(f"compare grey --set colour {flags} --layout mean")
    assert [(row["set"], row["label"]) for row in means] == [
        (name, label) for name in ("grey", "colour") for label in ("none", "median", "Ours") * 3
    ]
    separate = [row for row in rows(f"compare grey {flags}") if row["image"] == "mean"]
    assert [{key: row[key] for key in separate[0]} for row in means[:9]] == separate
    lines = run(f"compare grey --set colour {flags} --layout mean").out.splitlines()
    [ours] = [line for line in lines if line.startswith("Ours")]
    assert ours.replace("*", "").split()[1:] == [f"{row['psnr']:.2f}" for row in means[2::3]]
    assert "".join(lines).count("*") == 6
    assert max(map(len, lines)) <= 80


def test_the_layout_images_has_the_images_across_and_the_mean_last():
    line = "compare grey -n gaussian:sigma=10/20 -f median --layout images"
    table = [
        x.split("|")[1:-1] for x in run(f"{line} --format markdown").out.splitlines() if "|" in x
    ]
    assert [cell.strip() for cell in table[0]] == ["noise", "filter", "0", "1", "2", "mean"]
    wanted = [
        row["psnr"] for row in rows(line) if row["label"] == "median" and "20" in row["noise"]
    ]
    assert [cell.strip(" *") for cell in table[-1][2:]] == [f"{x:.2f}" for x in wanted]


@pytest.mark.parametrize("extension", ["txt", "md", "tex", "csv", "json", "html"])
def test_every_format_names_the_protocol(extension):
    run(f"compare grey -n gaussian -f median --unclipped --shave 3 --export t.{extension}")
    text = " ".join(Path(f"t.{extension}").read_text("utf-8").split())
    assert "neither rounded nor clipped" in text
    assert "border of 3" in text


def test_without_the_new_flags_the_keys_are_the_released_ones():
    keys = "image noise filter mse mae psnr ssim saw_clean label"
    assert all(list(row) == keys.split() for row in rows("compare grey -n gaussian -f median"))
    assert "Protocol" not in run("compare grey -n gaussian -f median").out


@pytest.mark.parametrize(
    ("spec", "labels", "ran"),
    [
        ("median:label=A/B + C, D", ["A/B + C, D"], "median:size=3,"),
        ("median:label=M+,size=5", ["M+"], "median:size=5,"),
        ("median:label=Both+box", ["Both"], "+box"),
        ("median:size=3/5,label=M", ["M (size=3)", "M (size=5)"], "median:size=5,"),
    ],
)
def test_a_label_is_free_text(spec, labels, ran):
    found = rows(f"compare grey/0.png -n gaussian -f '{spec}'")[1:]
    assert [row["label"] for row in found] == labels
    assert ran in found[-1]["filter"]


def test_two_rows_cannot_share_a_label():
    assert "names apart" in run("compare grey -f box:label=A -f median:label=A", 2).err


def test_a_label_names_a_row_of_a_papers_table():
    added = [row for row in rows("reproduce ramponi -f box:label=Mine") if row["label"] == "Mine"]
    assert {row["filter"] for row in added} == {"box:size=3,passes=1"}


@needs("pdflatex")
def test_the_latex_compiles_and_a_label_stays_text():
    label = "A_b 50% & #1 {x} $"
    flags = f"-n gaussian:sigma=15/25 --seeds 2 -f 'box:label={label}' --layout mean"
    run(f"compare grey --set colour {flags} --export t.tex")
    run("compare grey -n gaussian:sigma=15/25 -f box --layout images --export u.tex")
    Path("p.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\input{u}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "p.tex"], check=True, capture_output=True)


def test_a_label_is_escaped_in_latex():
    text = run(
        "compare grey -n gaussian -f 'box:label=A_b 5% & c' --layout mean --format latex"
    ).out
    assert r"A\_b 5\% \& c &" in text


def test_a_repeated_label_fills_one_row_of_results():
    for folder, sigma in ("a", 2), ("b", 9):
        run(f"add-noise grey -o {folder}/ -n gaussian:sigma={sigma}")
    line = "compare grey -n gaussian:sigma=15/25 -f box --layout mean --result X=a"
    found = [row for row in rows(f"{line} --result X=b") if row["label"] == "X"]
    assert [row["noise"] for row in found] == ["gaussian:sigma=15", "gaussian:sigma=25"]
    assert [row["mse"] for row in found] == pytest.approx([4, 81], rel=0.15)
    assert "once for each" in run(line, 2).err


def test_a_result_whose_name_holds_an_equals_sign_is_still_a_file():
    run("add-noise grey/0.png -o s=5.png")
    assert [row["label"] for row in rows("compare grey/0.png --result s=5.png")] == ["s=5.png"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_keeps_the_finished_rows(jobs):
    Path("slow.py").write_text(
        "import pathlib, time\nfrom ungrain import image_filter\n@image_filter()\ndef slow(x):\n"
        "    time.sleep(1); pathlib.Path('begun').touch(); time.sleep(200)"
    )
    flags = f"grey -n gaussian -f median -f slow --plugin slow.py --layout mean -j{jobs}"
    command = [*COMMAND, "compare", *flags.split(), "--format", "csv", "--export", "t.json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(Path("begun").exists)
        process.send_signal(signal.SIGINT)
        printed = list(csv.DictReader(io.StringIO(process.communicate()[0].decode())))
    assert process.returncode == 130
    assert [row["label"] for row in printed] == ["none", "median"]
    whole = rows("compare grey -n gaussian -f median --layout mean")
    assert json.loads(Path("t.json").read_text())["rows"] == whole


def test_neighbours_on_lone_pictures_is_not_ignored_in_silence(camera):
    ungrain.write("one.png", camera[:48, :48])
    ungrain.write("many.tif", np.stack([camera[:48, :48]] * 3))
    command = "compare {} -n gaussian -f median:neighbours=0/1"
    assert "no neighbours" in run(command.format("one.png")).err
    assert "no neighbours" not in run(command.format("many.tif")).err


def test_an_archive_of_other_arrays_is_no_saved_filter(camera):
    np.savez("weights.npz", bias=np.zeros(3, np.float16))
    with pytest.raises(ungrain.FileError, match="holds arrays but no filter"):
        ungrain.denoise(camera, "@weights.npz")
