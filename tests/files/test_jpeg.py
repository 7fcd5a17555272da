"""Every segment of a JPEG is kept or named, and a cut one is never painted grey."""

import struct
from pathlib import Path

import by_hand
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from support import convert, random_image

import ungrain

PIXELS = random_image(40, 50, 3)
XMP_NAME = b"http://ns.adobe.com/xap/1.0/\0"
VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 2
CODINGS = [
    {},
    {"progressive": True},
    {"restart_marker_blocks": 1},
    {"subsampling": 0, "optimize": True},
]


def make(*segments, tail=b"", **options):
    Path("a.jpg").write_bytes(by_hand.jpeg(PIXELS, *segments, **options) + tail)


def with_exif(tags, **options):
    make((0xE1, b"Exif\0\0" + by_hand.exif(tags, **options)))


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("ending", [b"", b"\xff\xd9"])
@pytest.mark.parametrize("pixels", [PIXELS, PIXELS[:, :, 0]])
def test_a_cut_scan_is_refused_and_a_whole_one_read(pixels, coding, ending):
    data = by_hand.jpeg(pixels, **coding)
    restarts = [data.rindex(b"\xff\xd3")] if "restart_marker_blocks" in coding else []
    for end in [len(data) * tenths // 10 for tenths in (5, 7, 9)] + restarts:
        Path("a.jpg").write_bytes(data[:end] + ending)
        with pytest.raises(ungrain.FileError, match="cut short"):
            ungrain.read("a.jpg")
    Path("a.jpg").write_bytes(data[:-2] + ending)
    np.testing.assert_array_equal(ungrain.read("a.jpg"), imagecodecs.jpeg8_decode(data))


def test_a_grey_picture_is_not_taken_for_a_cut_one():
    Path("a.jpg").write_bytes(by_hand.jpeg(np.full((30, 30, 3), 128, "u1")))
    assert (ungrain.read("a.jpg") == 128).all()


@pytest.mark.parametrize("target", ["b.png", "b.jpg"])
def test_missing_progressive_scans_are_named(target):
    data = by_hand.jpeg(PIXELS, progressive=True)
    Path("a.jpg").write_bytes(data[: data.rindex(b"\xff\xda")] + b"\xff\xd9")
    assert "missing" in convert("a.jpg", target, "median")


@pytest.mark.parametrize(
    "options", [{"bitspersample": 12}, {"bitspersample": 16, "lossless": True}]
)
def test_deep_jpeg(options):
    data = imagecodecs.jpeg8_encode(random_image(9, 9, top=4095, dtype="u2"), **options)
    Path("a.jpg").write_bytes(data)
    image = ungrain.read("a.jpg")
    np.testing.assert_array_equal(image, imagecodecs.jpeg8_decode(data))
    assert image.maxval == 2 ** options["bitspersample"] - 1


@pytest.mark.parametrize(
    ("segments", "tail", "named"),
    [
        ([(0xE1, b"http://ns.adobe.com/xmp/extension/\0a depth map")], b"", "extended XMP"),
        ([(0xE5, b"A drone's log"), (0xE5, b"goes on")], b"", "APP5"),
        ([(0xED, b"Photoshop 3.0\x008BIM\4\4\0\0\0\0\0\2ok")], b"", "IPTC"),
        ([], VIDEO, "video"),
        ([], b"SEFH notes SEFT", "trailing"),
    ],
)
def test_other_parts_are_kept_in_jpeg_and_named_elsewhere(segments, tail, named):
    make(*segments, tail=tail)
    assert not convert("a.jpg", "b.jpg", "median") + convert("a.jpg", "c.jpg", strip=True)
    assert {body for _, body in segments} <= {body for _, body in Image.open("b.jpg").applist}
    assert Path("b.jpg").read_bytes().endswith(b"\xff\xd9" + tail)
    assert (len(Image.open("c.jpg").applist), Path("c.jpg").read_bytes()[-2:]) == (1, b"\xff\xd9")
    assert named in convert("a.jpg", "b.png")


def test_references_go_with_what_they_refer_to():
    items = "".join(
        f'<rdf:li><Container:Item Item:Semantic="{role}"/></rdf:li>'
        for role in ("Primary", "GainMap", "MotionPhoto")
    )
    xmp = (
        '<r dc:title="Owl" GCamera:MotionPhoto="1" hdrgm:Version="1.0"><xmp:Thumbnails>old'
        f"</xmp:Thumbnails><Container:Directory>{items}</Container:Directory></r>"
    )
    first, second = Image.fromarray(PIXELS), Image.fromarray(PIXELS[:8, :8])
    first.save("a.jpg", "MPO", save_all=True, append_images=[second], xmp=xmp.encode())
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes() + VIDEO)
    assert convert("a.jpg", "b.jpg", "median").endswith("pictures embedded in the source")
    assert Path("b.jpg").read_bytes().endswith(b"\xff\xd9" + VIDEO)
    assert Path("b.jpg").read_bytes().count(b"\xff\xda") == 1
    kept = Image.open("b.jpg").info["xmp"]
    assert kept.count(b"MotionPhoto") == 2
    assert not any(word in kept for word in (b"GainMap", b"hdrgm", b"Thumbnails"))
    convert("a.jpg", "b.png")
    assert Image.open("b.png").info["xmp"] == b'<r dc:title="Owl"></r>'


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("target", ["b.jpg", "b.tif"])
def test_the_old_thumbnail_goes_and_the_makers_note_stays_in_place(order, target):
    note = b"a note with offsets in it"
    with_exif({271: b"Pinhole\0", 34665: {37500: (7, note)}}, order=order, thumbnail=b"NOISY" * 9)
    convert("a.jpg", target, "median")
    before, after = Path("a.jpg").read_bytes(), Path(target).read_bytes()
    start = b"II*\0" if order == "<" else b"MM\0*"
    assert after.index(note) - after.index(start) == before.index(note) - before.index(start)
    assert Image.open(target).getexif().get_ifd(34665)[37500] == note
    assert b"NOISY" not in after
    convert("a.jpg", "c.png")
    assert Image.open("c.png").info["exif"] == Image.open("a.jpg").info["exif"]


