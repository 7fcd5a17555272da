"""AVIF, HEIF, JPEG XL, JPEG 2000, OpenEXR, FITS and raw, judged by their own libraries."""

import io
import re
import struct
import subprocess
import sys
import warnings
from pathlib import Path

import by_hand
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import rawpy
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps, ImageSequence
from scipy import ndimage
from support import SAMPLES, convert, outside, random_image

import ungrain
from ungrain import files
from ungrain.image.page import Page

PIXELS = random_image(64, 72, 3)
EXIF = {271: b"Pinhole\0", 34665: {34855: (3, [6400])}}
REAL = """
    BrightRingsNanInf.exr Carrots.exr t07.exr HorseHead.fits input_file.fits LA_8__29x100.heif
    L_exif_xmp_iptc.heic RGB_10__128x128.heif candle.jxl grayscale_5.jxl
    orientation6_rotate_90_cw.jxl colorchart.dng fox.12bpc.avif kimono.rotate90.avif
""".split()  # noqa: SIM905


def decoded(name):
    """The samples, by the format's own library."""
    name, extension = str(name), Path(name).suffix
    if extension in (".heic", ".heif"):
        return np.asarray(pillow_heif.open_heif(name, False, hdr_to_16bit=False))
    if extension == ".exr":
        channels = OpenEXR.File(name).channels()
        return next(channels[key] for key in ("RGBA", "RGB", "Y") if key in channels).pixels
    if extension == ".fits":
        return fits.getdata(name, memmap=False)
    if extension == ".dng":
        return rawpy.imread(name).postprocess(use_camera_wb=True, output_bps=16, gamma=(2.4, 12.92))
    codec = {".avif": "avif", ".jxl": "jpegxl"}.get(extension, "jpeg2k")
    return getattr(imagecodecs, f"{codec}_decode")(Path(name).read_bytes())


def median(pixels):
    return ndimage.median_filter(pixels, 3, mode="mirror", axes=(-2, -1))


def photograph(orientation=1, pixels=PIXELS):
    exif = b"Exif\0\0" + by_hand.exif(EXIF | {274: (3, [orientation])})
    Image.fromarray(pixels).save("a.jpg", exif=exif, icc_profile=by_hand.PROFILE, xmp=by_hand.XMP)
    return np.asarray(ImageOps.exif_transpose(Image.open("a.jpg")))


