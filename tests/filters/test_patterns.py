"""Stripes and waves go; fences, bars and rules stay."""

import numpy as np
import pytest
from running import run
from scipy import ndimage
from support import outside, psnr

import ungrain
from ungrain.engine import Pipeline, Settings
from ungrain.filters import patterns
from ungrain.image import raster
from ungrain.image.arrays import to_stack


@pytest.fixture(scope="module")
def scene(camera):
    return camera[32:288, 128:448] * np.float32(0.7 / 255) + np.float32(0.15)


def found(image):
    pipeline = Pipeline(to_stack(image), Settings())
    survey = pipeline.survey(pipeline.start())
    return patterns.sure_direction(survey), len(patterns.interference(survey))


@pytest.mark.parametrize(
    ("noise", "spec", "gain"),
    [
        ("stripes", "destripe", 10),
        ("stripes:direction=rows", "destripe", 10),
        ("stripes+stripes:direction=rows", "destripe", 10),
        ("stripes:sigma=3,gain=0.08", "destripe", 8),
        ("periodic", "notch", 25),
        ("periodic:period=2,angle=0", "notch", 20),
        ("periodic:period=11.3,angle=90+periodic:period=3.1,angle=125", "notch", 20),
        ("periodic:period=5,angle=20,amplitude=1", "notch:period=5,angle=20", 10),
    ],
)
def test_they_are_found_and_removed(scene, noise, spec, gain):
    noisy = ungrain.add_noise(scene, noise)
    assert psnr(scene, ungrain.denoise(noisy, spec)) > psnr(scene, noisy) + gain


def test_a_wave_whose_strength_drifts(scene):
    wave = (ungrain.add_noise(scene, "periodic") - scene) * np.linspace(0.5, 1.5, scene.shape[1])
    assert psnr(scene, ungrain.denoise(scene + wave, "notch")) > psnr(scene, scene + wave) + 16


@pytest.mark.parametrize("noise", ["stripes", "stripes:direction=rows", "periodic"])
def test_auto_removes_them_first_and_its_spec_says_so(scene, noise):
    clean = (scene * 20000 + 5000).astype(np.uint16)
    noisy = ungrain.add_noise(clean, f"{noise}+gaussian:sigma=4", peak=25000)
    estimate, result = ungrain.estimate(noisy), ungrain.denoise(noisy)
    assert psnr(clean, result) > psnr(clean, noisy) + 7
    assert psnr(clean, ungrain.denoise(noisy, "auto:patterns=keep")) < psnr(clean, noisy) + 5
    assert estimate.sigma_counts == pytest.approx(4 * 25000 / 255, rel=0.15)
    np.testing.assert_array_equal(ungrain.denoise(noisy, estimate.filter), result)


def test_estimate_reports_both(scene):
    noisy = ungrain.add_noise(scene, "stripes:direction=rows+periodic:period=6,angle=40")
    estimate = ungrain.estimate(noisy)
    assert (estimate.stripes, estimate.stripe_sigma) == ("rows", pytest.approx(10, rel=0.2))
    wave = estimate.periodic_amplitude, estimate.periodic_period, estimate.periodic_angle
    assert wave == pytest.approx((12, 6, 40), rel=0.03)


