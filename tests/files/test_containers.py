"""PNG, WebP, BMP, GIF, Netpbm and .npy: each part of the file is kept or named."""

import struct
from pathlib import Path

import by_hand
import numpy as np
import png
import pytest
from PIL import Image, ImageSequence
from support import convert, random_image

import ungrain

GREY = random_image(6, 7)
DATA = (b"IDAT", by_hand.deflated(GREY))
RED, BLUE, CLEAR = [255, 0, 0, 255], [0, 0, 255, 128], [0, 0, 0, 0]


def flat(colour, side, dtype="u1"):
    return np.full((side, side, 4), colour, dtype) * np.array(np.iinfo(dtype).max // 255, dtype)


def frames_of(name, mode="RGBA"):
    frames = ImageSequence.Iterator(Image.open(name))
    return [(np.asarray(frame.convert(mode)).tolist(), frame.info["duration"]) for frame in frames]


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(("disposal", "after"), [(0, [127, 0, 128, 255]), (1, CLEAR), (2, RED)])
def test_apng_blends_and_disposes(dtype, disposal, after):
    frames = [(RED, 2, 0, 0, 0), (BLUE, 1, 1, disposal, 1), (BLUE, 1, 0, 0, 0)]
    made = [(flat(colour, side, dtype), at, at, *ways) for colour, side, at, *ways in frames]
    Path("a.png").write_bytes(by_hand.apng(made))
    assert not convert("a.png", "b.png")
    shown = ungrain.read("b.png") / (np.iinfo(dtype).max // 255)
    np.testing.assert_allclose(shown[:, 1, 1], [RED, [127, 0, 128, 255], after], atol=0.6)
    np.testing.assert_array_equal(shown[:, 0, 0], [RED, RED, BLUE])
    assert (Image.open("b.png").info["duration"], Image.open("b.png").info["loop"]) == (
        1000 / 30,
        3,
    )


def test_a_still_picture_stays_out_of_the_animation():
    frames = [(flat(colour, 2), 0, 0, 0, 0) for colour in (RED, BLUE)]
    Path("a.png").write_bytes(by_hand.apng(frames, still=flat([9, 9, 9, 255], 2)))
    assert not convert("a.png", "b.png")
    result = Image.open("b.png")
    assert (result.default_image, result.n_frames, result.getpixel((0, 0))[0]) == (True, 3, 9)
    assert "still picture" in convert("a.png", "b.webp")
    assert [pixels[0][0] for pixels, _ in frames_of("b.webp")] == [RED, BLUE]


def test_an_animation_that_lacks_frames_is_cut_short():
    data = by_hand.apng([(flat(RED, 2), 0, 0, 0, 0)] * 3)
    Path("a.png").write_bytes(data[: data.rindex(b"fcTL") - 4])
    with pytest.raises(ungrain.FileError, match="cut short"):
        ungrain.read("a.png")


def test_only_chunks_that_are_safe_to_copy_are_copied():
    kept = [(b"noTe", b"a note"), (b"cICP", b"\x09\x10\0\1"), (b"pCAL", b"K\0")]
    Path("a.png").write_bytes(by_hand.png(7, 6, 8, 0, *kept, (b"suMS", b"old"), DATA))
    assert "suMS" in convert("a.png", "b.png", "median")
    assert set(list(png.Reader("b.png").chunks())[1:-2]) == set(kept)
    assert "colour space" in convert("a.png", "b.tif")
    assert "pCAL" in convert("a.png", "c.png", depth="16")


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda data: data.replace(b"Owl", b"Elk"), "damaged tEXt"),
        (lambda data: data + b"PK an archive", "13 stray bytes"),
        (lambda data: data[:-12], ""),
    ],
)
def test_damage_beside_a_pngs_pixels_costs_a_warning(damage, named):
    Path("a.png").write_bytes(damage(by_hand.png(7, 6, 8, 0, (b"tEXt", b"Title\0Owl"), DATA)))
    assert named in convert("a.png", "b.png")
    np.testing.assert_array_equal(Image.open("b.png"), GREY)


def test_damage_within_a_pngs_pixels_is_refused():
    palette = (b"PLTE", b"Owl" * 256)
    Path("a.png").write_bytes(by_hand.png(7, 6, 8, 3, palette, DATA).replace(b"Owl", b"Elk", 1))
    with pytest.raises(ungrain.FileError, match="checksum"):
        ungrain.read("a.png")


@pytest.mark.parametrize("name", ["b.webp", "b.gif", "b.png"])
def test_frames_that_become_equal_stay_apart(name):
    frames = np.full((2, 9, 9, 3), 100, "u1")
    frames[1, 4, 4] = 255
    first, second = map(Image.fromarray, frames)
    options = {"duration": [50, 70], "lossless": True, "loop": 4, "background": (1, 2, 3, 255)}
    first.save("a.webp", save_all=True, append_images=[second], **options)
    assert ("background" in convert("a.webp", name, "median")) == (name != "b.webp")
    assert frames_of(name, "RGB") == [(frames[0].tolist(), 50), (frames[0].tolist(), 70)]
    # GIF counts the repeats, and the others the plays.
    assert Image.open(name).info["loop"] == 4 - (name == "b.gif")
    assert name != "b.webp" or Image.open(name).info["background"] == (1, 2, 3, 255)


