"""Pixels through every format, judged by decoders other than the one that ungrain uses."""

import struct
import subprocess
import zlib
from pathlib import Path

import cv2
import numpy as np
import png
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from support import needs, outside, random_image

import ungrain
from ungrain import UngrainWarning


def copy(source, target, spec="none"):
    ungrain.write(target, ungrain.denoise(ungrain.read(source), spec))


def pypng(path):
    """RGBA on a 0–1 scale, ignoring sBIT as viewers do."""
    reader = png.Reader(bytes=Path(path).read_bytes())
    reader.preamble()
    reader.sbit = None
    width, height, rows, info = reader.asRGBA()
    return np.array(list(map(list, rows))).reshape(height, width, 4) / (2 ** info["bitdepth"] - 1)


def magick(path):
    command = ["convert", "-quiet", str(path), "-depth", "16", "rgba:-"]
    return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.parametrize("extension", ["png", "tif", "pam", "npy"])
@pytest.mark.parametrize("pixel", [(1000, 30001, 65534), (30001, 65534), (1000, 30001, 65534, 77)])
def test_16_bit_colour_and_alpha_are_kept(cli, extension, pixel):
    mode = {2: "LA", 3: "RGB", 4: "RGBA"}[len(pixel)]
    png.from_array([pixel * 5] * 4, f"{mode};16").save("a.png")
    assert not cli("denoise", "a.png", "-o", f"b.{extension}", "-f", "rational").err
    copy(f"b.{extension}", "c.png")
    assert [tuple(row) for row in png.Reader("c.png").read()[2]] == [pixel * 5] * 4


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_low_bit_grey_keeps_its_depth(bits):
    pixels = random_image(7, 11, top=2**bits - 1)
    png.from_array(pixels.tolist(), f"L;{bits}").save("a.png")
    copy("a.png", "b.png", "median")
    _, _, rows, info = png.Reader("b.png").read()
    assert info["bitdepth"] == bits
    assert list(map(list, rows)) == ndimage.median_filter(pixels, 3, mode="mirror").tolist()


def test_palette_colours_are_filtered_and_transparency_is_kept():
    picture = Image.fromarray(np.array([[0, 2, 0, 2, 0, 1]], np.uint8), "P")
    picture.putpalette([90, 0, 0, 0, 255, 0, 0, 0, 90])
    picture.save("a.png", transparency=bytes([255, 128, 255]))
    copy("a.png", "b.png", "box")
    result = np.asarray(Image.open("b.png"))
    assert result[0, 1].tolist() == [60, 0, 30, 255]
    assert result[0, :, 3].tolist() == [255] * 5 + [128]


def test_a_colour_key_stays_transparent():
    Image.fromarray(np.array([[200, 200, 7]], np.uint8)).save("a.png", transparency=7)
    copy("a.png", "b.png", "box")
    assert np.asarray(Image.open("b.png")).tolist() == [[[200, 255], [200, 255], [7, 0]]]


@pytest.mark.parametrize(
    "values",
    [
        np.array([-0.5, 0.125, 3.75], "f4"),
        np.array([-30000, 5, 30000], "i2"),
        np.array([0, 2**24 + 1, 2**31 - 1], "i4"),
    ],
)
def test_float_and_signed_tiff_are_neither_clipped_nor_rescaled(cli, values):
    pixels = np.tile(values.repeat(4), (5, 1))
    tifffile.imwrite("a.tif", pixels)
    cli("denoise", "a.tif", "-o", "b.tif", "-f", "median")
    result = cv2.imread("b.tif", cv2.IMREAD_UNCHANGED)
    assert result.dtype == pixels.dtype
    np.testing.assert_array_equal(result, pixels)


@pytest.mark.parametrize(
    "layout",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"tile": (16, 16)},
        {"planarconfig": "separate"},
        {"planarconfig": "separate", "tile": (16, 32), "compression": "zlib", "byteorder": ">"},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits", "rowsperstrip": 3},
    ],
)
def test_tiff_layouts(layout):
    pixels = random_image(21, 35, 3)
    stored = pixels.transpose(2, 0, 1) if "planarconfig" in layout else pixels
    tifffile.imwrite("a.tif", stored, photometric="rgb", **layout)
    np.testing.assert_array_equal(ungrain.read("a.tif"), pixels)
    copy("a.tif", "b.tif")
    np.testing.assert_array_equal(Image.open("b.tif"), pixels)


