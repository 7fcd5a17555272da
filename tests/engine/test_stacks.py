"""Pages that share a survey, and pages that help each other."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from support import outside, psnr, random_image

import ungrain
from ungrain import core
from ungrain.blind import optical_flow
from ungrain.engine import Pipeline, Settings
from ungrain.image.arrays import to_stack
from ungrain.image.stack import Stack
from ungrain.specs.spec import parse_steps

MODES = {"mirror": "mirror", "symmetric": "reflect", "wrap": "wrap", "zero": "constant"}
BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16
SCIPY = {
    "median:neighbours=1": lambda x, mode: ndimage.median_filter(x, 3, mode=mode),
    "median:size=5,neighbours=2": lambda x, mode: ndimage.median_filter(x, 5, mode=mode),
    "box:size=5,neighbours=1": lambda x, mode: ndimage.uniform_filter(x, (3, 5, 5), mode=mode),
    "gaussian:size=1,neighbours=2": lambda x, mode: ndimage.correlate1d(x, BINOMIAL, 0, mode=mode),
    "gaussian:sigma=1,neighbours=2": lambda x, mode: ndimage.gaussian_filter(
        x, 1, radius=(2, 4, 4), mode=mode
    ),
}


@pytest.fixture(scope="module")
def scene(camera):
    return camera[64:192, 190:318]


def noisy(pages, sigma=25):
    return ungrain.add_noise(np.asarray(pages), f"gaussian:sigma={sigma}")


def middle_page(stack, spec):
    return (
        Pipeline(to_stack(stack), Settings())
        .filtered(parse_steps(spec))[len(stack) // 2]
        .raster.whole()[..., 0]
    )


@pytest.mark.parametrize("border", MODES)
@pytest.mark.parametrize("spec", SCIPY)
def test_the_plain_filters_are_scipys_in_three_dimensions(spec, border):
    stack = random_image(6, 11, 13, dtype=float)
    twice = SCIPY[spec](SCIPY[spec](stack, MODES[border]), MODES[border])
    np.testing.assert_allclose(ungrain.denoise(stack, f"{spec},passes=2", border=border), twice)


def test_colour_pages_of_which_one_is_grey():
    stack = random_image(4, 9, 9, 3)
    stack[1] = stack[1, :, :, :1]
    expected = ndimage.median_filter(stack, (3, 3, 3, 1), mode="mirror")
    np.testing.assert_array_equal(ungrain.denoise(stack, "median:neighbours=1"), expected)


@pytest.mark.parametrize(("along", "size"), [([], (3, 1, 1)), (["--along", "z"], (1, 3, 1))])
@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_a_hyperstack_is_filtered_along_time_or_depth_and_never_channels(cli, flavour, along, size):
    stack = random_image(4, 3, 2, 8, 9)
    tifffile.imwrite("in.tif", stack, metadata={"axes": "TZCYX"}, **{flavour: True})
    cli("denoise", "in.tif", "-o", "out.tif", "-f", "median:neighbours=1", *along)
    expected = ndimage.median_filter(stack, (*size, 3, 3), mode="mirror")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    again = ungrain.denoise(stack, "median:neighbours=1", along=along[1] if along else None)
    np.testing.assert_array_equal(again, expected)


def test_an_axis_that_is_not_there_is_refused():
    with pytest.raises(ungrain.UsageError, match="no time axis; use --along z"):
        Stack([None] * 6, {"z": 3, "c": 2}).line(0, "t")
    assert Stack([None] * 3, {"c": 3}).line(1) == range(1, 2)


def test_a_sequence_is_a_stack_in_natural_order(cli):
    stack = random_image(11, 8, 9)
    for number, page in enumerate(stack, 1):
        ungrain.write(f"in/f{number}.pgm", page)
    command = "denoise", "in", "-o", "out/", "--sequence", "-f", "median:neighbours=1"
    cli(*command)
    Path("out/f10.pgm").unlink()
    cli(*command, "--skip-existing")
    result = [ungrain.read(f"out/f{number}.pgm") for number in range(1, 12)]
    np.testing.assert_array_equal(result, ndimage.median_filter(stack, 3, mode="mirror"))


def test_unlike_pages_are_refused_before_any_work(cli):
    with tifffile.TiffWriter("in.tif") as file:
        for number, page in enumerate([*random_image(2, 8, 8), random_image(8, 9)]):
            file.write(page)
            ungrain.write(f"in/{number}.pgm", page)
    spec = "-f", "box:neighbours=1"
    assert "page 3 is 9×8" in cli("denoise", "in.tif", "-o", "out/a.tif", *spec, code=1).err
    assert "2.pgm is 9×8" in cli("denoise", "in", "-o", "out/", "--sequence", *spec, code=1).err
    assert not list(Path().glob("out/*"))


def test_a_long_stack_holds_only_a_window_of_pages(monkeypatch):
    opened, start = [], Pipeline.start
    monkeypatch.setattr(Pipeline, "start", lambda self, i: opened.append(i) or start(self, i))
    pipeline = Pipeline(to_stack(random_image(60, 6, 6)), Settings())
    for _ in pipeline.filtered(parse_steps("box:neighbours=2")):
        assert sum(map(len, pipeline._windows.values())) <= 6
    assert len(opened) <= 2 * 60


def sigmas_used(stack):
    pipeline, step = Pipeline(stack, Settings()), parse_steps("nlm")[0]
    return [pipeline.resolve(pipeline.start(i), step).sigma for i in range(len(stack))]


def test_like_pages_share_a_survey_and_others_get_their_own(scene):
    pages = np.concatenate(
        [noisy([scene] * 3, 10), noisy([scene] * 2, 30), noisy([scene[::-1]], 10)]
    )
    used = sigmas_used(to_stack(pages))
    assert used[0] == used[1] == used[2] == used[5] == pytest.approx(10, rel=0.15)
    assert used[3] == used[4] == pytest.approx(30, rel=0.15)
    by_channel = sigmas_used(Stack(to_stack(noisy([scene] * 4)).pages, {"t": 2, "c": 2}))
    assert by_channel[0] == by_channel[2] != by_channel[1] == by_channel[3]


def test_auto_treats_like_frames_alike_and_suggests_neighbours_once(cli, scene):
    ungrain.write("in.tif", noisy([scene] * 4, 5))
    notes = cli("denoise", "in.tif", "-o", "out.tif").err
    scores = [psnr(scene, page) for page in np.asarray(ungrain.read("out.tif"))]
    assert np.ptp(scores) < 0.3
    assert notes.count("cleaned it") == notes.count("neighbours=auto") == 1


def test_unrelated_pages_get_no_such_advice(camera):
    pipeline = Pipeline(to_stack(noisy([camera[:128, :128], camera[200:328, 250:378]])), Settings())
    assert pipeline.decide(pipeline.start(), parse_steps("auto")[0]).plan.advice == ()


def test_nine_copies_gain_what_their_mean_would(scene):
    stack = noisy([scene] * 9)
    alone, together = (psnr(scene, middle_page(stack, x)) for x in ("auto", "auto:neighbours=4"))
    assert together > alone + 4.2


ALL_AT_ONCE = pytest.mark.xfail(strict=True, reason="with all three, the merge gains 1.3 dB")


@pytest.mark.parametrize(
    ("drift", "subject", "fading"),
    [(1, 0, 0), (0, 1, 0), (0, 0, 0.09), pytest.param(1, 1, 0.03, marks=ALL_AT_ONCE)],
)
def test_drift_a_moving_subject_and_a_fading_light_are_followed(camera, drift, subject, fading):
    pages = np.array(
        [
            ndimage.shift(camera / 1.0, (2.3 * i * drift, -6.6 * i * drift))[64:192, 170:298]
            * (0.9 - fading * i)
            for i in range(5)
        ]
    )
    for i, page in enumerate(pages if subject else ()):
        page[80:110, 20 + 4 * i : 50 + 4 * i] = camera[400:430, 250:280]
    stack = noisy(pages.clip(0, 255).round().astype(np.uint8))
    alone, together = (
        np.std(middle_page(stack, x) - pages[2]) for x in ("blind", "blind:neighbours=2")
    )
    assert 20 * np.log10(alone / together) > 2


def test_frames_of_one_photon_a_pixel_help_each_other():
    frames = np.asarray(ungrain.read(outside("stacks") / "two-photon.tif"))
    others = frames[5:]
    alone, together = (
        np.var(middle_page(frames[:5], x) - others.mean(axis=0)) - others.var(axis=0).mean() / 14
        for x in ("blind", "blind:neighbours=2")
    )
    assert alone < 0.1 * others.var(axis=0).mean()
    assert together < 0.8 * alone


def test_a_flash_in_one_page_stays_there(scene):
    clean = np.array([scene // 2 + 30] * 5)
    clean[2, 40:56, 40:56] += 60
    result = ungrain.denoise(noisy(clean, 10), "auto:neighbours=2") - 1.0 * clean[0]
    heights = result[:, 40:56, 40:56].mean(axis=(1, 2))
    assert heights[2] > 54
    assert np.abs(heights[[1, 3]]).max() < 4


def test_unrelated_pages_lose_next_to_nothing(camera):
    clean = np.array(
        [camera[top : top + 128, left : left + 128] for top in (0, 190, 380) for left in (60, 250)]
    )[:5]
    alone, together = (
        psnr(clean[2], middle_page(noisy(clean), x)) for x in ("auto", "auto:neighbours=2")
    )
    assert together > alone - 0.2


def test_threads_change_no_byte(scene):
    stack = noisy([np.tile(scene, (2, 1))] * 3)
    one, three = (ungrain.denoise(stack, "auto:neighbours=1", jobs=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("reference", [False, True])
def test_tune_finds_that_neighbours_help(scene, reference):
    clean = np.array([scene[:64, :64]] * 5)
    found = ungrain.tune(
        noisy(clean), "box:size=1,neighbours=0/2,passes=1", clean if reference else None
    )
    assert "neighbours=2" in found.spec


@pytest.mark.parametrize("radius", [2, 4])
def test_warping_follows_a_smooth_picture_and_the_core_changes_no_bit(monkeypatch, radius):
    y, x = np.indices((24, 40), np.float32)
    flow = np.random.default_rng(0).uniform(-3, 3, (2, 24, 40)).astype(np.float32)
    picture = np.sin(y / 9 + x / 7)[None]
    fast = optical_flow.warp(picture, flow, radius)
    expected = np.sin((y + flow[0]) / 9 + (x + flow[1]) / 7)
    np.testing.assert_allclose(fast[0, 4:-4, 4:-4], expected[4:-4, 4:-4], atol=0.015)
    monkeypatch.setattr(core, "kernels", None)
    np.testing.assert_array_equal(fast, optical_flow.warp(picture, flow, radius))


def test_a_shift_of_half_a_pixel_keeps_fine_detail():
    x = np.indices((8, 64), np.float32)[1:]
    shifted = optical_flow.warp(np.sin(2.2 * x), np.full((2, 8, 64), 0.5, np.float32))
    np.testing.assert_allclose(shifted[..., 4:-4], np.sin(2.2 * (x + 0.5))[..., 4:-4], atol=0.05)


def test_real_video():
    clean = tifffile.imread(outside("stacks") / "foliage.tif")
    assert psnr(clean[4], middle_page(noisy(clean), "auto:neighbours=4")) > 29.7
