"""What only looks like noise stays: stars, points, digits and weaves. Marks go when asked."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from running import run
from scipy import ndimage
from support import outside, psnr

import ungrain
from benchmarks.scanned import as_bytes

pytestmark = pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
HARMED_BELOW = 40
"""In dB. A clean picture that comes back further than this from itself counts as harmed."""


@pytest.fixture
def rng():
    return np.random.default_rng(31)


def points(rng, count, peak, width, side=192):
    """Round points of many brightnesses, the faintest of which has this peak."""
    totals = np.zeros((side, side))
    light = peak * 2 * np.pi * width**2 * (1 + rng.pareto(1.5, count))
    np.add.at(totals, tuple(rng.integers(0, side, (2, count))), light)
    return ndimage.gaussian_filter(totals, width)


def chart(rng, kind):
    """Drawn at three times its size, so that its edges are smooth as a plotting library's are."""
    sheet = Image.new("RGB", (768, 768), "white")
    pen = ImageDraw.Draw(sheet)
    pen.line([(60, 20), (60, 710), (750, 710)], "black", 3)
    if kind == "points":
        for x, y in rng.normal((400, 360), (120, 110), (220, 2)):
            pen.ellipse([x - 4, y - 4, x + 4, y + 4], "black")
    elif kind == "dotted line":
        for x in range(70, 740, 14):
            y = 360 + 200 * np.sin(x / 90)
            pen.ellipse([x - 3, y - 3, x + 3, y + 3], "black")
    else:
        for x in range(70, 740, 12):
            pen.rectangle([x, rng.uniform(10, 120), x + 5, 710], (60, 90, 160))
    return np.asarray(sheet.resize((256, 256), Image.Resampling.BOX))


@pytest.mark.parametrize(
    ("count", "peak", "width"), [(60, 60, 0.7), (1500, 15, 0.6), (400, 30, 1.1)]
)
def test_a_clean_star_field_stays(rng, count, peak, width):
    sky = as_bytes(12 + points(rng, count, peak, width))
    assert psnr(sky, ungrain.denoise(sky)) > HARMED_BELOW


def test_sparks_over_a_photograph_stay(rng, chelsea):
    sparks = as_bytes(0.6 * chelsea[50:242, 120:312] + points(rng, 700, 70, 0.7)[:, :, None])
    assert psnr(sparks, ungrain.denoise(sparks)) > HARMED_BELOW


@pytest.mark.parametrize("sigma", [5, 15])
def test_a_noisy_star_field_gains_and_keeps_its_light(rng, sigma):
    stars = points(rng, 150, 5 * sigma, 1.2)
    clean, noisy = as_bytes(60 + stars), as_bytes(rng.normal(60 + stars, sigma))
    result, near = ungrain.denoise(noisy), stars > sigma / 4
    assert psnr(clean, result) > psnr(clean, ndimage.gaussian_filter(noisy, 0.6))
    assert (result[near] - 60.0).sum() == pytest.approx((clean[near] - 60.0).sum(), rel=0.05)


@pytest.mark.parametrize("kind", ["points", "dotted line", "bars"])
def test_a_charts_marks_are_data(rng, kind):
    clean = chart(rng, kind)
    assert ungrain.estimate(clean).filter.partition(":")[0] in ("none", "blind")
    assert psnr(clean, ungrain.denoise(clean)) > HARMED_BELOW


@pytest.mark.parametrize("sigma", [0, 6])
def test_rows_of_digits_are_no_printed_screen(rng, sigma):
    sheet = Image.new("L", (256, 256), 235)
    pen = ImageDraw.Draw(sheet)
    for y, x in np.ndindex(28, 28):
        pen.text((9 * x + 2, 9 * y), str(rng.integers(10)), 30, ImageFont.load_default(9))
    noisy = as_bytes(rng.normal(np.asarray(sheet), sigma))
    assert "descreen" not in ungrain.estimate(noisy).filter
    assert psnr(sheet, ungrain.denoise(noisy)) >= min(psnr(sheet, noisy) or 99, HARMED_BELOW)