def test_white_is_zero_and_cmyk_read_as_viewers_show_them():
    tifffile.imwrite("w.tif", np.full((4, 5), 55, np.uint8), photometric="miniswhite")
    Image.new("CMYK", (8, 8), (255, 0, 51, 51)).save("c.tif")
    copy("w.tif", "w.png")
    copy("w.tif", "w2.tif")
    assert Image.open("w.png").getpixel((0, 0)) == Image.open("w2.tif").getpixel((0, 0)) == 200
    for kept in ("c2.tif", "c.jpg"):
        copy("c.tif", kept, "median")
        assert Image.open(kept).getpixel((0, 0)) == pytest.approx((255, 0, 51, 51), abs=1)
    with pytest.warns(UngrainWarning, match="CMYK"):
        copy("c.jpg", "c.png")
    assert Image.open("c.png").getpixel((0, 0)) == pytest.approx((0, 204, 163), abs=1)


def test_three_grey_pages_are_not_rgb(cli):
    stack = random_image(3, 9, 8)
    first, *rest = map(Image.fromarray, stack)
    first.save("a.tif", save_all=True, append_images=rest)
    cli("denoise", "a.tif", "-o", "b.tif", "-f", "median")
    expected = ndimage.median_filter(stack, (1, 3, 3), mode="mirror")
    np.testing.assert_array_equal(cv2.imreadmulti("b.tif", flags=cv2.IMREAD_UNCHANGED)[1], expected)
    assert "2 of the 3 pages" in cli("denoise", "a.tif", "-o", "b.png", "-f", "none").err


@pytest.mark.parametrize("extension", ["png", "webp"])
def test_every_frame_of_an_animation_is_kept(extension):
    frames = random_image(3, 9, 8, 3)
    first, *rest = map(Image.fromarray, frames)
    first.save(
        f"a.{extension}", save_all=True, append_images=rest, duration=[30, 40, 50], lossless=True
    )
    copy(f"a.{extension}", f"b.{extension}")
    result = Image.open(f"b.{extension}")
    for index, frame in enumerate(frames):
        result.seek(index)
        np.testing.assert_array_equal(result.convert("RGB"), frame)
        assert result.info["duration"] == 30 + 10 * index


@pytest.mark.parametrize("shape", [(6, 7), (6, 7, 1), (6, 7, 3), (3, 6, 7), (2, 2, 6, 7)])
@pytest.mark.parametrize(("dtype", "order"), [("u1", "C"), (">i2", "C"), ("f8", "F"), ("?", "C")])
def test_npy(shape, dtype, order):
    array = np.asarray(random_image(*shape, top=3, dtype=dtype), order=order)
    np.save("a.npy", array)
    copy("a.npy", "b.npy")
    np.testing.assert_array_equal(
        np.load("b.npy"), array.astype(array.dtype.newbyteorder("=")), strict=True
    )


def test_a_pickle_is_never_loaded():
    np.save("a.npy", np.array([[{}, {}]]), allow_pickle=True)
    with pytest.raises(ungrain.FileError, match="integers or floats"):
        ungrain.read("a.npy")


def test_depth_and_quality_are_there_for_those_who_ask(cli, pair):
    noisy = pair[1]
    cli("denoise", "noisy.pgm", "-o", "16.png", "-f", "none", "--depth", "16")
    np.testing.assert_array_equal(Image.open("16.png"), noisy.astype(int) * 257)
    cli("denoise", "noisy.pgm", "-o", "f.tif", "-f", "box", "--depth", "float")
    np.testing.assert_allclose(
        Image.open("f.tif"), ndimage.uniform_filter(noisy / 255, mode="mirror"), atol=1e-6
    )
    assert (
        "cannot hold" in cli("denoise", "noisy.pgm", "-o", "f.png", "--depth", "float", code=2).err
    )
    high, low = (
        cli("denoise", "noisy.pgm", "-o", "-", "-f", "none", "--to", "jpg", *q).stdout
        for q in ([], ["--quality", "30"])
    )
    assert len(low) < len(high) / 2


