"""Paths and small helpers that many tests share."""

import functools
import importlib.util
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import ungrain
from ungrain import files
from ungrain.batch.plan import Job
from ungrain.batch.tasks import Denoise
from ungrain.image.depth import NAMED_DEPTHS
from ungrain.specs.registry import FILTERS
from ungrain.specs.saved import parse_filters

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"
OUTSIDE = ROOT.parent / "shared" / "images"
VERSION_2 = ROOT / "tests" / "data" / "filter-v2.npz"
SPAWNING = ROOT / "tests" / "spawning"
"""On PYTHONPATH, it makes the command start its workers as on macOS and Windows."""
COMMAND = [sys.executable, "-m", "ungrain"]
FILTER_NAMES = sorted(entry.name for entry in FILTERS if entry.built_in)


def outside(name):
    """A test set that the project may not ship."""
    if not (OUTSIDE / name).exists():
        pytest.skip(f"the outside test set {name} is not in ../shared/images")
    return OUTSIDE / name


NAMESAKES = {"convert": b"ImageMagick", "identify": b"ImageMagick"}
"""What `-version` must print, for the tools whose names other programs have too."""


@functools.cache
def is_installed(program):
    """Whether the program of this name is there, and is the one that the tests mean."""
    if not shutil.which(program) or program not in NAMESAKES:
        return bool(shutil.which(program))
    try:
        asked = {"capture_output": True, "stdin": subprocess.DEVNULL, "timeout": 30}
        return NAMESAKES[program] in subprocess.run([program, "-version"], **asked).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False


def needs(*programs):
    missing = [program for program in programs if not is_installed(program)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


needs_torch = pytest.mark.skipif(
    not importlib.util.find_spec("torch"),
    reason="PyTorch is not installed; `make test-all` adds it",
)


PAPER_GRAIN = "the mottle of the paper is taken for grain, which leaves 37 dB"


def known_miss(*values, why):
    """A case that the shipped weights fail. Once better ones pass it, the mark must go."""
    return pytest.param(*values, marks=pytest.mark.xfail(strict=True, reason=why))


def random_image(*shape, top=255, dtype=np.uint8, seed=0):
    return np.random.default_rng(seed).integers(0, top, shape, endpoint=True).astype(dtype)


def convert(source, target, spec="none", depth=None, mask=None, residual=None, **options):
    """What `ungrain denoise` does to one file, in this process. Returns its warnings."""
    task = Denoise(
        chain=parse_filters(spec),
        depth=NAMED_DEPTHS.get(depth),
        mask=mask and files.load(mask)[0],
        options=files.WriteOptions(**options),
    )
    format = files.format_of_name(str(target)).name
    outcome = task(Job(str(source), str(target), format, residual=residual))
    if outcome.error:
        raise outcome.error
    return "\n".join(outcome.warnings)


def psnr(clean, image):
    return ungrain.measure(clean, image, "psnr")["psnr"]


@functools.cache
def runnable(name):
    """A spec for any filter: a trained one is first fitted on a photograph."""
    if not FILTERS[name].trained:
        return name
    if FILTERS[name].fine_tunes:
        return f"@{VERSION_2}"
    clean = np.asarray(ungrain.read(SAMPLES / "camera.pgm"))[::3, ::3]
    return ungrain.tune(
        ungrain.add_noise(clean, "gaussian:sigma=25"), f"{name}:passes=1", clean
    ).spec


@st.composite
def mutations(draw, data):
    """`data` with a few short stretches removed, replaced or repeated."""
    pieces = st.sampled_from(
        [b"", b"0", b"9" * 12, b"-", b"#", b"\n", b"+", b",", b"e", b"[", b'"']
    )
    for _ in range(draw(st.integers(1, 3))):
        at, length = draw(st.integers(0, len(data))), draw(st.integers(0, 3))
        data = data[:at] + draw(pieces | st.binary(max_size=2)) + data[at + length :]
    return data


def tree(folder):
    """Every file below `folder`, hidden ones too, with its bytes."""
    paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
