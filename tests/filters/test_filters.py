"""Every filter against something independent: a naive loop, or another library."""

from statistics import median

import naive
import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import restoration
from support import FILTER_NAMES, random_image

import ungrain
from ungrain.blind import ridge
from ungrain.network import winograd

A = np.random.default_rng(1).normal(0, 0.03, 17)
B = np.array([3.0, 1, 0.5, 2])
NINE = [0, 1, 2, 3, 4, 7, 8, 9, 10]


def listed(*numbers):
    return ":".join(map(repr, np.concatenate(numbers).tolist()))


GREY_TWINS = {
    "none": (0, naive.centre),
    "rational:passes=1": (1, naive.rational),
    "rational-1d:axis=columns": (1, naive.rational_1d),
    "mrhf1:h=4,passes=1": (1, naive.mrhf(1)),
    "mrhf2:passes=1": (1, naive.mrhf(2)),
    "mrhf3:passes=1": (1, naive.mrhf(3)),
    "vector-mrhf:passes=1": (1, naive.mrhf(3)),
    "mrhf-1d": (2, naive.mrhf_1d),
    "fuels:sigma=12": (2, naive.fuels(12)),
    "fuels:sigma=15,size=5,combine=median": (4, naive.fuels(15, 5, median)),
    "weighted-median": (1, naive.weighted_median(3)),
    "weighted-median:weight=4": (1, naive.weighted_median(4)),
    "weighted-median:size=9,weight=11": (4, naive.weighted_median(11)),
    "acwm:sigma=20": (2, naive.acwm),
    "alpha-trimmed": (1, naive.alpha_trimmed(2)),
    "alpha-trimmed:size=9,trim=30": (4, naive.alpha_trimmed(30)),
    "sigma:threshold=20,count=2": (2, naive.lee_sigma),
    "knn": (1, naive.knn),
    "gradient-inverse": (1, naive.gradient_inverse),
    "iingr": (2, naive.iingr),
    "facet": (2, naive.facet),
    "msamf:sigma=20": (6, naive.msamf),
    "adaptive-median:size=7": (3, naive.adaptive_median),
    "switching-median": (1, naive.switching_median),
    "kuwahara": (2, naive.kuwahara(0)),
    "kuwahara:size=7,tolerance=4": (3, naive.kuwahara(4)),
    "generalized-kuwahara": (3, naive.generalized_kuwahara),
    "bilateral:threshold=40": (3, naive.bilateral),
    "nlm:patch=3,size=5,h=25,sigma=15": (3, naive.nlm),
    "mean-shift:threshold=40.3,steps=2": (4, naive.mean_shift),
    "diffusion:passes=1": (1, naive.diffusion),
    "wiener:sigma=20": (2, naive.wiener),
    "guided:threshold=40": (2, naive.guided),
    "wavelet:threshold=25,levels=1": (3, naive.wavelet),
    f"polynomial:coefficients={listed(A)}": (1, lambda w: w[1, 1] + 255 * naive.monomials(w) @ A),
    f"polynomial:kernels=9,coefficients={listed(A[:9])}": (
        1,
        lambda w: w[1, 1] + 255 * naive.monomials(w)[NINE] @ A[:9],
    ),
    f"fitted-rational:coefficients={listed(A, B)}": (
        1,
        lambda w: naive.fitted_rational(w, [*A, *B]),
    ),
    "stack:coefficients=56:146:273": (1, lambda w: naive.stack(w, (56, 146, 273))),
    "romf:coefficients=187:2": (1, lambda w: sorted(w.ravel()[[0, 1, 3, 4, 5, 7]])[1]),
}
COLOUR_TWINS = {
    "vector-mrhf:passes=1": (1, naive.vector_mrhf),
    "kuwahara": (2, naive.kuwahara(0)),
    "bilateral:threshold=40": (3, naive.bilateral),
    "nlm:patch=3,size=5,h=25,sigma=15": (3, naive.nlm),
    "guided:threshold=40": (2, naive.guided),
}
CHECKED_BELOW = {"box", "gaussian", "median", "tv", "learned", "repair", "nl-ridge", "auto"}
# These have files of their own.
CHECKED_APART = {"blind", "fine-tuned", "despeckle", "destripe", "notch", "dust", "descreen"}


