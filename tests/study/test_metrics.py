from pathlib import Path

import numpy as np
import pytest
from skimage import metrics
from support import random_image

import ungrain


def flat(value, dtype=np.uint8):
    return np.full((12, 12, *np.shape(value)), value, dtype)


@pytest.mark.parametrize(("a", "b"), [(0, 16), (16, 0)])
def test_flat_against_flat(a, b):
    scores = ungrain.measure(flat(a), flat(b), "mse,mae,rmse,wcae,psnr")
    assert scores == pytest.approx(
        {"mse": 256, "mae": 16, "rmse": 16, "wcae": 16, "psnr": 24.0484}, abs=1e-4
    )


@pytest.mark.parametrize(("maxval", "psnr"), [(255, 28.1308), (4095, 52.2451), (65535, 76.3295)])
def test_psnr_follows_the_maxval(cli, maxval, psnr):
    for name, value in (("a.pgm", 100), ("b.pgm", 110)):
        Path(name).write_text(f"P2 1 1 {maxval} {value}\n")
    [row] = cli.rows("compare", "a.pgm", "b.pgm", "-f", "none")
    assert row["psnr"] == pytest.approx(psnr, abs=1e-4)


@pytest.mark.parametrize("alpha", [(), (255,)])
def test_colour_is_averaged_without_alpha(alpha):
    scores = ungrain.measure(flat((100, 100, 100, *alpha)), flat((101, 110, 120, *alpha)))
    assert (scores["mse"], scores["psnr"]) == pytest.approx((167, 25.9036), abs=1e-4)


def test_a_difference_in_alpha_is_reported_apart():
    with pytest.warns(ungrain.UngrainWarning, match="alpha differs at 144 pixels"):
        assert ungrain.measure(flat((9, 9, 9, 255)), flat((9, 9, 9, 7)))["mse"] == 0


def test_nan_is_left_out_and_said():
    image = flat(0.5, float)
    image[0, 0] = np.nan
    with pytest.warns(ungrain.UngrainWarning, match="1 NaN"):
        scores = ungrain.measure(flat(0.25, float), image)
    assert (scores["mse"], scores["ssim"]) == pytest.approx((0.0625, 0.8), abs=1e-3)


def test_ssim_is_scikit_images(chelsea):
    noisy = ungrain.add_noise(chelsea, "gaussian")
    expected = metrics.structural_similarity(
        chelsea, noisy, gaussian_weights=True, use_sample_covariance=False, channel_axis=2
    )
    assert ungrain.measure(chelsea, noisy)["ssim"] == pytest.approx(expected, abs=1e-9)


def test_an_image_against_itself_and_one_too_narrow_for_ssim(cli):
    ungrain.write("a.png", random_image(30, 10))
    [row] = cli.rows("compare", "a.png", "a.png", "-f", "none")
    assert (row["mse"], row["psnr"], row["ssim"]) == (0, None, None)
    assert cli("compare", "a.png", "a.png", "-f", "none").out.split()[-2:] == ["∞", "n/a"]


def test_two_depths_are_compared_on_the_references_scale():
    assert ungrain.measure(flat(100), flat(110 * 257, np.uint16))["mse"] == 100
    assert ungrain.measure(flat(100 * 257, np.uint16), flat(110))["mae"] == 2570
    assert ungrain.measure(flat(51), flat(0.4, float))["mae"] == pytest.approx(51)


def test_two_sizes_are_an_error_with_both():
    with pytest.raises(ungrain.FileError, match=r"12×12.*5×4"):
        ungrain.measure(flat(0), random_image(4, 5))
