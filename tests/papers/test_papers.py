import functools
import hashlib
import http.server
import json
import re
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from running import rows as rows_of
from running import run
from support import ROOT, SAMPLES, outside, random_image

import ungrain
from ungrain.papers import PAPERS, images
from ungrain.papers.model import leads, with_tables
from ungrain.papers.runner import PaperRequest, reproduce
from ungrain.report.figures import figures
from ungrain.specs.saved import parse_filters


def named(row):
    return parse_filters(row["filter"])[0].entry.name


def test_bridge_with_contaminated_noise():
    bridge = ungrain.read(outside("papers/bridge.pgm"))
    noisy = ungrain.add_noise(bridge, "contaminated:lambda=0.1,snr=3")
    scores = ungrain.measure(bridge, noisy)
    assert scores["mse"] == pytest.approx(1502, rel=0.01)
    assert scores["mae"] == pytest.approx(23.4, rel=0.02)
    assert ungrain.tune(noisy, "mrhf3", bridge).scores["mse"] < 203


@pytest.mark.parametrize("seed", [0, 7])
def test_ramponi(cli, seed):
    airfield = ungrain.read(outside("papers/airfield.pgm"))
    ungrain.write("found/by its pixels.tif", airfield)
    rows = cli.rows("reproduce", "ramponi", "--images", "found", "--seed", seed)
    assert len(rows) == 20
    for row in rows:
        assert (row["source"], row["reconstruction"]) == ("original", named(row) == "iingr")
        low, high = (0.88, 1.08) if named(row) == "iingr" else (0.92, 1.08)
        assert low < row["ours"] / row["paper"] < high, row
    assert rows[0]["ours"] == pytest.approx(183, rel=0.05)
    clean = airfield[256:, 256:]
    pasted = ungrain.denoise(ungrain.add_noise(clean, rows[7]["noise"], seed), rows[7]["filter"])
    assert ungrain.measure(clean, pasted)["mse"] == rows[7]["ours"]


def test_khriji(cli):
    rows = cli.rows("reproduce", "khriji", "--images", outside("papers"), "--seed", 3)
    assert len(rows) == 4 * 8 * 3 + 3
    for row in (row for row in rows if row["paper"]):
        # Our tuning of the rational filter, and our reconstructions, can do better than the paper.
        low = 0.8 if named(row) in ("msamf", "romf", "rational") else 0.92
        high = 1.15 if named(row) in ("msamf", "romf") else 1.08
        assert low < row["ours"] / row["paper"] < high, row


def test_khrijis_responses():
    step, ramp, sine = PAPERS["khriji"].tables[-1].responses()
    assert np.abs(step.output - step.signal).max() == pytest.approx(75 / (4 + 0.01 * 75**2))
    assert np.abs(ramp.output - ramp.signal).max() < 5
    assert 180 < sine.output.max() < sine.signal.max()


def test_kroner(cli):
    rows = cli.rows("reproduce", "kroner")
    means, errors, coefficients = ([r for r in rows if r["table"].endswith(n)] for n in "234")
    assert [row["ours"] for row in means] == pytest.approx(
        [row["paper"] for row in means], rel=0.01
    )
    assert (len(means), {row["source"] for row in errors}) == (17, {"stand-in"})
    free, keeping_mean, summing = np.reshape([row["ours"] for row in errors], (3, 3)).T
    assert free[2] < free[1] <= free[0]
    assert (keeping_mean < 1.01 * free).all()
    # A constraint that is in force costs something.
    assert (free < keeping_mean).all()
    assert (keeping_mean < summing).all()
    four_a1, a2, _ = np.reshape([row["ours"] for row in coefficients], (6, 3)).T
    assert (four_a1 > 0.1).all()
    np.testing.assert_allclose(four_a1[1::2], -a2[1::2])
    np.testing.assert_allclose(four_a1[::2], -a2[::2], rtol=0.3)


def test_seemann(cli):
    rows = cli.rows("reproduce", "seemann")
    example = [row for row in rows if row["table"] == "seemann Table 1"]
    # The paper truncates each value, and takes its thresholds from truncated means.
    assert all(0 <= row["ours"] - row["paper"] < 1.25 for row in example)
    fuels, median = (
        max(r["ours"] for r in rows if r["metric"] == "psnr" and named(r) == n)
        for n in ("fuels", "median")
    )
    assert fuels >= median + 2
    assert (len(example), len(rows) - len(example)) == (58, 80)
    assert (rows[-1]["label"], rows[-1]["paper_fi"], rows[-1]["paper_rs"]) == (
        "Sigma m=7 N=1",
        "blurry",
        5,
    )
    np.testing.assert_array_equal(ungrain.read(SAMPLES / "shapes.png"), images.shapes())


def words(line):
    return " ".join(run(line).out.split())


def test_on_a_stand_in_only_the_order_is_judged():
    text = words("reproduce ramponi -j 1")
    assert all(each in text for each in ("(stand-in)", "only the order", "--download"))
    assert "another order: true in 3 of 4 columns; α-trimmed is best for contaminated" in text
    assert "29 of 40 pairs" in text
    assert "size=" not in text
    text = words("reproduce kroner --table 4 --specs -j 1")
    assert "not judged" in text
    assert "This run" not in text
    assert "polynomial:kernels=9," in text


def test_a_lead_must_hold_in_enough_columns():
    values = {("a", "x"): 1, ("b", "x"): 2, ("a", "y"): 4, ("b", "y"): 3}
    assert [leads(values, ["a"], enough).holds for enough in (None, 1)] == [False, True]


