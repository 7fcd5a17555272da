"""Whatever goes wrong, no partial file is left and no earlier one is harmed."""

import contextlib
import os
import random
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import COMMAND, convert, random_image, tree, wait_until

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
    done = signalled(command, sent, lambda pid: any(map(is_writing, family(pid))))
    assert done[:2] == (code, b"")
    assert tree("out") == before


def signalled(command, sent, ready, delay=0.0):
    """The exit code and the messages, and the seconds that the whole family took to end."""
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: ready(process.pid))
            time.sleep(delay)
            process.send_signal(sent)
            start = time.monotonic()
            # The pipe closes only when the workers have gone too.
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    return process.returncode, errors, time.monotonic() - start


def catches_signals(pid):
    caught = Path(f"/proc/{pid}/status").read_text().partition("SigCgt:")[2].split()[0]
    return int(caught, 16) >> signal.SIGTERM - 1 & 1


@linux_only
@pytest.mark.parametrize("seed", range(4))
def test_a_signal_at_any_moment(seed):
    ungrain.write("a.pgm", random_image(1500, 1500))
    sent, rng = (signal.SIGINT, signal.SIGTERM)[seed % 2], random.Random(seed)
    command = [*COMMAND, "denoise", "a.pgm", "-o", "out/a.png", "-f", "knn:size=9", "-j", "2"]
    moment = (
        (catches_signals, rng.uniform(0, 0.3)) if seed < 2 else (is_writing, rng.uniform(0, 0.01))
    )
    assert signalled(command, sent, *moment)[:2] == (128 + sent, b"")
    assert tree("out") == {}


def test_a_signal_does_not_wait_for_a_compiled_call_and_removes_a_named_file():
    code = """if True:
        import hashlib, os
        from ungrain.cli import stopping
        from ungrain import files
        stopping.install()
        vars(os).pop("O_TMPFILE", None)
        with files.replacing("out/a.png"):
            hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
    """
    done = signalled([sys.executable, "-c", code], signal.SIGTERM, lambda _: tree("out"), 0.05)
    assert (done[:2], tree("out")) == ((143, b""), {})


def test_a_replaced_file_keeps_its_owner_and_says_that_a_hard_link_broke():
    ungrain.write("a.png", random_image(4, 4))
    os.link("a.png", "twin.png")
    if not os.geteuid():
        os.chown("a.png", 4321, 4322)
    os.chmod("a.png", 0o2750)
    attributes = {}
    with contextlib.suppress(OSError, AttributeError):
        os.setxattr("a.png", "user.rating", b"5")
        attributes = {"user.rating": b"5"}
    assert "hard link" in convert("a.png", "a.png", "median")
    new, old = os.stat("a.png"), os.stat("twin.png")
    assert (new.st_uid, new.st_gid, new.st_mode) == (old.st_uid, old.st_gid, old.st_mode)
    assert {name: os.getxattr("a.png", name) for name in attributes} == attributes
    assert not convert("a.png", "a.png", "median")


def test_a_descriptor_is_appended_to_even_through_a_link():
    ungrain.write("a.pgm", random_image(4, 4))
    with open("frames", "ab", buffering=0) as frames:
        frames.write(b"earlier")
        os.symlink(f"/dev/fd/{frames.fileno()}", "link.pgm")
        convert("a.pgm", "link.pgm")
    assert Path("frames").read_bytes() == b"earlier" + Path("a.pgm").read_bytes()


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
