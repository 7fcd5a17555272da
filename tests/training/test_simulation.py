"""The simulated pictures: every profile draws, and one stage's draws do not move another's."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import ungrain
from training.recipe import Recipe
from training.simulation.mixture import Mixture
from training.simulation.sampling import Streams
from training.simulation.scenes import GENERATORS

SETTINGS = Recipe.read(ROOT / "training" / "recipes" / "blind.toml").settings


@pytest.fixture(scope="module")
def mixture(tmp_path_factory, chelsea):
    folder, clean = tmp_path_factory.mktemp("pictures"), chelsea[:256, :256]
    ungrain.write(folder / "1_mean.png", clean)
    ungrain.write(folder / "1_real.png", ungrain.add_noise(clean, "camera"))
    files = {role: [folder / "1_mean.png"] for role in SETTINGS["data"]}
    return Mixture(SETTINGS, files | {"pairs": [folder / "1_real.png"]})


@pytest.mark.parametrize("name", [each["name"] for each in SETTINGS["mixture"]])
def test_a_profile_gives_finite_pictures_whose_variance_is_about_that_of_their_noise(mixture, name):
    examples = [mixture.draw(Streams(seed), mixture.profiles[name], 80) for seed in range(8)]
    assert all(np.isfinite([x.clean, x.noise, x.variance]).all() for x in examples)
    ratios = [(np.square(x.noise).mean() + 1) / (x.variance.mean() + 1) for x in examples]
    assert 0.6 < np.median(ratios) < 1.5


@pytest.mark.parametrize("kind", [*GENERATORS, "textured", "glittering"])
def test_a_generated_scene_shows_something(mixture, kind):
    scenes = [mixture.scenes.draw(np.random.default_rng(seed), kind, 128) for seed in range(3)]
    assert all(x.shape == (128, 128, 3) and x.min() >= 0 and x.max() <= 255 for x in scenes)
    assert max(x.std(axis=(0, 1)).mean() for x in scenes) > 2


def test_adding_a_stage_leaves_the_draws_of_the_others(mixture):
    plain = replace(mixture.profiles["white"], stages={"uneven": 1}, one_of={}, deep=0, empty=0)
    hot = replace(plain, stages={"spectrum": 1e-9, "uneven": 1, "hot_pixels": 1}, empty=1e-9)
    before, after = (mixture.draw(Streams(7), profile, 96) for profile in (plain, hot))
    np.testing.assert_array_equal(after.clean, before.clean)
    assert 0 < np.mean(after.noisy != before.noisy) < 0.03


def test_marks_are_scene_when_spots_are_kept_and_noise_when_they_are_removed(mixture):
    bare = replace(mixture.profiles["clean"], marked=0, own_grain=0, mottle=0, deep=0, empty=0)
    scene = mixture.draw(Streams(3), bare, 96).clean
    kept = mixture.draw(Streams(3), replace(bare, marked=1), 96)
    removed = mixture.draw(Streams(3), bare, 96, removing_spots=True)
    assert not kept.noise.any()
    assert np.abs(kept.clean - scene).max() > 30
    assert np.abs(removed.noise).max() > 30
    np.testing.assert_allclose(removed.clean, scene, atol=0.51)