def noisy(image):
    return ungrain.add_noise(image, "gaussian:sigma=18+salt-pepper:amount=0.08")


def unrounded(image, spec):
    return ungrain.denoise(image.astype(np.float32), spec, peak=255)


def test_no_filter_goes_unchecked():
    twinned = {spec.partition(":")[0] for spec in GREY_TWINS}
    assert twinned | CHECKED_BELOW | CHECKED_APART == set(FILTER_NAMES)


@pytest.mark.parametrize("spec", GREY_TWINS, ids=lambda spec: spec[:40])
def test_grey_agrees_with_a_naive_loop(spec, camera):
    image = noisy(camera[116:133, 190:211])
    expected = naive.per_pixel(image, *GREY_TWINS[spec])
    np.testing.assert_allclose(unrounded(image, spec), expected, atol=0.02)


@pytest.mark.parametrize("spec", COLOUR_TWINS)
def test_colour_agrees_with_a_naive_loop(spec, chelsea):
    image = noisy(chelsea[100:112, 150:164])
    expected = naive.per_pixel(image, *COLOUR_TWINS[spec])
    np.testing.assert_allclose(unrounded(image, spec), expected, atol=0.02)


@pytest.mark.parametrize(
    "dtype", [np.uint8, np.uint16, np.int16, np.uint32, np.float32, np.float64]
)
@pytest.mark.parametrize("size", [3, 5, 7, 9, 17])
def test_median_is_scipys(size, dtype):
    image = random_image(37, 70, top=255 if dtype is np.uint8 else 60000, dtype=dtype)
    expected = ndimage.median_filter(image, size, mode="mirror")
    np.testing.assert_array_equal(ungrain.denoise(image, f"median:size={size}"), expected)


@pytest.mark.parametrize(
    ("shape", "rows"),
    [
        ("cross", "00100 00100 11111 00100 00100"),
        ("x", "10001 01010 00100 01010 10001"),
        ("disk", "00100 01110 11111 01110 00100"),
        ("row", "11111"),
        ("column", "1 1 1 1 1"),
    ],
)
def test_median_shapes(shape, rows):
    image, mask = random_image(20, 20), np.array([list(row) for row in rows.split()]) == "1"
    expected = ndimage.median_filter(image, footprint=mask, mode="mirror")
    np.testing.assert_array_equal(ungrain.denoise(image, f"median:size=5,shape={shape}"), expected)


def test_a_257_window():
    image = random_image(9, 12)
    expected = naive.per_pixel(image, 128, np.median)
    np.testing.assert_array_equal(ungrain.denoise(image, "median:size=257"), expected)


@pytest.mark.parametrize("size", [1, 3, 15, 17, 45])
@pytest.mark.parametrize("divisor", [1, 7])
def test_box_is_scipys(size, divisor):
    image = random_image(50, 60) / divisor
    expected = ndimage.uniform_filter(image, size, mode="mirror")
    np.testing.assert_allclose(ungrain.denoise(image, f"box:size={size}"), expected)


def test_gaussian_is_scipys_and_rounds_half_to_even():
    image = random_image(30, 30, top=65535, dtype=np.uint16)
    binomial = ndimage.correlate(image / 1.0, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="mirror")
    np.testing.assert_array_equal(ungrain.denoise(image, "gaussian"), np.rint(binomial))
    sampled = ndimage.gaussian_filter(image / 1.0, 1.3, mode="mirror")
    np.testing.assert_allclose(ungrain.denoise(image / 1.0, "gaussian:sigma=1.3"), sampled)


def test_tv_finds_the_minimum_that_scikit_image_finds(camera):
    image = noisy(camera[100:170, 190:260]) / 1.0
    expected = restoration.denoise_tv_chambolle(image, 12, eps=1e-9, max_num_iter=3000)
    difference = unrounded(image, "tv:weight=12,steps=200") - expected
    assert np.abs(difference[15:-15, 15:-15]).max() < 0.3


