import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, random_image, tree, wait_until

import ungrain

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, in a working folder of their own."""
    home = tmp_path / "cluster"
    home.mkdir()
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", str(home / "scheduler.json")]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *shared]
        return subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
    try:
        with distributed.Client(scheduler_file=home / "scheduler.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_outlives_a_worker_and_a_lost_scheduler_is_an_error(cli, cluster):
    address, (scheduler, *workers) = cluster
    for index in range(24):
        ungrain.write(f"in/{index}.png", random_image(200, 200, seed=index))
    scoring = ("compare", "in/1*.png", "-n", "gaussian", "-f", "median")
    assert cli.rows(*scoring, "--cluster", address) == cli.rows(*scoring)

    batch = ["denoise", "in", "-f", "nlm+knn:size=5+learned"]
    cli(*batch, "-o", "local", "--export", "local.csv")
    with subprocess.Popen(
        [*COMMAND, *batch, "-o", "remote", "--cluster", address, "--export", "remote.csv"]
    ) as process:
        wait_until(lambda: Path("remote").exists() and len(os.listdir("remote")) >= 3)
        workers[0].kill()
        assert len(os.listdir("remote")) < 24
    assert process.returncode == 0
    assert tree("remote") == tree("local")
    assert Path("remote.csv").read_text() == Path("local.csv").read_text().replace(
        "local", "remote"
    )

    command = [*COMMAND, *batch, "-o", "cut", "--cluster", address, "--export", "cut.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: tree("cut"))
        scheduler.kill()
        [line] = process.communicate(timeout=60)[1].splitlines()
    assert process.returncode == 1
    assert f"scheduler at {address} was lost" in line
    assert "the run ended before it" in Path("cut.csv").read_text()


def test_a_scheduler_that_cannot_be_reached(cli, pair):
    with socket.socket() as ours_and_deaf:
        ours_and_deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours_and_deaf.getsockname()[1]}"
        [line] = cli(
            "denoise", "noisy.pgm", "-o", "out.pgm", "--cluster", address, code=1
        ).err.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in line
    assert not Path("out.pgm").exists()


def test_workers_share_a_store_and_give_the_bytes_of_one_machine(cli, cluster):
    pages = random_image(3, 600, 40)
    ungrain.write("a.zarr", pages)
    cli("denoise", "a.zarr", "-o", "here.zarr", "-f", "median")
    cli("denoise", "a.zarr", "-o", "there.zarr", "-f", "median", "--cluster", cluster[0])
    here, there = (
        {path.relative_to(top): path.read_bytes() for path in top.rglob("*") if path.is_file()}
        for top in map(Path, ("here.zarr", "there.zarr"))
    )
    assert here == there
    assert Path("1/0/0/2/0/0") in there
