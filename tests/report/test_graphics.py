"""Each protocol, read back by a decoder that is not ours where there is one."""

import base64
import io
import re
import subprocess

import numpy as np
import pytest
from PIL import Image
from rich.color import Color
from rich.text import Text
from support import needs, random_image

from ungrain.report import graphics


@needs("convert")
def test_sixel(chelsea):
    image = Image.fromarray(chelsea[100:141, 150:250]).convert("RGBA")
    sixel = graphics.sixel(image, 256).encode()
    png = subprocess.run(["convert", "sixel:-", "png:-"], input=sixel, capture_output=True).stdout
    decoded = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)[:41]
    assert np.abs(decoded - chelsea[100:141, 150:250]).mean() < 2


def test_kitty_sends_a_png_in_chunks():
    image = Image.fromarray(random_image(60, 60, 4))
    chunks = re.findall(r"\x1b_G(.*?)m=(\d);(.*?)\x1b\\", graphics.kitty(image))
    keys, more, data = zip(*chunks, strict=True)
    assert ("".join(keys), "".join(more), max(map(len, data))) == ("a=T,f=100,q=2,", "11110", 4096)
    np.testing.assert_array_equal(Image.open(io.BytesIO(base64.b64decode("".join(data)))), image)


def test_iterm2_states_its_size():
    image = Image.fromarray(random_image(9, 9, 4))
    size, data = re.search(r"size=(\d+).*:(.*)\a", graphics.iterm2(image, 2)).groups()
    png = base64.b64decode(data)
    assert len(png) == int(size)
    np.testing.assert_array_equal(Image.open(io.BytesIO(png)), image)


@pytest.mark.parametrize(("true_colour", "tolerance"), [(True, 0), (False, 48)])
def test_half_blocks(true_colour, tolerance):
    pixels = random_image(4, 9, 3)
    text = Text.from_ansi(
        graphics.half_blocks(Image.fromarray(pixels).convert("RGBA"), true_colour)
    )
    cells = [[Color.get_truecolor(c) for c in (s.style.color, s.style.bgcolor)] for s in text.spans]
    decoded = np.reshape(cells, (2, 9, 2, 3)).swapaxes(1, 2).reshape(4, 9, 3)
    assert np.abs(decoded - pixels).max() <= tolerance
