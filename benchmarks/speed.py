"""ungrain's time beside the fastest peers, in one run, with two threads on both sides.

python -m benchmarks.speed [PART…]
"""

from __future__ import annotations

import functools
import shutil
import sys
import time
from collections.abc import Callable

import cv2
import numpy as np
from scipy import ndimage
from skimage import restoration

import ungrain
from benchmarks.tables import SAMPLES, THREADS, Rows, main
from benchmarks.timing import UNGRAIN, best_times, peak_megabytes, shell
from ungrain.image.raster import Array
from ungrain.specs.registry import FILTERS

SIDES = (512, 2048)
CAMERA = SAMPLES / "camera.pgm"


def noisy(side: int, noise: str = "gaussian:sigma=25") -> Array:
    """Return the camera picture, tiled to `side` pixels square, with this noise added."""
    repeats = -(-side // 512)
    return ungrain.add_noise(
        np.tile(np.asarray(ungrain.read(CAMERA)), (repeats, repeats))[:side, :side], noise
    )


def race(ours: Callable[[], object], theirs: Callable[[], object]) -> list[str]:
    """Time two functions, and return two table cells: their times in ms, and ours over theirs.

    The trial with the median ratio of three is reported. One is enough if the gap is tenfold.
    """
    runs = [best_times(ours, theirs, budget=0.3)]
    if max(runs[0]) < 10 * min(runs[0]):
        runs = [best_times(ours, theirs, budget=0.3, turns=4) for _ in range(3)]
    a, b = sorted(runs, key=lambda run: run[0] / run[1])[len(runs) // 2]
    return [f"{1000 * a:.1f} / {1000 * b:.1f}", f"{a / b:.2f}"]


def opencv_median(size: int) -> tuple[str, Callable[[Array], object]]:
    return f"OpenCV medianBlur {size}", lambda x: cv2.medianBlur(x, size)


BILATERAL = "OpenCV bilateral 7", lambda x: cv2.bilateralFilter(x, 7, 50, 2)
NLM = "OpenCV NLM 7, 21", lambda x: cv2.fastNlMeansDenoising(x, None, 25, 7, 21)
SCIPY_MEDIAN = "SciPy median_filter", lambda x: ndimage.median_filter(x, 5)
NETWORKS = "auto", "blind", "learned", "nl-ridge", "repair"
FUNCTIONS = (
    *((f"median:size={size}", *opencv_median(size)) for size in (3, 5, 7, 15)),
    ("median:size=15 (16 bits)", *opencv_median(15)),
    *((spec, *BILATERAL) for spec in ("rational", "mrhf3", "fuels:sigma=25", "bilateral:size=7")),
    ("nlm:patch=7,size=21", *NLM),
    ("auto", *NLM),
    ("box:size=5", "OpenCV blur", lambda x: cv2.blur(x, (5, 5))),
    ("gaussian:sigma=1.5", "OpenCV GaussianBlur", lambda x: cv2.GaussianBlur(x, (0, 0), 1.5)),
    ("gaussian:size=5", "OpenCV GaussianBlur", lambda x: cv2.GaussianBlur(x, (5, 5), 0)),
    ("median:size=5", *SCIPY_MEDIAN),
    ("box:size=5", "SciPy uniform_filter", lambda x: ndimage.uniform_filter(x, 5)),
    ("tv", "scikit-image Chambolle", lambda x: restoration.denoise_tv_chambolle(x, 0.07)),
)
COMMANDS = {
    "vips rank": "vips rank in.pgm theirs.pgm 5 5 12",
    "ImageMagick -statistic": "convert in.pgm -statistic Median 5x5 theirs.pgm",
    "Netpbm pgmmedian": "pgmmedian -width 5 -height 5 in.pgm > theirs.pgm",
}
RACE_HEADER = [text for side in SIDES for text in (f"ms at {side}², ours / theirs", "ratio")]


def filtering(image: Array, spec: str) -> Callable[[], object]:
    """Return a function of no arguments that denoises `image` with `spec`, to be timed."""
    return functools.partial(ungrain.denoise, image, spec, jobs=THREADS)


def functions() -> Rows:
    """Tabulate the time of `ungrain.denoise` beside that of other libraries' functions."""
    yield ["ungrain.denoise", "peer", *RACE_HEADER]
    images = [noisy(side) for side in SIDES]
    for label, name, peer in FUNCTIONS:
        spec, _, deep = label.partition(" ")
        cells = []
        for image in images:
            source = (
                ungrain.add_noise(image * np.uint16(257), "uniform:sigma=0.5") if deep else image
            )
            cells += race(filtering(source, spec), functools.partial(peer, image))
        yield [label, name, *cells]


def commands() -> Rows:
    """Tabulate the time of a 5×5 median, file to file, beside each installed peer's command."""
    yield ["whole command", "peer", *RACE_HEADER]
    ours = shell(f"{UNGRAIN} in.pgm -o ours.pgm -f median:size=5 -j {THREADS}")
    for name, command in COMMANDS.items():
        if not shutil.which(command.split()[0]):
            continue
        cells = []
        for side in SIDES:
            ungrain.write("in.pgm", noisy(side))
            cells += race(ours, shell(command))
        yield ["median 5, PGM to PGM", name, *cells]


def start_up() -> Rows:
    """Tabulate the command's time on a tiny picture, beside the time to import NumPy."""
    yield ["start-up", "ms"]
    ungrain.write("in.pgm", noisy(8))
    runs = {
        "python -c 'import numpy'": f"OPENBLAS_NUM_THREADS=1 {sys.executable} -c 'import numpy'",
        "denoise -f median, 8×8": f"{UNGRAIN} in.pgm -o out.pgm -f median",
        "denoise, 8×8": f"{UNGRAIN} in.pgm -o out.pgm",
    }
    for name, taken in zip(runs, best_times(*map(shell, runs.values()), budget=4), strict=True):
        yield [name, f"{1000 * taken:.0f}"]


def registry() -> Rows:
    """Tabulate the time of each filter that needs no training, at its defaults, slowest first.

    The five slowest are shown beside a peer.
    """
    yield ["filter", "peer", "ms at 1024²", "the peer's"]
    image, names = noisy(1024), [entry.name for entry in FILTERS if not entry.trained]
    times = {name: best_times(filtering(image, name), budget=0)[0] for name in names}
    for rank, name in enumerate(sorted(times, key=lambda name: -times[name])):
        if rank >= 5:
            yield [name, "", f"{1000 * times[name]:.0f}", ""]
            continue
        label, peer = NLM if name in NETWORKS else SCIPY_MEDIAN
        both = best_times(filtering(image, name), functools.partial(peer, image), turns=3)
        yield [name, label, *(f"{1000 * taken:.0f}" for taken in both)]


def passes() -> Rows:
    """Tabulate a 16-pass filter's time a pixel at two sizes, to show whether it is constant."""
    yield ["fuels:passes=16", "ns a pixel at 4 MP", "at 17 MP", "ratio"]
    sides = 2048, 4123
    times = best_times(*(filtering(noisy(side), "fuels:passes=16") for side in sides))
    small, large = (1e9 * taken / side**2 for taken, side in zip(times, sides, strict=True))
    yield ["", f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}"]


def neighbours() -> Rows:
    """Tabulate the time of `auto:neighbours`, and its peak memory on two lengths of stack."""
    yield ["stacks", "figure"]
    stack = ungrain.add_noise(np.array([noisy(512, "gaussian:sigma=0")] * 9), "gaussian:sigma=25")
    one, nine = best_times(filtering(stack, "auto"), filtering(stack, "auto:neighbours=4"))
    yield ["time of auto:neighbours=4 over auto's, nine pages of 512²", f"{nine / one:.2f}"]
    for count in 100, 1000:
        pages = np.array([stack[0, 64:192, 192:320]] * count)
        ungrain.write("in.tif", ungrain.add_noise(pages, "gaussian:sigma=10"))
        peak = peak_megabytes(f"{UNGRAIN} in.tif -o out.tif -f auto:neighbours=1")
        yield [f"peak MB of auto:neighbours=1, {count} pages of 128²", f"{peak:.0f}"]


def windows() -> Rows:
    """Tabulate how the time of three filters grows with the size of their window."""
    sizes, image = (5, 15, 33, 65, 129, 257), noisy(2048)
    yield ["ms at 2048²", *(f"size {size}" for size in sizes)]
    for name in ("median", "box", "kuwahara"):
        times = best_times(*(filtering(image, f"{name}:size={size}") for size in sizes))
        yield [name, *(f"{1000 * taken:.0f}" for taken in times)]


def memory() -> Rows:
    """Tabulate the command's time at 10 and 100 megapixels, and its peak memory at 100."""
    yield ["PGM to PGM", "s at 10 MP", "s at 100 MP", "ratio", "peak MB at 100 MP"]
    for name, side in (("10.pgm", 3163), ("100.pgm", 10000)):
        ungrain.write(name, noisy(side))
    for spec in ("rational", "median:size=15", "fuels", "auto"):
        times = []
        for name in ("10.pgm", "100.pgm"):
            start = time.perf_counter()
            peak = peak_megabytes(f"{UNGRAIN} {name} -o out.pgm -f {spec} -j {THREADS}")
            times.append(time.perf_counter() - start)
        yield [spec, *(f"{t:.1f}" for t in (*times, times[1] / times[0])), f"{peak:.0f}"]


def batch() -> Rows:
    """Tabulate the time to denoise a folder of small files with one job and with two."""
    yield ["batch", "s, one job", "s, two jobs", "speed-up"]
    for count, side, format, spec in (
        (200, 1024, "png", "median"),
        (200, 512, "png", "median"),
        (1000, 256, "png", "rational"),
        (1000, 256, "pgm", "rational"),
    ):
        folder, image = f"{format}-{side}", noisy(side)
        for index in range(count):
            ungrain.write(f"{folder}/{index}.{format}", np.roll(image, index))
        # A new folder each time: replacing files costs more, and would favour whichever ran first.
        command = f"{UNGRAIN} {folder} -o out-$$/ -f {spec} -j"
        one, two = best_times(shell(f"{command} 1"), shell(f"{command} 2"))
        name = f"{spec}, {count:,} {format.upper()} files of {side}²"
        yield [name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]


if __name__ == "__main__":
    cv2.setNumThreads(THREADS)
    parts = functions, commands, start_up, registry, windows, passes, neighbours, memory, batch
    main(__doc__, parts)