def test_the_networks_convolution_is_scipys():
    rng = np.random.default_rng(0)
    x, weight, bias = (rng.normal(size=s).astype("f4") for s in ((3, 40, 50), (4, 3, 3, 3), 4))
    expected = [signal.correlate(x, w, "valid")[0] + b for w, b in zip(weight, bias, strict=True)]
    result = winograd.convolve(x.transpose(1, 2, 0), winograd.prepare(weight), bias)
    np.testing.assert_allclose(result.transpose(2, 0, 1), expected, atol=1e-4)


def test_ridge_agrees_with_a_naive_loop(camera):
    pilot = camera[100:154, 190:244] + np.random.default_rng(0).random((54, 54))
    x = pilot + np.random.default_rng(1).normal(0, 10, pilot.shape)
    sums, weights = np.zeros((2, 54, 54))
    for top, left in np.ndindex(7, 7):
        own = np.s_[5 * top + 8 : 5 * top + 15, 5 * left + 8 : 5 * left + 15]
        places = [
            np.s_[5 * top + y : 5 * top + y + 7, 5 * left + i : 5 * left + i + 7]
            for y, i in np.ndindex(17, 17)
        ]
        group = sorted(places, key=lambda at, own=own: np.sum((pilot[at] - pilot[own]) ** 2))[:16]
        a, b = (
            np.array([image[at].ravel() - pilot[at].mean() for at in group]) for image in (x, pilot)
        )
        mix = np.linalg.solve(b @ b.T + 70 * 49 * np.eye(16), b @ b.T)
        for at, change, row in zip(group, mix @ a - b, mix, strict=True):
            sums[at] += change.reshape(7, 7) / max(row @ row, 1 / 16)
            weights[at] += 1 / max(row @ row, 1 / 16)
    expected = sums[22:-22, 22:-22] / weights[22:-22, 22:-22]
    np.testing.assert_allclose(ridge.correction(x[None], pilot[None], 70)[0], expected, atol=0.03)


def test_ridge_passes_over_flat_patches_with_the_core_and_without(camera, monkeypatch):
    pilot = np.float32(camera[None, 60:124, 150:234])
    pilot[..., :48] = 200 + pilot[..., :48] % 2
    x = pilot + np.random.default_rng(1).normal(0, 10, pilot.shape)
    change = ridge.correction(x, pilot, 70, 0.1)
    assert (change[..., :10].any(), change[..., -10:].all()) == (False, True)
    monkeypatch.setattr(ungrain.core, "kernels", None)
    np.testing.assert_array_equal(ridge.correction(x, pilot, 70, 0.1), change)


def test_seemanns_example_gives_11():
    rows = "13 8 11 9 38; 12 11 10 10 37; 10 9 13 14 35; 9 11 12 32 34; 11 10 31 37 33"
    example = np.array([row.split() for row in rows.split(";")], int)
    assert ungrain.denoise(example, "fuels:sigma=2")[2, 2] == 11


def test_fuels_estimates_sigma_as_the_paper_does_and_anew_at_each_pass(camera):
    image = ungrain.add_noise(camera[:60, :60] // 2, "gaussian:sigma=16") / 1.0
    flat = np.hypot(*(ndimage.sobel(image, axis, mode="mirror") for axis in (0, 1))) < 16
    sigma = naive.per_pixel(image, 1, lambda w: w.var(ddof=1))[flat].mean() ** 0.5
    once = unrounded(image, "fuels")
    np.testing.assert_array_equal(once, unrounded(image, f"fuels:sigma={sigma}"))
    np.testing.assert_array_equal(unrounded(image, "fuels:passes=2"), unrounded(once, "fuels"))


def test_kuwahara_averages_exact_ties():
    ramp = np.tile(np.arange(0, 60000, 3001, dtype=np.uint16), (9, 1))
    np.testing.assert_array_equal(ungrain.denoise(ramp, "kuwahara")[:, 2:-2], ramp[:, 2:-2])
