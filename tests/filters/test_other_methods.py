"""Other people's methods as filters: a whole-picture plug-in, a program, and an ONNX model."""

import json
import os
import shlex
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from running import rows, run
from scipy import ndimage
from support import ROOT, needs, outside, random_image

import ungrain
from ungrain.specs.registry import FILTERS

TOOL = """
import sys, time
from PIL import Image, ImageFilter
action, source, target = sys.argv[1:]
if action == "fail":
    print("chatter")
    sys.exit("the end of its messages")
if action == "hang":
    time.sleep(100)
picture = Image.open(source)
if action == "shrink":
    picture.reduce(2).save(target)
elif action != "idle":
    picture.filter(ImageFilter.MedianFilter(int(action))).save(target)
"""


def tool(action):
    Path("my tool.py").write_text(TOOL)
    line = f"{shlex.join([sys.executable, 'my tool.py'])} {action} {{input}} {{output}}"
    return f"--command {shlex.quote(f'pil={line}')}"


def test_a_whole_filter_gets_one_call_with_the_picture_and_never_two_at_once():
    shapes, busy = [], threading.Lock()
    with mock.patch.dict(FILTERS.entries):

        @ungrain.image_filter(whole=True, margin=2)
        def flipped(x):
            assert busy.acquire(blocking=False)
            shapes.append(x.shape)
            time.sleep(0.05)
            busy.release()
            return x[::-1]

        picture = random_image(1500, 1700)
        results = []
        threads = [
            threading.Thread(
                target=lambda: results.append(ungrain.denoise(picture, "flipped", jobs=4))
            )
            for _ in range(2)
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert shapes == [(1504, 1704)] * 2
    np.testing.assert_array_equal(results, [picture[::-1]] * 2)


def test_the_bm3d_example_gives_the_packages_own_result(pair):
    bm3d = pytest.importorskip("bm3d")
    run(f"denoise noisy.pgm -o a.png --plugin {ROOT}/examples/bm3d_plugin.py -f bm3d:sigma=20")
    expected = np.clip(255 * bm3d.bm3d(pair[1] / 255, 20 / 255), 0, 255)
    assert np.abs(ungrain.read("a.png") - expected).mean() < 0.3


def test_a_program_is_a_filter_whose_file_names_stay_one_argument(pair, monkeypatch, cli):
    Path("odd $(dir); name").mkdir()
    env = {"TMPDIR": os.path.abspath("odd $(dir); name")}
    cli(
        "denoise",
        "noisy.pgm",
        "clean.pgm",
        "-o",
        "out/",
        *shlex.split(tool("{size}")),
        "-f",
        "pil:size=5",
        env=env,
    )
    np.testing.assert_array_equal(
        ungrain.read("out/noisy.pgm"), ndimage.median_filter(pair[1], 5, mode="nearest")
    )
    assert not os.listdir("odd $(dir); name")


def test_tune_finds_a_programs_best_value(pair):
    errors = {
        n: np.std(ndimage.median_filter(pair[1], n, mode="nearest") - 1.0 * pair[0])
        for n in (1, 3, 9)
    }
    line = f"tune noisy.pgm --reference clean.pgm {tool('{size}')} -f pil:size=1/3/9 --format spec"
    assert run(line).out.startswith(f"pil:size={min(errors, key=errors.get)},")


@needs("vips")
def test_the_median_of_vips_scores_as_ours_does(pair):
    command = "--command 'v=vips rank {input} {output} 3 3 4'"
    _, theirs, ours = rows(
        f"compare clean.pgm -n gaussian {command} -f v -f median --border nearest"
    )
    assert theirs["psnr"] == ours["psnr"]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ("fail", "exit code 1:\n  chatter\n  the end of its messages"),
        ("hang", "ran past 3 s"),
        ("shrink", "128×128 into 64×64"),
        ("idle", "wrote no {output}"),
    ],
)
def test_a_failing_program_is_named_and_the_other_rows_survive(pair, action, words):
    keys = ":timeout=3" * (action == "hang")
    done = run(
        f"compare clean.pgm noisy.pgm {tool(action)} -f pil{keys} -f median --format json", 1
    )
    assert "pil: " in done.err
    assert words in done.err
    assert [row["psnr"] is None for row in json.loads(done.out)["rows"]] == [False, True, False]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--command 'a=no-such-program {input} {output}'", "there is no program"),
        ("--command 'a=cp {input}'", "needs both"),
        ("--command 'a=cp {input} {output} {k}' -f a", "give its {k} a value"),
        ("--command 'median=cp {input} {output}'", "exists"),
    ],
)
def test_a_bad_command_is_refused_in_one_line_before_any_work(flags, words):
    [line] = run(f"compare absent.png {flags}", 2).err.splitlines()
    assert words in line


