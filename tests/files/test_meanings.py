"""Colours and channels keep their meaning, and unusual files that are valid open."""

import io
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import by_hand
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from PIL import GifImagePlugin, Image, ImageCms, ImageOps
from scipy import ndimage
from support import convert, needs, random_image

import ungrain
from ungrain import files
from ungrain.files import isobmff
from ungrain.files.avif import av1
from ungrain.files.jpegxl import libjxl
from ungrain.files.png import chunks


def median(plane):
    return ndimage.median_filter(np.float32(plane), 3, mode="mirror")


def in_srgb(pixels, profile):
    """The first pixel through its profile, by Pillow's colour engine."""
    own, picture = ImageCms.ImageCmsProfile(io.BytesIO(profile)), Image.new("RGB", (1, 1), pixels)
    return ImageCms.profileToProfile(picture, own, ImageCms.createProfile("sRGB")).getpixel((0, 0))


def linear_dng(light, *tags, **options):
    settings = [
        (50706, "B", 4, (1, 7, 0, 0)),
        (50708, "s", 0, "Pinhole"),
        (50728, "2I", 3, (1,) * 6),
    ]
    samples = np.uint16(np.dstack([light] * 3) * 65535)
    tifffile.imwrite(
        "a.dng", samples, photometric=34892, planarconfig=1, extratags=[*settings, *tags], **options
    )


def test_raw_is_developed_with_the_curve_of_srgb():
    linear_dng(np.tile(np.repeat([0.02, 0.18, 0.6, 1], 16), (32, 1)))
    assert ungrain.read("a.dng")[16, 8::16, 1] / 257 == pytest.approx(
        [38.7, 117.6, 203.4, 255], abs=1.5
    )


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_dng_is_cut_to_its_default_crop_and_then_turned(orientation):
    light = random_image(40, 64) / 255
    linear_dng(light)
    whole = np.asarray(ungrain.read("a.dng"))[:, :, 1]
    linear_dng(
        light, (50719, "I", 2, (6, 2)), (50720, "I", 2, (50, 30)), (274, "H", 1, orientation)
    )
    cut = Image.fromarray(whole[2:32, 6:56])
    cut.getexif()[274] = orientation
    np.testing.assert_array_equal(ungrain.read("a.dng")[:, :, 1], ImageOps.exif_transpose(cut))


def test_a_cameras_adobe_rgb_mark_does_not_pass_to_the_developed_picture():
    data = by_hand.dng(random_image(32, 32), settings={40961: (3, [65535]), 40965: {1: b"R03\0"}})
    Path("a.dng").write_bytes(data)
    convert("a.dng", "b.jpg")
    assert Image.open("b.jpg").getexif().get_ifd(34665) == {34855: 800, 36864: b"0231", 40961: 1}


def test_a_dng_of_jpeg_xl_is_refused_for_that_reason():
    linear_dng(np.ones((32, 32)), compression=52546, tile=(32, 32))
    with pytest.raises(ungrain.FileError, match="JPEG XL tiles"):
        ungrain.read("a.dng")


@pytest.mark.parametrize("start", [b"IIII", b"CR\x02"])
def test_a_tiff_whose_samples_spell_a_makers_mark_is_no_raw_file(start):
    Path("a.tif").write_bytes(by_hand.tiff(4, 4, samples := start.ljust(16, b"a"), {}))
    assert ungrain.read("a.tif").tobytes() == samples


@pytest.mark.parametrize("extension", ["png", "tif", "jpg", "jxl", "avif", "jp2"])
@pytest.mark.parametrize(
    "primaries", [None, (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)]
)
def test_linear_light_is_labelled_so(extension, primaries):
    header = {"chromaticities": primaries} if primaries else {}
    OpenEXR.File(header, {"RGB": np.full((16, 16, 3), 0.2, "f4")}).write("a.exr")
    convert("a.exr", name := f"b.{extension}")
    assert in_srgb((51, 51, 51), files.load(name)[0].metadata.icc) == pytest.approx(
        [124] * 3, abs=2
    )
    first = Path(name).read_bytes()
    convert("a.exr", name)
    assert Path(name).read_bytes() == first


