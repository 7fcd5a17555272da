"""Raw in, DNG out, judged by LibRaw and by other people's programs."""

import functools
import os
import shlex
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rawpy
import tifffile
from PIL import Image, ImageCms
from running import rows, run
from scipy import ndimage
from support import SAMPLES, convert, needs, outside, psnr, random_image

import ungrain
from benchmarks.raw import (
    BAYER,
    BLACK,
    WHITE,
    X_TRANS,
    developed_by_libraw,
    exposed,
    sensor_light,
    write_dng,
)
from ungrain import files
from ungrain.files.metadata import exif, ifd
from ungrain.files.raw import camera_notes
from ungrain.image import mosaic
from ungrain.noise.analysis.photon_transfer import fit_sensor_noise

SENSORS = {"bayer": BAYER, "x-trans": X_TRANS, "linear": None}
REAL = """raw/blackmagic_pocket_dark.dng raw/kodak_dc50.kdc raw/nikon_d1.nef
    raw/raspberrypi_pidng_dim.dng raw/skia_sample_1mp.dng newer/colorchart.dng""".split()  # noqa: SIM905


@functools.cache
def scene():
    return np.asarray(ungrain.read(SAMPLES / "chelsea.png"))[60:204, 120:312]


def noisy_dng(name="a.dng", pattern=BAYER, *tags, electrons=300):
    write_dng(name, exposed(sensor_light(scene(), pattern), electrons), pattern, *tags)


def samples_of(path):
    """As LibRaw reads them, on the scale of the simulated camera."""
    with rawpy.imread(path) as raw:
        samples = raw.raw_image_visible * (WHITE / raw.white_level)
    return samples[:, :, :3] if samples.ndim == 3 else samples


def tags_of(path):
    with tifffile.TiffFile(path) as tiff:
        pages = tiff.pages[0], tiff.pages[0].pages[0]
        return {tag.code: tag.value for page in pages for tag in page.tags}


@pytest.mark.parametrize("pattern", [BAYER, np.roll(BAYER, 1, 0), X_TRANS])
def test_demosaicing_keeps_measured_samples_and_flat_colours(pattern):
    tile, flat = tuple(map(tuple, pattern.tolist())), np.broadcast_to([3.0, 5, 11], (20, 22, 3))
    sites = mosaic.remosaic(flat, tile, 1, 3)
    np.testing.assert_allclose(mosaic.demosaic(sites, tile, 3, 5), flat[2:-2, 2:-2], atol=1e-4)
    sites = random_image(20, 22).astype("f4")
    back = mosaic.remosaic(mosaic.demosaic(sites, tile, 3, 5), tile, 3, 5)
    np.testing.assert_array_equal(back, sites[2:-2, 2:-2])


def test_the_gain_and_read_noise_of_a_simulated_sensor_are_found():
    light = np.tile(np.geomspace(1, 9000, 256), (512, 1))
    noise = fit_sensor_noise([exposed(light, 2000)[:, :, None] - float(BLACK)], 2, WHITE - BLACK)
    gain = (WHITE - BLACK) / 2000
    assert (noise.gain, noise.read_variance**0.5) == pytest.approx((gain, 1.5 * gain), rel=0.1)


@pytest.mark.parametrize("kind", SENSORS)
def test_cleaning_keeps_the_kind_of_sensor_and_beats_a_blur(kind):
    # LibRaw develops no X-Trans picture under 512 pixels a side.
    pattern, picture = SENSORS[kind], np.pad(scene(), ((0, 372), (0, 324), (0, 0)), "reflect")
    for name, electrons in ("true.dng", None), ("a.dng", 300):
        write_dng(name, exposed(sensor_light(picture, pattern), electrons), pattern)
    # The model may doubt its estimate of X-Trans noise, but nothing of the file may be lost.
    assert "\n" not in (said := convert("a.dng", "b.dng", "auto").strip())
    assert not said or (kind == "x-trans" and "may be fine texture" in said)
    with rawpy.imread("a.dng") as a, rawpy.imread("b.dng") as b:
        np.testing.assert_array_equal(a.raw_pattern, b.raw_pattern)
        assert a.raw_type == b.raw_type
    true, noisy, clean = map(developed_by_libraw, ("true.dng", "a.dng", "b.dng"))
    blurs = (ndimage.gaussian_filter(noisy, (s, s, 0)) for s in (0.5, 0.7, 1, 1.4))
    assert psnr(true, clean) > max(psnr(true, blurred) for blurred in blurs) + 1


