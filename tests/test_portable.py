"""The real command, in the ways in which systems differ. `.ci/wine` runs these on Windows too."""

import io
import json
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from support import SAMPLES, psnr, random_image

import ungrain
from ungrain import files

NAME = "雪 été ü"


def median(pixels):
    return ndimage.median_filter(pixels, 3, mode="mirror", axes=(0, 1))


@pytest.mark.parametrize("extension", ["png", "pgm", "tif", "npy", "jxl"])
def test_a_file_with_a_foreign_name_is_replaced_in_place(cli, extension):
    ungrain.write(name := f"{NAME}.{extension}", pixels := random_image(9, 11))
    cli("denoise", name, "--in-place", "-f", "median")
    np.testing.assert_array_equal(ungrain.read(name), median(pixels))
    assert os.listdir() == [name]


@pytest.mark.parametrize("kind", ["PPM", "PNG", "TIFF"])
def test_a_pipe_changes_no_line_ending_and_stops_at_no_byte(cli, kind):
    pixels = np.tile(np.uint8([10, 13, 26, 0]).repeat(3), (5, 1))
    Image.fromarray(pixels).save(data := io.BytesIO(), kind)
    done = cli("denoise", "-", "-o", "-", "-f", "median", stdin=data.getvalue())
    np.testing.assert_array_equal(Image.open(io.BytesIO(done.stdout)), pixels)


def test_workers_clean_a_folder_and_the_record_names_its_files(cli):
    for number in range(3):
        ungrain.write(f"{NAME}/{number}.png", random_image(8, 8, seed=number))
    cli("denoise", NAME, "-o", "out/", "-f", "median", "-j", "2", "--export", "r.json")
    rows = json.loads(Path("r.json").read_bytes())["rows"]
    assert len(rows) == 3
    for row in rows:
        np.testing.assert_array_equal(
            ungrain.read(row["output"]), median(ungrain.read(row["input"]))
        )


@pytest.mark.parametrize("format", ["table", "markdown", "csv"])
def test_a_redirected_table_is_utf8_whatever_the_code_page(cli, format):
    ungrain.write(f"{NAME}.png", random_image(16, 16))
    done = cli("estimate", f"{NAME}.png", "--format", format, env={"PYTHONIOENCODING": "cp1252"})
    assert NAME in done.stdout.decode()
    assert b"\r" not in done.stdout


def test_auto_cleans_a_photograph(cli, camera):
    cli("add-noise", SAMPLES / "camera.pgm", "-o", "noisy.png", "-n", "gaussian:sigma=25")
    cli("denoise", "noisy.png", "-o", "clean.png")
    assert (
        psnr(camera, ungrain.read("clean.png"))
        > psnr(camera, median(ungrain.read("noisy.png"))) + 2
    )


@pytest.mark.parametrize("name", "jpeg webp avif jxl jp2 gif bmp y4m".split())  # noqa: SIM905
def test_each_format_that_needs_no_extra_is_written_and_read(name, camera):
    ungrain.write(path := f"a{files.FORMATS[name].extensions[0]}", camera[:64, :64])
    assert psnr(camera[:64, :64], np.atleast_3d(ungrain.read(path))[:, :, 0]) > 40