def test_a_monochrome_sensor_with_uneven_rows_is_no_mosaic(rng, camera):
    clean = 60 + camera[60:252, 160:352] * 0.6 + np.arange(192)[:, None] % 2 * 5
    noisy = np.uint16(64 * rng.normal(clean, 6))
    assert "mosaic" not in ungrain.estimate(noisy).filter


@pytest.mark.parametrize("white", [1e-6, 1e-12, 1e-25])
def test_floats_in_small_units_clean_as_those_from_0_to_1(rng, camera, white):
    clean = camera[60:188, 160:288] / 255
    noisy = rng.normal(clean, 0.05)
    usual, small = (ungrain.denoise(np.float32(noisy * unit)) / unit for unit in (1, white))
    assert np.std(small - clean) < 1.05 * np.std(usual - clean)


def test_spots_stay_with_advice_and_go_when_asked(rng, camera):
    clean = 0.5 * camera[60:252, 160:352] + 30
    spots = ndimage.maximum_filter(rng.random(clean.shape) < 0.004, 2)
    ungrain.write("a.png", as_bytes(rng.normal(clean + 90 * spots, 4)))
    said = run("denoise a.png -o kept.png").err
    run("denoise a.png -o gone.png -f auto:spots=remove")
    kept, gone = ((ungrain.read(f"{x}.png") - clean)[spots].mean() / 90 for x in ("kept", "gone"))
    assert gone < 0.1 < 0.8 < kept
    assert said.count("spots=remove") == 1


@pytest.mark.parametrize("noise", ["gaussian:sigma=20", "camera", "poisson:peak=30"])
def test_ordinary_noise_brings_no_advice_on_spots_or_a_mesh(chelsea, noise):
    ungrain.write("a.png", ungrain.add_noise(chelsea, noise))
    assert len(run("denoise a.png -o b.png").err.splitlines()) == 1


def test_radar_keeps_its_small_bright_buildings(rng):
    power = np.exp(ndimage.gaussian_filter(rng.normal(0, 10, (192, 192)), 9))
    buildings = ndimage.maximum_filter(rng.random(power.shape) < 0.002, 2)
    power[buildings] *= 40
    amplitude = np.float32(np.sqrt(power * rng.gamma(4, 1 / 4, power.shape)))
    result = ungrain.denoise(amplitude)
    assert result[buildings].mean() > 0.9 * amplitude[buildings].mean()
    assert np.std(np.log(result**2 / power)[~buildings]) < 0.25


def test_the_slanted_streaks_of_a_stacked_sky_go(rng):
    clean = 3000 + points(rng, 30, 300, 1.3)
    pattern = rng.normal(0, 80, clean.shape)
    streaks = np.mean(
        [ndimage.shift(pattern, (t, -0.6 * t), order=1, mode="grid-wrap") for t in range(20)], 0
    )
    error = ungrain.denoise(np.uint16(rng.normal(clean + streaks, 12))) - clean
    assert np.sum(error * streaks) < 0.5 * np.sum(streaks**2)


def test_a_brightened_frame_of_night_video_gains_more_than_from_a_blur(rng, chelsea):
    def as_jpeg(pixels, quality):
        Image.fromarray(as_bytes(pixels)).save(data := io.BytesIO(), "JPEG", quality=quality)
        return np.asarray(Image.open(data))

    clean = as_bytes(ndimage.zoom(chelsea[70:170, 130:230], (2, 2, 1)))
    dark = ungrain.add_noise(as_bytes(clean / 4 + 16), "camera:sigma=5")
    noisy = as_jpeg(4.0 * (as_jpeg(dark, 85) - 16.0), 85)
    blurs = (ndimage.gaussian_filter(noisy, (s, s, 0)) for s in (1, 1.5, 2, 2.5, 3))
    assert psnr(clean, ungrain.denoise(noisy)) > max(psnr(clean, x) for x in blurs)


def test_fine_stripes_in_a_video_gain_from_their_neighbours():
    """Release 0.1.0 reaches 32.0 dB on this clip, and no later one should be far behind."""
    clean = np.asarray(ungrain.read(outside("stacks/city.tif")))
    noisy = ungrain.add_noise(clean, "gaussian:sigma=25", 3)
    assert psnr(clean, ungrain.denoise(noisy, "auto:neighbours=4")) > 31.9
