"""--plugin FILE.py"""

import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from running import rows, run
from scipy import ndimage
from support import ROOT, random_image

import ungrain

HEAD = "from ungrain import image_filter\n"


@pytest.fixture(autouse=True)
def mine(own_folder):
    shutil.copy(ROOT / "examples" / "plugin" / "ungrain_midrange.py", "mine.py")
    for seed in range(2):
        ungrain.write(f"in/{seed}.png", random_image(12, 12, seed=seed))


def test_it_reaches_a_batchs_workers():
    run("denoise in -o out --plugin mine.py --plugin ./mine.py -f midrange -j 2")
    x = random_image(12, 12, seed=1) / 1.0
    low, high = (f(x, 3, mode="mirror") for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    np.testing.assert_array_equal(ungrain.read("out/1.png"), np.rint((low + high) / 2))


def test_a_worker_that_shares_no_memory_or_disk_gets_each_version_of_it():
    def python(code, data=b""):
        return subprocess.check_output(
            [sys.executable, "-c", f"import pickle, sys; {code}"], input=data
        )

    send = "from ungrain.specs import plugins as p; p.load('v.py'); "
    send += "sys.stdout.buffer.write(pickle.dumps(p.FILTERS['v']))"
    sent = []
    for version in (1, 2):
        Path("v.py").write_text(f"{HEAD}@image_filter()\ndef v(x): return {version}")
        sent.append(python(send))
    Path("v.py").unlink()
    receive = "print([pickle.loads(x).function(0) for x in pickle.load(sys.stdin.buffer)])"
    assert python(receive, pickle.dumps(sent)).strip() == b"[1, 2]"


def test_every_command_that_takes_a_filter_takes_it():
    assert "From mine." in run("filters --plugin mine.py").out
    assert "midrange" in run("preview in/0.png -f midrange --plugin mine.py -o l.png").out
    for line in ("compare in/0.png in/1.png", "tune in/0.png --reference in/1.png"):
        assert rows(f"{line} -f midrange --plugin mine.py")[-1]["filter"].startswith("midrange:")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(x:\n", "bad.py, line 2: SyntaxError"),
        ("\nimport no_such_library\n", "bad.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit\n", "bad.py, line 2: SystemExit"),
        ("@image_filter()\ndef median(x): return x\n", "bad.py, line 2: .*exists"),
        ("@image_filter()\ndef f(x):\n    return x.no\n", "bad.py, line 4: AttributeError"),
        ("@image_filter(margin=lambda p: p.no)\ndef f(x): return x\n", "bad.py, line 2: Attr"),
        ("def f(x): return x\n", "bad.py declares no filter"),
    ],
)
def test_an_error_names_its_line(source, message):
    Path("bad.py").write_text(HEAD + source)
    assert re.search(message, run("denoise in/0.png -o out.png --plugin bad.py -f f", 1).err)
    assert not Path("out.png").exists()


@pytest.mark.parametrize(("spec", "code"), [("@evil.py", 1), ("evil.py", 2), ("evil", 2)])
def test_only_the_option_runs_code(spec, code):
    Path("evil.py").write_text(f"{HEAD}open('ran', 'w')\n@image_filter()\ndef f(x): return x")
    said = run(f"denoise in/0.png -o out.png -f {spec}", code).err
    assert ("--plugin evil.py -f f" in said) == spec.endswith(".py")
    assert not Path("ran").exists()
