"""The runtime against the training code, the core against NumPy, and the files against both."""

import json

import numpy as np
import pytest
from support import ROOT, psnr

import ungrain
from ungrain import core
from ungrain.filters import blind, learned
from ungrain.network import compiled, inputs, runtime

NAMES = sorted(path.stem for path in runtime.WEIGHTS.glob("*.npz"))
SIDE, RIM = 16, 64
needs_core = pytest.mark.skipif(core.network is None, reason="the compiled core is not built")


def seeded_inputs(design, height=SIDE, width=SIDE, margin=None):
    """As training/export.py draws them, cut to each input's margin."""
    rng, planes = np.random.default_rng(0), {}
    for layer in (layer for layer in design.layers if layer.kind == "input"):
        shape = layer.channels, *((n + 2 * RIM) // layer.step for n in (height, width))
        rim = (RIM - (margin or design.margins[layer.name])) // layer.step
        planes[layer.name] = rng.uniform(-1, 1, shape).astype(np.float32)[:, rim:-rim, rim:-rim]
    return planes


@pytest.mark.parametrize("in_numpy", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_the_runtime_gives_what_pytorch_gave(name, in_numpy, monkeypatch):
    if in_numpy:
        monkeypatch.setattr(core, "network", None)
    network = runtime.load(name)
    planes = seeded_inputs(network.design, margin=network.design.margin)
    result = network({key.removeprefix("input."): x for key, x in planes.items()})
    expected = np.load(ROOT / "tests" / "data" / "training-outputs.npz")[name]
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(result, expected, atol=2e-4)


@needs_core
@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_the_core_agrees_with_numpy_on_a_wide_tile(name, portable):
    network = runtime.load(name)
    planes = seeded_inputs(network.design, network.design.grid, 13 * 16)
    fast = compiled.run(network.design, network.packed, planes, portable)
    np.testing.assert_allclose(fast, network._in_numpy(planes), atol=2e-4)


@needs_core
def test_the_core_refuses_weights_that_do_not_fit():
    grey, repair = runtime.load("grey"), runtime.load("repair")
    with pytest.raises(ValueError, match="does not fit"):
        compiled.run(grey.design, repair.packed, seeded_inputs(grey.design))


@needs_core
def test_auto_without_the_core_agrees_to_a_grey_level(chelsea, monkeypatch):
    noisy = ungrain.add_noise(chelsea[80:176, 130:226], "camera")
    fast = ungrain.denoise(noisy)
    monkeypatch.setattr(core, "network", None)
    assert np.abs(ungrain.denoise(noisy) - fast.astype(int)).max() <= 1


@pytest.mark.parametrize("name", [name for name in NAMES if name != "first-look"])
def test_the_filters_declare_the_margin_that_the_file_states(name):
    stated = json.loads(np.load(runtime.WEIGHTS / f"{name}.npz")["design"].tobytes())
    assert (stated["margin"] + inputs.RIM, stated["grid"]) == (learned.MARGIN, learned.GRID)
    assert (blind.NETWORK_MARGIN, blind.GRID) == (learned.MARGIN, learned.GRID)


@pytest.mark.parametrize(
    ("name", "spec", "noise", "colour"),
    [
        ("blind-grey", "blind", "grain", False),
        ("blind-colour", "blind", "camera", True),
        ("first-look", "blind", "gaussian", False),
        ("grey", "learned", "gaussian", False),
        ("colour", "learned", "gaussian", True),
        ("repair", "repair", "salt-pepper:amount=0.4", False),
    ],
)
def test_it_is_the_weights_that_do_the_work(
    name, spec, noise, colour, camera, chelsea, monkeypatch
):
    clean = chelsea[80:176, 130:226] if colour else camera[100:196, 200:296]
    noisy = ungrain.add_noise(clean, noise)
    trained = psnr(clean, ungrain.denoise(noisy, spec))
    network = runtime.load(name)
    zeroed = runtime.Network(
        network.design, {k: (0 * w, 0 * b) for k, (w, b) in network.weights.items()}
    )
    for part in ("packed", "_functions"):
        monkeypatch.setitem(vars(network), part, getattr(zeroed, part))
    assert trained > psnr(clean, ungrain.denoise(noisy, spec)) + 1


def test_the_added_weights_are_small():
    assert sum(path.stat().st_size for path in runtime.WEIGHTS.glob("*.npz")) < 8e6