def test_a_program_gets_rounded_noise_unless_it_asks_for_floats(pair):
    commands = "--command 'a=cp {input} {output}' --command 'b=cp {input}.tif {output}.tif'"
    line = f"compare clean.pgm -n gaussian:sigma=50 --unclipped {commands} -f a+box -f b+box -f box"
    _, rounded, floats, ours = rows(line)
    assert (rounded["input_rounded"], floats["input_rounded"]) == (True, False)
    assert floats["psnr"] == pytest.approx(ours["psnr"], abs=1e-3)
    assert rounded["psnr"] == rows("compare clean.pgm -n gaussian:sigma=50 -f box")[1]["psnr"]
    assert "input was rounded and clipped" in run(line).out


@pytest.mark.parametrize("spec", ["mark", "@model.onnx", "median+mark"])
def test_a_saved_filter_never_runs_a_program(pair, spec):
    command = "--command 'mark=touch ran {input} {output}'"
    Path("f.json").write_text(json.dumps({"version": 1, "spec": spec, "command": "x=touch ran"}))
    assert "may not" in run(f"denoise noisy.pgm -o a.png {command} -f @f.json", 1).err
    assert "never runs" in run(f"tune noisy.pgm {command} -f mark --save g.json", 2).err
    assert not Path("ran").exists()