def test_a_monochrome_sensor_stays_monochrome():
    light = sensor_light(scene(), None)[:, :, 1]
    write_dng("a.dng", exposed(light, 300), None)
    convert("a.dng", "b.dng", "auto")
    before, after = (np.std(samples_of(name) - light) for name in ("a.dng", "b.dng"))
    assert after < 0.7 * before


@pytest.mark.parametrize("spec", ["none", "auto:strength=0"])
@pytest.mark.parametrize("kind", SENSORS)
def test_unchanged_samples_come_back_exactly_at_four_times_the_scale(kind, spec):
    noisy_dng("a.dng", SENSORS[kind])
    convert("a.dng", "b.dng", spec)
    np.testing.assert_array_equal(samples_of("b.dng"), samples_of("a.dng"))
    assert np.unique(tags_of("b.dng")[50717]) == 4 * WHITE


@pytest.mark.parametrize("name", REAL)
def test_a_real_file_and_its_dng_are_developed_alike(name):
    source = outside(f"formats/{name}")
    convert(source, "same.dng")
    with rawpy.imread(str(source)) as a, rawpy.imread("same.dng") as b:
        scale = b.white_level // a.white_level
        np.testing.assert_array_equal(a.raw_image_visible * scale, b.raw_image_visible)
        assert b.extract_thumb().format == rawpy.ThumbFormat.JPEG
    convert(source, "clean.dng", "bilateral")
    change = developed_by_libraw("clean.dng") - developed_by_libraw(source).astype("f4")
    assert np.abs(ndimage.uniform_filter(change, (15, 15, 1))).mean() < 1.5


def test_a_four_colour_sensor_is_refused_with_a_command_that_works():
    source = outside("formats/raw/canon_g1_cmyg_night.crw")
    message = run(f"denoise {source} -o a.dng", code=1).err
    assert "four-colour" in message
    assert not os.listdir()
    run(message.partition("instead: ungrain ")[2] + " -f none")
    assert Image.open("developed.tif").getexif()[272] == "Canon PowerShot G1"


@pytest.mark.parametrize("electrons", [-0.5, 0, 1, 4])
def test_faint_light_keeps_its_mean_even_below_black(electrons):
    gain = (WHITE - BLACK) / 2000
    light = np.full((192, 192), max(electrons, 0) * gain)
    light[:, 160:] = 8000
    samples = exposed(light, 2000) - np.uint16(-min(electrons, 0) * gain)
    write_dng("a.dng", samples)
    convert("a.dng", "b.dng", "auto")
    before, after = (samples_of(name)[:, :150] for name in ("a.dng", "b.dng"))
    assert after.mean() == pytest.approx(before.mean(), abs=0.03 * gain)
    assert after.std() < before.std() / 2


@pytest.mark.parametrize("spec", ["auto", "gaussian"])
@pytest.mark.parametrize("saturation", [WHITE, 14000])
def test_a_blown_highlight_stays_blown_to_its_edge(spec, saturation):
    light = sensor_light(scene()) / 2
    light[40:90, 50:110] = light[110:113, 20:23] = 3 * WHITE
    samples = np.minimum(exposed(light, 1000), saturation)
    write_dng("a.dng", samples)
    convert("a.dng", "b.dng", spec)
    assert np.array_equal(samples_of("b.dng") == saturation, samples == saturation)


