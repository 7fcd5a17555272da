"""Whatever goes wrong, no partial file is left and no earlier one is harmed."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, random_image, tree, wait_until

import ungrain

linux_only = pytest.mark.skipif(
    sys.platform != "linux", reason="it watches processes through /proc"
)


def bash(script):
    done = subprocess.run(["bash", "-c", script], capture_output=True)
    assert not done.stderr
    return done.stdout


def is_writing(pid):
    with contextlib.suppress(OSError):
        return any("/out/" in os.readlink(link) for link in Path(f"/proc/{pid}/fd").iterdir())
    return False


def family(pid):
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


@linux_only
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("sent", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_a_signal_during_a_write(sent, code, count):
    for index in range(count):
        ungrain.write(f"in/{index}.pgm", random_image(2000, 2000))
    ungrain.write("out/0.pgm", random_image(2, 2))
    before = tree("out")
    command = [*COMMAND, "denoise", "in", "-o", "out", "-f", "knn:passes=4", "-j", "2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: any(map(is_writing, family(process.pid))))
        process.send_signal(sent)
        # The pipe closes only when the workers have gone too.
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, errors) == (code, b"")
    assert tree("out") == before


@pytest.mark.parametrize(
    "name", ["out.pgm", "out.png", "out.tif", "out.jpg", "out.bmp", "out.webp", "out.npy"]
)
def test_a_full_disk(pair, name):
    Path(name).write_bytes(b"earlier")
    before = tree(".")
    done = subprocess.run(
        [*COMMAND, "denoise", "noisy.pgm", "-o", name, "-f", "none"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert done.stderr.startswith(f"error: {name}: cannot write")
    assert len(done.stderr.splitlines()) == 1
    assert tree(".") == before


def test_a_read_only_folder(pair):
    ungrain.write("out/a.pgm", pair[0])
    before = tree("out")
    os.chmod("out", 0o555)
    # Root may write anywhere, unless the command gives that right up.
    modest = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    done = subprocess.run(
        [*modest, *COMMAND, "denoise", "noisy.pgm", "-o", "out/a.pgm"],
        capture_output=True,
        text=True,
    )
    os.chmod("out", 0o755)
    assert done.returncode == 1
    assert "choose another folder" in done.stderr
    assert tree("out") == before


def test_without_nameless_files_a_failed_write_still_cleans_up(monkeypatch):
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    with pytest.raises(ungrain.FileError, match="at most 16383"):
        ungrain.write("a.webp", random_image(1, 20000))
    ungrain.write("a.png", random_image(2, 2))
    assert os.listdir() == ["a.png"]


def test_outputs_get_ordinary_permissions(pair):
    bash("umask 027; ungrain denoise noisy.pgm -o out.pgm -f none")
    assert os.stat("out.pgm").st_mode & 0o777 == 0o640


@pytest.mark.parametrize("extension", ["pgm", "tif"])
def test_pipes_give_the_bytes_that_files_give(pair, extension):
    ungrain.write(f"a.{extension}", pair[1])
    run = "ungrain denoise -f mrhf3"
    expected = bash(f"{run} a.{extension} -o b.{extension}; cat b.{extension}")
    assert bash(f"cat a.{extension} | {run} - -o -") == expected
    assert bash(f"{run} <(cat a.{extension}) -o >(cat)") == expected
    assert (
        bash(f"printf x > c; {run} /dev/stdin -o /dev/stdout < a.{extension} >> c; cat c")
        == b"x" + expected
    )


@pytest.mark.parametrize(
    "command", ["denoise a.pgm -o - -f none", "filters", "filters --format json"]
)
def test_a_reader_that_closes_early_gets_no_complaint(command):
    ungrain.write("a.pgm", random_image(999, 999))
    assert bash(f"ungrain {command} | head -c 0") == b""