def test_a_forced_loss_gets_one_line_that_names_it(cli):
    ungrain.write("a.png", random_image(8, 8, 4, top=65535, dtype=np.uint16))
    [line] = cli("denoise", "a.png", "-o", "b.jpg", "-f", "median").err.splitlines()
    assert all(word in line for word in ("warning", "b.jpg", "16-bit", "alpha"))


def test_content_decides_how_to_read_and_the_extension_how_to_write(cli):
    Image.fromarray(random_image(8, 8)).save("un café.jpg", "PNG")
    for name, format in (("à b.PNG", "PNG"), ("c.JPEG", "JPEG")):
        cli("denoise", "un café.jpg", "-o", name, "-f", "none")
        assert Image.open(name).format == format


@pytest.mark.parametrize("extension", ["jpg", "png", "pgm", "tif", "bmp", "webp", "npy", "empty"])
def test_a_cut_file_fails_by_name_and_leaves_the_earlier_output(cli, extension):
    path = Path(f"cut.{extension}")
    path.touch()
    if extension != "empty":
        ungrain.write(path, random_image(64, 64))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    Path("out.png").write_bytes(b"earlier")
    [line] = cli("denoise", path, "-o", "out.png", "-f", "median", code=1).err.splitlines()
    assert path.name in line
    assert Path("out.png").read_bytes() == b"earlier"


def test_a_stack_cut_between_its_pages_is_not_taken_for_a_shorter_one():
    ungrain.write("a.tif", random_image(4, 20, 20))
    with tifffile.TiffFile("a.tif") as tiff:
        cut = tiff.pages[2].offset
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:cut])
    with pytest.raises(ungrain.FileError, match="cut short"):
        ungrain.read("a.tif")


@pytest.mark.parametrize(("side", "cause"), [(30000, "cut short"), (60000, "--max-pixels")])
def test_a_header_that_claims_too_much_is_refused(side, cause):
    ungrain.write("a.png", random_image(8, 8))
    ungrain.write("a.jpg", random_image(8, 8))
    data = Path("a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    Path("a.png").write_bytes(data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:])
    data = Path("a.jpg").read_bytes()
    at = data.index(b"\xff\xc0") + 5
    Path("a.jpg").write_bytes(data[:at] + struct.pack(">HH", side, side) + data[at + 4 :])
    for name in ("a.png", "a.jpg"):
        with pytest.raises(ungrain.FileError, match=cause):
            ungrain.read(name)


def test_a_png_over_pillows_limit_works(cli):
    pixels = np.tile(np.arange(200, dtype=np.uint8), (13400, 67))
    cv2.imwrite("a.png", pixels)
    cli("denoise", "a.png", "-o", "b.png", "-f", "median:shape=column")
    assert np.array_equal(cv2.imread("b.png", cv2.IMREAD_UNCHANGED), pixels)


def through_none_and_median(cli, folder):
    cli("denoise", folder, "-o", "median/", "-f", "median")
    warnings = cli("denoise", folder, "-o", "none/", "-f", "none").err.splitlines()
    assert [line for line in warnings if not line.endswith(": MetaMorph's tags")] == []
    sources = [path for path in sorted(folder.iterdir()) if path.suffix]
    assert sources
    return [(source, Path("none", source.name)) for source in sources]


def test_pngsuite(cli):
    for source, result in through_none_and_median(cli, outside("formats/pngsuite")):
        np.testing.assert_array_equal(pypng(result), pypng(source), err_msg=source.name)


@needs("convert", "identify")
@pytest.mark.parametrize("folder", ["formats/tiff", "formats/jpeg", "microscopy"])
def test_real_files(cli, folder):
    pairs = through_none_and_median(cli, outside(folder))
    assert [source.name for source, result in pairs if magick(source) != magick(result)] == []
