"""Every format and colour model: we read back what we write, and another program accepts it."""

import itertools
import subprocess
from dataclasses import replace
from pathlib import Path

import by_hand
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
from scipy import ndimage
from support import is_installed

from ungrain import files
from ungrain.image.page import Metadata, Page, Resolution

CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4, "bands": 5}
FORMS = [
    pytest.param(format, model, alpha, dtype, id=f"{format.name}-{model}{'-alpha' * alpha}-{dtype}")
    for format in files.FORMATS.values()
    # A DNG needs a sensor, and a store has each colour as a page. They have their own tests.
    if format.writable and format.name not in ("dng", "zarr")
    for model, alpha, dtype in itertools.product(format.models, (False, True), ("u1", "u2", "f4"))
    if (model in format.alpha or not alpha)
    # An array's shape is all that says what its channels are.
    and (format.name != "npy" or model in ("grey", "rgb"))
]
MAGICK, NETPBM = "identify -regard-warnings -verbose {}", "pamvalidate"
JUDGES = {
    **dict.fromkeys(("pnm", "pbm", "pgm", "ppm", "pam"), NETPBM),
    **dict.fromkeys(("pfm", "bmp", "gif"), MAGICK),
    **dict.fromkeys(("jp2", "j2k"), "opj_decompress -i {} -o out.pgx"),
    "png": "pngcheck {}",
    "jpeg": "djpeg -strict -outfile out.ppm {}",
    "tiff": "tiffcp {} out.tif",
    "webp": "webpinfo -diag {}",
    "avif": "avifdec {} out.png",
    "heif": "heif-convert {} out.png",
    "jxl": "djxl {} out.npy",
    "exr": "exrmaketiled {} out.exr",
    "fits": "fitsverify -q {}",
    "y4m": "ffmpeg -v error -xerror -i {} -f null -",
}
LIBRARIES = {
    "npy": np.load,
    "dicom": lambda name: pydicom.dcmread(name).pixel_array,
    "nifti": lambda name: np.asarray(nibabel.load(name).dataobj),
    "mrc": mrcfile.read,
}


def picture(model, alpha, dtype, seed=0):
    """Smooth, of an odd size, and with few enough colours for a GIF."""
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=(35, 41, 1)), (4, 4, 0))
    tone = np.rint(200 * (field - field.min()) / np.ptp(field))
    samples = np.rint(tone * np.linspace(1, 0.5, CHANNELS[model]) + 20)
    if alpha:
        samples = np.dstack([samples, np.where(np.indices(tone.shape)[1] > 9, 255, 0)])
    samples = samples * {"u1": 1, "u2": 257, "f4": 1 / 255}[dtype]
    return Page.of(samples.astype(dtype), model=model, alpha=alpha)


def written(format, pages, **options):
    name = f"a{format.extensions[0]}"
    return name, "".join(files.save(name, pages, format, files.WriteOptions(**options)))


def shown(page):
    """From 0 to 1, over black, with grey as RGB."""
    straight = not page.metadata.layout.get("premultiplied")
    page = page.as_rgb() if page.model == "grey" else page
    colours, alpha = np.split(page.raster.whole() / page.depth.limits[1], [page.colours], axis=2)
    return np.dstack([colours * alpha if page.alpha and straight else colours, alpha])


@pytest.mark.parametrize(("format", "model", "alpha", "dtype"), FORMS)
def test_what_is_written_is_read_back_as_the_same_picture(format, model, alpha, dtype):
    pages = [
        picture(model, alpha, dtype, seed) for seed in range(3 if format.pages == "many" else 1)
    ]
    if (format.name, dtype) == ("mrc", "u1"):
        pytest.skip("MRC widens bytes and keeps their values, not their brightness")
    for count in {1, len(pages)}:
        name, _ = written(format, pages[:count])
        for before, after in zip(pages[:count], files.load(name), strict=True):
            assert after.alpha == alpha
            assert after.model == model or (model, alpha, format.name) == ("grey", True, "heif")
            step = 0.02 if format.name == "jpeg" else 0.501 / after.depth.limits[1]
            step *= 4 if (format.name, model) == ("y4m", "rgb") else 1  # Rounded as YCbCr too.
            assert np.abs(shown(after) - shown(before)).max() <= (
                1e-6 if after.depth.is_float else step
            )


@pytest.mark.parametrize("quality", [None, 80])
@pytest.mark.parametrize(("format", "model", "alpha", "dtype"), FORMS)
def test_another_program_accepts_what_is_written(format, model, alpha, dtype, quality):
    if library := LIBRARIES.get(format.name):
        assert {35, 41} <= {*library(written(format, [picture(model, alpha, dtype)])[0]).shape}
        return
    if not is_installed(program := JUDGES[format.name].split()[0]):
        pytest.skip(f"not installed: {program}")
    notes = Metadata(
        icc=by_hand.PROFILE if model == "rgb" else None,
        exif=by_hand.exif({271: b"Pinhole\0"}),
        xmp=by_hand.XMP,
        resolution=Resolution(300, 300, "inch"),
    )
    name, _ = written(
        format, [replace(picture(model, alpha, dtype), metadata=notes)], quality=quality
    )
    command = JUDGES[format.name].format(name).split()
    done = subprocess.run(command, input=Path(name).read_bytes(), capture_output=True)
    assert done.returncode == 0, (done.stdout[-300:], done.stderr[-300:])
