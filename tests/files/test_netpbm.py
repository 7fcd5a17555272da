import contextlib
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import png
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLES, mutations, needs, random_image

import ungrain


def read(data):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.pnm").write_bytes(data)
        return ungrain.read(Path(folder, "a.pnm"))


def shell(command):
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", command], capture_output=True, check=True
    ).stdout


@pytest.mark.parametrize("first", [10, 13, 32, 35, 80])
@pytest.mark.parametrize(
    "header",
    [
        b"P5\n2 2\n255\n",
        b"P5 2 2 255 ",
        b"P5\t2\t2\t255\t",
        b"P5\r\n2 2\r\n255\r\n",
        b"P5\r2 2\r255\r",
        b"P5#a\n# b 9\n2#c\n 2 # d\n\n255\n",
        b"P5 2 2 255#a comment\n",
        b"P7\nWIDTH 2\n# WIDTH 9\nHEIGHT 2\nDEPTH 1\nMAXVAL 255\nTUPLTYPE GRAYSCALE\nENDHDR\n",
        b"P7\r\nWIDTH 2\r\nHEIGHT 2\r\nDEPTH 1\r\nMAXVAL 255\r\nENDHDR\r\n",
    ],
)
def test_every_header_gives_the_same_pixels(header, first):
    for last in (4, 10):
        picture = header + bytes([first, 2, 3, last])
        assert read(picture).tolist() == [[first, 2], [3, last]]
        assert read(picture * 2).tolist() == [[[first, 2], [3, last]]] * 2


@pytest.mark.parametrize(
    ("data", "pixels"),
    [
        (b"P1\n3 1\n101", [[0, 1, 0]]),
        (b"P1 3 1 1 # no\n0 1\n", [[0, 1, 0]]),
        (b"P4 3 1\n\xa0", [[0, 1, 0]]),
        (b"P2\r\n2 1\r\n999\r\n7 #8\r\n998", [[7, 998]]),
        (b"P3 1 1 65535 1000 30001 65534\n", [[[1000, 30001, 65534]]]),
        (b"P2 1 1 9 3\nP5 1 1 9\n\x04\n", [[[3]], [[4]]]),
        (b"Pf\n1 2\n1.0\n\x3f\x80\0\0\xbf\0\0\0", [[-0.5], [1]]),
    ],
)
def test_plain_bitmap_and_float(data, pixels):
    assert read(data).tolist() == pixels


def test_maxval_is_kept_or_rescaled_exactly(cli):
    twelve = b"P5\n3 3\n4095\n" + (1000).to_bytes(2) * 9
    assert cli("denoise", "-", "-o", "-", "-f", "rational", stdin=twelve).stdout == twelve
    done = cli("denoise", "-", "-o", "a.png", "-f", "none", stdin=b"P2 4 1 11 0 3 7 11\n")
    assert [list(row) for row in png.Reader("a.png").read()[2]] == [[0, 70, 162, 255]]
    assert not done.err


def test_each_picture_of_a_stream_is_filtered_and_kept(cli):
    first, second = b"P5\n3 1\n255\n", b"P6\n1 1\n9\n\1\2\3"
    done = cli(
        "denoise", "-", "-o", "-", "-f", "median:shape=row", stdin=first + b"\1\x09\1" + second
    )
    assert done.stdout == first + b"\x09\1\x09" + second


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"P5 4 4 255\n12345678", "cut short"),
        (b"P2 2 2 255\n1 2 3", "cut short"),
        (b"P5 30000 30000 255\n1", "cut short"),
        (b"P5 99999 99999 255\n1", "--max-pixels"),
        (b"P5 1 1 70000\n11", "maxval"),
        (b"P2 1 1 9 10\n", "over its maxval"),
        (b"P5 0 1 255\n", "no picture"),
        (b"P5 -1 1 255\n1", "where a number belongs"),
    ],
)
def test_bad_files_are_refused(data, cause):
    with pytest.raises(ungrain.FileError, match=cause):
        read(data)


@given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.sampled_from([1, 3]),
    st.integers(2, 65535),
    st.booleans(),
)
def test_round_trip(height, width, channels, maxval, plain):
    pixels = random_image(
        height, width, channels, top=maxval, dtype=">u2" if maxval > 255 else "u1"
    )
    header = f"\n{width} {height}\n{maxval}\n".encode()
    raw = (b"P5" if channels == 1 else b"P6") + header + pixels.tobytes()
    text = (b"P2" if channels == 1 else b"P3") + header + " ".join(map(str, pixels.flat)).encode()
    with tempfile.TemporaryDirectory() as folder:
        ungrain.write(Path(folder, "b.pnm"), read(text if plain else raw))
        assert Path(folder, "b.pnm").read_bytes() == raw


SEEDS = [
    b"P1 3 2 101 010\n",
    b"P3\n1 2 #c\n99\n1 2 3 4 5 6\n",
    b"P5 2 1 300\n\0\1\1\2P4 9 1\nab",
    b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 255\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\nab",
    b"Pf\n1 1\n-1.0\nabcd",
]


@given(st.one_of(*map(mutations, SEEDS)))
def test_a_mutated_file_gives_an_image_or_our_error(data):
    with contextlib.suppress(ungrain.FileError):
        assert 0 < read(data).size <= 8 * len(data)


@needs("pngtopam", "pamdepth", "pamtopnm")
@pytest.mark.parametrize(
    "make",
    [
        "cat",
        "pamdepth 4095",
        "pamdepth 65535",
        "ppmtopgm",
        "ppmtopgm | pgmtopbm -threshold",
        "pamtopam",
    ],
)
def test_netpbm_and_ungrain_read_each_other(make):
    source = f"pngtopam {SAMPLES / 'chelsea.png'} 2>/dev/null | {make}"
    expected = shell(f"{source} | pamtopnm -plain")
    assert shell(f"{source} | ungrain denoise - -o - -f none | pamtopnm -plain") == expected
    assert (
        shell(f"{source} | pamtopnm -plain | ungrain denoise - -o - -f none | pamtopnm -plain")
        == expected
    )


@needs("pamtopfm", "pfmtopam")
def test_netpbms_floats():
    camera = SAMPLES / "camera.pgm"
    assert (
        shell(f"pamtopfm {camera} | ungrain denoise - -o - -f none --depth 8 --to pgm")
        == camera.read_bytes()
    )
    assert (
        shell(f"ungrain denoise {camera} -o - -f none --to pfm | pfmtopam | pamtopnm")
        == camera.read_bytes()
    )


@needs("convert", "identify")
@pytest.mark.parametrize(
    ("format", "bits", "channels"),
    [
        ("png", 16, "rgba"),
        ("tiff", 16, "rgba"),
        ("pam", 16, "rgba"),
        ("ppm", 16, "rgb"),
        ("pgm", 8, "gray"),
        ("bmp", 8, "rgba"),
        ("bmp", 8, "rgb"),
        ("webp", 8, "rgb"),
    ],
)
def test_imagemagick_and_ungrain_read_each_other(format, bits, channels):
    count = 1 if channels == "gray" else len(channels)
    pixels = random_image(7, 9, count, top=2**bits - 1, dtype=f"u{bits // 8}")
    pixels.tofile("raw")
    options = f"-depth {bits} -define webp:lossless=true"
    there = f"convert -size 9x7 {options} {channels}:raw {format}:-"
    back = f"convert {format}:- {options} {channels}:-"
    result = shell(f"{there} | ungrain denoise - -o - -f none | {back}")
    np.testing.assert_array_equal(np.frombuffer(result, pixels.dtype), pixels.ravel())
