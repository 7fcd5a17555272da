import functools
import hashlib
import http.server
import threading
from pathlib import Path

import numpy as np
import pytest
from support import SAMPLES, outside, random_image

import ungrain
from ungrain.papers import PAPERS, images
from ungrain.papers.model import leads
from ungrain.saved import parse_filters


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
        low, high = (0, 1.15) if named(row) == "iingr" else (0.92, 1.08)
        assert low < row["ours"] / row["paper"] < high, row
    assert rows[0]["ours"] == pytest.approx(183, rel=0.05)
    clean = airfield[256:, 256:]
    pasted = ungrain.denoise(ungrain.add_noise(clean, rows[7]["noise"], seed), rows[7]["filter"])
    assert ungrain.measure(clean, pasted)["mse"] == rows[7]["ours"]


def test_khriji(cli):
    rows = cli.rows("reproduce", "khriji", "--images", outside("papers"), "--seed", 3)
    assert len(rows) == 4 * 8 * 3 + 3
    for row in (row for row in rows if row["metric"] == "mse"):
        assert row["ours"] / row["paper"] < (1.15 if named(row) in ("msamf", "romf") else 1.08), row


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
    free, keeping_mean, _ = np.reshape([row["ours"] for row in errors], (3, 3)).T
    assert free[2] < free[1] <= free[0]
    assert (keeping_mean < 1.01 * free).all()
    four_a1, a2, _ = np.reshape([row["ours"] for row in coefficients], (6, 3)).T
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
    np.testing.assert_array_equal(ungrain.read(SAMPLES / "shapes.png"), images.shapes())


def test_a_stand_in_is_labelled_and_the_claim_is_judged(cli):
    text = " ".join(cli("reproduce", "ramponi").out.split())
    assert all(words in text for words in ("(stand-in)", "--download", "Claim: ", "This run "))
    verdict = leads({("a", "x"): 1, ("b", "x"): 2, ("a", "y"): 4, ("b", "y"): 3}, ["a"])
    assert not verdict.holds
    assert "b is best for y" in verdict.evidence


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
