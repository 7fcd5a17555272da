"""`estimate`, `auto`, the networks and blind `tune`: none is told the noise."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import restoration
from support import PAPER_GRAIN, SAMPLES, known_miss, outside, psnr

import ungrain
from ungrain.engine import Settings, tile_cache, tiles
from ungrain.image.arrays import to_stack
from ungrain.study.tuning import blind_objective

KINDS = {
    "gaussian:sigma=10": "gaussian",
    "gaussian:sigma=50": "gaussian",
    "laplacian": "laplacian",
    "uniform": "uniform",
    "contaminated": "contaminated",
    "poisson": "poisson",
    "speckle": "speckle",
    "salt-pepper:amount=0.3": "salt-pepper",
    "impulse:amount=0.2": "impulse",
    "gaussian:sigma=15+salt-pepper": "mixed",
}


@pytest.mark.parametrize("noise", KINDS)
def test_estimate_names_the_noise(noise, camera):
    assert ungrain.estimate(ungrain.add_noise(camera, noise)).kind == KINDS[noise]


@pytest.mark.parametrize(
    "noise",
    ["laplacian:sigma=6", "contaminated:lambda=0.2,sigma=4"],
)
def test_texture_is_not_counted_into_faint_noise_with_heavy_tails(noise, camera):
    clean = camera[200:456, 200:456]
    noisy = ungrain.add_noise(clean, noise)
    assert ungrain.estimate(noisy).sigma == pytest.approx(np.std(noisy - 1.0 * clean), rel=0.15)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_sigma_is_found_through_clipping(sigma, camera, chelsea):
    for clean in (camera, chelsea):
        found = ungrain.estimate(ungrain.add_noise(clean, f"gaussian:sigma={sigma}"))
        assert found.sigma == pytest.approx(sigma, rel=0.07)


def test_each_channel_and_the_impulses_are_measured(chelsea):
    noisy = np.dstack(
        [ungrain.add_noise(chelsea[..., i], f"gaussian:sigma={10 + 10 * i}", i) for i in range(3)]
    )
    assert [c.sigma for c in ungrain.estimate(noisy).channels.values()] == pytest.approx(
        [10, 20, 30], rel=0.1
    )
    assert ungrain.estimate(
        ungrain.add_noise(chelsea, "impulse:amount=0.2")
    ).impulse_fraction == pytest.approx(0.2, rel=0.1)


def test_grain_that_neighbours_share(camera):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=camera.shape), 0.8)
    noisy = np.clip(np.rint(camera + 12 * grain / grain.std()), 0, 255).astype(np.uint8)
    found = ungrain.estimate(noisy)
    assert found.correlated
    assert found.sigma == pytest.approx(12, rel=0.2)
    assert psnr(camera, ungrain.denoise(noisy)) > psnr(camera, noisy) + 2.5


@pytest.mark.parametrize(("dtype", "offset"), [("u2", 33000), ("i2", -900), ("f4", 1e4)])
def test_narrow_data_is_measured_and_cleaned_as_well_as_8_bit(camera, dtype, offset):
    clean = camera[:256, 128:384] * 2.0 + offset
    noisy = np.rint(clean + np.random.default_rng(0).normal(0, 20, clean.shape)).astype(dtype)
    assert ungrain.estimate(noisy).sigma_counts == pytest.approx(20, rel=0.07)
    error = ungrain.denoise(noisy) - clean
    assert error.std() < 9
    assert abs(error.mean()) < 0.5


@pytest.mark.parametrize("noise", [noise for noise in KINDS if "50" not in noise])
def test_auto_beats_tuned_classical_filters(noise, camera):
    clean = camera[64:256, 160:352]
    noisy = ungrain.add_noise(clean, noise)
    rivals = (
        ungrain.tune(noisy, spec, clean)
        for spec in ("mrhf3", "adaptive-median", "nlm:patch=5,size=13")
    )
    assert psnr(clean, ungrain.denoise(noisy)) > max(rival.scores["psnr"] for rival in rivals)


def test_the_non_local_step_improves_on_the_network_in_colour(chelsea):
    noisy = ungrain.add_noise(chelsea, "gaussian:sigma=25")
    ladder = [ungrain.denoise(noisy, spec) for spec in ("nlm", "learned", "nl-ridge")]
    assert psnr(chelsea, ladder[0]) + 1 < psnr(chelsea, ladder[1]) < psnr(chelsea, ladder[2]) - 0.02
    assert np.abs(np.mean(ladder[2] - chelsea.astype(float), axis=(0, 1))).max() < 0.7


def test_salt_and_pepper_is_filled_in_better_than_by_inpainting_and_nothing_else_moves(camera):
    clean = camera[64:256, 160:352]
    noisy = ungrain.add_noise(clean, "salt-pepper:amount=0.3")
    hit, result = (noisy == 0) | (noisy == 255), ungrain.denoise(noisy)
    np.testing.assert_array_equal(result[~hit], noisy[~hit])
    assert psnr(clean, result) > psnr(clean, restoration.inpaint_biharmonic(noisy, hit))


@pytest.mark.parametrize(("sigma", "amount"), [(6, 0.008), (25, 0.4), (35, 0.005), (50, 0.03)])
def test_auto_repairs_first_only_where_that_gains(camera, sigma, amount):
    clean = camera[64:256, 160:352]
    noisy = ungrain.add_noise(clean, f"gaussian:sigma={sigma}+salt-pepper:amount={amount}")
    repaired = ungrain.denoise(noisy, f"repair:amount={amount}")
    best = max(psnr(clean, ungrain.denoise(x, "blind")) for x in (noisy, repaired))
    assert psnr(clean, ungrain.denoise(noisy)) > best - 0.2


def test_salt_that_is_not_quite_white_goes_with_the_pepper(camera):
    clean = camera[64:256, 160:352]
    draws = np.random.default_rng(0).random(clean.shape)
    noisy = np.select([draws < 0.025, draws < 0.05], [np.uint8(0), np.uint8(235)], clean)
    assert psnr(clean, ungrain.denoise(noisy)) > psnr(clean, noisy) + 12


@pytest.mark.parametrize(
    "name", ["camera.pgm", "chelsea.png", known_miss("text.png", why=PAPER_GRAIN), "shapes.png"]
)
def test_auto_does_no_harm(name):
    clean = ungrain.read(SAMPLES / name)
    assert ungrain.estimate(clean).kind == "none"
    assert psnr(clean, ungrain.denoise(clean)) > 40


def page_of_text(size, smooth, paper=255, ink=0):
    page, rng = Image.new("L", (256, 256), paper), np.random.default_rng(size)
    draw = ImageDraw.Draw(page)
    draw.fontmode = "L" if smooth else "1"
    for top in range(0, 256, size + 2):
        line = "".join(rng.choice(list("etaoin shrdlu, The. quick i"), 70))
        draw.text((0, top), line, ink, ImageFont.load_default(size))
    return np.asarray(page)


@pytest.mark.parametrize("colours", [(255, 0), (235, 30), (0, 255)])
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("size", [9, 14, 28])
def test_crisp_text_is_not_taken_for_noise(size, smooth, colours):
    page = page_of_text(size, smooth, *colours)
    assert psnr(page, ungrain.denoise(page)) > 40


@pytest.mark.parametrize("noise", ["gaussian:sigma=20", "salt-pepper:amount=0.05"])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_noisy_page_is_cleaned(noise, smooth):
    page = page_of_text(20, smooth)
    noisy = ungrain.add_noise(page, noise)
    assert psnr(page, ungrain.denoise(noisy)) > psnr(page, noisy) + 3


def test_hot_pixels_do_not_hide_the_noise_of_narrow_data(pair):
    frame = pair[1] * np.uint16(8) + 300
    frame[np.random.default_rng(0).random(frame.shape) < 0.002] = 65535
    assert np.std(ungrain.denoise(frame) - 8.0 * pair[0]) < 8 * 10


def test_there_are_no_seams(pair, monkeypatch):
    whole = ungrain.denoise(pair[1] / 255)
    monkeypatch.setattr(tiles, "grid", lambda h, w, *_: (tiles.cut(h, 3), tiles.cut(w, 3)))
    monkeypatch.setattr(tile_cache, "MOST_HELD_BYTES", 0)
    assert np.abs(ungrain.denoise(pair[1] / 255) - whole).max() < 0.2 / 255


def test_auto_says_what_it_ran_and_estimate_suggests_the_same(cli, pair):
    found, _, spec = cli("denoise", "noisy.pgm", "-o", "auto.pgm").err.partition(
        "; cleaned it, as with -f "
    )
    assert "gaussian noise" in found
    assert (
        cli("denoise", "noisy.pgm", "-o", "-", "-f", spec).stdout == Path("auto.pgm").read_bytes()
    )
    cli(*shlex.split(cli("estimate", "noisy.pgm").out.splitlines()[-1].partition("ungrain ")[2]))
    assert Path("noisy-clean.pgm").read_bytes() == Path("auto.pgm").read_bytes()
    row = cli.rows("estimate", "noisy.pgm")[0]
    assert (row["image"], row["kind"], row["impulse_fraction"]) == ("noisy.pgm", "gaussian", 0)
    assert row["sigma"] == row["sigma_counts"] == pytest.approx(20, rel=0.07)


@pytest.mark.parametrize("name", ["rational", "fuels", "mrhf3", "nlm:size=13", "median"])
@pytest.mark.parametrize("noise", ["gaussian:sigma=25", "contaminated", "salt-pepper"])
def test_blind_tuning_comes_near_the_truth(name, noise, camera, request):
    clean = camera[64:256, 160:352]
    noisy = ungrain.add_noise(clean, noise)
    blind, true = ungrain.tune(noisy, name), ungrain.tune(noisy, name, clean)
    scores = ungrain.measure(clean, ungrain.denoise(noisy, blind))
    assert scores["psnr"] > true.scores["psnr"] - 0.3
    if (name, noise) == ("nlm:size=13", "contaminated"):
        request.applymarker(pytest.mark.xfail(strict=True, reason="its MSE reads 31% low"))
    assert blind.scores["mse"] == pytest.approx(scores["mse"], rel=0.3)


def test_a_large_image_is_tuned_on_a_sample(camera):
    objective = blind_objective(to_stack(np.tile(camera, (2, 2))), Settings(), seed=0)
    assert max(np.prod(draft.planes.shape) for draft in objective.starts) < 1024**2 / 3
    clean = np.tile(camera, (2, 2))
    noisy = ungrain.add_noise(clean, "gaussian")
    blind = ungrain.denoise(noisy, ungrain.tune(noisy, "gaussian:passes=1+box:size=1,passes=1"))
    assert psnr(clean, blind) > ungrain.tune(noisy, "gaussian:passes=1", clean).scores["psnr"] - 0.3


def test_it_says_when_it_cannot_be_trusted(cli, pair):
    assert "cannot be trusted" in cli("tune", "clean.pgm", "-f", "median").err
    assert "cannot be trusted" not in cli("tune", "noisy.pgm", "-f", "median").err


def test_without_a_filter_it_ranks_them(cli, pair):
    ungrain.write("small.pgm", pair[1][:64, :64])
    names = [row["filter"].partition(":")[0] for row in cli.rows("tune", "small.pgm")]
    assert len(set(names)) == len(names) > 20
    assert names.index("auto") < names.index("rational") < names.index("box")


def test_microscopy_comes_out_cleaner_with_its_mean_kept():
    for path in sorted(outside("microscopy").glob("*.tif")):
        frame = ungrain.read(path)
        result = ungrain.denoise(frame)
        before, after = (np.median(np.abs(np.diff(x / 1.0))) for x in (frame, result))
        assert after < 0.6 * before
        assert result.mean() == pytest.approx(frame.mean(), rel=0.005)