def test_an_unlabelled_output_of_linear_light_and_an_exr_of_srgb_are_named():
    OpenEXR.File({}, {"RGB": np.full((8, 8, 3), 0.2, "f4")}).write("a.exr")
    assert "linear" in convert("a.exr", "b.ppm")
    assert "linear" in convert("b.ppm", "c.exr")
    convert("c.exr", "d.png")
    assert "icc_profile" not in Image.open("d.png").info


def test_light_under_zero_alpha_is_filtered():
    pixels = np.float32(random_image(9, 12, 4) + 1.0) * np.float32([1, 1, 1, 0])
    OpenEXR.File({}, {"RGBA": pixels}).write("a.exr")
    convert("a.exr", "b.exr", "median")
    np.testing.assert_array_equal(ungrain.read("b.exr")[:, :, 1], median(pixels[:, :, 1]))
    assert "under zero alpha" in convert("a.exr", "b.png")


def write_with_halved(path, luminance, halved):
    part = OpenEXR.Part({}, {"Y": luminance})
    part.channels.update({name: OpenEXR.Channel(name, x, 2, 2) for name, x in halved.items()})
    OpenEXR.File([part]).write(path)


def test_luminance_and_chroma_are_colour():
    y = np.float16(random_image(8, 12) / 256 + 0.1)
    halved = {"RY": 0.5, "BY": -0.25, "mask": 3}
    write_with_halved("a.exr", y, {n: np.full((4, 6), v, "f2") for n, v in halved.items()})
    rgb = np.asarray(ungrain.read("a.exr"))
    np.testing.assert_allclose(rgb[:, :, ::2], y[:, :, None] * np.array([1.5, 0.75]), rtol=1e-3)
    np.testing.assert_allclose(rgb @ [0.2126, 0.7152, 0.0722], y, rtol=1e-3)
    assert not convert("a.exr", "b.exr", "median")
    result = OpenEXR.File("b.exr", separate_channels=True).channels()
    np.testing.assert_array_equal(result["Y"].pixels, median(y))
    for name, value in halved.items():
        np.testing.assert_array_equal(result[name].pixels, np.full((4, 6), value))


def test_chroma_keeps_its_place():
    chroma = np.float16(random_image(4, 6) / 256)
    write_with_halved("a.exr", np.ones((8, 12), "f2"), dict.fromkeys(("RY", "BY"), chroma))
    np.testing.assert_array_equal(ungrain.read("a.exr")[::2, ::2, 0], np.float32(chroma) + 1)
    convert("a.exr", "b.exr")
    np.testing.assert_allclose(OpenEXR.File("b.exr").channels()["RY"].pixels, chroma, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("string", b"Z\xfcrich"),
        ("stringvector", b"\1\0\0\0\xe9"),
        ("stringvector", b""),
        ("floatvector", b""),
    ],
)
@pytest.mark.parametrize("parts", [1, 2])
def test_exr_attributes_that_are_not_utf8_or_are_empty_are_kept(kind, value, parts):
    unknown = OpenEXR.OpaqueAttribute(value, "x" * len(kind))
    OpenEXR.File(
        [
            OpenEXR.Part({"note": unknown}, {"Y": np.ones((4, 4), "f2")}, f"p{i}")
            for i in range(parts)
        ]
    ).write("a.exr")
    Path("a.exr").write_bytes(Path("a.exr").read_bytes().replace(b"x" * len(kind), kind.encode()))
    assert not convert("a.exr", "b.exr", "box")
    attribute = b"note\0%b\0%b%b" % (kind.encode(), struct.pack("<i", len(value)), value)
    assert Path("b.exr").read_bytes().count(attribute) == parts


def test_exr_names_that_are_not_utf8_cost_only_their_accents():
    OpenEXR.File({"cafe": 1}, dict.fromkeys(("Y", "tete.Z"), np.ones((4, 4), "f2"))).write("a.exr")
    data = Path("a.exr").read_bytes().replace(b"cafe", b"caf\xe9").replace(b"tete", b"t\xeate")
    Path("a.exr").write_bytes(data)
    assert "accents" in convert("a.exr", "b.exr")


