"""Every recipe trains for a few steps, on stand-ins for its data."""

import gzip
import hashlib
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, needs_torch

import ungrain
from training.recipe import Recipe
from ungrain.network import runtime

pytestmark = needs_torch
RECIPES = ROOT / "training" / "recipes"
SHIPPED = sorted(path.stem for path in runtime.WEIGHTS.glob("*.npz"))
KINDS = "photograph", "texture", "night", "science", "art", "chart", "screen"


@pytest.fixture(autouse=True)
def data(own_folder, chelsea):
    photograph = np.tile(chelsea, (2, 2, 1))
    for name in "training/gb82-1", "training/clic-1", "training-more/1":
        ungrain.write(f"images/{name}.png", photograph)
    clean = chelsea[:256, :256]
    for kind in KINDS:
        ungrain.write(f"build/corpus/training/{kind}/1.png", clean)
    ungrain.write("build/corpus/validation/photograph/2.png", clean[:96, :96])
    ungrain.write("images/training-pairs/1_mean.png", clean)
    ungrain.write("images/training-pairs/1_real.png", ungrain.add_noise(clean, "camera"))
    kinds = "dust", "dirt", "short hair", "long hair", "scratch"
    outlines = [[kind, [[0, 0], [6, 1], [2, 5]]] for kind in kinds * 2 for _ in range(2)]
    Path("images/damaged").mkdir()
    Path("images/damaged/outlines.json.gz").write_bytes(
        gzip.compress(json.dumps(outlines).encode())
    )


def shortened(name, **settings):
    """A shipped recipe of three small steps. If it has a start, that is the shipped weights."""
    text = (RECIPES / f"{name}.toml").read_text("utf-8")
    checksum = hashlib.sha256((runtime.WEIGHTS / f"{name}.npz").read_bytes()).hexdigest()
    small = {"steps": 3, "batch": 3, "refine_from_step": 2, "sha256": f'"{checksum}"'}
    for key, value in (small | settings).items():
        text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
    (path := Path(f"{name}.toml")).write_text(text, "utf-8")
    return Recipe.read(path)


def train(recipe, output="models", images=Path("images"), **options):
    import torch

    from training.run import Options, Run

    start, threads = runtime.WEIGHTS / f"{recipe.name}.npz", torch.get_num_threads()
    try:
        return dict(
            np.load(
                Run(recipe, Options(Path(output), images=images, start=start, **options)).train()
            )
        )
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)


def record_in(arrays):
    return json.loads(arrays["provenance"].tobytes())


@pytest.mark.parametrize("name", SHIPPED)
def test_a_recipe_gives_weights_like_the_shipped_ones(name):
    arrays, shipped = train(recipe := shortened(name)), runtime.shipped_arrays(name)
    shapes = [
        {k: x.shape for k, x in each.items() if x.dtype.kind == "f"} for each in (arrays, shipped)
    ]
    assert shapes[0] == shapes[1]
    # The last layer starts at zero, or else from the shipped weights.
    for key in (key for key in arrays if key.endswith("tail.weight")):
        assert arrays[key].any()
        assert not np.array_equal(arrays[key], shipped[key])
    assert record_in(arrays)["recipe"] == recipe.text


def test_the_corpus_alone_is_enough_for_a_trial(capsys):
    record = record_in(train(shortened("blind", steps=100), images=None, stop_at=2))
    assert (record["steps"], record["data"]["pairs"]["files"]) == (2, 0)
    said = capsys.readouterr().out
    assert "trains without images/training-pairs" in said
    assert "clean: 0 of 1 harmed" in said


def test_starting_weights_with_another_checksum_are_refused():
    with pytest.raises(SystemExit, match="another checksum"):
        train(shortened("blind", sha256='"00"'))


