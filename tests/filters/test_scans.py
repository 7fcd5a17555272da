"""`dust` and `descreen`, on scans that share no code with their training data."""

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw
from running import run
from scipy import ndimage
from support import SAMPLES, psnr

import ungrain
from benchmarks import scanned

SIDE = 224


@pytest.fixture(scope="module")
def film():
    return scanned.with_grain(skimage.data.chelsea()[40 : 40 + SIDE, 120 : 120 + SIDE] * 0.8 + 30)


@pytest.fixture(scope="module")
def hidden():
    turns = np.linspace(0, 2 * np.pi, 12)
    speck, hair = np.c_[np.cos(turns), np.sin(turns)], [(0, 0), (20, 9), (40, 4), (20, 11)]
    marks = [r * speck for r in (1.5, 2, 2.5, 3, 4) * 3] + [np.array(hair)] * 2
    return scanned.cover((SIDE, SIDE), marks)


def dust_left(film, scan, result, hidden):
    errors = ((1.0 * x - film)[hidden > 0.3] for x in (result, scan))
    return np.divide(*map(np.linalg.norm, errors))


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
@pytest.mark.parametrize("tone", [250, 5])
@pytest.mark.parametrize(("gain", "grey"), [(1, False), (1, True), (257, False), (16, True)])
def test_dust_goes_and_other_pixels_stay(film, hidden, tone, gain, grey):
    film = film[..., 1] if grey else film
    scan = scanned.with_dust(film, hidden, tone)
    stored = scan if gain == 1 else scan * np.uint16(gain)
    result = ungrain.denoise(stored, "dust") / gain
    # Some dark dust hides among the dark stripes of the fur.
    assert dust_left(film, scan, result, hidden) < (0.3 if tone > 128 else 0.4)
    assert np.mean((result != scan)[~ndimage.binary_dilation(hidden > 0.02, iterations=3)]) < 0.01


def test_among_highlights_it_takes_some_and_says_so(hidden):
    film = scanned.with_grain(skimage.data.coffee()[60 : 60 + SIDE, 330 : 330 + SIDE] * 0.6 + 50)
    scan = scanned.with_dust(film, hidden, 250)
    with pytest.warns(ungrain.UngrainWarning, match="may be picture"):
        assert dust_left(film, scan, ungrain.denoise(scan, "dust"), hidden) < 0.3


def test_a_filled_speck_has_the_grain_of_its_surroundings():
    film = scanned.with_grain(np.full((128, 128), 100.0), 6)
    hidden = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((128, 128)) - 64) < 6), 0.5)
    filled = ungrain.denoise(scanned.with_dust(film, hidden, 250), "dust")[hidden > 0.9]
    assert filled.mean() == pytest.approx(100, abs=4)
    assert 3 < filled.std() < 8


def test_the_keys_choose_what_is_dust(film, hidden):
    scan = scanned.with_dust(film, hidden, 250)

    def left(keys):
        return dust_left(film, scan, ungrain.denoise(scan, f"dust:{keys}"), hidden)

    assert left("shade=dark") > 0.95
    assert left("size=2") > 2 * left("shade=light")
    assert left("sensitivity=0") > left("sensitivity=0.7")


@pytest.mark.parametrize("name", ["chelsea.png", "text.png", "camera.pgm"])
def test_glints_whiskers_and_writing_are_no_dust(name):
    film = scanned.with_grain(np.asarray(ungrain.read(SAMPLES / name)))
    assert np.mean(ungrain.denoise(film, "dust") != film) < 0.002


def test_the_message_counts_the_specks_and_auto_leaves_them():
    film, hidden = scanned.with_grain(np.full((128, 128), 90.0)), np.zeros((128, 128))
    hidden[20:24, 30:34] = hidden[70:74, 90:93] = hidden[100:103, 20:24] = 1
    ungrain.write("in.png", scanned.with_dust(film, ndimage.gaussian_filter(hidden, 0.6), 250))
    assert "dust in 3 places" in run("denoise in.png -o out.png -f dust").err
    assert "dust" not in run("denoise in.png -o out.png").err
    assert ungrain.read("out.png")[22, 32] > 200


def test_despeckle_names_dust_for_a_photograph(film):
    with pytest.warns(ungrain.UngrainWarning, match="dust"):
        ungrain.denoise(film, "despeckle")


def best_blur(clean, scan):
    blurs = (ndimage.gaussian_filter(scan, s, axes=(0, 1)) for s in np.geomspace(0.7, 7, 20))
    return max(psnr(clean, x) for x in blurs)


@pytest.mark.parametrize(
    ("period", "angles"),
    [(3, [45]), (7.3, [0]), (12, [22]), (4.5, [15, 75, 0]), (11, [15, 75, 45])],
)
def test_auto_finds_a_screen_and_beats_every_blur(period, angles):
    clean = skimage.data.astronaut()[20:340, 90:410]
    clean = clean if angles[1:] else clean[..., 1]
    scan = scanned.printed(clean, period, angles)
    name, _, found = ungrain.estimate(scan).filter.partition(":period=")
    assert (name, float(found)) == ("descreen", pytest.approx(period, rel=0.04))
    assert psnr(clean, ungrain.denoise(scan)) > best_blur(clean, scan) + 0.5