def save_model(
    nodes, shape, output=None, extra=(), weights=(), name="m.onnx", kind=TensorProto.FLOAT
):
    inputs = [helper.make_tensor_value_info(n, kind, s) for n, s in [("x", shape), *extra]]
    tensors = [numpy_helper.from_array(values, key) for key, values in dict(weights).items()]
    graph = helper.make_graph(
        nodes, "g", inputs, [helper.make_tensor_value_info("y", kind, output)], tensors
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
    onnx.save(model, name)
    return model


def box_model(side, channels=1, size=("h", "w"), **options):
    """The mean of a square, with zeros beyond the edges, in each channel."""
    node = helper.make_node("Conv", ["x", "k"], ["y"], pads=[side // 2] * 4, group=channels)
    kernel = np.full((channels, 1, side, side), 1 / side**2, np.float32)
    return save_model([node], [1, channels, *size], weights={"k": kernel}, **options)


def boxed(picture, side):
    return ndimage.uniform_filter(1.0 * picture, side, mode="constant", axes=(0, 1))


@pytest.mark.parametrize(
    ("channels", "size", "shape"),
    [
        (1, ("h", "w"), (50, 61)),
        (1, ("h", "w"), (50, 61, 3)),
        (3, ("h", "w"), (50, 61)),
        (1, ("h", "w"), (1100, 2100)),
        (3, (64, 96), (150, 203, 3)),
    ],
)
def test_a_model_gives_its_own_untiled_result(channels, size, shape):
    box_model(21, channels, size)
    picture = random_image(*shape)
    assert np.abs(ungrain.denoise(picture, "@m.onnx") - boxed(picture, 21)).max() < 0.501


def test_too_narrow_a_margin_shows_that_the_found_one_matters():
    box_model(21, 1, (64, 64))
    picture = random_image(150, 150)
    assert np.abs(ungrain.denoise(picture, "@m.onnx:margin=4") - boxed(picture, 21)).max() > 10


def test_the_multiple_of_the_sides_is_found():
    nodes = [
        helper.make_node("SpaceToDepth", ["x"], ["a"], blocksize=8),
        helper.make_node("DepthToSpace", ["a"], ["y"], blocksize=8),
    ]
    save_model(nodes, [1, 1, "h", "w"])
    picture = random_image(37, 43)
    np.testing.assert_array_equal(ungrain.denoise(picture, "@m.onnx"), picture)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [("", 151), (":white=255", 100.2), (":black=-1", 125.5), (":white=2,predicts=noise", -25.5)],
)
@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
def test_keys_say_the_range_and_what_is_predicted(keys, expected):
    node = helper.make_node("Add", ["x", "c"], ["y"])
    save_model([node], [1, "h", "w", 1], weights={"c": np.float32([0.2])})
    result = ungrain.denoise(np.full((9, 9), 100.0), f"@m.onnx{keys}", peak=255)
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_wrong_units_bring_a_warning():
    save_model([helper.make_node("Sub", ["x", "x"], ["y"])], [1, 1, "h", "w"])
    with pytest.warns(ungrain.UngrainWarning, match="predicts"):
        ungrain.denoise(random_image(20, 20), "@m.onnx")


@pytest.mark.parametrize("form", ["number", "map", "channel"])
def test_a_model_is_told_sigma(form):
    if form == "channel":
        node = helper.make_node("Conv", ["x", "k"], ["y"])
        save_model([node], [1, 2, "h", "w"], weights={"k": np.ones((1, 2, 1, 1), np.float32)})
    else:
        extra = [("s", [1] if form == "number" else [1, 1, "h", "w"])]
        save_model([helper.make_node("Add", ["x", "s"], ["y"])], [1, 1, "h", "w"], extra=extra)
    grey = np.full((20, 20), 100, np.uint8)
    assert (ungrain.denoise(grey, "@m.onnx:sigma=7") == 107).all()
    assert (ungrain.denoise(grey, "@m.onnx:sigma=7,sigma-white=2") == 114).all()


def test_a_model_runs_in_every_command_and_in_workers(pair, cli):
    box_model(3)
    cli(
        "denoise",
        "noisy.pgm",
        "clean.pgm",
        "-o",
        "out/",
        "-f",
        "@m.onnx+median",
        "-j2",
        "--export",
        "r.json",
    )
    record = json.loads(Path("r.json").read_text())["rows"][0]
    np.testing.assert_array_equal(
        ungrain.denoise(pair[1], record["filter"]), ungrain.read("out/noisy.pgm")
    )
    assert record["model"].startswith("m-")
    found = cli.rows(
        "compare", "out", "-n", "gaussian", "-f", "@m.onnx:passes=1/2,label=Net", "-j2"
    )
    assert {row["label"] for row in found} == {"none", "Net (passes=1)", "Net (passes=2)"}
    assert (
        run("tune noisy.pgm --reference clean.pgm -f @m.onnx:passes=1/9 --format spec").out
        == "@m.onnx:passes=1\n"
    )
    run("preview noisy.pgm -f @m.onnx -o p.png")
    assert "predicts" in run("filters @m.onnx").out


def broken_models():
    Path("junk.onnx").write_bytes(b"\x08\x07 no model at all")
    yield "junk", "damaged"
    save_model(
        [helper.make_node("GlobalAveragePool", ["x"], ["y"])], [1, 3, "h", "w"], name="pool.onnx"
    )
    yield "pool", "returns [1, 3, 1, 1]"
    save_model([helper.make_node("Relu", ["x"], ["y"])], [1, 10], name="flat.onnx")
    yield "flat", "it takes [1, 10]"
    yield "absent", "No such file"


def test_a_bad_model_gets_one_line_before_any_work(cli):
    for name, words in broken_models():
        [line] = cli("compare", "absent.png", "-f", f"@{name}.onnx", code=1).err.splitlines()
        assert f"{name}.onnx" in line
        assert words in line


@pytest.mark.parametrize("location", ["k.bin", "../k.bin", "ABSOLUTE", "link.bin"])
def test_external_data_must_lie_in_the_models_own_folder(location, pair):
    Path("models").mkdir()
    model = box_model(3)
    kernel = model.graph.initializer[0]
    for path in "k.bin", "models/k.bin":
        Path(path).write_bytes(kernel.raw_data)
    Path("models/link.bin").symlink_to("../k.bin")
    kernel.ClearField("raw_data")
    kernel.data_location = TensorProto.EXTERNAL
    kernel.external_data.add(
        key="location", value=location.replace("ABSOLUTE", os.path.abspath("k.bin"))
    )
    Path("models/m.onnx").write_bytes(model.SerializeToString())
    said = run("denoise noisy.pgm -o a.png -f @models/m.onnx", int(location != "k.bin")).err
    assert ("outside its own folder" in said) == (location != "k.bin")


def test_dncnn_has_its_published_mean_on_set12():
    folder = outside("set12")
    flags = (
        f"-n gaussian:sigma=25 --unclipped --layout mean -f @{outside('../models/dncnn-25.onnx')}"
    )
    assert rows(f"compare {folder} {flags} -j1")[1]["psnr"] == pytest.approx(30.40, abs=0.05)
