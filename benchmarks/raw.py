"""Raw files: the gain on a simulated sensor, and the time and memory beside a colour TIFF.

python -m benchmarks.raw IMAGES [PART…]
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
import tifffile
from scipy import ndimage

import ungrain
from benchmarks.tables import THREADS, Rows, load, main, psnr
from benchmarks.timing import UNGRAIN, peak_megabytes, shell
from ungrain.image.raster import Array

BAYER = np.array([[0, 1], [1, 2]])
"""The Bayer colour filter array, with 0 for red, 1 for green and 2 for blue."""
X_TRANS = np.array(
    [list(map("RGB".index, row)) for row in "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG".split()]  # noqa: SIM905
)
BLACK, WHITE, READ_ELECTRONS = 512, 16383, 1.5
"""The sensor's black and white levels in 14-bit counts, and its read noise in electrons."""
BALANCE = np.array([2.0, 1, 1.6])
"""The simulated camera's white-balance gains for red, green and blue."""
FROM_SRGB = np.linalg.inv([[1.66, -0.59, -0.07], [-0.15, 1.5, -0.35], [0.02, -0.5, 1.48]])
"""The matrix from linear sRGB to the simulated camera's white-balanced colours."""
XYZ_TO_SRGB = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]
)


def sensor_light(picture: Array, pattern: Array | None = BAYER) -> Array:
    """Return the noise-free raw samples of an 8-bit sRGB picture, in 14-bit counts above black.

    The result is a mosaic of rows × columns. With no `pattern`, each pixel keeps all three colours.
    """
    linear = ndimage.gaussian_filter((picture / 255) ** 2.2, (0.5, 0.5, 0)) @ FROM_SRGB.T
    light = linear / BALANCE * (WHITE - BLACK)
    if pattern is None:
        return light
    rows, columns = np.indices(light.shape[:2])
    return light[rows, columns, pattern[rows % len(pattern), columns % len(pattern)]]


def exposed(light: Array, electrons: float | None, seed: int = 0) -> Array:
    """Turn the result of `sensor_light` into 14-bit raw samples, with shot and read noise.

    `electrons` is the number that a white pixel collects. If it is None, no noise is added.
    """
    if electrons:
        rng, gain = np.random.default_rng(seed), (WHITE - BLACK) / electrons
        light = gain * rng.normal(rng.poisson(np.maximum(light, 0) / gain), READ_ELECTRONS)
    return np.clip(np.rint(light + BLACK), 0, WHITE).astype(np.uint16)


def write_dng(path: str, samples: Array, pattern: Array | None = BAYER, *tags: Any) -> None:
    """Write raw samples as an uncompressed DNG from the simulated camera.

    `tags` are in the form of tifffile's `extratags`, and replace the camera's tags of the same
    code.
    """

    def fractions(values: Array) -> list[int]:
        return [part for value in values.flat for part in (round(value * 10_000), 10_000)]

    channels = np.atleast_3d(samples).shape[2]
    own: list[Any] = [
        (271, "s", 0, "Pinhole"),
        (272, "s", 0, "One"),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Pinhole One"),
        (50714, "I", channels, [BLACK] * channels),
        (50717, "I", channels, [WHITE] * channels),
    ]
    if pattern is not None or channels == 3:
        own += [
            (50721, "2i", 9, fractions(FROM_SRGB @ XYZ_TO_SRGB / BALANCE[:, None])),
            (50728, "2I", 3, fractions(1 / BALANCE)),
            (50778, "H", 1, 21),
        ]
    if pattern is not None:
        own += [
            (33421, "H", 2, pattern.shape),
            (33422, "B", pattern.size, pattern.ravel().tolist()),
        ]
    tifffile.imwrite(
        path,
        samples,
        photometric="linear_raw" if channels == 3 else "cfa",
        planarconfig="contig" if channels == 3 else None,
        extratags=list({tag[0]: tag for tag in (*own, *tags)}.values()),
        subfiletype=0,
        metadata=None,
    )
    if pattern is None and channels == 1:  # tifffile cannot write a monochrome raw file directly.
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages.first.tags["PhotometricInterpretation"].overwrite(34892)


def developed_by_libraw(path: str | Path) -> Array:
    """Develop a raw file to 8-bit sRGB, with the camera's white balance and no auto-brightness."""
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92))


def quality(images: Path) -> Rows:
    """Tabulate the PSNR of denoising before and after development, on six Kodak crops.

    The reference is the noise-free raw file, developed in the same way.
    """
    pictures = [x[:512, :512] for x in load(images / "kodak")[:6]]
    yield [
        "sensor",
        "electrons at white",
        "not cleaned",
        "developed, then cleaned",
        "cleaned as DNG",
    ]
    for name, pattern in (("Bayer", BAYER), ("X-Trans", X_TRANS)):
        for electrons in 150, 600, 2400:
            scores = []
            for light in (sensor_light(picture, pattern) for picture in pictures):
                write_dng("true.dng", exposed(light, None), pattern)
                write_dng("noisy.dng", exposed(light, electrons), pattern)
                shell(f"{UNGRAIN} noisy.dng -o clean.dng")()
                true, noisy, clean = (
                    developed_by_libraw(f"{x}.dng") for x in ("true", "noisy", "clean")
                )
                scores.append([psnr(true, x) for x in (noisy, ungrain.denoise(noisy), clean)])
            yield [name, f"{electrons:,}", *(f"{mean:.2f}" for mean in np.mean(scores, axis=0))]


def cost(images: Path) -> Rows:
    """Tabulate the time and peak memory to denoise 24 megapixels as a DNG and as a colour TIFF."""
    yield ["24 megapixels", "s", "peak MB"]
    tile = exposed(sensor_light(load(images / "kodak")[0][:500, :500]), None) - float(BLACK)
    write_dng("in.dng", exposed(np.tile(tile, (8, 12)), 600))
    ungrain.write("in.tif", developed_by_libraw("in.dng") * np.uint16(257))
    for name, kind in (("raw to DNG", "dng"), ("16-bit colour TIFF to TIFF", "tif")):
        start = time.perf_counter()
        peak = peak_megabytes(f"{UNGRAIN} in.{kind} -o out.{kind} -j {THREADS}")
        yield [name, f"{time.perf_counter() - start:.1f}", f"{peak:.0f}"]


if __name__ == "__main__":
    main(__doc__, (quality, cost), with_images=True)
