"""Video beside ffmpeg's filters, and the memory of long streams and of a large OME-Zarr store.

python -m benchmarks.streams IMAGES [PART…]
"""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
import zarr

import ungrain
from benchmarks.tables import THREADS, Rows, main, psnr
from benchmarks.timing import UNGRAIN, best_times, peak_megabytes, shell
from ungrain.image.raster import Array

FFMPEG = f"ffmpeg -v error -y -threads {THREADS} -filter_threads {THREADS}"
METHODS = {
    "ungrain -f median": "median",
    "ungrain": "auto",
    "ungrain -f auto:neighbours=auto": "auto:neighbours=auto",
    "ffmpeg median": "median",
    "ffmpeg hqdn3d": "hqdn3d=luma_spatial=30:luma_tmp=30",
    "ffmpeg nlmeans": "nlmeans=s=18",
}
"""The ungrain spec or ffmpeg filter of each method, by its label in the tables.

ffmpeg's strengths are the best of a coarse search on these clips at this noise.
"""


def _command(method: str, source: str) -> str:
    """The command that cleans this y4m file into out.y4m."""
    if method.startswith("ffmpeg"):
        return f"{FFMPEG} -i {source} -vf {METHODS[method]} out.y4m"
    return f"{UNGRAIN} - -o - -f {METHODS[method]} -j {THREADS} < {source} > out.y4m"


def _clip(images: Path, name: str) -> Array:
    return np.asarray(ungrain.read(images / "stacks" / f"{name}.tif"))


def quality(images: Path) -> Rows:
    """Tabulate each method's PSNR on two clips with Gaussian noise of sigma 25."""
    clips = {name: _clip(images, name) for name in ("foliage", "city")}
    yield ["dB at σ 25", *clips]
    for name, clean in clips.items():
        ungrain.write(f"{name}.y4m", ungrain.add_noise(clean, "gaussian:sigma=25"))
    for method in METHODS:
        scores = []
        for name, clean in clips.items():
            shell(_command(method, f"{name}.y4m"))()
            scores.append(psnr(clean, np.asarray(ungrain.read("out.y4m"))))
        yield [method, *(f"{score:.2f}" for score in scores)]


def speed(images: Path) -> Rows:
    """Tabulate each method's time a frame on 720p 4:2:0 video: 300 frames if quick, else 30."""
    yield ["1280×720", "ms a frame"]
    clean = np.tile(_clip(images, "calendar"), (1, 6, 8, 1))[:, :720, :1280]
    there_and_back = np.concatenate([clean, clean[::-1]] * 2)[:30]
    ungrain.write("30.tif", ungrain.add_noise(there_and_back, "gaussian:sigma=15"))
    ungrain.write("444.y4m", ungrain.read("30.tif"))
    shell(f"{FFMPEG} -i 444.y4m -pix_fmt yuv420p 30.y4m")()
    shell(f"{FFMPEG} -stream_loop 9 -i 30.y4m 300.y4m")()
    for method, spec in METHODS.items():
        count = 300 if spec.startswith(("median", "hqdn3d")) else 30
        (taken,) = best_times(shell(_command(method, f"{count}.y4m")), budget=5, turns=1)
        yield [method, f"{1000 * taken / count:.1f}"]
    (taken,) = best_times(shell(f"{UNGRAIN} 30.tif -o out.tif -j {THREADS}"), turns=1)
    yield ["ungrain, as an RGB TIFF stack", f"{1000 * taken / 30:.1f}"]


def length(images: Path) -> Rows:
    """Tabulate the peak memory on piped video of 300 and 3,000 frames, to show whether it grows."""
    yield ["peak MB at 96×96", "300 frames", "3,000 frames"]
    clean = _clip(images, "foliage")[:, :96, :96]
    for count in 300, 3000:
        frames = np.resize(clean, (count, 96, 96))
        ungrain.write(f"{count}.y4m", ungrain.add_noise(frames, "gaussian:sigma=15"))
    for spec in "median", "auto:neighbours=1":
        commands = (
            f"cat {count}.y4m | {UNGRAIN} - -o - -f {spec} > out.y4m" for count in (300, 3000)
        )
        yield [spec, *(f"{peak_megabytes(command):.0f}" for command in commands)]


def store(images: Path) -> Rows:
    """Tabulate the time and peak memory of `median` on a large OME-Zarr store.

    The store holds 4.3 GB of 16-bit samples in three levels, and its chunks each span 64 pages.
    """
    yield ["OME-Zarr, 512×2048×2048", "s", "peak MB"]
    group, chunks = zarr.open_group("in.zarr", mode="w", zarr_format=2), (64, 256, 256)
    shapes = [(512 >> level, 2048 >> level, 2048 >> level) for level in range(3)]
    levels = [
        group.create_array(str(n), shape=x, chunks=chunks, dtype="u2") for n, x in enumerate(shapes)
    ]
    datasets = [{"path": str(level)} for level in range(3)]
    group.attrs["multiscales"] = [{"axes": list("zyx"), "datasets": datasets}]
    chunk = np.random.default_rng(0).poisson(20, chunks).astype("u2")
    for corner in np.ndindex(8, 8, 8):
        levels[0].blocks[corner] = chunk
    start = time.perf_counter()
    peak = peak_megabytes(f"{UNGRAIN} in.zarr -o out.zarr -f median -j {THREADS}")
    yield ["median", f"{time.perf_counter() - start:.0f}", f"{peak:.0f}"]


if __name__ == "__main__":
    main(__doc__, (quality, speed, length, store), with_images=True)