@pytest.mark.parametrize("name", ["ZSTD", "HTJ2K32", "HTJ2K256"])
def test_exrs_newer_compressions_are_kept_and_an_unknown_one_is_named(name):
    method = getattr(OpenEXR, f"{name}_COMPRESSION")
    OpenEXR.File({"compression": method}, {"Y": np.float16(random_image(9, 9))}).write("a.exr")
    convert("a.exr", "b.exr", "median")
    assert OpenEXR.File("b.exr").header()["compression"] == method
    head = b"compression\0\1\0\0\0"
    Path("a.exr").write_bytes(
        Path("a.exr").read_bytes().replace(head + bytes([int(method)]), head + b"c")
    )
    with pytest.raises(ungrain.FileError, match="compression 99, which needs a newer OpenEXR"):
        ungrain.read("a.exr")


def test_three_unnamed_planes_of_fits_are_colour_and_named_ones_are_not():
    fits.writeto("a.fits", planes := random_image(3, 8, 9))
    np.testing.assert_array_equal(ungrain.read("a.fits"), planes.transpose(1, 2, 0))
    convert("a.fits", "b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits"), planes)
    fits.setval("a.fits", "CTYPE3", value="FREQ")
    assert len(files.load("a.fits")) == 3


@needs("fpack", "fitsverify")
@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
@pytest.mark.parametrize("place", [0, 1])
def test_the_output_of_a_packed_fits_file_is_legal(dtype, place):
    image = (fits.ImageHDU if place else fits.PrimaryHDU)(random_image(16, 20, dtype=dtype))
    fits.HDUList([fits.PrimaryHDU()] * place + [image]).writeto("a.fits", checksum=True)
    subprocess.run(["fpack", "a.fits"], check=True)
    convert("a.fits.fz", "b.fits", "median")
    subprocess.run(["fitsverify", "-q", "b.fits"], check=True)
    np.testing.assert_array_equal(fits.getdata("b.fits"), median(fits.getdata("a.fits.fz")))


@pytest.mark.parametrize(("bands", "space"), [(2, 17), (4, 16), (4, 17)])
def test_a_jp2_has_no_alpha_unless_it_says_so(bands, space):
    pixels = random_image(9, 12, bands)
    stream = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", reversible=True, planar=False)
    header = [
        (b"ihdr", struct.pack(">IIHBB2x", 9, 12, bands, 7, 7)),
        (b"colr", struct.pack(">B2xI", 1, space)),
    ]
    opening = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 ")]
    Path("a.jp2").write_bytes(
        isobmff.packed([*opening, (b"jp2h", isobmff.packed(header)), (b"jp2c", stream)])
    )
    assert not convert("a.jp2", "b.jp2", "median")
    [page] = files.load("b.jp2")
    assert (page.alpha, page.colours) == (False, bands)
    np.testing.assert_array_equal(page.raster.whole()[:, :, -1], median(pixels[:, :, -1]))
    assert header[1][1] in Path("b.jp2").read_bytes()


@pytest.mark.parametrize("extension", ["avif", "heic", "jxl", "jp2", "j2k", "webp"])
def test_a_quality_keeps_alpha_or_says_that_it_does_not(extension):
    ungrain.write("a.png", pixels := random_image(32, 48, 4))
    warning = convert("a.png", f"b.{extension}", quality=50)
    assert ("alpha" in warning) != np.array_equal(
        ungrain.read(f"b.{extension}")[:, :, 3], pixels[:, :, 3]
    )


@pytest.mark.parametrize("quality", [60, 100])
@pytest.mark.parametrize(("dtype", "bits"), [("u1", 8), ("u2", 10)])
def test_a_quality_gives_what_phones_decode(quality, dtype, bits):
    ungrain.write("a.png", random_image(64, 64, 3, dtype=dtype))
    convert("a.png", "b.avif", quality=quality)
    profile, flags = Path("b.avif").read_bytes().partition(b"av1C")[2][1:3]
    assert (profile >> 5, flags & 0x7C) == (0, 0x0C | 0x40 * (bits == 10))
    convert("a.png", "b.heic", quality=quality)
    info = pillow_heif.open_heif("b.heic").info
    assert (info["chroma"], info["bit_depth"]) == (420, bits)