@pytest.mark.parametrize("name", REAL)
def test_real_files(name):
    source = outside("formats/newer") / name
    samples = decoded(source)
    convert(source, "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), samples)
    Path(cut := f"cut{source.suffix}").write_bytes(
        source.read_bytes()[: source.stat().st_size // 2]
    )
    with pytest.raises(ungrain.FileError, match="cut short"):
        ungrain.read(cut)
    if source.suffix not in (".dng", ".avif"):
        ungrain.write(name, ungrain.read(source))
        np.testing.assert_array_equal(decoded(name), samples)
        before, after = (files.load(str(each))[0].metadata for each in (source, name))
        assert (after.icc, after.xmp, after.native.keys()) == (
            before.icc,
            before.xmp,
            before.native.keys(),
        )


@pytest.mark.parametrize(
    ("extension", "bits"),
    [
        ("avif", 8),
        ("avif", 10),
        ("avif", 12),
        ("heic", 8),
        ("heic", 10),
        ("jxl", 8),
        ("jxl", 12),
        ("jxl", 16),
        ("jp2", 8),
        ("jp2", 12),
        ("j2k", 16),
    ],
)
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_depth_and_alpha_are_kept(extension, bits, channels):
    pixels = random_image(17, 19, channels, top=2**bits - 1, dtype="u1" if bits == 8 else ">u2")
    head = f"P7\nWIDTH 19\nHEIGHT 17\nDEPTH {channels}\nMAXVAL {2**bits - 1}\nENDHDR\n"
    Path("a.pam").write_bytes(head.encode() + pixels.tobytes())
    name = f"b.{extension}"
    assert not convert("a.pam", name)
    # libheif gives grey with alpha as RGB.
    same = [0, -1] if channels == 2 else slice(None)
    for result in (decoded(name), ungrain.read(name)):
        np.testing.assert_array_equal(np.atleast_3d(result)[..., same], pixels)
    assert ungrain.read(name).maxval == 2**bits - 1


@pytest.mark.parametrize("extension", ["avif", "heic", "jxl", "jp2"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_profile_exif_and_xmp_are_kept(extension, orientation):
    shown = photograph(orientation, PIXELS[:16, :24])
    name = f"b.{extension}"
    assert not convert("a.jpg", name) + convert(name, "c.png")
    result = Image.open("c.png")
    assert (result.info["icc_profile"], result.info["xmp"]) == (by_hand.PROFILE, by_hand.XMP)
    assert result.getexif().get_ifd(34665) == {34855: 6400}
    np.testing.assert_array_equal(ImageOps.exif_transpose(result), shown)
    if extension == "avif":
        result = Image.open(name)
        assert (result.info["icc_profile"], result.getexif()[271]) == (by_hand.PROFILE, "Pinhole")
    np.testing.assert_array_equal(
        ImageOps.exif_transpose(result) if extension == "avif" else decoded(name), shown
    )


@pytest.mark.parametrize("extension", ["avif", "heic", "jxl", "jp2"])
def test_a_quality_makes_a_smaller_file_that_looks_alike_and_is_then_copied(extension, chelsea):
    photograph(pixels=chelsea[100:164, 100:196])
    convert("a.jpg", f"whole.{extension}")
    convert("a.jpg", name := f"b.{extension}", quality=80)
    assert Path(name).stat().st_size < Path(f"whole.{extension}").stat().st_size / 2
    assert ungrain.measure(ungrain.read("a.jpg"), ungrain.read(name))["psnr"] > 33
    convert(name, f"c.{extension}")
    assert Path(f"c.{extension}").read_bytes() == Path(name).read_bytes()


@pytest.mark.parametrize("extension", ["avif", "heic", "jxl", "jp2"])
def test_a_damaged_profile_never_costs_the_picture(extension):
    Image.fromarray(PIXELS[:16, :16]).save("a.png", icc_profile=b"no profile")
    convert("a.png", f"b.{extension}")
    np.testing.assert_array_equal(ungrain.read(f"b.{extension}"), PIXELS[:16, :16])


def test_a_lossy_jpeg_xl_keeps_its_own_profile():
    # With a curve of its own, no named colour space can stand for this profile.
    at = by_hand.PROFILE.index(b"para") + 16
    profile = by_hand.PROFILE[:at] + (55000).to_bytes(4) + by_hand.PROFILE[at + 4 :]
    Image.new("RGB", (16, 16), (200, 60, 90)).save("a.png", icc_profile=profile)
    convert("a.png", "b.jxl", quality=95)
    convert("b.jxl", "c.png")
    assert Image.open("c.png").info["icc_profile"] == profile
    assert Image.open("c.png").getpixel((8, 8)) == pytest.approx((200, 60, 90), abs=2)


@pytest.mark.parametrize("extension", ["avif", "jxl"])
@pytest.mark.parametrize("loops", [0, 1, 3])
def test_animations_keep_frames_timing_and_metadata(extension, loops):
    first, *rest = map(Image.fromarray, frames := random_image(3, 16, 18, 4))
    notes = {
        "icc_profile": by_hand.PROFILE,
        "exif": b"Exif\0\0" + by_hand.exif(EXIF),
        "loop": loops,
    }
    first.save("a.png", save_all=True, append_images=rest, duration=[30, 40, 500], **notes)
    name = f"b.{extension}"
    assert not convert("a.png", name) + convert(name, "c.png")
    np.testing.assert_array_equal(decoded(name), frames)
    for result in map(Image.open, ["c.png", name][: 1 + (extension == "avif")]):
        assert (result.info["icc_profile"], result.getexif()[271]) == (by_hand.PROFILE, "Pinhole")
        times = [
            frame.load() and frame.info["duration"] for frame in ImageSequence.Iterator(result)
        ]
        assert times == [30, 40, 500]
    assert Image.open("c.png").info["loop"] == loops


@pytest.mark.parametrize("extension", ["avif", "heic"])
def test_an_hdr_colour_space_is_kept(extension):
    Path("a.avif").write_bytes(
        imagecodecs.avif_encode(PIXELS[:16, :16], speed=10, primaries=9, transfer=16)
    )
    assert not convert("a.avif", f"b.{extension}", "median") + convert(f"b.{extension}", "c.png")
    assert b"cICP\x09\x10\0\1" in Path("c.png").read_bytes()


@pytest.mark.parametrize(
    ("role", "named"),
    [(b"urn:mpeg:hevc:2015:auxid:2", "depth map"), (b"urn:apple:2020::hdrgainmap", "gain map")],
)
def test_heifs_auxiliary_pictures_are_named(role, named):
    pillow_heif.encode("RGBA", (64, 64), random_image(64, 64, 4).tobytes(), file := io.BytesIO())
    data = file.getvalue().replace(b"urn:mpeg:hevc:2015:auxid:1", role)
    Path("a.heic").write_bytes(data + struct.pack(">I4s4x", 12, b"mpvd"))
    assert convert("a.heic", "b.png").endswith(f"PNG: the {named}, the motion photo's video")


def test_avif_is_cropped_to_its_clean_aperture():
    Image.fromarray(PIXELS[:16, :20]).save("a.png", icc_profile=b"?" * 28)
    convert("a.png", "b.avif")
    # In the profile's place: 8×6 pixels, whose centre lies 2 to the right and 3 above.
    aperture = b"clap" + struct.pack(">8i", 8, 1, 6, 1, 2, 1, -3, 1)
    data = Path("b.avif").read_bytes().replace(b"colrprof" + b"?" * 28, aperture)
    Path("b.avif").write_bytes(data.replace(b"\x83\x04\x05", b"\x83\x04\x85"))
    np.testing.assert_array_equal(ungrain.read("b.avif"), PIXELS[2:8, 8:16])


def test_every_picture_of_a_heif_is_a_page_and_the_main_one_is_first():
    made = pillow_heif.from_bytes("L", (72, 64), PIXELS[..., 0].tobytes())
    made.add_frombytes("L", (64, 72), PIXELS[..., 1].tobytes())
    made.save("a.heic", quality=-1, primary_index=1)
    assert not convert("a.heic", "b.heic", "median")
    assert [image.size for image in pillow_heif.open_heif("b.heic")] == [(64, 72), (72, 64)]


@pytest.mark.parametrize("extension", ["jxl", "jp2"])
def test_unknown_boxes_are_kept_or_named(extension):
    photograph()
    convert("a.jpg", name := f"a.{extension}")
    Path(name).write_bytes(Path(name).read_bytes() + b"\0\0\0\x0bnoteowl")
    assert not convert(name, f"b.{extension}", "median")
    assert b"\x0bnoteowl" in Path(f"b.{extension}").read_bytes()
    assert "note box" in convert(name, "b.png")


def test_jp2_keeps_resolution_and_inks():
    Image.frombytes("CMYK", (9, 8), random_image(8, 9, 4).tobytes()).save("a.tif", dpi=(300, 72))
    assert not convert("a.tif", "b.jp2") + convert("b.jp2", "c.tif")
    for name in ("b.jp2", "c.tif"):
        result = Image.open(name)
        assert (result.mode, result.tobytes()) == ("CMYK", Image.open("a.tif").tobytes())
        assert result.info["dpi"] == pytest.approx((300, 72), abs=0.05)


@pytest.mark.parametrize("layer", ["", "View.Combined."])
def test_exr_filters_colour_alone_and_keeps_the_rest(layer):
    names = [*(layer + c for c in "RGBA"), "Z", *(f"normal.{c}" for c in "RGB"), "id"]
    types = ["f2", "f4", "f2", "f2", "f4", "f2", "f2", "f2", "u4"]
    planes = {
        n: random_image(8, 9, dtype=t, seed=i) + 1
        for i, (n, t) in enumerate(zip(names, types, strict=True))
    }
    windows = {"dataWindow": ((2, 3), (10, 10)), "displayWindow": ((0, 0), (20, 20))}
    header = {key: tuple(np.array(ends, "i4")) for key, ends in windows.items()}
    header |= {"owner": "Me", "compression": OpenEXR.PIZ_COMPRESSION}
    depth = OpenEXR.Part(header | {"name": "depth"}, {"Y": planes["Z"]})
    OpenEXR.File([depth, OpenEXR.Part(header | {"name": "rgba"}, dict(planes))]).write("a.exr")
    assert not convert("a.exr", "b.exr", "median")
    depth, main = (result := OpenEXR.File("b.exr", separate_channels=True)).parts
    np.testing.assert_array_equal(depth.channels["Y"].pixels, planes["Z"])
    for name, plane in planes.items():
        expected = median(plane.astype("f4")).astype(plane.dtype) if name in names[:3] else plane
        np.testing.assert_array_equal(main.channels[name].pixels, expected, strict=True)
    np.testing.assert_equal({key: result.header(1)[key] for key in header}, header)
    assert all(word in convert("a.exr", "b.tif") for word in ("windows", "channels", "parts"))
    convert("a.exr", "c.exr", strip=True)
    parts = OpenEXR.File("c.exr", separate_channels=True).parts
    assert [(len(part.channels), "owner" in part.header) for part in parts] == [
        (1, False),
        (9, False),
    ]


@pytest.mark.parametrize(
    "names", ["Z", "N.R N.G N.B", "depth.Y", "CryptoObject00.r CryptoObject00.g CryptoObject00.b"]
)
def test_an_exr_of_data_alone_is_not_filtered(names):
    OpenEXR.File({}, {name: np.ones((4, 4), "f4") for name in names.split()}).write("a.exr")
    with pytest.raises(ungrain.FileError, match="none of its channels"):
        ungrain.read("a.exr")


def test_exr_is_never_written_lossily_and_its_alpha_is_premultiplied():
    pixels = np.random.default_rng(0).random((16, 16)).astype("f2")
    OpenEXR.File({"compression": OpenEXR.B44_COMPRESSION}, {"Y": pixels}).write("a.exr")
    convert("a.exr", "b.exr", "box")
    np.testing.assert_array_equal(decoded("b.exr"), ungrain.denoise(decoded("a.exr"), "box"))
    Image.new("RGBA", (2, 2), (255, 0, 102, 51)).save("c.png")
    convert("c.png", "d.exr")
    np.testing.assert_allclose(decoded("d.exr")[0, 0], [0.2, 0, 0.08, 0.2], atol=1e-6)
    convert("d.exr", "e.png")
    assert Image.open("e.png").getpixel((0, 0)) == (255, 0, 102, 51)


@pytest.mark.parametrize(
    ("dtype", "cards"),
    [
        ("i2", {"BZERO": 32768, "BSCALE": 1}),
        ("u1", {"BZERO": -128}),
        ("i2", {"BLANK": 7}),
        ("i2", {"BZERO": 1e9, "BSCALE": 0.25, "BLANK": 7}),
        ("i4", {"BZERO": 5.0, "BSCALE": -0.001}),
        ("f4", {}),
    ],
)
@pytest.mark.parametrize("place", [0, 1])
def test_fits_keeps_its_coding_header_and_extensions(dtype, cards, place):
    cube = random_image(2, 8, 9, top=99, dtype=dtype) + 10
    image = (fits.ImageHDU if place else fits.PrimaryHDU)(cube.copy())
    image.data[:, 0, 0] = cards.get("BLANK", 10)
    image.header.update({**cards, "OBJECT": ("M 31", "a galaxy"), "DATAMAX": 109})
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    units = [fits.PrimaryHDU()] * place + [image, table, fits.ImageHDU(cube[0])]
    fits.HDUList(units).writeto("a.fits", checksum=True)
    assert not convert("a.fits", "b.fits", "median") + convert("a.fits", "c.fits")
    opened = [fits.open(f"{n}.fits", do_not_scale_image_data=True, memmap=False) for n in "abc"]
    with opened[0] as a, opened[1] as b, opened[2] as c:
        np.testing.assert_array_equal(c[place].data, a[place].data, strict=True)
        np.testing.assert_array_equal(b[place].data[:, 2:], median(cube)[:, 2:])
        assert "BLANK" not in cards or (b[place].data[:, 0, 0] == 7).all()
        kept = [str(x) for x in a[place].header.cards if not re.match("DATA|CHECKSUM", x.keyword)]
        assert [str(card) for card in b[place].header.cards][:-2] == kept
        assert (b[place].verify_checksum(), b[place].verify_datasum()) == (1, 1)
        tail = a.fileinfo(place + 1)["hdrLoc"]
    assert Path("b.fits").read_bytes().endswith(Path("a.fits").read_bytes()[tail:])
    if "BZERO" in cards:
        np.testing.assert_allclose(ungrain.read("a.fits"), decoded("a.fits"), rtol=1e-6)


@pytest.mark.parametrize("dtype", ["i1", "u2", "u4", "u8", "f8"])
def test_fits_holds_every_type_and_axis(dtype):
    np.save("a.npy", pixels := random_image(2, 3, 6, 7, top=99, dtype=dtype))
    convert("a.npy", "b.fits")
    np.testing.assert_array_equal(decoded("b.fits"), pixels)
    assert list(files.load("b.fits").axes.items()) == [("t", 2), ("z", 3)]
    fits.setval("b.fits", "CTYPE4", value="STOKES")
    assert list(files.load("b.fits").axes.items()) == [("c", 2), ("z", 3)]


def test_compressed_fits_and_a_new_depth():
    pixels = random_image(8, 9, dtype="u2") * 257
    fits.CompImageHDU(pixels, fits.Header({"OBJECT": "M 31"})).writeto("a.fits")
    assert not convert("a.fits", "b.fits", depth="8")
    np.testing.assert_array_equal(decoded("b.fits"), (pixels // 257).astype("u1"), strict=True)
    assert fits.getval("b.fits", "OBJECT", 1) == "M 31"


def test_raw_is_developed_and_never_taken_for_its_thumbnail():
    mosaic = np.tile([[8000, 16000], [16000, 4000]], (16, 24))
    Path("a.tif").write_bytes(by_hand.dng(mosaic, orientation=6))
    assert not files.format_of_file("a.tif").writable
    convert("a.tif", "b.tif")
    pixels = tifffile.imread("b.tif")
    assert (pixels.shape, pixels.dtype) == ((48, 32, 3), np.uint16)
    assert np.ptp(pixels[20, 16]) < pixels[20, 16, 0] / 100
    exif = Image.open("b.tif").getexif()
    assert (exif.get(274, 1), exif.get_ifd(34665)[34855]) == (1, 800)
    with pytest.raises(ungrain.UsageError, match="cannot write"):
        ungrain.write("b.dng", pixels)


def sample(extension):
    name = f"a.{extension}"
    if extension == "dng":
        Path(name).write_bytes(by_hand.dng(random_image(64, 72)))
    else:
        with warnings.catch_warnings(action="ignore"):
            ungrain.write(name, PIXELS)
    return Path(name)


CLAIMS = {
    "avif": (b"ispe", 8, ">II"),
    "heic": (b"ispe", 8, ">II"),
    "jp2": (b"\xff\x4f\xff\x51", 8, ">II"),
    "j2k": (b"\xff\x4f\xff\x51", 8, ">II"),
    "gif": (b"GIF", 6, "<HH"),
    "exr": (b"dataWindow", 29, "<II"),
}


@pytest.mark.parametrize("extension", [*CLAIMS, "jxl", "fits", "dng"])
def test_a_cut_or_oversized_file_is_refused_in_one_line(extension, capfd):
    path = sample(extension)
    data = path.read_bytes()
    with pytest.raises(ungrain.FileError, match="72×64 is over the limit"):
        ungrain.read(path, max_pixels=999)
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(ungrain.FileError, match="cut short"):
        ungrain.read(path)
    if extension in CLAIMS:
        mark, skip, layout = CLAIMS[extension]
        at, claim = data.index(mark) + skip, struct.pack(layout, 60000, 60000)
        data = data[:at] + claim + data[at + len(claim) :]
    elif extension == "fits":
        data = data.replace(b"    72", b" 60000", 1).replace(b"    64", b" 60000", 1)
    elif extension == "dng":
        data = by_hand.dng(random_image(64, 72), claimed=(60000, 60000))
    else:
        # A square of 60000, in 18 bits, and then all the defaults.
        data = b"\xff\n" + (2 << 1 | 59999 << 3 | 1 << 21 | 3 << 24).to_bytes(64, "little")
    path.write_bytes(data)
    with pytest.raises(ungrain.FileError, match="--max-pixels"):
        ungrain.read(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("extension", "module", "extra"),
    [
        ("heic", "pillow_heif", "heif"),
        ("fits", "astropy.io.fits", "fits"),
        ("exr", "OpenEXR", "exr"),
        ("dng", "rawpy", "raw"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(extension, module, extra, monkeypatch):
    path = sample(extension)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ungrain.FileError, match=rf"^{path}: .*pip install '\.\[{extra}\]'$"):
        ungrain.read(path)


@pytest.mark.parametrize(
    ("head", "named"),
    [
        (b"\0\0\0\x18ftypmp42", "video.*ffmpeg -i 'my file'"),
        (b"\x1aE\xdf\xa3", "video"),
        (b"%PDF-1.7", "PDF.*pdfimages"),
        (b'<?xml version="1.0"?>\n<svg width="1">', "SVG.*rsvg-convert"),
        ("P2 1 1 1 1".encode("utf-16"), "UTF-16"),
    ],
)
def test_other_files_are_refused_by_name(head, named):
    Path("my file").write_bytes(head + bytes(99))
    with pytest.raises(ungrain.FileError, match=named):
        ungrain.read("my file")


@pytest.mark.parametrize("work", ["list(ungrain.files.FORMATS)", "ungrain.__main__.main()"])
def test_no_library_is_imported_before_it_is_needed(work):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    code += f"import ungrain.files, ungrain.__main__; {work}"
    arguments = ["denoise", SAMPLES / "camera.pgm", "-o", "b.pgm", "-f", "median"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, check=True)
    heavy = {"PIL", "imagecodecs", "tifffile", "astropy", "OpenEXR", "rawpy", "pillow_heif"}
    assert heavy & set(done.stdout.decode().split()) == set()


def test_more_plays_than_a_png_can_count_are_for_ever():
    frames = [Image.fromarray(np.full((16, 16, 3), level, np.uint8)) for level in (40, 200)]
    frames[0].save("a.png", save_all=True, append_images=frames[1:], duration=100, loop=2**32 - 1)
    ungrain.write("b.avif", ungrain.read("a.png"))
    ungrain.write("c.png", ungrain.read("b.avif"))
    assert Image.open("c.png").info["loop"] == 0


@pytest.mark.parametrize("shape", [(24, 32), (9, 700, 3), (601, 13, 4)])
@pytest.mark.parametrize("maxval", [255, 1023, 16383, 65535])
def test_jpeg_xl_works_where_libjxl_cannot_be_called(shape, maxval, monkeypatch):
    from ungrain.files.jpegxl import libjxl

    pixels = random_image(*shape, top=maxval, dtype=np.min_scalar_type(maxval))
    page = Page.of(pixels, maxval=None if maxval in (255, 65535) else maxval)
    files.save("theirs.jxl", [page], files.FORMATS["jxl"], files.WriteOptions())
    with monkeypatch.context() as patch:
        patch.setattr(libjxl, "is_reachable", lambda: False)
        assert "colour profile" in convert("theirs.jxl", "ours.jxl", "box:size=1")
        with pytest.raises(ungrain.FileError, match=f"{shape[1]}×{shape[0]} is over the limit"):
            ungrain.read("ours.jxl", max_pixels=99)
    np.testing.assert_array_equal(result := ungrain.read("ours.jxl"), pixels)
    assert result.maxval == maxval
