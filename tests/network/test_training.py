"""Every recipe trains for a few steps, on stand-ins for its data."""

import gzip
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, needs_torch

import ungrain
from ungrain.network import runtime

pytestmark = needs_torch
RECIPES = [ROOT / "training" / "recipes" / f"{x.stem}.toml" for x in runtime.WEIGHTS.glob("*.npz")]


@pytest.fixture
def images(chelsea):
    photograph = np.tile(chelsea, (2, 2, 1))
    for name in "training/gb82-1", "training/clic-1", "training-more/1":
        ungrain.write(f"images/{name}.png", photograph)
    clean = chelsea[:256, :256]
    ungrain.write("images/training-pairs/1_mean.png", clean)
    ungrain.write("images/training-pairs/1_real.png", ungrain.add_noise(clean, "camera"))
    kinds = "dust", "dirt", "short hair", "long hair", "scratch"
    outlines = [[kind, [[0, 0], [6, 1], [2, 5]]] for kind in kinds * 2 for _ in range(2)]
    Path("images/damaged").mkdir()
    Path("images/damaged/outlines.json.gz").write_bytes(
        gzip.compress(json.dumps(outlines).encode())
    )
    return Path("images")


def shortened(recipe):
    text = re.sub(r"(?m)^steps = .*", "steps = 3", recipe.read_text("utf-8"))
    text = re.sub(r"(?m)^at_step = .*", "at_step = 2", text)
    for name in re.findall(r'starts_from = "(.*)"', text):
        shortened(recipe.with_name(name))
    (path := Path(recipe.name)).write_text(re.sub(r"(?m)^batch = .*", "batch = 3", text), "utf-8")
    return path


@pytest.mark.parametrize("recipe", sorted(RECIPES), ids=lambda path: path.stem)
def test_a_recipe_gives_weights_like_the_shipped_ones(recipe, images):
    from training.__main__ import train

    arrays = dict(np.load(train(shortened(recipe), images, Path("models"))))
    ours, shipped = (runtime.networks_in(x) for x in (arrays, runtime.shipped_arrays(recipe.stem)))
    assert [x.design.shapes for x in ours.values()] == [x.design.shapes for x in shipped.values()]
    # The last layer starts at zero.
    assert all(np.abs(x).max() > 0 for key, x in arrays.items() if key.endswith("tail.weight"))
    assert json.loads(arrays["provenance"].tobytes())["recipe"] == Path(recipe.name).read_text(
        "utf-8"
    )


def test_an_interrupted_run_resumes_to_the_same_weights_but_not_on_other_data(images, monkeypatch):
    from training import __main__ as training

    recipe, save = shortened(ROOT / "training/recipes/repair.toml"), training.save_checkpoint
    whole = np.load(training.train(recipe, images, Path("whole")))

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(training, "SAVE_EVERY", 1)
        patch.setattr(training, "save_checkpoint", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            training.train(recipe, images, Path("parts"))
    resumed = np.load(training.train(recipe, images, Path("parts")))
    np.testing.assert_array_equal(resumed["tail.weight"], whole["tail.weight"])
    shutil.copy(SAMPLES / "chelsea.png", images / "training" / "gb82-2.png")
    with pytest.raises(SystemExit, match="other data"):
        training.train(recipe, images, Path("parts"))


def test_a_later_stage_may_branch_from_a_step_of_the_earlier_one(images):
    from training.__main__ import train

    shortened(ROOT / "training/recipes/repair.toml")
    Path("branch.toml").write_text('starts_from = "repair.toml"\nat_step = 2', "utf-8")
    weights = np.load(train(Path("branch.toml"), images, Path("models")))
    record = json.loads(weights["provenance"].tobytes())
    assert (record["starts_from"]["steps"], record["steps"]) == (2, 3)
    Path("other.toml").write_text('starts_from = "repair.toml"\nat_step = 1', "utf-8")
    with pytest.raises(SystemExit, match="from step 2, not 1"):
        train(Path("other.toml"), images, Path("models"))


def test_a_stage_may_start_from_the_mean_of_two():
    from training.__main__ import starting_weights

    for name, value in ("a", 1), ("b", 4):
        Path(f"{name}.toml").write_text(recipe := f"seed = {value}", "utf-8")
        record = np.frombuffer(json.dumps({"recipe": recipe}).encode(), np.uint8)
        np.savez(f"{name}.npz", provenance=record, weight=np.float16([value]))
    Path("c.toml").write_text('starts_from = "a.toml"\naveraged_with = "b.toml"', "utf-8")
    arrays, record = starting_weights(Path("c.toml"), Path(), Path())
    assert (arrays["weight"], record) == ([2.5], {"recipe": "seed = 1"})
    Path("d.toml").write_text('starts_from = "a.toml"\naveraged_with."b.toml" = 0.25', "utf-8")
    assert starting_weights(Path("d.toml"), Path(), Path())[0]["weight"] == [1.75]


def test_a_later_stage_changes_only_what_it_names():
    from training.__main__ import read_recipe

    Path("first.toml").write_text(
        "seed = 0\nbatch = 8\nschedule = { steps = 5, warm_up = 2 }\n"
        'mixture = [{ name = "a", share = 1, colour = 1 }, { name = "b", share = 2 }]',
        "utf-8",
    )
    Path("second.toml").write_text(
        'starts_from = "first.toml"\nseed = 1\nschedule = { steps = 9 }\n'
        'mixture = [{ name = "c", share = 4 }, { name = "a", share = 3 }]',
        "utf-8",
    )
    recipe = read_recipe(Path("second.toml"))
    assert (recipe["seed"], recipe["batch"]) == (1, 8)
    assert recipe["schedule"] == {"steps": 9, "warm_up": 2}
    assert recipe["mixture"] == [
        {"name": "a", "share": 3, "colour": 1},
        {"name": "b", "share": 2},
        {"name": "c", "share": 4},
    ]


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
