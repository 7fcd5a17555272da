"""How many threads the engine starts: within a container's quota, and within its memory."""

import math
import os
from pathlib import Path

import pytest
from support import random_image

import ungrain
from ungrain.engine import cores, tiles

V1 = {"cpu.cfs_quota_us": "200000", "cpu.cfs_period_us": "100000"}


def quota(memberships, limits):
    Path("cgroup").write_text(memberships)
    for name, text in limits.items():
        (path := Path("fs", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    return cores.cgroup_quota(Path("cgroup").resolve(), Path("fs").resolve())


@pytest.mark.parametrize(
    ("memberships", "limits", "expected"),
    [
        ("0::/\n", {"cpu.max": "200000 100000"}, 2),
        ("0::/\n", {"cpu.max": "max 100000"}, math.inf),
        ("0::/a/b\n", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "400000 100000"}, 1.5),
        ("0::/a\n", {"other/cpu.max": "100000 100000"}, math.inf),
        ("4:cpu,cpuacct:/docker/1\n", {f"cpu,cpuacct/docker/1/{k}": v for k, v in V1.items()}, 2),
        ("4:cpu,cpuacct:/docker/1\n", {f"cpu/{k}": v for k, v in V1.items()}, 2),
        ("4:cpu:/\n", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
        ("nonsense", {"cpu.max": ""}, math.inf),
    ],
)
def test_the_least_quota_of_a_cgroup_and_its_parents_counts(memberships, limits, expected):
    assert quota(memberships, limits) == expected


@pytest.fixture
def most_threads(monkeypatch):
    """The most threads that any sweep over tiles has been given."""
    asked, run = [], tiles.run
    monkeypatch.setattr(
        tiles, "run", lambda f, x, jobs, *rest: asked.append(jobs) or run(f, x, 1, *rest)
    )
    return lambda: max(asked)


def test_two_cores_of_quota_on_a_large_host_give_two_threads(monkeypatch, most_threads):
    quota("0::/\n", {"cpu.max": "200000 100000"})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "OWN_CGROUPS", Path("cgroup").resolve())
    monkeypatch.setattr(cores, "CGROUP_ROOT", Path("fs").resolve())
    ungrain.denoise(random_image(64, 64), "rational")
    assert most_threads() == 2


@pytest.mark.parametrize(("spec", "limit"), [("auto", 8), ("learned:sigma=9", 8), ("rational", 32)])
def test_networks_get_no_more_threads_than_their_tiles_have_memory(spec, limit, most_threads):
    ungrain.denoise(random_image(64, 64), spec, jobs=32)
    assert most_threads() == limit
