import numpy as np
import pytest
from scipy import stats

import ungrain
from ungrain.specs.registry import NOISES

GREY = np.full((500, 500), 100.0)


@pytest.mark.parametrize(
    ("spec", "variance", "excess_kurtosis"),
    [
        ("gaussian:sigma=10", 100, 0),
        ("laplacian:sigma=10", 100, 3),
        ("uniform:sigma=10", 100, -1.2),
        ("contaminated:lambda=0.2,sigma=10", 580, 3 * 125.8 / 5.8**2 - 3),
        ("multiplicative:sigma=0.1", 100, -1.2),
        ("speckle:sigma=0.1", 100, 0),
        ("poisson:peak=51", 500, 1 / 20),
    ],
)
def test_moments(spec, variance, excess_kurtosis):
    noise = (ungrain.add_noise(GREY, spec, peak=255) - GREY).ravel()
    assert noise.mean() == pytest.approx(0, abs=0.15)
    assert noise.var() == pytest.approx(variance, rel=0.02)
    assert stats.kurtosis(noise) == pytest.approx(excess_kurtosis, rel=0.06, abs=0.04)


@pytest.mark.parametrize(
    ("dtype", "ends"), [("u1", [0, 255]), ("u2", [0, 65535]), ("i2", [-32768, 32767])]
)
def test_salt_and_pepper_at_1_changes_every_pixel(dtype, ends):
    values, counts = np.unique(
        ungrain.add_noise(GREY.astype(dtype), "salt-pepper:amount=1"), return_counts=True
    )
    assert values.tolist() == ends
    assert counts[0] / GREY.size == pytest.approx(0.5, abs=0.01)


def test_impulses_hit_their_share_with_any_value():
    noisy = ungrain.add_noise(GREY, "impulse:amount=0.3", peak=255)
    assert np.mean(noisy != GREY) == pytest.approx(0.3, abs=0.005)
    assert stats.kstest(noisy[noisy != GREY], stats.uniform(0, 255).cdf).statistic < 0.01


def test_noise_on_black_is_clipped_never_wrapped():
    noisy = ungrain.add_noise(np.zeros((200, 200), np.uint8), "gaussian:sigma=10")
    assert noisy.max() < 60
    assert np.mean(noisy == 0) == pytest.approx(0.52, abs=0.02)


def test_an_snr_that_compression_cannot_reach_is_refused(camera):
    with pytest.raises(ungrain.UsageError, match="cannot reach snr=4"):
        ungrain.add_noise(camera[::2, ::2], "jpeg:snr=4")


@pytest.mark.parametrize("name", [entry.name for entry in NOISES if entry.name != "jpeg"])
def test_snr_is_met_after_rounding_and_clipping(name, camera):
    clean = camera[::2, ::2]
    mse = np.mean((ungrain.add_noise(clean, f"{name}:snr=4") - clean.astype(float)) ** 2)
    assert 10 * np.log10(clean.var() / mse) == pytest.approx(4, abs=0.06)


def test_an_snr_out_of_reach_is_an_error(camera):
    with pytest.raises(ungrain.UsageError, match="cannot reach snr=-20"):
        ungrain.add_noise(camera, "impulse:snr=-20")
    with pytest.raises(ungrain.UsageError, match="flat image"):
        ungrain.add_noise(GREY, "gaussian:snr=6")
    with pytest.raises(ungrain.UsageError, match="not both"):
        ungrain.add_noise(camera, "gaussian:snr=6,sigma=3")


def test_the_seed_decides_and_alpha_is_spared():
    image = np.full((20, 20, 4), 128, np.uint8)
    first, again, other = (ungrain.add_noise(image, "gaussian", seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.mean(first[..., :3] != other[..., :3]) > 0.9
    assert (first[..., 3] == 128).all()


def test_pages_and_bands_get_noise_of_their_own():
    noisy = ungrain.add_noise(np.full((2, 2048, 1024), 128, np.uint8), "gaussian")
    assert np.abs(np.corrcoef(noisy.reshape(4, -1)) - np.eye(4)).max() < 0.01


def test_grain_has_its_strength_its_size_and_its_share_of_colour():
    grey = np.dstack([GREY[:300, :300]] * 3)
    noise = ungrain.add_noise(grey, "grain:sigma=9,size=1,colour=0.3", peak=255) - grey
    assert noise.std() == pytest.approx(9, rel=0.03)
    assert np.mean(noise[1:] * noise[:-1]) / 81 == pytest.approx(np.exp(-1 / 4), abs=0.04)
    assert np.mean(noise[..., 0] * noise[..., 2]) / 81 == pytest.approx(0.7, abs=0.04)


def test_camera_noise_is_coloured_shared_by_neighbours_and_strongest_in_the_shadows():
    middle, dark = (
        ungrain.add_noise(np.full((200, 200, 3), x), "camera", peak=255) - x for x in (128.0, 30.0)
    )
    assert middle.std() == pytest.approx(12, rel=0.15)
    assert abs(middle.mean()) < 1
    assert middle[..., 0].std() > 1.1 * middle[..., 1].std()
    assert np.mean(middle[1:] * middle[:-1]) > 0.25 * middle.var()
    assert dark.std() > 1.2 * middle.std()


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 3, 3)])
@pytest.mark.parametrize("noise", ["camera", "grain", "stripes", "periodic"])
def test_tiny_images_take_the_shaped_noises(noise, shape):
    assert np.isfinite(ungrain.add_noise(np.full(shape, 0.5), noise)).all()
