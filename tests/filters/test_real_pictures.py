"""What people really bring: each kind comes out of `auto` better, and keeps what it measured."""

import io
import itertools
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from running import run
from scipy import ndimage
from support import PAPER_GRAIN, known_miss, outside, psnr

import ungrain
from benchmarks import corruptions
from benchmarks.fine_tuning import with_ripples
from benchmarks.sets import sets
from ungrain.blind import guard


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture(scope="module")
def man(camera):
    return camera[70:230, 170:330] / 1.0


@pytest.fixture(scope="module")
def cat(chelsea):
    return chelsea[60:220, 110:270] / 1.0


def rms(x):
    return float(np.sqrt(np.mean(np.square(x))))


def gain(clean, noisy, spec="auto", seen=lambda x: x):
    """In dB."""
    errors = (rms(seen(1.0 * x) - seen(clean)) for x in (noisy, ungrain.denoise(noisy, spec)))
    return 20 * np.log10(next(errors) / next(errors))


def whole(x, dtype=np.uint8):
    return np.clip(np.rint(x), np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def field(rng, width, shape=(160, 160)):
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return (smooth - smooth.mean()) / smooth.std()


def dots(rng, totals, width, side=160):
    light, places = np.zeros((side, side)), tuple(rng.integers(10, side - 10, (2, len(totals))))
    np.add.at(light, places, totals)
    return ndimage.gaussian_filter(light, width), places


def page(size, smooth=False, lines=6):
    sheet = Image.new("L", (256, 256), 255)
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = "L" if smooth else "1"
    text = "Six big, juicy steaks sizzled in a pan; it is 5 p.m. Jinxed wizards pluck ivy."
    for line in range(lines):
        pen.text((12, 10 + line * (size + 3)), text[3 * line :], 0, ImageFont.load_default(size))
    return np.asarray(sheet)


@pytest.mark.parametrize(("size", "smooth"), [(14, False), (26, False), (20, True)])
@pytest.mark.parametrize("blot", [1, 2])
def test_a_scan_loses_its_specks_and_keeps_its_ink(rng, size, smooth, blot):
    clean = page(size, smooth, lines=3)
    specks = ndimage.maximum_filter(rng.random(clean.shape) < 0.012 / blot**2, blot)
    result = ungrain.denoise(np.where(specks, 0, clean).astype(np.uint8))
    assert np.mean(result[clean < 60] < 128) > 0.97
    assert np.mean(result[specks & (clean == 255)] < 128) < 0.15


def test_a_one_bit_negative_with_holes_in_its_ink(rng):
    clean = page(60, lines=3) == 0
    noisy = clean ^ (rng.random(clean.shape) < 0.02)
    assert np.mean(ungrain.denoise(noisy) != clean) < 0.006


def test_full_stops_dotted_lines_and_dither_are_no_specks(camera):
    ruled = page(10).copy()
    ruled[150:250:20, 10:240:4] = 0
    picture = Image.fromarray(camera[:256, 200:456])
    for clean in ruled, np.asarray(picture.convert("1")):
        np.testing.assert_array_equal(ungrain.denoise(clean), clean)


@pytest.mark.parametrize("name", ["training/dreambooth-berry_bowl-02", "training-more/land-06"])
def test_a_subject_on_a_white_ground_is_no_specked_page(name):
    photograph = np.asarray(ungrain.read(outside(f"{name}.png")))
    for picture in photograph, photograph[-256:, -256:, 0]:
        assert "despeckle" not in ungrain.estimate(picture).filter


def test_heavy_noise_on_a_light_ground_is_no_specks_but_specks_under_noise_are(rng):
    sheet = np.maximum(page(26, smooth=True, lines=3) * 0.94, 20)
    specks = ndimage.maximum_filter(rng.random(sheet.shape) < 0.003, 2)
    assert "despeckle" not in ungrain.estimate(whole(rng.normal(sheet, 0.17 * sheet))).filter
    assert "despeckle" in ungrain.estimate(whole(rng.normal(sheet - 200 * specks, 15))).filter


@pytest.mark.parametrize("name", ["cq100-skiers", "cq100-fruits-veggies"])
def test_saturated_detail_is_no_salt_and_pepper(name):
    clean = np.asarray(ungrain.read(outside("training-more") / f"{name}.png"))[:384, :384]
    assert "repair" not in ungrain.estimate(clean).filter
    assert gain(clean, ungrain.add_noise(clean, "salt-pepper:amount=0.004")) > 2


@pytest.mark.filterwarnings("error::ungrain.UngrainWarning")
def test_a_busy_clean_photograph_or_page_gets_no_warning():
    ungrain.denoise(page(14, smooth=True, lines=14))
    ungrain.denoise(skimage.data.coffee()[::2, ::2])


@pytest.mark.parametrize("noise", ["gaussian:sigma=4", "gaussian:sigma=12", "grain:sigma=5"])
@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
def test_small_hard_lettering_is_not_smeared(noise):
    clean = whole(page(8, lines=22)[:160, 12:172] * 0.6 + 50)
    assert gain(clean, ungrain.add_noise(clean, noise)) > 0


@pytest.mark.parametrize(
    ("ink", "paper", "sigma"),
    [
        known_miss(50, 203, 4, why="it gains 7.97 dB"),
        known_miss(230, 40, 12, why="it gains 7.5 dB"),
    ],
)
def test_hard_print_is_cleaned_between_its_letters(rng, ink, paper, sigma):
    clean = np.where(page(8, lines=22)[:160, 12:172] == 0, ink, paper)
    assert gain(clean, whole(rng.normal(clean, sigma))) > 8


@pytest.mark.parametrize("sigma", [3, 5])
def test_a_lawn_is_not_uneven_noise(rng, camera, sigma):
    clean = camera[200:456, 200:456] / 1.0
    assert gain(clean, whole(rng.normal(clean, sigma))) > 0


@pytest.mark.parametrize(
    ("name", "corner", "balance"), [("astronaut", 250, 0.9), ("coffee", 10, 0.5)]
)
def test_a_mosaic_of_grey_things_or_of_wood_grain(rng, name, corner, balance):
    y, x = np.indices((256, 256))
    scene = np.asarray(ungrain.read(outside("free") / f"{name}.png")) * [balance, 0.9, balance]
    clean = 20 + scene[corner + y, corner + x, y % 2 + x % 2]
    noisy = whole(rng.normal(clean, 5) * 64, np.uint16)
    estimate = ungrain.estimate(noisy)
    assert "mosaic=yes" in estimate.filter
    assert (estimate.stripes, estimate.periodic_period) == ("none", None)
    assert gain(64 * clean, noisy) > 2


def test_no_ring_of_noise_is_left_round_a_tall_step(rng):
    radius = np.hypot(*np.indices((160, 160)) - 80)
    clean = np.where(radius < 55, 40 * field(rng, 8), -1000)
    error = ungrain.denoise(whole(rng.normal(clean, 8), np.int16)) - clean
    assert rms(error[np.abs(radius - 55) < 3]) < 4


def test_a_smooth_surface_is_not_taken_for_grain_in_silence(rng):
    heights = np.float32(300 + 20 * field(rng, 2.5, (256, 256)))
    assert rms(ungrain.denoise(heights) - heights) < 0.3
    with pytest.warns(ungrain.UngrainWarning, match="most of what varies"):
        ungrain.denoise(np.float32(300 + 20 * field(rng, 1.3)))


@pytest.mark.xfail(strict=True, reason="its finest texture is taken for grain: 37 dB")
def test_stained_tissue_keeps_its_texture():
    tissue = skimage.data.immunohistochemistry()
    assert psnr(tissue, ungrain.denoise(tissue)) > 38


@pytest.mark.xfail(strict=True, reason="the model is sure that its finest texture is grain")
def test_stained_tissue_is_not_smoothed_in_silence():
    with pytest.warns(ungrain.UngrainWarning, match="may be texture"):
        ungrain.denoise(skimage.data.immunohistochemistry())


def test_a_model_in_some_doubt_cleans_fully_and_asks_for_a_look(rng, man, monkeypatch):
    noisy = np.float32(rng.normal(man, 10))
    with warnings.catch_warnings(action="error"):
        full = ungrain.denoise(noisy, peak=255)
    monkeypatch.setattr(guard, "UNSURE", 0)
    with pytest.warns(ungrain.UngrainWarning, match="may be fine texture"):
        np.testing.assert_array_equal(ungrain.denoise(noisy, peak=255), full)


def test_texture_that_the_model_is_sure_of_gets_advice_and_no_warning(monkeypatch):
    ungrain.write("in.png", skimage.data.gravel()[:192, :192])
    monkeypatch.setattr(guard, "UNSURE", 9)
    said = run("denoise in.png -o out.png").err
    assert "try --strength" in said
    assert "warning" not in said


def test_an_unsure_model_backs_off_unless_the_guard_is_off(rng, man, monkeypatch):
    noisy = np.float32(rng.normal(man, 10))
    full = ungrain.denoise(noisy, peak=255)
    monkeypatch.setattr(guard, "DOUBTFUL", 0)
    with pytest.warns(ungrain.UngrainWarning, match="backed off"):
        held = ungrain.denoise(noisy, peak=255)
    np.testing.assert_allclose(held - noisy, 0.7 * (full - noisy), atol=0.01)
    np.testing.assert_array_equal(ungrain.denoise(noisy, "auto:guard=off", peak=255), full)


def test_a_little_doubt_costs_little_strength(rng, man, monkeypatch):
    noisy, check = whole(rng.normal(man, 10)), guard.check
    monkeypatch.setattr(guard, "check", lambda seen, found: check(seen, replace(found, error=0.39)))
    with pytest.warns(ungrain.UngrainWarning, match="backed off"):
        result = ungrain.denoise(noisy)
    np.testing.assert_array_equal(result, ungrain.denoise(noisy, "blind:strength=0.9"))


def test_noise_that_the_model_misses_is_not_called_clean(rng, man):
    ungrain.write("in.png", noisy := with_ripples(man, rng))
    said = run("denoise in.png -o out.png").err
    assert "no noise" not in said
    [strength] = re.findall(r"try --strength ([\d.]+)", said)
    assert gain(man, noisy, f"auto:strength={strength}") > gain(man, noisy, "blind")


def test_a_toned_print_is_not_taken_for_noise_in_each_channel(rng, man):
    tint = np.array([15, 2, -18])
    clean = 50 + 0.6 * man[..., None]
    noisy = whole(rng.normal(clean, 20) + tint)
    assert gain(clean + tint, noisy) > gain(clean[..., 0], noisy[..., 1] - 2) - 0.5


def test_a_lamp_in_a_linear_picture(rng, cat):
    clean = 0.003 + (cat / 255) ** 2.2
    clean[100:108, 30:38] = 2e4
    noisy = np.float32(clean * rng.lognormal(-0.02, 0.2, clean.shape))
    assert gain(clean, noisy, seen=lambda x: np.clip(x, 0, 1) ** 0.45) > 5
    assert ungrain.denoise(noisy)[100:108, 30:38].mean() == pytest.approx(2e4, rel=0.05)


def test_fireflies_in_a_render(rng, cat):
    clean = 0.02 + 3 * (cat / 255) ** 2.2
    noisy = clean * rng.gamma(16, 1 / 16, clean.shape)
    noisy[rng.random(clean.shape[:2]) < 0.002] *= 300
    result = ungrain.denoise(np.float32(noisy))
    assert np.sum(result > 8 * clean) < 0.06 * np.sum(noisy > 8 * clean)
    assert np.median(result / clean) == pytest.approx(1, abs=0.02)
    assert rms(np.log(result / clean)) < 0.13


@pytest.mark.parametrize(("looks", "shore"), [(1, 0.6), (4, 0.6), (2, -1.2)])
def test_radar_keeps_the_level_of_dark_and_bright(rng, looks, shore):
    clean = np.where(field(rng, 14) > shore, 3e-4, 0.3 * np.exp(0.4 * field(rng, 8)))
    result = ungrain.denoise(np.float32(clean * rng.gamma(looks, 1 / looks, clean.shape)))
    for part in clean < 1e-3, clean > 1e-3:
        inside = ndimage.binary_erosion(part, iterations=5)
        assert result[inside].mean() == pytest.approx(clean[inside].mean(), rel=0.08)
    assert rms(10 * np.log10(result / clean)) < 1.6


TOO_FAINT = "in whole counts, two thirds of the error are left"


@pytest.mark.parametrize(
    ("mean", "dtype"), [known_miss(0.1, "u1", why=TOO_FAINT), (1, "u2"), (0.3, "f4"), (4, "i4")]
)
def test_photon_counts_keep_their_total(rng, mean, dtype):
    clean = mean * np.exp(0.6 * field(rng, 9) - 0.18)
    counts = rng.poisson(clean).astype(dtype)
    result = ungrain.denoise(counts)
    assert float(result.sum()) == pytest.approx(float(counts.sum()), rel=0.03)
    assert rms(ndimage.uniform_filter(result - clean, 3)) < 0.6 * rms(
        ndimage.uniform_filter(counts - clean, 3)
    )
    assert ungrain.estimate(counts).kind == "poisson"


@pytest.mark.parametrize("width", [0.9, 2])
def test_stars_keep_their_light_and_the_sky_is_calmed(rng, width):
    stars, places = dots(rng, [2e5] * 3 + [2e4] * 8, width)
    noisy = whole(rng.normal(2000 + stars, np.sqrt(400 + stars)), np.uint16)
    result = ungrain.denoise(noisy) - 2000.0
    light, true = (ndimage.uniform_filter(x, 13)[places] for x in (result, stars))
    np.testing.assert_allclose(light, true, rtol=0.04)
    assert rms((result - stars)[stars < 0.5]) < 6


@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_hot_pixels_in_a_night_photograph(rng, cat, depth):
    top = np.iinfo(depth).max
    clean = cat / 5 + 8
    hot = rng.random(clean.shape) < 0.001
    noisy = np.where(hot, rng.uniform(150, 255, clean.shape), rng.normal(clean, 4))
    error = ungrain.denoise(whole(noisy * top / 255, depth)) * (255 / top) - clean
    assert np.mean(np.abs(error[hot]) > 20) < 0.1
    assert rms(error[~hot]) < 2.5


@pytest.mark.parametrize(("dtype", "void"), [("i2", -3024), ("f4", -9999), ("f4", -3.4e38)])
def test_padding_round_a_slice_is_left_out(rng, man, dtype, void):
    outside_it = np.hypot(*(np.indices(man.shape) - 79.5)) > 76
    clean = np.where(outside_it, void, 2 * man - 200)
    noisy = np.where(outside_it, void, np.rint(rng.normal(clean, 20))).astype(dtype)
    result = ungrain.denoise(noisy)
    np.testing.assert_array_equal(result[outside_it], noisy[outside_it])
    assert rms((result - clean)[~outside_it]) < 10.5


def between_bars(noisy, bar, width):
    result = ungrain.denoise(np.pad(noisy, ((0, 0), (width, width), (0, 0)), constant_values=bar))
    return result[:, :width], result[:, width:-width]


@pytest.mark.parametrize("bar", [0, 16, 255])
def test_bars_stay(cat, bar):
    left, _ = between_bars(ungrain.add_noise(whole(cat), "grain:sigma=10"), bar, 90)
    assert (left == bar).all()


@pytest.mark.parametrize("bar", [0, 16, 255])
@pytest.mark.parametrize("width", [90, 96])
def test_bars_do_not_hide_the_grain(cat, bar, width):
    noisy = ungrain.add_noise(whole(cat), "grain:sigma=10")
    _, result = between_bars(noisy, bar, width)
    assert psnr(whole(cat), result) > psnr(whole(cat), ungrain.denoise(noisy)) - 0.3


@pytest.mark.parametrize(("pattern", "sigma"), [((1, 0, 2, 1), 5), ((2, 1, 1, 0), 15)])
def test_a_mosaic_keeps_its_colours(rng, cat, pattern, sigma):
    y, x = np.indices((159, 157))
    clean = 256 + 16 * (cat * (0.5, 0.9, 0.6))[y, x, np.take(pattern, y % 2 * 2 + x % 2)]
    noisy = whole(rng.normal(clean, 16 * sigma), np.uint16)
    assert "mosaic=yes" in ungrain.estimate(noisy).filter
    assert gain(clean, noisy) > sigma / 5 - 0.5


def test_stains_stay_in_their_channels(rng):
    clean = 400 + np.dstack([dots(rng, [4e4] * 40, 2)[0] for _ in range(3)])
    error = ungrain.denoise(whole(rng.normal(clean, 150), np.uint16)) - clean
    elsewhere = (clean[..., 0] > 1000) & (ndimage.maximum_filter(clean[..., 1], 5) < 410)
    assert abs(error[elsewhere, 1].mean()) < 15
    assert rms(error) < 40


def test_one_stain_shown_in_green_is_cleaned_as_its_grey_is(rng):
    grey = whole(rng.poisson((20 + dots(rng, [3e3] * 40, 2)[0]) / 6) * 6)
    result = ungrain.denoise(corruptions.in_green(grey))
    np.testing.assert_array_equal(result, corruptions.in_green(ungrain.denoise(grey)))


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
@pytest.mark.parametrize(
    "kind",
    [
        known_miss(corruptions.tomograph_streaks, why="half of the streaks stay"),
        corruptions.ultrasound,
    ],
)
def test_an_instruments_noise_on_a_soft_subject_is_no_texture(rng, kind):
    clean = 110 + 15 * field(rng, 8)
    noisy = kind(clean, 0)
    blurs = (ndimage.gaussian_filter(1.0 * noisy, width) for width in (2, 3, 4))
    assert rms(ungrain.denoise(noisy) - clean) < 1.12 * min(rms(x - clean) for x in blurs)


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
@pytest.mark.xfail(strict=True, reason="6.5 dB: on one flat wall, the noise is taken for cloth")
def test_one_channel_of_a_noisy_photograph():
    cases = sets(outside("real").parent)["real/low-light, green alone"]()
    assert np.mean([gain(case.clean, case.noisy) for case in cases]) > 7


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
def test_a_two_photon_frame_in_8_bits():
    frames = np.asarray(ungrain.read(outside("stacks") / "two-photon.tif")) / 16
    assert gain(frames[1:].mean(axis=0), whole(frames[0])) > 7


@pytest.mark.parametrize(
    "sigmas", [known_miss((20, 4, 4), why="blue keeps 94% of its noise"), (4, 6, 12)]
)
def test_each_channel_gets_the_strength_that_it_needs(rng, cat, sigmas):
    noisy = whole(rng.normal(cat, sigmas))
    errors = np.std(ungrain.denoise(noisy) - cat, axis=(0, 1))
    assert (errors < np.minimum(np.multiply(sigmas, 0.93), 9)).all()


def test_each_place_gets_the_strength_that_it_needs(rng, man):
    sigma = np.linspace(4, 30, len(man))[:, None]
    noisy = whole(rng.normal(man, sigma))
    mine = ungrain.denoise(noisy) - man
    for part in np.s_[:40], np.s_[-40:]:
        told = ungrain.denoise(noisy, f"learned:sigma={sigma[part].mean()},noise=gaussian") - man
        assert rms(mine[part]) < 1.05 * rms(told[part])


@pytest.mark.parametrize("kind", corruptions.IN_GREY, ids=lambda kind: kind.__name__)
def test_noise_that_passes_for_texture_is_cleaned_or_named(man, kind):
    with warnings.catch_warnings(record=True, action="always") as said:
        spec = "auto:spots=remove" if kind in (corruptions.blots, corruptions.dropouts) else "auto"
        gained = gain(man, kind(whole(man), 0), spec)
    assert gained > 3 or (kind is corruptions.coherent_speckle and said and gained >= 0)


def test_faint_noise_in_a_dark_8_bit_frame(rng, man):
    dark = man / 10 + 15
    assert gain(dark, whole(rng.normal(dark, 2.5))) > 6


def test_a_photographs_own_grain_stays_through_a_fine_jpeg():
    for path in sorted(outside("classic5").glob("*.png")):
        clean = np.asarray(ungrain.read(path))
        assert gain(1.0 * clean, corruptions.compressed("JPEG", 95, clean, 0)) > -0.1


@pytest.mark.parametrize("quality", [50, 75, 90])
def test_a_soft_texture_is_no_grain_once_it_is_a_jpeg(quality):
    clean = np.asarray(ungrain.read(outside("free") / "cell.png"))
    assert gain(1.0 * clean, corruptions.compressed("JPEG", quality, clean, 0)) > -0.1


def test_grain_on_a_tinted_print_goes_and_leaves_no_stains(man):
    clean = whole(0.7 * man[..., None] + (50, 35, 15))
    result = ungrain.denoise(ungrain.add_noise(clean, "grain:size=0.4,colour=0")) - 1.0 * clean
    assert rms(result) < 6.5
    assert rms(result - result.mean(axis=2, keepdims=True)) < 0.6


@pytest.mark.parametrize("way", ["NEAREST", "BILINEAR", "LANCZOS"])
def test_enlarged_noise_is_found(rng, man, way):
    pair = whole(man[:64, :64]), whole(rng.normal(man[:64, :64], 14))
    clean, noisy = (
        np.asarray(Image.fromarray(x).resize((192, 192), Image.Resampling[way])) for x in pair
    )
    assert gain(clean, noisy) > 2


def test_a_cameras_jpeg(cat):
    clean = whole(ndimage.zoom(cat[:90, :90], (2, 2, 1)))
    Image.fromarray(ungrain.add_noise(clean, "camera:sigma=7")).save(
        data := io.BytesIO(), "JPEG", quality=88
    )
    assert gain(clean, np.asarray(Image.open(data))) > 4


@pytest.mark.parametrize("noise", ["uniform:sigma=30", "laplacian:sigma=15", "grain:size=1.2"])
def test_flat_grey_comes_out_flat_with_no_grid(noise):
    result = ungrain.denoise(ungrain.add_noise(np.full((192, 192), 0.4), noise)) * 255
    assert result.std() < 2.5
    assert np.ptp(result[16:-16, 16:-16].reshape(40, 4, 40, 4).mean(axis=(0, 2))) < 0.1


def test_the_level_is_kept_where_nothing_clips(cat):
    noisy = ungrain.add_noise((cat / 2 + 60) / 255, "laplacian:sigma=12")
    assert np.abs((ungrain.denoise(noisy) - noisy).mean(axis=(0, 1))).max() * 255 < 0.05


def test_the_way_that_a_picture_is_stored_does_not_matter(rng, man):
    noisy = whole(rng.normal(man, 8))
    forms = [("u1", 1, 0), ("i2", 3, -2000), ("u2", 16, 30000), ("f4", 1e-5, 0), ("f8", 7, 1e6)]
    errors = [
        rms((ungrain.denoise((noisy * float(by) + plus).astype(dtype)) - float(plus)) / by - man)
        for dtype, by, plus in forms
    ]
    assert max(errors) < 1.035 * min(errors)


@pytest.mark.parametrize("noise", ["camera:sigma=5", "gaussian:sigma=15", "gaussian:sigma=0"])
def test_more_strength_removes_more(cat, noise):
    noisy = ungrain.add_noise(whole(cat[:96, :96]), noise)
    removed = [
        rms(ungrain.denoise(noisy, f"auto:strength={s}") - 1.0 * noisy)
        for s in (0, 0.5, 1, 1.5, 2, 3, 4)
    ]
    assert removed[0] == 0
    assert removed[-1] > 1
    assert all(more >= 1.02 * less for less, more in itertools.pairwise(removed))


def test_more_strength_removes_more_from_a_soft_photograph():
    noisy = ungrain.read(next(outside("camera-noise").glob("*comproom_11_real.JPG")))[:256, :256]
    removed = [rms(ungrain.denoise(noisy, f"auto:strength={s}") - 1.0 * noisy) for s in (1.5, 2)]
    assert removed[1] > 1.03 * removed[0]


@pytest.mark.parametrize(
    "key", ["padding=include", "mosaic=yes", "range=log", "range=root", "colour=apart"]
)
def test_each_kind_can_be_overridden(cat, key):
    noisy = ungrain.add_noise(whole(cat[:64, :64]), "gaussian")
    noisy = np.pad(noisy, ((32, 0), (0, 0), (0, 0)), constant_values=90)
    result = ungrain.denoise(noisy, f"auto:{key},guard=off")
    assert not np.array_equal(result, ungrain.denoise(noisy))
    np.testing.assert_array_equal(result, ungrain.denoise(noisy, f"blind:{key}"))


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
@pytest.mark.parametrize(
    "name", ["grass", "gravel", "brick", "cell", known_miss("text", why=PAPER_GRAIN)]
)
def test_clean_textures_stay(name):
    clean = ungrain.read(outside("free") / f"{name}.png")
    assert psnr(clean, ungrain.denoise(clean)) > 42


@pytest.mark.parametrize(
    ("folder", "least"), [("phone-noise", 11), ("camera-noise", 0), ("microscope-noise", 8)]
)
def test_real_pairs_come_out_better(folder, least):
    for path in sorted(outside(folder).glob("*_real.*"))[::4]:
        clean = np.asarray(ungrain.read(str(path).replace("_real", "_mean")))
        assert gain(clean, np.asarray(ungrain.read(path))) > least
