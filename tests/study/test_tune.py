import itertools
import json
from pathlib import Path

import naive
import numpy as np
import pytest
from support import psnr, random_image

import ungrain
from ungrain.engine import Pipeline, Settings
from ungrain.filters.polynomial import TERMS
from ungrain.image.arrays import to_stack
from ungrain.specs.saved import parse_filters
from ungrain.study.trial import Trial
from ungrain.study.tuning import reference_objective
from ungrain.study.tuning.search import Search


def mse(clean, noisy, spec):
    return np.mean((ungrain.denoise(noisy, spec) - clean.astype(float)) ** 2)


def test_a_grid_finds_what_brute_force_finds(pair):
    specs = [
        f"median:size={s},shape={shape},passes={p}"
        for s in (3, 5)
        for shape in ("x", "disk")
        for p in (1, 2, 3)
    ]
    best = min(specs, key=lambda spec: mse(*pair, spec))
    assert ungrain.tune(pair[1], "median:size=3/5,shape=x/disk,passes=1..3", pair[0]).spec == best


def test_refining_matches_a_fine_grid_and_holds_what_is_given(pair):
    result = ungrain.tune(pair[1], "rational:passes=2", pair[0])
    grid = itertools.product(np.linspace(0.08, 0.28, 9), np.geomspace(1e-3, 0.1, 9))
    assert result.scores["mse"] <= min(
        mse(*pair, f"rational:w={w},k={k},passes=2") for w, k in grid
    )
    assert result.scores["mse"] == pytest.approx(mse(*pair, result.spec))
    assert result.spec.endswith("passes=2")


def test_a_chain_is_tuned_as_one(pair):
    noisy = ungrain.add_noise(pair[1], "salt-pepper")
    spec = "switching-median:size=3+rational"
    assert ungrain.tune(noisy, spec, pair[0]).scores["mse"] < 0.9 * mse(pair[0], noisy, spec)


def test_each_pass_is_built_on_the_one_before(pair, monkeypatch):
    calls, original = [], Pipeline.one_pass
    monkeypatch.setattr(Pipeline, "one_pass", lambda *a: calls.append(1) or original(*a))
    objective = reference_objective([Trial(*map(to_stack, pair), Settings())], "mse")
    chain = parse_filters("box:size=3,passes=1..9", searchable=True)
    assert len(Search(chain, objective, lambda share: None).run(thorough=True)) == len(calls) == 9


def test_the_metric_decides(pair):
    by_ssim, by_mse = (
        ungrain.tune(pair[1], "gaussian:passes=1", pair[0], metric=m).scores
        for m in ("ssim", "mse")
    )
    assert by_ssim["ssim"] > by_mse["ssim"]
    assert by_ssim["mse"] > by_mse["mse"]


def test_it_says_when_the_best_lies_on_a_bound(cli, pair):
    arguments = ("tune", "noisy.pgm", "--reference", "clean.pgm", "-f")
    assert (
        "the best k, 1, lies on the lower bound"
        in cli(*arguments, "rational:w=0.16,k=1..10,passes=2").err
    )
    assert not cli(*arguments, "rational:w=0.16,passes=2").err


@pytest.mark.parametrize("name", ["mrhf3", "polynomial"])
def test_the_saved_file_the_spec_and_the_output_agree(cli, pair, name):
    arguments = ("tune", "noisy.pgm", "-f", name, "--reference", "clean.pgm")
    spec = cli(*arguments, "--save", "best.json", "-o", "a.pgm", "--format", "spec").out.strip()
    assert json.loads(Path("best.json").read_text())["version"] == 1
    for again in ("@best.json", spec):
        assert (
            cli("denoise", "noisy.pgm", "-o", "-", "-f", again).stdout == Path("a.pgm").read_bytes()
        )
    errors = [row["mse"] for row in cli.rows(*arguments)]
    assert errors == sorted(errors)


def test_compare_marks_what_has_seen_the_clean_image(cli, pair):
    arguments = ("compare", "clean.pgm", "noisy.pgm", "-f", "stack", "-f", "rational")
    plain, tuned = cli.rows(*arguments), cli.rows(*arguments, "--tune")
    assert [row["saw_clean"] for row in plain] == [False, True, False]
    assert tuned[2]["mse"] < plain[2]["mse"]
    assert [mse(*pair, row["filter"]) for row in tuned] == pytest.approx(
        [row["mse"] for row in tuned]
    )
    assert "stack †" in cli(*arguments).out