def test_text_beside_a_printed_picture_stays_sharp(camera):
    text = np.asarray(ungrain.read(SAMPLES / "text.png"))[:160, :256] > 100
    text = scanned.as_bytes(ndimage.gaussian_filter(20 + 215.0 * text, 0.6))
    page = np.vstack([scanned.printed(camera[60:220, 130:386], 6, [45]), text])
    assert psnr(text[16:], ungrain.denoise(page, "descreen")[176:]) > 30


def test_one_bit_dither_becomes_tones_but_only_on_request(camera):
    clean = camera[60:252, 150:342]
    Image.fromarray(clean).convert("1").save("in.png")
    run("denoise in.png -o out.png -f descreen")
    assert psnr(clean, ungrain.read("out.png")) > best_blur(clean, scanned.dithered(clean)) + 0.5
    assert "descreen" not in run("denoise in.png -o out.png").err


@pytest.mark.parametrize("kind", ["cloth", "fence", "brick"])
def test_a_lattice_in_the_scene_is_no_screen(camera, kind):
    y, x = np.indices((256, 256))
    scene = camera[60:316, 130:386]
    scene = {
        "cloth": scene * (0.8 + 0.1 * np.sin(x * 1.1) + 0.1 * np.sin(y * 1.1)),
        "fence": ndimage.gaussian_filter(
            np.where(((x + y) % 14 < 1) | ((x - y) % 14 < 1), 60, scene), 0.5
        ),
        "brick": skimage.data.brick()[::2, ::2],
    }[kind]
    assert "descreen" not in ungrain.estimate(scanned.with_grain(scene, 2)).filter


def test_without_a_screen_nothing_changes_and_it_says_so(film):
    with pytest.warns(ungrain.UngrainWarning, match="no screen"):
        np.testing.assert_array_equal(ungrain.denoise(film, "descreen"), film)


def test_patterns_keep_keeps_the_dots(camera):
    ungrain.write("in.png", scanned.printed(camera[60:252, 150:342], 5, [45]))
    assert "descreen" in run("denoise in.png -o out.png").err
    assert "descreen" not in run("denoise in.png -o out.png -f auto:patterns=keep").err


def stored_ways(scan):
    """An 8-bit scan as 12-bit data in several types, each with the way back to 8 bits."""
    deep, hot = scan * np.uint16(16), scan * np.uint16(16)
    hot[3, 3] = 65535
    for pixels in deep.astype("i2"), deep.astype("i4"), hot:
        yield pixels, lambda x: x / 16
    yield deep + 20000, lambda x: (x - 20000.0) / 16


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
def test_dust_goes_however_the_scan_is_stored(film, hidden):
    scan = scanned.with_dust(film[..., 1], hidden, 250)
    for pixels, back in stored_ways(scan):
        assert dust_left(film[..., 1], scan, back(ungrain.denoise(pixels, "dust")), hidden) < 0.35


def test_dots_go_however_the_print_is_stored_or_faded(camera):
    clean = camera[60:284, 160:384]
    scan = np.uint8(np.clip(clean + 120 * np.multiply(*np.cos(np.indices(clean.shape))), 0, 255))
    usual = ungrain.denoise(scan, "descreen")
    faded = np.uint8(np.rint(0.35 * scan + 140)), lambda x: (x - 140.0) / 0.35
    for pixels, back in *stored_ways(scan), faded:
        result = back(ungrain.denoise(pixels, "descreen"))
        assert np.std((result - usual)[8:, 8:]) < 3


def test_more_strength_on_a_print_smooths_more_or_says_why_not(camera):
    scan = np.uint8(
        np.clip(camera[:224, 160:384] + 120 * np.multiply(*np.cos(np.indices((224, 224)))), 0, 255)
    )
    slopes = [
        np.abs(np.diff(1.0 * ungrain.denoise(scan, f"auto:strength={s}"))).mean() for s in (1, 4)
    ]
    assert slopes[1] < 0.95 * slopes[0]
    with pytest.warns(ungrain.UngrainWarning, match="add .blind"):
        ungrain.denoise(scan, "descreen:strength=2")


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
def test_wide_white_strokes_are_dirt_only_among_specks(film, hidden):
    """White pipes look like thick hairs, but dirt seldom comes without fine specks."""
    picture = Image.fromarray(film[..., 1])
    for left, width in (40, 6), (110, 7), (170, 8):
        bend = [(left, 170), (left, 70), (left + 14, 50)]
        ImageDraw.Draw(picture).line([(x + 2, y + 1) for x, y in bend], 70, width, "curve")
        ImageDraw.Draw(picture).line(bend, 205, width, "curve")
    clean = np.uint8(ndimage.gaussian_filter(1.0 * np.asarray(picture), 0.8))
    alone, among_specks = (
        np.sum((ungrain.denoise(scan, "dust") != scan)[clean > 190])
        for scan in (clean, scanned.with_dust(clean, hidden, 250))
    )
    assert alone < among_specks / 2
