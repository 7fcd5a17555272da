"""What `auto` can be asked to keep: the grain, the colour or the brightness, and the flux."""

import numpy as np
import pytest
from running import run
from scipy import ndimage

import ungrain
from ungrain.image.page import LUMA


@pytest.fixture(scope="module")
def blotchy(chelsea):
    rng, clean = np.random.default_rng(0), 40 + 0.7 * chelsea[60:220, 110:270]
    blotches = ndimage.gaussian_filter(rng.normal(0, 30, clean.shape), (1.5, 1.5, 0))
    blotches = colour(blotches)
    return clean, np.rint(clean + rng.normal(0, 6, (160, 160, 1)) + blotches)


def cleaned(noisy, spec="auto", **options):
    return ungrain.denoise(noisy, spec, peak=255, **options)


def colour(image):
    return image - (image @ LUMA)[..., None]


@pytest.mark.parametrize("spec", ["auto", "median+blind"])
def test_a_network_sees_the_whole_picture_whichever_channels_are_to_change(blotchy, spec):
    _, noisy = blotchy
    both, chroma, luma = (cleaned(noisy, spec, channels=x) for x in ("rgb", "chroma", "luma"))
    np.testing.assert_allclose(colour(chroma), colour(both), atol=0.01)
    np.testing.assert_allclose(chroma @ LUMA, noisy @ LUMA, atol=0.01)
    np.testing.assert_allclose(luma @ LUMA, both @ LUMA, atol=0.01)
    np.testing.assert_allclose(colour(luma), colour(noisy), atol=0.01)


def test_grain_leaves_its_share_of_the_brightness_noise_and_none_of_the_colour(blotchy):
    clean, noisy = blotchy
    full, grainy = cleaned(noisy), cleaned(noisy, "auto:grain=0.4")
    blurs = (ndimage.gaussian_filter(noisy, (width, width, 0)) for width in (1, 1.5, 2, 3, 4))
    assert colour(full - clean).std() < min(colour(x - clean).std() for x in blurs)
    np.testing.assert_allclose(colour(grainy), colour(full), atol=0.01)
    np.testing.assert_allclose((grainy - full) @ LUMA, 0.4 * (noisy - full) @ LUMA, atol=0.01)


def test_a_mask_hides_nothing_from_the_model(blotchy):
    noisy, mask = np.uint8(blotchy[1]), np.zeros((160, 160), np.uint8)
    mask[50:70, 50:70] = 255
    ungrain.write("noisy.png", noisy)
    ungrain.write("mask.png", mask)
    run("denoise noisy.png -o out.png --mask mask.png")
    expected = np.where(mask[..., None], ungrain.denoise(noisy), noisy)
    np.testing.assert_array_equal(ungrain.read("out.png"), expected)


@pytest.mark.parametrize(("peak", "width"), [(2.2, 1.5), (4.5, 1.5), (9, 1.5), (0.7, 4)])
def test_spots_keep_their_flux_under_a_calmer_sky(peak, width):
    points = np.zeros((256, 256))
    points[16::32, 16::32] = 30 * peak * 2 * np.pi * width**2
    distance = ndimage.distance_transform_edt(points == 0)
    light = ndimage.gaussian_filter(points, width)
    frame = np.uint16(np.random.default_rng(1).normal(500 + light, 30))
    result, near, sky = (
        ungrain.denoise(frame, "auto:flux=keep"),
        distance < 3 * width,
        distance > 14,
    )
    flux, before = (x[near].mean() - x[sky].mean() for x in (result, frame))
    assert flux == pytest.approx(before, rel=0.05)
    assert result[sky].std() < 30 / 3