def test_a_hot_pixel_goes_and_leaves_no_glow():
    samples = exposed(np.full((96, 96), 200.0), 20000)
    samples[40, 40] = WHITE
    write_dng("a.dng", samples)
    convert("a.dng", "b.dng", "median:size=7")
    assert samples_of("b.dng")[30:50, 30:50].mean() == pytest.approx(BLACK + 200, abs=3)


def test_strength_grain_and_mask_work_on_the_samples():
    noisy_dng()
    ungrain.write("mask.png", np.uint8(np.indices((144, 192))[1] < 96) * 255)
    changes = {}
    for spec in "auto", "auto:strength=0.5", "auto:grain=0.5":
        convert("a.dng", "b.dng", spec)
        changes[spec] = samples_of("b.dng") - samples_of("a.dng")
    full = changes["auto"].std()
    assert changes["auto:strength=0.5"].std() == pytest.approx(full / 2, rel=0.1)
    assert 0.5 * full < changes["auto:grain=0.5"].std() < 0.9 * full
    convert("a.dng", "b.dng", "auto", mask="mask.png")
    masked = samples_of("b.dng") - samples_of("a.dng")
    np.testing.assert_array_equal(masked, changes["auto"] * (np.arange(192) < 96))


def opcode_list(*opcodes):
    packed = (struct.pack(">4I", n, 0x01030000, 1, len(data)) + data for n, data in opcodes)
    return struct.pack(">I", len(opcodes)) + b"".join(packed)


def test_a_dngs_own_tags_are_kept_but_for_those_that_are_no_longer_true():
    warp = opcode_list((1, struct.pack(">I8d", 1, 1, 0, 0, 0, 0, 0, 0.5, 0.5)))
    kept = [
        (274, "H", 1, 6),
        (700, "B", 11, b"<x:xmpmeta>"),
        (50719, "I", 2, (8, 6)),
        (50720, "I", 2, (160, 120)),
        (50730, "2i", 1, (-1, 2)),
        (51022, 7, len(warp), warp),
    ]
    noisy_dng("a.dng", BAYER, *kept, (51041, "d", 2, (3e-3, 2e-5)), (51111, "B", 16, bytes(16)))
    convert("a.dng", "b.dng", "median")
    tags = tags_of("b.dng")
    assert [tags[code] for code, *_ in kept] == [value for *_, value in kept]
    assert not {51041, 51111} & tags.keys()
    convert("a.dng", "b.dng", strip=True)
    assert {700, 51041, 50730} & tags_of("b.dng").keys() == {51041, 50730}


def test_marked_dead_sites_stay_marked():
    samples, dead = exposed(sensor_light(scene()), 300), opcode_list((4, struct.pack(">II", 3, 0)))
    samples[20::30, 21::40] = 3
    write_dng("a.dng", samples, BAYER, (51008, 7, len(dead), dead))
    convert("a.dng", "b.dng", "median")
    assert tags_of("b.dng")[51008] == opcode_list((4, struct.pack(">II", 12, 0)))
    assert np.array_equal(samples_of("b.dng") == 3, samples == 3)


def test_offsets_that_the_editor_will_subtract_are_not_smoothed_away():
    offsets = np.random.default_rng(0).integers(-60, 60, 96)
    samples = exposed(np.full((96, 96), 1000.0) + offsets[:, None], 50000)
    deltas = [part for offset in offsets.tolist() for part in (offset, 1)]
    write_dng("a.dng", samples, BAYER, (50716, "2i", 96, deltas))
    convert("a.dng", "b.dng", "gaussian")
    with rawpy.imread("b.dng") as raw:
        stated = np.divide(*np.reshape(tags_of("b.dng")[50716], (-1, 2)).T)
        assert np.std(raw.raw_image.mean(axis=1) - stated) / 4 < 3


def test_a_makers_file_keeps_its_camera_lens_and_exposure():
    assert "the maker's notes" in convert(outside("formats/raw/nikon_d1.nef"), "a.dng")
    tags = tags_of("a.dng")
    assert (tags[272].strip(), tags[50708]) == ("NIKON D1", "Nikon D1")
    settings = tags[34665]
    assert (settings["ExposureTime"][0] / settings["ExposureTime"][1]) == 1 / 250
    assert (settings["ISOSpeedRatings"], settings["FocalLength"]) == (200, (200, 10))


