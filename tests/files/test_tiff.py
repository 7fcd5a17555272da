"""TIFF by its specification, judged by tifffile and by libtiff."""

import json
import subprocess
import zlib
from pathlib import Path

import by_hand
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from support import convert, needs, random_image

import ungrain
from ungrain import files

GREY, STACK = random_image(12, 16), random_image(6, 10, 11)
YCBCR = {258: (3, [8] * 3), 262: (3, [6]), 277: (3, [3]), 530: (3, [1, 1])}


def first_page(name):
    with tifffile.TiffFile(name) as tiff:
        return tiff.pages.first, {tag.code: tag.value for tag in tiff.pages.first.tags}


def write(*directories):
    with tifffile.TiffWriter("a.tif") as writer:
        for pixels, options in directories:
            writer.write(pixels, metadata=None, **options)


@needs("tiffcp")
@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("u2", {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        ("i2", {"compression": "zstd", "predictor": True, "planarconfig": "separate"}),
        ("f4", {"compression": "zlib", "predictor": True, "tile": (16, 32)}),
        ("f8", {"compression": "packbits", "bigtiff": True, "byteorder": ">"}),
        ("u2", {"bitspersample": 12}),
    ],
)
def test_storage_is_kept_in_a_form_that_libtiff_reads(dtype, storage):
    pixels = random_image(250, 251, 3, top=4095, dtype=dtype)
    pixels = pixels.transpose(2, 0, 1) if "planarconfig" in storage else pixels
    tifffile.imwrite("a.tif", pixels, photometric="rgb", **storage)
    assert not convert("a.tif", "b.tif")
    done = subprocess.run(["tiffcp", "-c", "none", "b.tif", "c.tif"], capture_output=True)
    assert not done.stderr
    np.testing.assert_array_equal(tifffile.imread("c.tif"), pixels, strict=True)
    before, after = first_page("a.tif")[0], first_page("b.tif")[0]
    for name in ("compression", "predictor", "tile", "planarconfig", "bitspersample"):
        assert getattr(after, name) == getattr(before, name)
    assert Path("b.tif").read_bytes()[:4] == Path("a.tif").read_bytes()[:4]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((6, 10, 11), {"photometric": "minisblack", "truncate": True}),
        ((2, 3, 10, 11), {"photometric": "minisblack", "truncate": True, "description": "Mine"}),
        ((5, 10, 11, 3), {"truncate": True}),
        ((5, 3, 10, 11), {"photometric": "rgb", "planarconfig": "separate", "truncate": True}),
        ((5, 16, 16), {"volumetric": True, "tile": (16, 16)}),
        ((3, 10, 11), {"photometric": "minisblack"}),
        ((2, 10, 11, 3), {"resolution": (300, 150), "byteorder": ">"}),
    ],
)
def test_every_plane_is_read_and_reads_back(shape, options):
    tifffile.imwrite("a.tif", pixels := random_image(*shape), **options)
    assert not convert("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels, strict=True)
    with tifffile.TiffFile("b.tif") as tiff:
        assert sum(page.size for page in tiff.pages) == pixels.size


@pytest.mark.parametrize(
    "text", [b"ImageJ=1\nimages=2\n", b'{"shape": [2, 4, 4], "truncated": true}']
)
def test_a_description_copied_from_a_stack_costs_a_warning(text):
    Path("a.tif").write_bytes(by_hand.tiff(4, 4, GREY[:4, :4].tobytes(), {270: text + b"\0"}))
    assert "does not have" in convert("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), GREY[:4, :4])


def test_several_series_of_unlisted_planes():
    for stack in (STACK, STACK[::-1]):
        tifffile.imwrite("a.tif", stack, truncate=True, append=True)
    np.testing.assert_array_equal(ungrain.read("a.tif"), [*STACK, *STACK[::-1]])


@pytest.mark.parametrize(
    "directories",
    [
        [(GREY[::4, ::4], {"subfiletype": 1}), (GREY, {})],
        [(GREY[::4, ::4], {"extratags": [(255, 3, 1, 2)]}), (GREY, {})],
        [(GREY[::4, ::4], {"subfiletype": 1, "subifds": 1}), (GREY, {})],
        [(GREY, {}), (GREY[::2, ::2], {"subfiletype": 1})],
        [(GREY, {"subifds": 1}), (GREY[::2, ::2], {"subfiletype": 1})],
    ],
)
def test_a_reduced_copy_is_never_taken_for_the_picture(directories):
    owner = (33432, 2, 0, "Mine")
    write(
        (
            directories[0][0],
            directories[0][1] | {"extratags": [*directories[0][1].get("extratags", ()), owner]},
        ),
        directories[1],
    )
    assert convert("a.tif", "b.tif").endswith("TIFF: the source's reduced-size copies")
    assert first_page("b.tif")[1][33432] == "Mine"
    np.testing.assert_array_equal(tifffile.imread("b.tif"), GREY)


def test_a_mask_hides_pixels_and_stays_a_mask():
    pixels, mask = np.full((12, 13), 90, "u1"), np.ones((12, 13), bool)
    pixels[:, :3], mask[:, :3] = 255, False
    write((pixels, {}), (mask, {"photometric": "mask", "subfiletype": 4}))
    assert not convert("a.tif", "b.tif", "box") + convert("a.tif", "b.png", "box")
    with tifffile.TiffFile("b.tif") as tiff:
        np.testing.assert_array_equal([page.asarray() for page in tiff.pages], [pixels, mask])
        assert tiff.pages[1].is_mask
    np.testing.assert_array_equal(Image.open("b.png"), np.dstack([pixels, 255 * mask]))


@pytest.mark.parametrize(
    ("photometric", "colours", "extras"),
    [("rgb", 3, (0, 2)), ("minisblack", 1, (0, 0, 1)), ("separated", 4, (0, 2, 0))],
)
def test_alpha_is_found_among_the_extra_samples(photometric, colours, extras):
    pixels = random_image(9, 9, colours + len(extras)) | 1
    write((pixels, {"photometric": photometric, "extrasamples": extras}))
    convert("a.tif", "b.tif", "median")
    result = tifffile.imread("b.tif")
    np.testing.assert_array_equal(result[..., colours:], pixels[..., colours:])
    np.testing.assert_array_equal(
        result[..., 0], ndimage.median_filter(pixels[..., 0], 3, mode="mirror")
    )
    assert first_page("b.tif")[0].extrasamples == extras


@pytest.mark.parametrize("inks", [1, 2, 4, 6])
def test_inks_other_than_cmyk_stay_inks(inks):
    pixels = random_image(4, 4, inks)
    tags = {258: (3, [8] * inks), 262: (3, [5]), 277: (3, [inks]), 332: (3, [2])}
    Path("a.tif").write_bytes(by_hand.tiff(4, 4, pixels.tobytes(), tags))
    convert("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels.squeeze())
    assert [first_page("b.tif")[1].get(code) for code in (262, 332, 338)] == [5, 2, None]
    with pytest.raises(ungrain.FileError, match="write TIFF"):
        convert("a.tif", "b.jpg")


@pytest.mark.parametrize(
    "tags",
    [
        {},
        {532: (5, [16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1])},
        {529: (5, [2126, 10000, 7152, 10000, 722, 10000])},
        {530: None},
        {530: (3, [2, 1])},
        {530: (3, [4, 2]), 259: (3, [8])},
    ],
)
@needs("tiff2rgba")
def test_ycbcr_as_libtiff_reads_it(tags):
    across, down = ((YCBCR | tags)[530] or (3, [2, 2]))[1]
    samples = (random_image(6 // down, 8 // across, across * down + 2, top=100) + 80).tobytes()
    samples = zlib.compress(samples) if 259 in tags else samples
    Path("a.tif").write_bytes(by_hand.tiff(8, 6, samples, YCBCR | tags))
    subprocess.run(["tiff2rgba", "-n", "a.tif", "b.tif"], check=True)
    # libtiff cuts off the fractions of Y, and of Cb and Cr before it nearly doubles them.
    np.testing.assert_allclose(ungrain.read("a.tif"), tifffile.imread("b.tif").astype(int), atol=3)


def test_lab_becomes_srgb():
    # White, and sRGB's red and blue as ICC profiles give them.
    lab = np.array([[[255, 0, 0], [138, 81, 70], [75, 68, -112]]]).astype("u1")
    Path("a.tif").write_bytes(by_hand.tiff(3, 1, lab.tobytes(), YCBCR | {262: (3, [8]), 530: None}))
    assert "Lab" in convert("a.tif", "b.png")
    np.testing.assert_allclose(Image.open("b.png"), [[[255] * 3, [255, 0, 0], [0, 0, 255]]], atol=4)


@pytest.mark.parametrize("storage", [{"rowsperstrip": 5}, {"tile": (16, 16)}])
def test_lerc_keeps_its_nan(storage):
    pixels = random_image(21, 19, dtype="f4")
    pixels[3:19, 17] = np.nan
    write((pixels, {"compression": "lerc", **storage}))
    np.testing.assert_array_equal(ungrain.read("a.tif"), pixels)


def test_white_is_zero_floats_are_exact_and_look_the_same_elsewhere():
    write((pixels := np.array([[1e-12, 0.25, 1]], "f4"), {"photometric": "miniswhite"}))
    convert("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels)
    for name in ("c.png", "c.tif"):
        convert("a.tif", name, depth="8")
        assert np.asarray(Image.open(name)).tolist() == [[255, 191, 0]]


@pytest.mark.parametrize(
    "odd",
    [
        {262: None},
        {279: None},
        {279: (4, [9999])},
        {274: b"6\0"},
        {282: (3, [72]), 283: (3, [0])},
        {34665: (4, [99999])},
    ],
)
def test_odd_tags_never_cost_the_picture(odd):
    Path("a.tif").write_bytes(by_hand.tiff(16, 12, GREY.tobytes(), odd))
    convert("a.tif", "b.tif")
    np.testing.assert_array_equal(Image.open("b.tif"), GREY)


def test_tags_keep_their_type_count_and_bytes_on_every_page():
    tags = [(286, 5, 1, (3, 2)), (65000, 10, 2, (-1, 2, 3, 4)), (315, 2, 0, b"Caf\xe9\0")]
    pages = [(page, {"extratags": [*tags, (297, 3, 2, (i, 6))]}) for i, page in enumerate(STACK)]
    write(*pages)
    assert not convert("a.tif", "b.tif", "median")
    with tifffile.TiffFile("b.tif") as tiff:
        assert [page.tags[297].value for page in tiff.pages] == [(i, 6) for i in range(6)]
        assert [tiff.pages[5].tags[code].value for code in (286, 65000)] == [(3, 2), (-1, 2, 3, 4)]
    assert b"Caf\xe9\0" in Path("b.tif").read_bytes()


@pytest.mark.parametrize(
    ("tags", "tail", "named"),
    [
        ({}, b"more than padding", "stray bytes"),
        ({65001: (13, [8])}, b"", "directory behind tag 65001"),
        ({65001: (99, [1])}, b"", "damaged tag 65001"),
        ({37724: (7, b"layers")}, b"", "Photoshop's layers"),
    ],
)
def test_what_cannot_be_carried_is_named(tags, tail, named):
    data = by_hand.tiff(16, 12, GREY.tobytes(), tags)
    Path("a.tif").write_bytes(data + bytes(-len(data) % 4) + tail)
    assert named in convert("a.tif", "b.tif", "median")
    assert not tags.keys() & first_page("b.tif")[1].keys()


def test_imagej_keeps_its_table_and_loses_only_the_old_ranges():
    table = random_image(3, 256)
    notes = {
        "axes": "ZCYX",
        "min": 9.0,
        "max": 900.0,
        "Ranges": (0.0, 500.0) * 3,
        "LUTs": [table] * 3,
    }
    notes |= {"Info": "Plate 4"}
    stack, colour_map = STACK.reshape(2, 3, 10, 11).astype("u2"), (320, 3, 768, table.ravel(), True)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata=notes)
    for depth, stale in ((None, set()), ("8", {"min", "max", "Ranges"})):
        convert("a.tif", "b.tif", "median", depth)
        with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("b.tif") as b:
            assert a.imagej_metadata.keys() - b.imagej_metadata.keys() == stale
            np.testing.assert_array_equal(b.imagej_metadata["LUTs"], [table] * 3)
            assert (b.imagej_metadata["Info"], b.series[0].shape) == ("Plate 4", stack.shape)
    Path("c.tif").write_bytes(by_hand.tiff(16, 12, GREY.tobytes(), {320: (3, colour_map[3])}))
    convert("c.tif", "d.tif", "median")
    np.testing.assert_array_equal(first_page("d.tif")[1][320], table)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"metadata": {"dye": "DAPI"}}, {"ome": True}]
)
@pytest.mark.filterwarnings("ignore::ungrain.UngrainWarning")
def test_a_description_does_not_outlive_its_shape(options):
    tifffile.imwrite("a.tif", STACK, **options)
    for part in (ungrain.read("a.tif", page=0), ungrain.read("a.tif")[:, 2:, 3:]):
        ungrain.write("b.tif", part)
        np.testing.assert_array_equal(tifffile.imread("b.tif"), part)
    if "metadata" in options:
        record = json.loads(first_page("b.tif")[0].description)
        assert (record["shape"], record["dye"]) == ([6, 8, 8], "DAPI")


def test_an_ome_set_hangs_together_only_under_its_names():
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in (0, 1)
    )
    for z in (0, 1):
        text = (
            f'<OME UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" '
            f'Type="uint8" SizeX="11" SizeY="10" SizeZ="2" SizeC="1" SizeT="1">{planes}</Pixels>'
            "</Image></OME>"
        )
        tifffile.imwrite(f"{z}.tif", STACK[z], description=text, metadata=None)
        assert not convert(f"{z}.tif", f"out/{z}.tif", "median")
    expected = ndimage.median_filter(STACK[:2], (1, 3, 3), mode="mirror")
    np.testing.assert_array_equal(tifffile.imread("out/0.tif"), expected)
    assert "OME" in convert("0.tif", "clean.tif", "median")
    np.testing.assert_array_equal(tifffile.imread("clean.tif"), expected[0])


def test_gdals_statistics_go_and_its_other_items_stay():
    scale = '<Item name="SCALE" sample="0" role="scale">0.1</Item>'
    items = (
        scale.encode()
        + b'<Item name="STATISTICS_MEAN" sample="0">3</Item><Item name="AREA">North</Item>'
    )
    Path("a.tif").write_bytes(by_hand.tiff(16, 12, GREY.tobytes(), {42112: items + b"\0"}))
    convert("a.tif", "b.tif", "median")
    assert first_page("b.tif")[1][42112] == scale + '<Item name="AREA">North</Item>'
    assert "scale" in convert("a.tif", "c.tif", depth="16")
    assert first_page("c.tif")[1][42112] == '<Item name="AREA">North</Item>'


def test_strips_that_are_not_listed_are_not_made_up():
    strip, tags = zlib.compress(GREY[:6].tobytes()), {259: (3, [8]), 278: (3, [6])}
    Path("a.tif").write_bytes(by_hand.tiff(16, 12, strip, tags))
    with pytest.raises(ungrain.FileError, match="cut short"):
        ungrain.read("a.tif")


def test_a_file_too_large_for_32_bit_offsets_is_a_bigtiff(monkeypatch):
    monkeypatch.setattr("ungrain.files.tiff.writing.CLASSIC_LIMIT", 500)
    ungrain.write("a.tif", STACK)
    with tifffile.TiffFile("a.tif") as tiff:
        assert tiff.is_bigtiff
        np.testing.assert_array_equal(tiff.asarray(), STACK)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"imagej": True, "metadata": {"axes": "TZYX"}}, {"t": 2, "z": 3}),
        ({"imagej": True, "metadata": {"axes": "ZCYX"}}, {"z": 2, "c": 3}),
        ({"ome": True, "metadata": {"axes": "CTYX"}}, {"c": 2, "t": 3}),
        ({"metadata": {"axes": "ZTYX"}, "description": "Mine"}, {"z": 2, "t": 3}),
        ({"metadata": {"axes": "PTYX"}}, {"axis 0": 2, "t": 3}),
        ({}, {"t": 2, "z": 3}),
        ({"metadata": None}, {}),
        ({"metadata": None, "description": "ImageJ=1\nslices=4\n"}, {}),
        ({"metadata": None, "description": '{"shape": "none"}'}, {}),
    ],
)
def test_the_axes_of_a_hyperstack(options, axes):
    tifffile.imwrite("a.tif", STACK.reshape(2, 3, 10, 11), photometric="minisblack", **options)
    assert list(files.load("a.tif").axes.items()) == list(axes.items())


def test_an_array_of_several_axes_keeps_them_in_tiff():
    np.save("a.npy", pixels := STACK.reshape(2, 3, 10, 11))
    convert("a.npy", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels, strict=True)
