"""Each step after the network earns its place: without it, a named fault appears."""

from unittest import mock

import numpy as np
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
