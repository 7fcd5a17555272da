"""Changing only part of the samples, or how they are stored: channels, holes and dither."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from running import rows, run
from scipy import ndimage
from support import random_image

import ungrain


def median(planes, axes=(0, 1)):
    return ndimage.median_filter(planes, 3, mode="mirror", axes=axes)


@pytest.mark.parametrize(
    ("channels", "changed"), [("2", [1]), ("Blue, 1", [0, 2]), ("all", [0, 1, 2])]
)
def test_listed_colours_change_and_the_others_stay(channels, changed):
    pixels = random_image(9, 9, 3)
    expected = np.where(np.isin(range(3), changed), median(pixels), pixels)
    np.testing.assert_array_equal(ungrain.denoise(pixels, "median", channels=channels), expected)


@pytest.mark.parametrize("kind", ["ome", "imagej"])
@pytest.mark.parametrize("channels", ["GFP", "2"])
def test_one_channel_of_a_hyperstack_is_chosen_by_its_name_or_number(kind, channels):
    stack, names = random_image(2, 3, 9, 9), ["DAPI", "GFP", "a, b"]
    fields = {"Channel": {"Name": names}} if kind == "ome" else {"Labels": names * 2}
    tifffile.imwrite(
        "a.tif",
        stack,
        photometric="minisblack",
        metadata={"axes": "TCYX", **fields},
        **{kind: True},
    )
    run(f"denoise a.tif -o b.tif -f median --channels {channels}")
    stack[:, 1] = median(stack[:, 1], (1, 2))
    np.testing.assert_array_equal(tifffile.imread("b.tif"), stack)
    assert "1 (DAPI), 2 (GFP), 3 (a, b)" in run("denoise a.tif -o c.tif --channels 4", code=2).err


def test_alpha_alone_leaves_the_colours():
    pixels = random_image(9, 9, 4)
    expected = np.dstack([pixels[:, :, :3], median(pixels[:, :, 3])])
    np.testing.assert_array_equal(ungrain.denoise(pixels, "median", channels="alpha"), expected)
    with pytest.raises(ungrain.UsageError, match="no channel 'alpha'"):
        ungrain.denoise(pixels[:, :, :3], "median", channels="alpha")


def test_with_all_the_colour_of_faint_pixels_counts_for_little():
    pixels = random_image(12, 12, 4, top=65535, dtype="u2")
    over_black = pixels[:, :, :3] * (pixels[:, :, 3:] / 65535)
    result = ungrain.denoise(pixels, "box", channels="all")
    expected = ndimage.uniform_filter(over_black, 3, mode="mirror", axes=(0, 1))
    np.testing.assert_allclose(result[:, :, :3] * (result[:, :, 3:] / 65535), expected, atol=2)


def depth_map():
    depths = np.tile(np.where(np.arange(40) < 20, 1000, 3000).astype("u2"), (40, 1))
    holes = np.zeros(depths.shape, bool)
    holes[5:7, 17:23] = holes[20:38, 2:16] = True
    Image.fromarray(depths * ~holes).save("a.png")
    return depths, holes


def test_declared_holes_stay_and_spoil_no_neighbour():
    depths, holes = depth_map()
    assert not run("denoise a.png -o b.png -f median:size=5 --nodata 0").err
    np.testing.assert_array_equal(Image.open("b.png"), depths * ~holes)
    assert "never -1" in run("denoise a.png -o b.png --nodata -1", code=2).err


@pytest.mark.parametrize("spec", ["none", "median"])
def test_filled_holes_take_the_depth_on_their_own_side_of_an_edge(spec):
    depths, _ = depth_map()
    run(f"denoise a.png -o b.png -f {spec} --nodata 0 --fill-holes")
    assert np.mean(np.asarray(Image.open("b.png")) != depths) < 0.002


def test_nan_is_filled_with_no_value_given():
    ramp = np.tile(np.linspace(0, 1, 32, dtype="f4"), (32, 1))
    np.save("a.npy", np.where(np.hypot(*np.indices((32, 32)) - 16) < 9, np.nan, ramp))
    run("denoise a.npy -o b.npy -f none --fill-holes")
    assert np.abs(np.load("b.npy") - ramp).max() < 0.15


@pytest.mark.parametrize("spec", ["none", "box"])
def test_dither_keeps_a_gradients_local_mean_and_is_the_same_each_time(spec):
    ramp = np.tile(np.linspace(100, 103, 192), (64, 1))
    tifffile.imwrite("a.tif", np.rint(ramp * 257).astype("u2"))
    errors = []
    for name, options in ("b", ""), ("c", "--dither -j 1"), ("d", "--dither -j 2"):
        run(f"denoise a.tif -o {name}.tif -f {spec} --depth 8 {options}")
        errors.append(ndimage.uniform_filter(tifffile.imread(f"{name}.tif") - ramp, 8))
    assert np.abs(errors[1]).max() < 0.15 < 0.4 < np.abs(errors[0]).max()
    np.testing.assert_array_equal(errors[1], errors[2])


def test_auto_names_the_flag_for_holes_for_noisy_alpha_and_for_bands(camera):
    rng, part = np.random.default_rng(0), camera[100:164, 200:264]
    depths = np.uint16(rng.normal(1000 + 4.0 * part, 5))
    alpha = np.uint8(rng.binomial(16, np.linspace(0, 1, 64), (64, 64)) * 15.9)
    pictures = {
        "--nodata 0": (depths * (rng.random((64, 64)) > 0.02), np.uint16(rng.poisson(2, (64, 64)))),
        "--channels all": tuple(
            np.dstack([part, x]) for x in (alpha, np.sort(alpha, None).reshape(64, 64))
        ),
    }
    for flag, (needing, other) in pictures.items():
        ungrain.write("a.png", needing)
        ungrain.write("b.png", other)
        lines = "a.png", f"a.png {flag}", "b.png", "a.png -f median"
        assert [run(f"denoise {x} -o c.png").err.count(flag) for x in lines] == [1, 0, 0, 0]
    ungrain.write("a.png", depths)
    lines = "--depth 8", "--depth 8 --dither", ""
    assert [run(f"denoise a.png -o c.png {x}").err.count("--dither") for x in lines] == [1, 0, 0]


def test_a_hyperstacks_channels_are_estimated_apart_and_its_residual_has_its_axes():
    stack = np.random.default_rng(0).normal(
        9000, np.reshape([50, 400], (2, 1, 1)), (2, 3, 2, 64, 64)
    )
    fields = {"axes": "TZCYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("a.ome.tif", np.uint16(stack), metadata=fields)
    found = {
        name: x["sigma_counts"] for name, x in rows("estimate a.ome.tif")[0]["channels"].items()
    }
    assert found == pytest.approx({"DAPI": 50, "GFP": 400}, rel=0.1)
    run("denoise a.ome.tif -o b.ome.tif -f median --residual r.tif --sheet s.png")
    for name in "b.ome.tif", "r.tif":
        with tifffile.TiffFile(name) as tiff:
            assert (tiff.series[0].axes, tiff.series[0].shape) == ("TZCYX", stack.shape)


def test_in_a_batch_a_file_with_too_few_pages_to_show_is_still_cleaned():
    ungrain.write("stack.tif", random_image(3, 9, 9))
    ungrain.write("one.png", pixels := random_image(9, 9))
    run("denoise stack.tif one.png -o out/ -f median --page 3 --sheet sheets/")
    np.testing.assert_array_equal(ungrain.read("out/one.png"), median(pixels))