def test_an_interrupted_run_resumes_to_the_same_weights_but_not_on_other_data():
    recipe = shortened("repair")
    whole = train(recipe, "whole")
    assert not np.array_equal(train(recipe, stop_at=1)["tail.weight"], whole["tail.weight"])
    np.testing.assert_array_equal(train(recipe)["tail.weight"], whole["tail.weight"])
    shutil.copy(SAMPLES / "chelsea.png", "images/training/gb82-2.png")
    with pytest.raises(SystemExit, match="other data"):
        train(recipe)


def test_training_brings_the_result_nearer_to_the_clean_picture(camera):
    """Scored by the package on a picture that it never saw, so a loss of the wrong sign fails."""
    from unittest import mock

    arrays = train(shortened("grey", steps=40, width=12, batch=4, adam_rate="0.004\nwarm_up = 3"))
    clean = camera[100:228, 200:328]
    noisy = ungrain.add_noise(clean, "gaussian:sigma=30")
    with mock.patch("ungrain.filters.learned.load", return_value=runtime.networks_in(arrays)[""]):
        result = ungrain.denoise(noisy, "learned:sigma=30")
    assert np.std(result - 1.0 * clean) < 0.7 * np.std(noisy - 1.0 * clean)


def test_the_blind_loss_is_least_for_the_true_noise_and_worst_for_its_negative():
    import torch

    from training.tasks.blind import denoising_losses

    noise = torch.full((1, 3, 8, 8), 10.0)
    exact, half, none, flipped = (denoising_losses(k * noise, noise) for k in (1, 0.5, 0, -1))
    assert exact < half < none < flipped
    assert denoising_losses(0 * noise, 0 * noise) == 0


def test_the_blind_model_as_shipped_has_a_lower_loss_than_an_untrained_one():
    """The shipped weights are known to denoise, so the training loss must prefer them."""
    from training.tasks.blind import Task

    recipe = Recipe.read(RECIPES / "blind.toml")
    files = {kind: sorted(SAMPLES.glob("*.png")) for kind in recipe.settings["data"]}
    task = Task({**recipe.settings, "batch": 4}, files | {"pairs": []})
    untrained = sum(task.loss(step).item() for step in range(3))
    task.start_from(runtime.shipped_arrays("blind"))
    assert 0 < sum(task.loss(step).item() for step in range(3)) < untrained


def test_the_kept_weights_are_a_moving_average():
    import torch

    from training import designs
    from ungrain.learning.loop import Schedule, Trainer
    from ungrain.learning.modules import DesignModule

    model = DesignModule(designs.blind_head())
    bias = model.bias_of("tail")
    trainer = Trainer(model, Schedule(4, 0.01, 0.1, warm_up=1, averaged_steps=2))
    seen = [bias.detach().clone() for _ in trainer.run(lambda _: bias.sum())]
    with trainer.averaged():
        torch.testing.assert_close(bias, (seen[0] + seen[1]) / 8 + seen[2] / 4 + seen[3] / 2)
    torch.testing.assert_close(bias, seen[3])


def test_shards_on_threads_train_as_their_mean_does():
    import torch

    from training import designs
    from ungrain.learning.loop import Schedule, Trainer
    from ungrain.learning.modules import DesignModule

    def trained(threaded):
        torch.manual_seed(0)
        model = DesignModule(designs.blind_head())
        inputs = [layer for layer in model.design.layers if layer.kind == "input"]
        batches = [
            {x.name.removeprefix("input."): torch.randn(2, x.channels, 4, 4) for x in inputs}
            for _ in range(2)
        ]
        first, second = (lambda _, x=x: (model(x) - 1).square().mean() for x in batches)
        trainer = Trainer(model, Schedule(4, 0.01, 0.01, warm_up=1))
        if not threaded:
            return list(trainer.run(lambda step: (first(step) + second(step)) / 2))
        with ThreadPoolExecutor(2) as pool:
            return list(trainer.run(first, second, each=pool.map))

    alone = trained(False)
    assert alone[-1] < 0.9 * alone[0]
    np.testing.assert_allclose(trained(True), alone, rtol=1e-3)