@pytest.mark.parametrize(
    "mark", [b"....ftypcrx ..CMT1", b"FUJIFILMCCD-RAW Exif\0\0", b"\0MRM\0TTW...."]
)
def test_exif_is_found_in_files_that_are_not_built_on_tiff(mark):
    model = ifd.Tag.of_text("Pinhole Two")
    found = camera_notes._first_directory(mark + exif.build({272: model}, ">"))
    assert found[272].text == "Pinhole Two"


@needs("exiftool", "darktable-cli", "rawtherapee-cli")
@pytest.mark.parametrize("kind", SENSORS)
def test_other_programs_develop_it_as_they_do_the_source(kind):
    picture = np.tile(scene(), (2, 2, 1))
    write_dng("a.dng", exposed(sensor_light(picture, SENSORS[kind]), 3000), SENSORS[kind])
    convert("a.dng", "b.dng", "auto")
    environment = {**os.environ, "HOME": os.getcwd(), "XDG_CONFIG_HOME": os.getcwd()}

    def output_of(command):
        return subprocess.check_output(shlex.split(command), env=environment, text=True)

    assert output_of("exiftool -validate -s3 b.dng") == "OK\n"
    for command in "darktable-cli {}.dng {}.png", "rawtherapee-cli -n -Y -o {}.png -c {}.dng":
        for name in "ab":
            Path(f"{name}.png").unlink(missing_ok=True)
            output_of(command.format(name, name))
        a, b = (np.asarray(Image.open(f"{name}.png").convert("RGB"), "f4") for name in "ab")
        assert np.abs(ndimage.uniform_filter(a - b, (15, 15, 1))).mean() < 1.5


def test_a_card_gives_dngs_and_jpegs_and_one_line_for_the_rest():
    os.mkdir("card")
    noisy_dng("card/IMG_1.CR2")
    for name in "IMG_1.JPG", "MVI_2.THM":
        Image.fromarray(scene()).save(f"card/{name}", "JPEG")
    for name in "IMG_1.xmp", "MVI_2.MOV":
        Path(f"card/{name}").write_text("not a picture")
    for inputs in "card", " ".join(f"card/{name}" for name in os.listdir("card")):
        said = run(f"denoise {inputs} -o out/ -f median").err
        assert said == "passed over 3 of the files, as sidecars or videos (.mov, .thm, .xmp)\n"
        assert sorted(os.listdir("out")) == ["IMG_1.JPG", "IMG_1.dng"]
    Path("card/IMG_3.CR2").write_bytes(b"")
    assert "1 of 3 files failed" in run("denoise card -o out/ -f median", code=1).err


@pytest.mark.parametrize("name", ["a.dng", "a.nef", "a.tif"])
@pytest.mark.parametrize("options", ["--in-place", "--in-place -o {}", "--in-place --to dng"])
def test_a_raw_file_is_never_replaced(name, options):
    noisy_dng(name)
    before = Path(name).read_bytes()
    assert "never replaced" in run(f"denoise {name} {options.format(name)}", code=2).err
    assert (os.listdir(), Path(name).read_bytes()) == ([name], before)


@pytest.mark.parametrize(
    "line",
    [
        "denoise a.png -o b.dng",
        "denoise a.dng -o b.dng --quality 90",
        "denoise a.dng -o b.dng --depth 8",
        "denoise a.dng -o b.dng --residual c.dng",
        "add-noise a.dng -n gaussian -o b.dng",
    ],
)
def test_what_a_dng_cannot_be_is_refused(line):
    noisy_dng()
    ungrain.write("a.png", scene())
    run(line, code=2)
    assert sorted(os.listdir()) == ["a.dng", "a.png"]