@pytest.mark.parametrize(
    ("shape", "bits"), [((16, 16, 3), 8), ((16, 16, 1), 10), ((3, 16, 16, 3), 12)]
)
def test_an_av1_stream_names_its_colour_space(shape, bits):
    pixels = random_image(*shape, dtype="u1" if bits == 8 else "u2")
    data = imagecodecs.avif_encode(
        pixels, 80, bitspersample=bits, primaries=9, transfer=18, speed=10
    )
    assert av1.colour_numbers(data.partition(b"mdat")[2]) == (9, 18)
    if len(shape) == 3:
        Path("a.avif").write_bytes(data.replace(b"colrnclx", b"freenclx"))
        convert("a.avif", "b.jxl")
        assert b"cicp\0\0\0\0\x09\x12" in files.load("b.jxl")[0].metadata.icc or shape[2] == 1


@pytest.mark.parametrize("orientation", [1, 3])
def test_a_stale_orientation_in_xmp_turns_no_heif(orientation):
    exif = b"Exif\0\0" + by_hand.exif({274: (3, [orientation])})
    Image.new("RGB", (48, 32)).save("a.jpg", exif=exif, xmp=b'<a tiff:Orientation="8"/>')
    convert("a.jpg", "b.heic")
    assert pillow_heif.open_heif("b.heic").size == (48, 32)


@needs("convert")
@pytest.mark.parametrize("seed", range(8))
def test_a_gifs_frames_are_those_that_imagemagick_shows(seed):
    rng, ramp = np.random.default_rng(seed), np.arange(256, dtype="u1").repeat(3)
    data = b"GIF89a" + struct.pack("<HHB2x", 12, 10, 0xF7) + ramp.tobytes()
    for index in range(4):
        shape, corner = ((6, 7), rng.integers(4, size=2).tolist()) if index else ((10, 12), (0, 0))
        frame = Image.fromarray(rng.integers(4, size=shape, dtype="u1") * 60, "P")
        frame.putpalette(rng.bytes(768))
        options = {
            "include_color_table": index and rng.random() < 0.6,
            "disposal": int(rng.integers(1, 4)),
        }
        # ImageMagick clears to black, not as browsers do, until some colour is transparent.
        options |= {"transparency": 60 if index else 1} if not index or rng.random() < 0.6 else {}
        data += b"".join(GifImagePlugin.getdata(frame, corner, **options))
    Path("a.gif").write_bytes(data + b";")
    command = ["convert", "a.gif", "-coalesce", "-depth", "8", "rgba:-"]
    theirs = np.frombuffer(subprocess.run(command, capture_output=True).stdout, "u1").reshape(
        4, 10, 12, 4
    )
    ours = np.array(
        [np.asarray(Image.fromarray(frame).convert("RGBA")) for frame in ungrain.read("a.gif")]
    )
    np.testing.assert_array_equal(*(x * (x[..., 3:] > 0) for x in (ours, theirs)))


def test_thousands_of_damaged_pngs_cost_no_reference_and_no_memory():
    header = chunks.packed(b"IHDR", struct.pack(">IIBB3x", 100, 100, 8, 0))
    body = chunks.packed(b"IDAT", b"not deflated, but long enough")
    Path("a.png").write_bytes(chunks.SIGNATURE + header + body + chunks.packed(b"IEND", b""))
    code = """if True:
        import contextlib, sys, tracemalloc, ungrain
        def read(count):
            for _ in range(count):
                with contextlib.suppress(ungrain.FileError):
                    ungrain.read("a.png")
            return sys.getrefcount(None), tracemalloc.get_traced_memory()[0]
        read(10), tracemalloc.start()
        (references, memory), after = read(10), read(2000)
        assert after[0] > references - 500 and after[1] < memory + 2000 * 2000"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_unknown_libjxl_is_refused_by_its_version(monkeypatch):
    ungrain.write("a.jxl", random_image(8, 8))
    monkeypatch.setattr(libjxl, "_library", libjxl._library.__wrapped__)
    monkeypatch.setattr(libjxl, "_found", lambda: SimpleNamespace(JxlDecoderVersion=lambda: 7000))
    with pytest.raises(ungrain.FileError, match=r"needs libjxl 0\.9 .* this is 0\.7;"):
        ungrain.read("a.jxl")