@pytest.mark.parametrize(
    "table", [t for paper in PAPERS.values() for t in paper.tables if t.judge and t.uses_image]
)
def test_a_claim_holds_of_the_printed_values_and_not_of_their_reverse(table):
    printed = {(cell.row, cell.column): float(cell.paper) for cell in table.cells(0)}
    assert table.judge(printed).holds
    assert not table.judge({key: -value for key, value in printed.items()}).holds


@pytest.mark.parametrize(
    ("paper", "table", "wrong"),
    [("seemann", 0, 13), ("kroner", 0, 0.5), ("khriji", -1, 30), ("khriji", -1, 0)],
)
def test_a_claim_that_needs_no_image_can_fail(paper, table, wrong):
    table = PAPERS[paper].tables[table]
    ours = {(cell.row, cell.column): cell.ours for cell in table.cells(0)}
    assert table.judge(ours).holds
    assert not table.judge(dict.fromkeys(ours, wrong)).holds


@pytest.mark.parametrize(
    ("paper", "typed", "name"),
    [
        ("ramponi", "I", "Table I"),
        ("ramponi", "1", "Table I"),
        ("khriji", "2", "Table 2"),
        ("khriji", "table iii", "Table 3"),
        ("khriji", "Fig.2", "Figure 2"),
    ],
)
def test_a_table_is_chosen_as_the_paper_numbers_it(paper, typed, name):
    assert [table.name for table in with_tables([PAPERS[paper]], [typed])[0].tables] == [name]


def test_a_table_that_is_not_there_lists_those_that_are():
    assert "seemann has 1, 3" in run("reproduce seemann --table 2", code=2).err


def test_an_added_row_has_the_same_noisy_pixels_and_no_say_in_the_verdict():
    plugin = ROOT / "examples" / "plugin" / "ungrain_midrange.py"
    line = f"reproduce ramponi --plugin {plugin} -f rational -f midrange -f nlm --seed 4"
    text = words(f"{line} --export t.json")
    rows = json.loads(Path("t.json").read_text())["rows"]
    same, midrange, nlm = (rows[i : i + 4] for i in (20, 24, 28))
    assert [row["ours"] for row in same] == [row["ours"] for row in rows[:20:5]]
    assert {(row["label"], row["paper"]) for row in midrange} == {("midrange", None)}
    assert nlm[0]["ours"] < rows[0]["ours"]
    assert "nlm is best" not in text
    assert rows_of(f"reproduce ramponi --plugin {plugin} --seed 4")[20:] == midrange


def test_ours_and_the_papers_best_are_marked_apart_with_the_printed_decimals():
    table = run("reproduce ramponi --format markdown -j 1").out
    assert re.search(r"\| rational \|[^|]*\| [\d.]+ / \*\*151\*\* \|", table)
    assert re.search(r"\| \*\*[\d.]+\*\* / 157 \|", table)
    printed = [str(cell.paper) for cell in PAPERS["khriji"].tables[0].cells(0)]
    assert printed[9:15] == ["11.400", "11.400", "13.540", "11.640", "12.302", "13.10"]


def test_a_plot_has_the_response_in_red():
    paper = replace(PAPERS["khriji"], tables=[], figures=[])
    [(name, block)] = figures(reproduce(paper, None, PaperRequest()))
    step = block.columns[0].panels[0].pixels.astype(int)
    rows, columns = np.nonzero(step[:, :, 0] - step[:, :, 1] > 100)
    assert name == "khriji-figure-2"
    assert rows[columns < 150].min() > rows[columns > 250].max() + 100


def test_the_figures_show_our_run():
    noise = rows_of("reproduce ramponi -f box --figures f -j 1")[5]["noise"]
    noisy = ungrain.add_noise(images.camera()[256:, 256:], noise)
    figure = np.asarray(Image.open("f/ramponi-figure-1.png").convert("L")).tobytes()
    for spec in ("none", "rational", "box"):
        assert ungrain.denoise(noisy, spec)[100].tobytes() in figure


@pytest.fixture
def mirror(monkeypatch):
    """A loopback server for the folder `served`, in place of the public copies."""
    handler = functools.partial(
        http.server.SimpleHTTPRequestHandler, directory=Path("served").resolve()
    )
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("UNGRAIN_ORIGINALS_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_a_download_is_checked_and_cached(mirror, monkeypatch):
    pixels = random_image(512, 512)
    ungrain.write("served/bridge512x512.tif", pixels)
    with pytest.raises(ungrain.FileError, match="hash differs"):
        images.download("Bridge")
    assert not images.cache_folder().exists()
    monkeypatch.setitem(images.HASHES, "Bridge", hashlib.sha256(pixels.tobytes()).hexdigest())
    images.download("Bridge")
    np.testing.assert_array_equal(images.find_originals([images.cache_folder()])["Bridge"], pixels)


def test_download_fetches_once(cli, mirror):
    ungrain.write("served/airfield512x512.tif", ungrain.read(outside("papers/airfield.pgm")))
    first = cli.rows("reproduce", "ramponi", "--download")
    Path("served/airfield512x512.tif").unlink()
    assert first[0]["source"] == "original"
    assert cli.rows("reproduce", "ramponi") == first


def test_download_fails_clearly_when_offline(cli, mirror):
    mirror.shutdown()
    mirror.server_close()
    assert "cannot download" in cli("reproduce", "ramponi", "--download", code=1).err