@pytest.mark.parametrize(
    "name", ["polynomial", "polynomial:kernels=9", "fitted-rational", "stack", "romf"]
)
def test_trained_on_one_photograph_it_gains_3_db_on_another(name, camera, chelsea):
    trained = ungrain.tune(
        ungrain.add_noise(camera[::2, ::2], "gaussian:sigma=25"), name, camera[::2, ::2]
    )
    noisy = ungrain.add_noise(chelsea, "gaussian:sigma=25", seed=1)
    assert psnr(chelsea, ungrain.denoise(noisy, trained)) > psnr(chelsea, noisy) + 3


@pytest.mark.parametrize("name", ["polynomial:kernels=9,", "polynomial:", "fitted-rational:"])
def test_each_constraint_holds_on_the_fitted_coefficients(name, pair):
    def fitted(constraint):
        spec = ungrain.tune(pair[1], f"{name}constraint={constraint},passes=1", pair[0]).spec
        return spec, np.array(parse_filters(spec)[0]["coefficients"][:17])

    a = fitted("laplace")[1]
    assert -4 * a[0] == pytest.approx(a[1], abs=1e-9)
    a = fitted("sum")[1]
    assert a @ (TERMS if len(a) == 17 else TERMS[:5] + TERMS[7:11]) == pytest.approx(0, abs=1e-8)
    result = ungrain.denoise(pair[1] / 1.0, fitted("mean")[0], peak=255)
    assert result.mean() == pytest.approx(pair[1].mean(), abs=1e-6)


def test_the_polynomial_is_the_least_squares_fit(pair):
    clean, noisy = (image[:40, :40] for image in pair)
    padded = np.pad(noisy / 1.0, 1, "reflect")
    design = np.array(
        [naive.monomials(padded[y : y + 3, x : x + 3]) for y, x in np.ndindex(40, 40)]
    )
    expected = design @ np.linalg.lstsq(design, (clean - noisy / 1.0).ravel())[0]
    result = ungrain.denoise(
        noisy / 1.0, ungrain.tune(noisy, "polynomial:passes=1", clean), peak=255
    )
    np.testing.assert_allclose((result - noisy).ravel(), expected, atol=1e-3)


def test_the_fitted_rational_is_finite_on_wild_input(pair):
    trained = ungrain.tune(pair[1], "fitted-rational", pair[0])
    wild = np.random.default_rng(0).choice(np.array([0, 1, -1, 1e-30, 1e30, -1e30], "f4"), (40, 40))
    assert np.isfinite(ungrain.denoise(wild, trained, peak=1)).all()


def test_the_stack_filter_recovers_a_known_one_and_beats_the_median(pair):
    noisy = random_image(60, 60)
    found = ungrain.tune(noisy, "stack", ungrain.denoise(noisy, "stack:coefficients=3:56:292"))
    assert found.spec == "stack:coefficients=3:56:292,passes=1"
    rivals = (ungrain.denoise(pair[1], spec) for spec in ("median", "weighted-median"))
    assert ungrain.tune(pair[1], "stack", pair[0]).scores["mae"] <= min(
        ungrain.measure(pair[0], r)["mae"] for r in rivals
    )


def test_training_on_two_folders_prints_the_coefficients(cli, camera):
    for index in range(3):
        ungrain.write(f"clean/{index}.png", camera[100 * index :, 150:][:80, :90])
    cli("add-noise", "clean", "-o", "noisy")
    table = cli(
        "tune", "noisy", "--reference", "clean", "-f", "polynomial:passes=1", "--save", "f.json"
    ).out
    assert all(
        f"{a:.6g}" in table for a in json.loads(Path("f.json").read_text())["coefficients"][0]
    )
    rows = cli.rows("compare", "clean", "noisy", "-f", "@f.json")
    assert all(
        after["mse"] < before["mse"] / 2
        for before, after in zip(rows[::2], rows[1::2], strict=True)
    )
