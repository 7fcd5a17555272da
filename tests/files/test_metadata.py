from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from support import random_image

import ungrain

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'
MAKE, ORIENTATION, SETTINGS, GPS, ISO = 271, 274, 34665, 34853, 34855


def photograph(name, orientation):
    exif = Image.Exif()
    exif.update({MAKE: "Pinhole", ORIENTATION: orientation, SETTINGS: {ISO: 6400}, GPS: {1: "N"}})
    picture = Image.fromarray(random_image(16, 24, 3))
    picture.save(name, exif=exif, icc_profile=PROFILE, dpi=(300, 300), xmp=XMP)


def shown(name):
    with open(name, "rb") as file:
        return np.asarray(ImageOps.exif_transpose(Image.open(file)).convert("RGB"))


@pytest.mark.parametrize("route", ["jpg", "png", "tif", "webp", "tif jpg", "png tif tif png"])
def test_profile_exif_xmp_and_resolution_are_kept(route):
    photograph(name := "a.jpg", 1)
    for index, extension in enumerate(route.split()):
        image, name = ungrain.denoise(ungrain.read(name), "median"), f"{index}.{extension}"
        if extension == "webp":
            with pytest.warns(ungrain.UngrainWarning, match="the resolution"):
                ungrain.write(name, image)
        else:
            ungrain.write(name, image)
    result = Image.open(name)
    exif = result.getexif()
    assert (result.info["icc_profile"], result.info["xmp"]) == (PROFILE, XMP)
    assert (exif[MAKE], exif.get_ifd(SETTINGS)[ISO], exif.get_ifd(GPS)[1]) == ("Pinhole", 6400, "N")
    assert route == "webp" or result.info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("name", "strip"), [("b.png", False), ("b.png", True), ("b.tif", False), ("b.ppm", False)]
)
def test_it_displays_the_same_way_up(orientation, name, strip):
    photograph("a.jpg", orientation)
    ungrain.write(name, ungrain.read("a.jpg"), strip=strip)
    np.testing.assert_array_equal(shown(name), shown("a.jpg"))


def test_a_turned_jpeg_stays_turned_and_strip_leaves_nothing(cli):
    photograph("a.jpg", 6)
    cli("denoise", "a.jpg", "-o", "b.jpg", "-f", "median")
    cli("denoise", "a.jpg", "-o", "c.jpg", "-f", "none", "--strip")
    assert shown("b.jpg").shape == shown("c.jpg").shape == (24, 16, 3)
    assert Image.open("b.jpg").getexif()[ORIENTATION] == 6
    assert not {"exif", "icc_profile", "xmp", "dpi"} & Image.open("c.jpg").info.keys()


def test_pngs_own_chunks_are_kept_or_named(cli):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (45455).to_bytes(4))
    chunks.add_text("Title", "Café", zip=True)
    chunks.add_itxt("Note", "粒子", "ja")
    Image.fromarray(random_image(8, 8)).save("a.png", pnginfo=chunks)
    cli("denoise", "a.png", "-o", "b.png", "-f", "median")
    before, after = (
        {c for c in png.Reader(n).chunks() if c[0] != b"IDAT"} for n in ("a.png", "b.png")
    )
    assert before == after
    warning = cli("denoise", "a.png", "-o", "b.tif", "-f", "none").err
    assert "gamma" in warning
    assert "'Note'" in warning


@pytest.mark.parametrize("order", "<>")
def test_an_imagej_hyperstack_stays_one(cli, order):
    stack = random_image(2, 3, 9, 8, top=4095, dtype=np.uint16)
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.5, "Labels": list("abcdef")}
    tifffile.imwrite(
        "a.tif", stack, imagej=True, byteorder=order, resolution=(2.5, 2.5), metadata=metadata
    )
    cli("denoise", "a.tif", "-o", "b.tif", "-f", "none")
    with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("b.tif") as b:
        assert b.imagej_metadata == a.imagej_metadata
        assert b.pages.first.resolution == (2.5, 2.5)
        start = b.pages.first.dataoffsets[0]
    assert Path("b.tif").read_bytes()[start:].startswith(stack.astype(f"{order}u2").tobytes())


def test_an_imagej_stack_with_one_directory_is_read_whole():
    stack = random_image(5, 9, 8)
    tifffile.imwrite("a.tif", stack, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(ungrain.read("a.tif"), stack)


def test_ome_and_private_tags_are_kept(cli):
    stack, geo = random_image(2, 9, 8), (33550, "d", 3, (30.0, 30.0, 0.0), True)
    metadata = {"axes": "TYX", "PhysicalSizeXUnit": "µm", "PhysicalSizeX": 0.2}
    tifffile.imwrite("a.ome.tif", stack, metadata=metadata, extratags=[geo])
    cli("denoise", "a.ome.tif", "-o", "b.ome.tif", "-f", "none", "--depth", "16")
    with tifffile.TiffFile("a.ome.tif") as a, tifffile.TiffFile("b.ome.tif") as b:
        assert b.ome_metadata == a.ome_metadata.replace('"uint8"', '"uint16"')
        assert b.pages.first.tags.valueof(33550) == geo[3]
        np.testing.assert_array_equal(b.asarray(), stack.astype(int) * 257)
