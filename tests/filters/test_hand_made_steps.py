"""Each step after the network earns its place: without it, a named fault appears."""

from unittest import mock

import numpy as np
import pytest
import skimage.data
from support import psnr

import ungrain
from benchmarks.ablation import OFF


def with_and_without(step, noisy):
    result = ungrain.denoise(noisy, peak=255)
    with mock.patch.object(*OFF[step]):
        return result, ungrain.denoise(noisy, peak=255)


def test_flat_grey_gets_no_checkerboard():
    noisy = np.random.default_rng(0).uniform(68, 188, (256, 256))
    results = with_and_without("checkerboard", noisy)
    ours, bare = (np.ptp(x.reshape(64, 4, 64, 4)[4:-4, :, 4:-4].mean((0, 2))) for x in results)
    assert ours < 0.05 < bare


def test_the_local_mean_is_kept(chelsea):
    clean = 70 + 0.45 * chelsea[:192, 100:292]
    noisy = np.rint(clean + np.random.default_rng(0).uniform(-45, 45, clean.shape))
    results = with_and_without("local mean", noisy)
    ours, bare = (np.abs((x - noisy).reshape(2, 96, 2, 96, 3).mean((1, 3))).max() for x in results)
    assert ours < 0.15 < bare


def test_ridge_regression_learns_repeated_structure():
    clean = skimage.data.brick()[:256, :256]
    results = with_and_without("ridge", ungrain.add_noise(clean, "gaussian:sigma=25"))
    ours, bare = (psnr(clean, x) for x in results)
    assert ours > bare + 0.1


@pytest.mark.parametrize("level", [8, 247])
def test_clipped_noise_does_not_pull_the_result_from_black_or_white(level):
    """Clipping moves this noise's mean by 8.4 levels, which a blur would keep."""
    noisy = ungrain.add_noise(np.full((160, 160), level, np.uint8), "gaussian:sigma=30")
    assert abs(noisy.mean() - level) > 8
    assert ungrain.denoise(noisy).mean() == pytest.approx(level, abs=2)


def test_ridge_regression_adds_no_bias_where_the_noise_is_clipped():
    clean = np.uint8(np.clip(0.5 * skimage.data.brick()[:192, :192] - 40, 0, 255))
    results = with_and_without("ridge", ungrain.add_noise(clean, "gaussian:sigma=30"))
    ours, bare = (x.mean() for x in results)
    assert ours == pytest.approx(bare, abs=0.5)
