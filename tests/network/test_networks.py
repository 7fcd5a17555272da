"""The runtime against the training code, the core against NumPy, and the files against both."""

import json
import tomllib

import numpy as np
import pytest
from support import ROOT, needs_torch, psnr

import ungrain
from ungrain import core
from ungrain.blind import features
from ungrain.blind.model import shipped_model
from ungrain.network import compiled, runtime
from ungrain.windows import inner

FILES = sorted(path.stem for path in runtime.WEIGHTS.glob("*.npz"))
NETWORKS = {
    f"{file} {name}".strip(): network
    for file in FILES
    for name, network in runtime.networks_in(runtime.shipped_arrays(file)).items()
}
NAMES = list(NETWORKS)
SIDE, FEATURE_MARGIN = 16, 128
needs_core = pytest.mark.skipif(core.network is None, reason="the compiled core is not built")


def seeded_inputs(design, height=SIDE, width=SIDE, margin=None):
    """Random planes, cut to each input's margin."""
    rng, planes = np.random.default_rng(0), {}
    for layer in (layer for layer in design.layers if layer.kind == "input"):
        shape = layer.channels, *((n + 2 * FEATURE_MARGIN) // layer.step for n in (height, width))
        rim = (
            FEATURE_MARGIN - (design.margins[layer.name] if margin is None else margin)
        ) // layer.step
        planes[layer.name] = rng.uniform(-1, 1, shape).astype(np.float32)
        planes[layer.name] = inner(planes[layer.name], rim)
    return planes


@needs_torch
@pytest.mark.parametrize("in_numpy", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_the_runtime_gives_what_pytorch_gives(name, in_numpy, monkeypatch):
    from ungrain.learning.modules import DesignModule, batched

    if in_numpy:
        monkeypatch.setattr(core, "network", None)
    network = NETWORKS[name]
    design, module = network.design, DesignModule(network.design)
    module.load_arrays(network.weights)
    # The coarsest layer's squares must lie alike in both.
    coarsest = max(design.layers, key=lambda layer: layer.step)
    rim = FEATURE_MARGIN - -design.margins[coarsest.name] % design.grid
    wide, exact = (
        {k.removeprefix("input."): x for k, x in seeded_inputs(design, margin=margin).items()}
        for margin in (rim, design.margin)
    )
    expected = inner(module(batched([wide]))[0].detach().numpy(), rim // design.layers[-1].step)
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(network(exact), expected, atol=2e-4 * np.abs(expected).max())


@needs_core
@pytest.mark.parametrize("lanes", [4, 8, 16])
@pytest.mark.parametrize("name", NAMES)
def test_the_core_agrees_with_numpy_on_a_wide_tile(name, lanes):
    network = NETWORKS[name]
    planes = seeded_inputs(network.design, network.design.grid, 13 * 16)
    fast = compiled.run(network.design, network.packed, planes, lanes)
    np.testing.assert_allclose(fast, network._in_numpy(planes), atol=2e-4 * np.abs(fast).max())


@needs_core
@pytest.mark.parametrize("name", NAMES)
def test_avx2_and_avx512_give_the_same_bits(name):
    network = NETWORKS[name]
    planes = seeded_inputs(network.design, network.design.grid, 13 * 16)
    narrow, wide = (compiled.run(network.design, network.packed, planes, n) for n in (8, 16))
    np.testing.assert_array_equal(narrow, wide)


def test_grey_gives_what_three_equal_channels_give(camera):
    grey = np.float32(ungrain.add_noise(camera[:176, :176], "gaussian:sigma=60"))[None]
    rng = np.random.default_rng(0)
    sigma, code = rng.uniform(0, 60, (1, 160, 160)), rng.normal(size=(features.CODE_SIZE, 80, 80))

    def outputs(x, sigma):
        model, picture = shipped_model().for_channels(len(x)), features.picture_inputs(x)
        noise = model.denoiser(features.denoiser_inputs(picture, sigma, code))
        return model.encoder(features.encoder_inputs(x)), noise

    in_colour = outputs(grey.repeat(3, 0), sigma.repeat(3, 0))
    for found, expected in zip(outputs(grey, sigma), in_colour, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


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


def test_the_blind_weights_come_from_the_whole_of_the_committed_recipe():
    record = json.loads(runtime.shipped_arrays("blind")["provenance"].tobytes())
    recipe = tomllib.loads((ROOT / "training" / "recipes" / "blind.toml").read_text("utf-8"))
    assert tomllib.loads(record["recipe"]) == recipe
    assert record["steps"] == recipe["schedule"]["steps"]
    assert all(record["data"][kind]["files"] for kind in recipe["data"])
    assert record["scores"]


@pytest.mark.parametrize(
    ("name", "spec", "noise", "colour"),
    [
        ("denoiser", "blind", "grain", False),
        ("denoiser", "blind", "camera", True),
        ("head", "blind", "gaussian", False),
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
    model = shipped_model().for_channels(3 if colour else 1)
    network = getattr(model, name) if spec == "blind" else runtime.load(name)
    zeroed = runtime.Network(
        network.design, {k: (0 * w, 0 * b) for k, (w, b) in network.weights.items()}
    )
    for part in ("packed", "_functions"):
        monkeypatch.setitem(vars(network), part, getattr(zeroed, part))
    assert trained > psnr(clean, ungrain.denoise(noisy, spec)) + 1


def test_the_added_weights_are_small():
    assert sum(path.stat().st_size for path in runtime.WEIGHTS.glob("*.npz")) < 8e6
