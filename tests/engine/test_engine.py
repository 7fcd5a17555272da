import numpy as np
import pytest
from scipy import ndimage
from support import random_image

import ungrain
from ungrain import core, windows
from ungrain.image.page import LUMA

SCIPY_MODES = {
    "mirror": "mirror",
    "symmetric": "reflect",
    "nearest": "nearest",
    "wrap": "wrap",
    "zero": "constant",
}


@pytest.mark.parametrize("border", SCIPY_MODES)
@pytest.mark.parametrize("shape", [(2, 3), (20, 31), (300, 1700)])
def test_borders_apply_anew_at_each_pass_and_rounding_comes_last(border, shape):
    image = random_image(*shape)
    expected = image / 1.0
    for size in (5, 5, 3):
        expected = ndimage.correlate(
            expected, np.ones((size, size)) / size**2, mode=SCIPY_MODES[border]
        )
    result = ungrain.denoise(image, "box:size=5,passes=2+box", border=border)
    np.testing.assert_array_equal(result, np.rint(expected))


def test_a_long_chain_equals_its_passes_one_by_one():
    image = expected = random_image(40, 40).astype(np.float32)
    for _ in range(100):
        expected = ungrain.denoise(expected, "rational:passes=1", peak=255)
    np.testing.assert_array_equal(ungrain.denoise(image, "rational:passes=100", peak=255), expected)


def test_peak_makes_12_bit_data_behave_as_8_bit():
    image = random_image(30, 30, top=15) * 17
    twelve = image.astype(np.uint16) // 17 * 273
    for peak in (4095, "auto"):
        result = ungrain.denoise(twelve, "rational", peak=peak) * (255 / 4095)
        assert np.abs(result - ungrain.denoise(image, "rational")).max() < 0.6


@pytest.mark.parametrize(
    "dtype", ["u1", ">u2", "i1", "i2", "u4", "i8", "u8", "f2", ">f4", "f8", "?"]
)
@pytest.mark.parametrize("shape", [(9, 8), (9, 8, 1), (9, 8, 3), (2, 9, 8), (2, 9, 8, 4)])
def test_arrays_keep_their_shape_and_type(dtype, shape):
    image = random_image(*shape, top=1 if dtype == "?" else 100, dtype=dtype)[..., ::-1]
    for result in (ungrain.denoise(image, "median+rational"), ungrain.add_noise(image, "gaussian")):
        assert (result.shape, result.dtype) == (image.shape, image.dtype)


@pytest.mark.parametrize("array", [np.zeros(5), np.zeros((0, 3)), np.zeros((3, 3), complex)])
def test_what_is_no_image_is_refused(array):
    with pytest.raises(ungrain.UsageError, match="an image"):
        ungrain.denoise(array, "median")


def test_floats_are_neither_clipped_nor_moved():
    image = np.random.default_rng(0).normal(0, 3, (20, 20))
    np.testing.assert_array_equal(ungrain.denoise(image, "switching-median:threshold=999"), image)


@pytest.mark.parametrize(
    "spec", ["box", "box:size=21", "median:size=5", "rational", "nlm:h=99", "auto"]
)
def test_colour_hidden_under_transparency_does_not_bleed(spec):
    image = np.full((24, 24, 4), 255, np.uint8)
    image[:, 12:] = (255, 0, 0, 0)
    np.testing.assert_array_equal(ungrain.denoise(image, spec), image)


def test_grey_in_rgb_stays_grey_and_is_estimated_as_grey(pair):
    rgb = np.dstack([pair[1]] * 3)
    assert ungrain.estimate(rgb) == ungrain.estimate(pair[1])
    np.testing.assert_array_equal(ungrain.denoise(rgb), np.dstack([ungrain.denoise(pair[1])] * 3))


def test_luma_and_chroma_each_leave_the_other_alone():
    image = np.random.default_rng(0).random((20, 20, 3))
    luma, chroma, both = (
        ungrain.denoise(image, "box", channels=c) for c in ("luma", "chroma", "rgb")
    )
    np.testing.assert_allclose(chroma @ LUMA, image @ LUMA)
    np.testing.assert_allclose(np.diff(luma), np.diff(image), atol=1e-12)
    np.testing.assert_allclose(luma + chroma - image, both)


def test_a_grey_image_is_all_luma_and_no_chroma():
    image = random_image(9, 9)
    np.testing.assert_array_equal(ungrain.denoise(image, "box", channels="chroma"), image)
    np.testing.assert_array_equal(
        ungrain.denoise(image, "box", channels="luma"), ungrain.denoise(image, "box")
    )


def test_a_mask_limits_the_change_and_the_residual_is_what_was_removed(cli, pair):
    noisy, mask = pair[1].astype(int), np.zeros_like(pair[1])
    mask[:, 64:] = 255
    ungrain.write("mask.png", mask)
    cli(
        "denoise",
        "noisy.pgm",
        "-o",
        "out.pgm",
        "-f",
        "median",
        "--mask",
        "mask.png",
        "--residual",
        "r.png",
    )
    expected = np.where(mask, ndimage.median_filter(noisy, 3, mode="mirror"), noisy)
    np.testing.assert_array_equal(ungrain.read("out.pgm"), expected)
    np.testing.assert_array_equal(ungrain.read("r.png"), np.clip(noisy - expected + 128, 0, 255))


@pytest.mark.parametrize("count", [1, 2, 3, 8, 9, 21, 25, 49])
def test_sorting_networks_sort(count):
    values = random_image(count, 4000, top=9)
    np.testing.assert_array_equal(windows.ranked(list(values), range(count)), np.sort(values, 0))


def test_decay_is_the_exponential():
    t = np.linspace(0, 100, 100_001, dtype=np.float32)
    np.testing.assert_allclose(windows.decay(t), np.exp(-t), atol=1e-5)


@pytest.mark.skipif(core.kernels is None, reason="the compiled core is not built")
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize(
    "spec",
    [
        *(f"median:size={size}" for size in (3, 5, 7, 15, 41)),
        *(f"nlm:patch={patch},size=7" for patch in (3, 7, 9)),
        *(f"box:size={size}" for size in (1, 3, 5, 7, 19)),
        *(f"gaussian:{key}" for key in ("size=5", "size=13", "sigma=1.5", "sigma=9")),
        "kuwahara:size=35",
        "bilateral:size=11",
    ],
)
def test_the_core_changes_no_bit_at_other_sizes_and_depths(spec, dtype, monkeypatch):
    image = random_image(45, 101, top=255 if dtype is np.uint8 else 65535, dtype=dtype)
    fast = ungrain.denoise(image, spec)
    monkeypatch.setattr(core, "kernels", None)
    np.testing.assert_array_equal(fast, ungrain.denoise(image, spec))