@pytest.mark.parametrize("quality", [None, 90])
def test_webp_keeps_alpha_and_unknown_chunks(quality):
    pixels = random_image(5, 6, 4)
    body = (
        by_hand.encoded(pixels, "WEBP", lossless=True, xmp=by_hand.XMP)[8:] + b"NOTE\3\0\0\0owl\0"
    )
    Path("a.webp").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body + b"more")
    assert convert("a.webp", "b.webp", quality=quality).endswith(
        ": 4 stray bytes after the picture"
    )
    assert Path("b.webp").read_bytes().endswith(b"NOTE\3\0\0\0owl\0")
    np.testing.assert_array_equal(np.asarray(Image.open("b.webp"))[..., 3], pixels[..., 3])
    assert "NOTE" in convert("a.webp", "b.png")


@pytest.mark.parametrize(
    ("word", "masks", "pixel", "maxval"),
    [
        (np.uint16(0x1F5A), (0xF00, 0xF0, 0xF, 0xF000), [255, 85, 170, 17], 255),
        (np.uint16(0x07FF), (0x1F, 0x7E0, 0xF800, 0), [255, 255, 0], 255),
        (
            np.uint32(1 << 30 | 1000 << 20 | 513),
            (1023 << 20, 1023 << 10, 1023, 3 << 30),
            [1000, 0, 513, 341],
            1023,
        ),
    ],
)
def test_bmp_bit_fields(word, masks, pixel, maxval):
    Path("a.bmp").write_bytes(by_hand.bmp(np.array([[word] * 3, [word * 0] * 3]), masks))
    image = ungrain.read("a.bmp")
    assert (image[0].tolist(), image[1].any(), image.maxval) == ([pixel] * 3, False, maxval)


@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 3), (5, 7, 4)])
def test_bmp_keeps_samples_resolution_and_profile(shape):
    Image.fromarray(pixels := random_image(*shape)).save(
        "a.png", icc_profile=by_hand.PROFILE, dpi=(300, 150)
    )
    assert not convert("a.png", "b.bmp") + convert("b.bmp", "c.png")
    for name in ("b.bmp", "c.png"):
        np.testing.assert_array_equal(Image.open(name), pixels)
        assert Image.open(name).info["dpi"] == pytest.approx((300, 150), abs=0.02)
    assert Image.open("c.png").info["icc_profile"] == by_hand.PROFILE


def test_gif_keeps_transparency_and_notes_and_names_what_it_cannot():
    frames = random_image(2, 9, 9, 4, top=3) * 85
    frames[..., 3] = frames[..., 3] // 170 * 255
    frames *= frames[..., 3:] > 0
    notes = {"icc_profile": by_hand.PROFILE, "xmp": by_hand.XMP, "lossless": True, "duration": 20}
    first, second = map(Image.fromarray, frames)
    first.save("a.webp", save_all=True, append_images=[second], **notes)
    assert not convert("a.webp", "b.gif") + convert("b.gif", "c.png")
    for name in ("b.gif", "c.png"):
        shown = np.array([pixels for pixels, _ in frames_of(name)])
        np.testing.assert_array_equal(shown * (shown[..., 3:] > 0), frames)
    info = Image.open("c.png").info
    assert (info["icc_profile"], info["xmp"]) == (by_hand.PROFILE, by_hand.XMP)
    ramp = np.dstack([*np.mgrid[:256:4, :256:4], np.full((64, 64, 2), 200)]).astype("u1")
    np.save("d.npy", ramp)
    assert convert("d.npy", "d.gif").endswith("partial transparency, all but 255 colours")
    assert np.abs(np.asarray(Image.open("d.gif").convert("RGB"), int) - ramp[..., :3]).max() < 24


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"P2 2 1 9 1 2 3", "1 samples more"),
        (b"P1 2 1 0 101", "2 samples more"),
        (b"\xef\xbb\xbfP2 2 1 9 1 2", ""),
        (b"P2 #" + b"long " * 999 + b"\n2 1 9 1" + b" " * 9999 + b"2", ""),
    ],
    ids=["surplus", "surplus bits", "byte-order mark", "long gaps"],
)
def test_plain_netpbm_that_an_editor_has_touched(data, named):
    Path("a.pnm").write_bytes(data)
    warning = convert("a.pnm", "b.pnm")
    assert (named in warning, bool(warning)) == (True, bool(named))
    assert ungrain.read("b.pnm").tolist() in ([[1, 2]], [[1, 0]])


def test_npy_takes_the_shape_of_what_is_written_and_names_a_second_array():
    with open("a.npy", "wb") as file:
        np.save(file, GREY)
        np.save(file, GREY)
    with pytest.warns(ungrain.UngrainWarning, match="stray bytes"):
        ungrain.write("b.npy", ungrain.read("a.npy").T)
    np.testing.assert_array_equal(np.load("b.npy"), GREY.T)


@pytest.mark.parametrize(
    "option", [{"quality": 0}, {"quality": "9"}, {"quality": 9.5}, {"compression": 10}]
)
def test_write_checks_its_options(option):
    with pytest.raises(ungrain.UsageError, match="whole number from"):
        ungrain.write("a.png", GREY, **option)
