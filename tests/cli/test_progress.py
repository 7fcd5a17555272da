import os
import time
from pathlib import Path

import pytest
from running import on_a_terminal, run
from support import random_image

import ungrain
from ungrain.cli.progress import Bar

SLOW = """import time
from ungrain import image_filter
@image_filter()
def slow(x):
    time.sleep(0.3)
    return x
"""


def test_the_time_left_follows_from_the_share_done(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100)
    bar = Bar("Files", 4)
    assert bar.line(103).endswith("0%, 0:03 so far")
    monkeypatch.setattr(time, "monotonic", lambda: 130)
    bar.advance()
    bar.reach(0.5)
    assert bar.line(135) == "Files 1/4 [#########...............] 38%, 0:45 left"


@pytest.mark.parametrize(
    ("shape", "line"),
    [
        ((1500, 1500), "denoise -f gradient-inverse"),
        ((8, 9, 9), "denoise -f box --sheet s.png"),
        ((8, 9, 9), "add-noise"),
    ],
)
def test_one_picture_or_stack_reports_as_it_goes(monkeypatch, shape, line):
    shares = []
    monkeypatch.setattr(Bar, "reach", lambda _, share: shares.append(share))
    ungrain.write("a.tif", random_image(*shape))
    run(f"{line} a.tif -o b.tif")
    assert len({round(share, 1) for share in shares}) > 5


def test_a_long_run_is_drawn_on_a_terminal_and_then_wiped():
    Path("slow.py").write_text(SLOW)
    ungrain.write("a.tif", random_image(8, 9, 9))
    screen = on_a_terminal("denoise a.tif -o b.tif --plugin slow.py -f slow")
    assert " left" in screen
    assert not screen.split("\r")[-2].strip()
    assert os.path.exists("b.tif")


def test_a_short_run_draws_nothing():
    ungrain.write("a.pgm", random_image(9, 9))
    assert on_a_terminal("denoise a.pgm -o b.pgm -f none") == ""