def test_photoshops_thumbnail_goes():
    make((0xED, b"Photoshop 3.0\x008BIM\4\x0c\0\0\0\0\0\5NOISY\x008BIM\4\4\0\0\0\0\0\2ok"))
    convert("a.jpg", "b.jpg", "median")
    assert Image.open("b.jpg").info["photoshop"] == {0x404: b"ok"}


def test_sizes_and_orientation_follow_pixels_that_are_turned():
    exif = by_hand.exif({274: (3, [6]), 34665: {40962: (3, [50]), 40963: (3, [40])}})
    make((0xE1, b"Exif\0\0" + exif), (0xE1, XMP_NAME + b'<r tiff:Orientation="6"/>'))
    convert("a.jpg", "b.jp2")
    convert("b.jp2", "c.png")
    result = Image.open("c.png")
    np.testing.assert_array_equal(result, ImageOps.exif_transpose(Image.open("a.jpg")))
    assert result.getexif().get_ifd(34665) == {40962: 40, 40963: 50}
    assert (result.getexif()[274], result.info["xmp"]) == (1, b'<r tiff:Orientation="1"/>')


def test_every_exif_tag_reaches_tiff_and_comes_back():
    tags = {271: b"Pinhole\0", 316: b"A tablet\0", 18246: (3, [4]), 33432: "© Süd\0".encode()}
    with_exif(tags | {34853: {6: (10, [-5, 1])}, 34665: {40965: {1: b"R98\0"}}}, order=">")
    assert not convert("a.jpg", "b.tif") + convert("b.tif", "c.png")
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.pages.first.tags.valueof(33432) == "© Süd"
    for name in ("b.tif", "c.png"):
        exif = Image.open(name).getexif()
        assert (exif[316], exif[18246], exif.get_ifd(34853)[6]) == ("A tablet", 4, -5)
        assert exif.get_ifd(40965) == {1: "R98"}


@pytest.mark.parametrize(
    "segment",
    [
        (0xE0, b"JFIF\0"),
        (0xE1, b"Exif\0\0II*\0\xff\xff"),
        (0xE2, b"ICC_PROFILE\0\1\2half"),
        (0xE2, b"MPF\0?"),
        (0xED, b"Photoshop 3.0\x008BIM"),
        (0xEE, b"Adobe"),
    ],
)
def test_odd_metadata_never_costs_the_picture(segment):
    make(segment)
    convert("a.jpg", "b.tif")
    np.testing.assert_array_equal(
        Image.open("b.tif"), imagecodecs.jpeg8_decode(by_hand.jpeg(PIXELS))
    )


def test_a_long_profile_is_cut_into_segments():
    make(icc_profile=(profile := by_hand.PROFILE + bytes(150_000)))
    convert("a.jpg", "b.jpg", "median")
    assert Image.open("b.jpg").info["icc_profile"] == profile


@pytest.mark.parametrize("dpi", [300, 254_000, 0.0254, 72.5])
def test_a_resolution_is_stated_rightly_or_named(dpi):
    tifffile.imwrite("a.tif", PIXELS, resolution=(dpi, dpi), resolutionunit=2, metadata=None)
    assert not convert("a.tif", "b.jpg") + convert("b.jpg", "c.tif")
    assert Image.open("c.tif").info["dpi"] == pytest.approx((dpi, dpi))
    tifffile.imwrite("a.tif", PIXELS, resolution=(dpi / 1e6, dpi * 1e4), resolutionunit=3)
    assert all("resolution" in convert("a.tif", name) for name in ("b.png", "b.bmp"))


def test_oblong_pixels_stay_oblong():
    data = by_hand.jpeg(PIXELS)
    Path("a.jpg").write_bytes(data[:13] + struct.pack(">BHH", 0, 2, 1) + data[18:])
    assert not convert("a.jpg", "b.png") + convert("b.png", "c.jpg")
    assert Image.open("b.png").info["aspect"] == Image.open("c.jpg").info["jfif_density"] == (2, 1)
    assert "resolution" in convert("a.jpg", "b.bmp")


@pytest.mark.parametrize(("picture", "mask"), [(1, 3), (6, 1), (8, 5), (7, 7)])
def test_a_mask_applies_as_it_is_shown(picture, mask):
    def shown(name):
        return np.asarray(ImageOps.exif_transpose(Image.open(name)))

    pixels, region = random_image(9, 9), np.zeros((9, 9), "u1")
    region[:2, :5] = 255
    for name, data, orientation in (("a.png", pixels, picture), ("m.png", region, mask)):
        Image.fromarray(data).save(name, exif=b"Exif\0\0" + by_hand.exif({274: (3, [orientation])}))
    convert("a.png", "b.png", "box", mask="m.png")
    np.testing.assert_array_equal(shown("b.png") != shown("a.png"), shown("m.png") > 0)
