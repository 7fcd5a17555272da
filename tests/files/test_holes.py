"""No-data values and NaN, through filters and through changes of depth and format."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import convert


def terrain(dtype, nodata, low=40, high=90):
    pixels = np.full((8, 12), low, dtype)
    pixels[:, 8:], pixels[2:5, 2:4] = high, nodata
    tifffile.imwrite("a.tif", pixels, extratags=[(42113, "s", 0, str(nodata), True)])
    holes = np.zeros(pixels.shape, bool)
    holes[2:5, 2:4] = True
    return holes


def result(name):
    with tifffile.TiffFile(name) as tiff:
        return tiff.asarray(), float(tiff.pages.first.tags[42113].value)


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("f4", -9999.5), ("i2", -32768), ("u1", 0), ("u2", 65535)]
)
@pytest.mark.parametrize("strip", [False, True])
def test_no_data_stays_and_spoils_no_neighbour(dtype, nodata, strip):
    holes = terrain(dtype, nodata)
    assert not convert("a.tif", "b.tif", "box", strip=strip)
    pixels, declared = result("b.tif")
    assert declared == nodata
    np.testing.assert_array_equal(pixels[:, :6], np.where(holes, nodata, 40)[:, :6])


@pytest.mark.parametrize("spec", ["none", "median"])
@pytest.mark.parametrize(
    ("dtype", "nodata", "depth", "mark"),
    [
        ("f4", -9999, "16", 0),
        ("u2", 65535, "8", 255),
        ("u2", 7, "8", 0),
        ("i2", -1, "float", np.nan),
        ("f8", -9999, "float", -9999),
    ],
)
def test_a_new_depth_gets_a_mark_that_no_value_has(dtype, nodata, depth, mark, spec):
    holes = terrain(dtype, nodata)
    convert("a.tif", "b.tif", spec, depth)
    pixels, declared = result("b.tif")
    np.testing.assert_equal(declared, mark)
    np.testing.assert_array_equal(np.isclose(pixels, mark, equal_nan=True), holes)


def test_a_filtered_value_does_not_become_no_data():
    holes = terrain("u1", 50, 40, 70)
    convert("a.tif", "b.tif", "box")
    pixels = result("b.tif")[0]
    assert pixels[0, 7] == 51
    np.testing.assert_array_equal(pixels == 50, holes)


def test_a_format_without_the_mark_says_so():
    terrain("f4", -9999)
    assert "-9999 means no data" in convert("a.tif", "b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), tifffile.imread("a.tif"))


@pytest.mark.parametrize("depth", [None, "8"])
def test_nan_does_not_turn_black_in_silence(depth):
    np.save("a.npy", np.array([[0.5, np.nan]], "f4"))
    np.save("b.npy", np.array([[0.5, 0.25]], "f4"))
    assert "NaN" in convert("a.npy", "a.png", depth=depth)
    assert "NaN" not in convert("b.npy", "b.png", depth=depth)


@pytest.mark.parametrize("spec", ["none", "median"])
def test_narrower_floats_keep_their_values(spec):
    np.save("a.npy", pixels := np.array([[-500.0, -500, 3000, 3000]]))
    convert("a.npy", "b.tif", spec, "float")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels)


def test_a_float_residual_in_integers_lies_about_mid_grey():
    pixels = np.full((9, 9), 0.5, "f4")
    pixels[1, 1], pixels[4, 4], pixels[7, 7] = 0.25, np.nan, 0.75
    np.save("a.npy", pixels)
    convert("a.npy", "b.npy", "median", residual="r.png")
    assert np.asarray(Image.open("r.png")).diagonal()[1::3].tolist() == [16384, 32768, 49152]