@pytest.mark.parametrize("name", [*REAL[:3], "raw/canon_g1_cmyg_night.crw"])
def test_a_cut_file_gets_an_error_and_no_output(name):
    data = outside(f"formats/{name}").read_bytes()
    Path("cut").write_bytes(data[: len(data) * 3 // 4])
    assert "cut short" in run("denoise cut -o a.dng -f none", code=1).err
    assert os.listdir() == ["cut"]


def test_a_cut_rw2_is_noticed_by_its_length():
    from ungrain.files.raw.libraw import _is_cut_panasonic

    layout = {2: 140, 3: 10, 10: 12, 45: 4, 280: 100}
    head = b"IIU\0" + exif.build({k: ifd.Tag.of(ifd.LONG, v) for k, v in layout.items()}, "<")[4:]
    assert [_is_cut_panasonic(head.ljust(n)) for n in (1699, 1700)] == [True, False]


def test_the_preview_shows_the_developed_pixels_that_denoise_gives():
    noisy_dng("a.dng", X_TRANS, (274, "H", 1, 6))
    run("preview a.dng -f auto --crop 20,30,64 -o look.png")
    run("denoise a.dng -o b.dng --sheet sheet.png --residual removed.tif")
    with files.open_image("b.dng", undeveloped=True) as image:
        expected = image.stack[0].upright().raster.whole()[30:94, 20:84] / 257
    look = np.asarray(Image.open("look.png").convert("RGB"), "f4")
    windows = np.lib.stride_tricks.sliding_window_view(look[:, :, 1], (64, 64))[:, :, ::8, ::8]
    errors = np.abs(
        windows / windows.mean((2, 3), keepdims=True).clip(1) * expected[::8, ::8, 1].mean()
        - expected[::8, ::8, 1]
    )
    assert errors.mean((2, 3)).min() < 1
    assert Image.open("sheet.png").width > 144


def test_estimate_gives_the_sensors_electrons_and_a_command_that_works():
    light = np.tile(np.geomspace(50, 9000, 256), (256, 1))
    write_dng("a.dng", exposed(light, 500))
    electrons = float(" ".join(run("estimate a.dng").out.split()).split("about ")[1].split()[0])
    assert electrons == pytest.approx(500, rel=0.15)
    run(rows("estimate a.dng")[0]["command"].removeprefix("ungrain "))
    assert samples_of("a-clean.dng").shape == (256, 256)


def test_the_frames_of_a_sequence_help_each_other():
    light = sensor_light(scene())
    for frame in range(3):
        write_dng(f"in{frame}.dng", exposed(light, 100, seed=frame))
    run("denoise in1.dng -o alone.dng")
    run("denoise in?.dng -o out/ --sequence -f auto:neighbours=1")
    alone, together = (np.std(samples_of(x) - light) for x in ("alone.dng", "out/in1.dng"))
    assert together < 0.9 * alone


def test_developed_output_is_labelled_srgb_and_says_what_it_clipped():
    noisy_dng()
    assert "developing clipped" in run("denoise a.dng -o a.png -f none").err
    with open("profile.icc", "wb") as file:
        file.write(Image.open("a.png").info["icc_profile"])
    assert "sRGB" in ImageCms.getProfileDescription("profile.icc")
    assert "ICC" not in convert("a.dng", "a.ppm")


def test_the_bytes_do_not_depend_on_the_threads():
    write_dng("a.dng", exposed(sensor_light(np.tile(scene(), (4, 3, 1))), 300))
    for jobs in 1, 3:
        run(f"denoise a.dng -o {jobs}.dng -f nlm -j {jobs}")
    assert Path("1.dng").read_bytes() == Path("3.dng").read_bytes()


@pytest.mark.parametrize("width", [32, 256, 480, 510, 512, 514, 768, 1024])
def test_libraw_reads_the_tiles_of_any_width(width):
    samples = np.random.default_rng(0).integers(600, 9000, (40, width)).astype(np.uint16)
    write_dng("in.dng", samples)
    run("denoise in.dng -o out.dng -f none")
    with rawpy.imread("out.dng") as raw:
        np.testing.assert_array_equal(raw.raw_image, 4 * samples)
