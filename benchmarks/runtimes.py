"""The networks in the compiled core, in NumPy and in onnxruntime: alone, and within `auto`.

python -m benchmarks.runtimes
"""

from __future__ import annotations

import contextlib
import functools
import os
import tempfile
import timeit
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from unittest import mock

import numpy as np
from onnx import TensorProto, helper, numpy_helper

import ungrain
from benchmarks.tables import SAMPLES, THREADS, Rows, main
from ungrain import core
from ungrain.blind.model import shipped_model
from ungrain.image.raster import Array
from ungrain.network import compiled, runtime
from ungrain.network.design import ENERGY_FLOOR, Design

SIDE = 448
"""The side, in pixels, of the output on which the denoiser is timed alone."""


def as_onnx(network: runtime.Network) -> bytes:
    """Convert a network to a serialised ONNX model, with inputs in NCHW order."""
    nodes, constants, design = [], [], network.design
    steps = {layer.name: layer.step for layer in design.layers}

    def constant(values: Any) -> str:
        constants.append(numpy_helper.from_array(np.asarray(values), f"c{len(constants)}"))
        return constants[-1].name

    def node(kind: str, *inputs: str, **settings: Any) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"n{len(nodes)}"], **settings))
        return nodes[-1].output[0]

    def cropped(source: str, margin: int) -> str:
        rim = (design.margins[source] - margin) // steps[source]
        ends = ([rim, rim], [-rim, -rim], [2, 3])
        return node("Slice", values[source], *map(constant, ends)) if rim else values[source]

    values, inputs = {}, []
    for layer in design.layers:
        needed = design.margins[layer.name] + layer.size // 2 * layer.step
        x = [cropped(source, needed) for source in layer.sources]
        if layer.kind == "input":
            shape = [1, layer.channels, None, None]
            inputs.append(helper.make_tensor_value_info(layer.name, TensorProto.FLOAT, shape))
            result = layer.name
        elif layer.kind == "add":
            result = node("Sum", *x)
        elif layer.kind in ("fold", "unfold"):
            result = node(
                "SpaceToDepth" if layer.kind == "fold" else "DepthToSpace", *x, blocksize=2
            )
        elif layer.kind == "energy":
            mean = node("AveragePool", node("Mul", *x, *x), kernel_shape=[2, 2], strides=[2, 2])
            logarithm = node("Log", node("Add", mean, constant(np.float32(ENERGY_FLOOR))))
            result = node("Div", logarithm, constant(np.float32(4)))
        else:
            parts = (np.split(a, 1 + (layer.kind == "gate")) for a in network.weights[layer.name])
            result, *gate = (node("Conv", *x, *map(constant, p)) for p in zip(*parts, strict=True))
            result = node("Mul", result, node("Tanh", *gate)) if gate else result
        values[layer.name] = result
    output = helper.make_tensor_value_info(result, TensorProto.FLOAT, None)
    graph = helper.make_graph(nodes, "network", inputs, [output], constants)
    versions = {"opset_imports": [helper.make_opsetid("", 17)], "ir_version": 8}
    return helper.make_model(graph, **versions).SerializeToString()


@contextlib.contextmanager
def in_onnxruntime() -> Iterator[None]:
    """Make the blind model's networks run in onnxruntime, on one thread, within this context."""
    # The official builds of onnxruntime send telemetry unless it is switched off.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    networks = runtime.networks_in(shipped_model().arrays).values()
    sessions = {n.design: onnxruntime.InferenceSession(as_onnx(n), options) for n in networks}

    def run(design: Design, _: object, inputs: Mapping[str, Array]) -> Array:
        return sessions[design].run(None, {k: np.float32(x[None]) for k, x in inputs.items()})[0][0]

    with mock.patch.object(compiled, "run", run):
        yield


RUNTIMES: dict[str, Callable[[], Any]] = {
    "compiled core": contextlib.nullcontext,
    "onnxruntime": in_onnxruntime,
    "NumPy": lambda: mock.patch.object(core, "network", None),
}


def runtimes() -> Rows:
    """Tabulate each runtime's time for the denoiser alone, and for `auto` on a 12 MP JPEG."""
    yield ["networks run by", "s a megapixel, one thread", "s for auto, 12 MP JPEG to JPEG"]
    network, rng = shipped_model().denoiser, np.random.default_rng(0)
    side = SIDE + 2 * network.design.margin
    planes = {
        x.name.removeprefix("input."): rng.random((x.channels, *[side // x.step] * 2), np.float32)
        for x in network.design.layers
        if x.kind == "input"
    }
    expected, scene = network(planes), np.asarray(ungrain.read(SAMPLES / "chelsea.png"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        noisy = ungrain.add_noise(np.tile(scene, (2, 2, 1)), "camera")
        ungrain.write("in.jpg", np.tile(noisy, (5, 5, 1))[:3000, :4000])

        def photograph() -> None:
            ungrain.write("out.jpg", ungrain.denoise(ungrain.read("in.jpg"), jobs=THREADS))

        for name, setting in RUNTIMES.items():
            with setting():
                assert np.allclose(network(planes), expected, atol=1e-3)
                alone = min(timeit.repeat(functools.partial(network, planes), number=1, repeat=5))
                yield [
                    name,
                    f"{alone / SIDE**2 * 1e6:.2f}",
                    f"{timeit.timeit(photograph, number=1):.1f}",
                ]


if __name__ == "__main__":
    main(__doc__, [runtimes])
