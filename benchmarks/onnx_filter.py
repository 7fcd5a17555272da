"""What it costs to run a network through ungrain, beside onnxruntime alone.

python -m benchmarks.onnx_filter IMAGES

The network is the published DnCNN for a sigma of 25, in the folder `models` beside IMAGES.
"""

from __future__ import annotations

import os
import time
from pathlib import Path

import numpy as np

import ungrain
from benchmarks.tables import THREADS, Rows, load, main
from benchmarks.timing import UNGRAIN, best_times, peak_megabytes

SHAPE, CROP, REACH = (3000, 4000), 1024, 17
"""The picture's size, the side of the crop that is run untiled, and DnCNN's receptive radius."""


def large_picture(images: Path) -> Rows:
    """Tabulate the time and memory of DnCNN on 12 megapixels, and its error against an untiled run.

    onnxruntime alone would need over 6 GB for the whole picture, so its time is scaled from a crop.
    """
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    model = images.parent / "models" / "dncnn-25.onnx"
    clean = np.tile(load(images / "set12")[-1], (6, 8))[: SHAPE[0], : SHAPE[1]]
    ungrain.write("in.pgm", noisy := ungrain.add_noise(clean, "gaussian:sigma=25"))
    start = time.perf_counter()
    peak = peak_megabytes(f"{UNGRAIN} in.pgm -o out.pgm -f @{model} -j {THREADS}")
    ours = time.perf_counter() - start

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = THREADS
    session = onnxruntime.InferenceSession(str(model), options)
    inputs = {session.get_inputs()[0].name: np.float32(noisy[None, None, :CROP, :CROP] / 255)}
    untiled = np.clip(255 * session.run(None, inputs)[0][0, 0], 0, 255).round()
    theirs = best_times(lambda: session.run(None, inputs), turns=1)[0] * noisy.size / CROP**2

    inside = np.s_[REACH : CROP - REACH, REACH : CROP - REACH]
    difference = np.abs(ungrain.read("out.pgm")[inside] - untiled[inside]).max()
    yield ["DnCNN on 12 megapixels", "figure"]
    yield ["s through ungrain", f"{ours:.0f}"]
    yield ["s in onnxruntime alone", f"{theirs:.0f}"]
    yield ["peak MB through ungrain", f"{peak:.0f}"]
    yield ["greatest difference from an untiled run, in grey levels", f"{difference:.0f}"]


if __name__ == "__main__":
    main(__doc__, [large_picture], with_images=True)