def drawings(scene):
    rng, (y, x) = np.random.default_rng(0), np.indices(scene.shape)
    code = np.repeat(np.arange(400) % 2, rng.integers(1, 5, 400))[x] * 0.8 + 0.1
    yield from (code, ndimage.gaussian_filter(code, 0.8), code.T)
    yield from (np.where(x % period < period // 2, 0.2, scene) for period in (6, 8, 13, 24))
    yield np.where((x + y) % 12 < 2, 0.9, scene)
    yield np.where(y % 18 == 0, 0.7, 0.95)
    yield np.where((y % 21 == 0) | np.isin(x, (9, 60, 95, 200, 310)), 0.1, 0.95)
    yield np.where((y % 16 < 2) | ((x + y // 16 * 20) % 40 < 2), 0.7, 0.3 + scene / 8)
    yield scene / 2 + ndimage.gaussian_filter(rng.random(scene.shape[1]), 2)[x] / 2


@pytest.mark.parametrize("sigma", [0, 8])
def test_bars_fences_rules_walls_and_curtains_are_the_picture(scene, sigma):
    pictures = (ungrain.add_noise(x, f"gaussian:sigma={sigma}") for x in drawings(scene))
    assert {i: seen for i, x in enumerate(pictures) if (seen := found(x)) != (None, 0)} == {}


def test_alternate_columns_are_no_mosaic(scene):
    noisy = ungrain.add_noise(scene, "periodic:period=2,angle=0+gaussian:sigma=8")
    assert "mosaic" not in ungrain.estimate(noisy).filter


def test_a_wall_in_perspective_is_no_wave():
    wall = ungrain.read(outside("free") / "brick.png")
    for top, left in (112, 233), (241, 144), (210, 120):
        crop = ungrain.add_noise(wall[top : top + 256, left : left + 256], "gaussian:sigma=4")
        assert found(crop) == (None, 0)


def test_what_stripes_clipped_is_filled_from_beside_it(camera):
    clean = np.where(camera < 40, 0, camera)[100:356, :256]
    result = ungrain.denoise(ungrain.add_noise(clean, "stripes"), "destripe")
    assert np.mean(result[ndimage.maximum_filter(clean, 5) == 0] > 8) < 0.05


@pytest.mark.parametrize("noise", ["stripes:gain=0.1", "periodic"])
def test_the_noise_is_one_pattern_across_the_bands_that_it_is_drawn_in(noise, monkeypatch):
    flat = np.full((40, 50), 0.5)
    whole = ungrain.add_noise(flat, noise)
    monkeypatch.setattr(raster, "BAND_PIXELS", 300)
    np.testing.assert_array_equal(ungrain.add_noise(flat, noise), whole)


def test_no_photograph_is_called_striped():
    paths = [path for name in ("set12", "kodak", "free") for path in outside(name).glob("*.png")]
    assert [path.name for path in paths if found(ungrain.read(path)) != (None, 0)] == []


def test_real_thermal_frames_lose_their_stripes():
    for path in outside("stripes").glob("real-*.png"):
        frame = ungrain.read(path)
        before, after = (
            np.diff(x.mean(axis=0), 2, 0).std() for x in (frame, ungrain.denoise(frame))
        )
        assert after < before / 4


@pytest.mark.parametrize("period", [5, 8, 16])
def test_a_period_alone_removes_a_mesh_with_its_overtones(scene, period):
    y, x = np.indices(scene.shape)
    mesh = np.float32(((x % period == 2) | (y % period == 1)) * -0.015)
    mesh -= mesh.mean()
    assert np.std(ungrain.denoise(scene + mesh, f"notch:period={period}") - scene) < mesh.std() / 4
    # With an angle it is one wave, which leaves the lines that run the other way.
    one = ungrain.denoise(scene + mesh, f"notch:period={period},angle=0")
    assert np.std(one - scene) > mesh.std() / 2


@pytest.mark.parametrize("true_period", [7.04, 7.5])
def test_a_period_alone_still_removes_one_wave_near_it(scene, true_period):
    wave = np.float32(0.05 * np.sin(2 * np.pi * np.arange(scene.shape[1]) / true_period))
    result = ungrain.denoise(scene + wave, f"notch:period={round(2 * true_period) / 2}")
    assert np.std(result - scene) < wave.std() / 10


def test_auto_names_notch_for_a_generators_mesh_and_not_for_a_jpeg(chelsea):
    y, x = np.indices(chelsea.shape[:2])
    ungrain.write("a.png", np.uint8(0.8 * chelsea + 3 * ((x % 8 > 0) & (y % 8 > 0))[:, :, None]))
    ungrain.write("b.jpg", chelsea, quality=20)
    said = [run(f"denoise {name} -o c.png").err for name in ("a.png", "b.jpg")]
    assert [each.count("notch:period=8") for each in said] == [1, 0]
