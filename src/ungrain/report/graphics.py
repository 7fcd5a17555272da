"""Encodes a picture as each kind of terminal's escape codes, leaving the cursor below it.

The libraries for this each lack one of the protocols, or bring a native library with them.
"""

from __future__ import annotations

import base64
import itertools
import re

import numpy as np
from PIL import Image

from ungrain.image.raster import Array
from ungrain.report.display import as_png

KITTY_CHUNK = 4096
SIXEL_ROWS, SIXEL_BLANK = 6, ord("?")
CUBE_LEVELS, FIRST_OF_CUBE = (0, 95, 135, 175, 215, 255), 16
TERMINAL_PALETTE = np.array(
    [*itertools.product(CUBE_LEVELS, repeat=3), *([grey] * 3 for grey in range(8, 239, 10))]
)
"""The 240 colours of a 256-colour terminal that no theme changes."""


def kitty(image: Image.Image) -> str:
    """Encode an image in kitty's graphics protocol, as a PNG sent in chunks."""
    data = base64.b64encode(as_png(image)).decode()
    chunks = (
        f"\x1b_G{'a=T,f=100,q=2,' * (not start)}m={int(start + KITTY_CHUNK < len(data))};"
        f"{data[start : start + KITTY_CHUNK]}\x1b\\"
        for start in range(0, len(data), KITTY_CHUNK)
    )
    return "".join(chunks) + "\n"


def iterm2(image: Image.Image, cells: int) -> str:
    """Encode an image in iTerm2's inline image protocol, `cells` character cells wide.

    The width is given in cells, since a pixel may mean a point of a Retina screen.
    """
    png = as_png(image)
    data = base64.b64encode(png).decode()
    return f"\x1b]1337;File=inline=1;size={len(png)};width={cells}:{data}\a\n"


def sixel(image: Image.Image, colours: int) -> str:
    """Encode an RGBA image as sixels in at most `colours` colours. Clear pixels are not drawn."""
    # Dithering would add noise of its own.
    reduced = image.convert("RGB").quantize(colours, kmeans=2, dither=Image.Dither.NONE)
    palette = np.rint(np.reshape(reduced.getpalette() or [], (-1, 3)) / 2.55).astype(int)
    indices = np.where(np.asarray(image)[:, :, 3], np.asarray(reduced, np.int16), -1)
    registers = "".join(f"#{i};2;{r};{g};{b}" for i, (r, g, b) in enumerate(palette[:colours]))
    bands = (_band(indices[top : top + SIXEL_ROWS]) for top in range(0, len(indices), SIXEL_ROWS))
    # The 1 after the P leaves the pixels that are not set as they were.
    return f'\x1bP0;1q"1;1;{image.width};{image.height}{registers}{"-".join(bands)}\x1b\\\n'


def _band(indices: Array) -> str:
    """Encode up to six rows of palette indices (-1 for clear) as one run-length coded sixel band.

    The band has a sweep for each colour, with a character for each column.
    """
    bits, sweeps = 1 << np.arange(len(indices), dtype=np.uint8)[:, None], []
    for colour in np.unique(indices[indices >= 0]):
        codes = SIXEL_BLANK + ((indices == colour) * bits).sum(axis=0, dtype=np.uint8)
        sweeps.append(f"#{colour}{codes.tobytes().decode().rstrip('?')}")
    return re.sub(r"([?-~])\1{3,}", lambda run: f"!{len(run[0])}{run[1]}", "$".join(sweeps))


def half_blocks(image: Image.Image, true_colour: bool) -> str:
    """Encode an RGBA image as coloured half-block characters, two pixels to a cell.

    The upper pixel is the character's colour, and the lower its background.
    """
    pixels = np.asarray(image).astype(int)
    pixels = np.pad(pixels, ((0, len(pixels) % 2), (0, 0), (0, 0)))

    def codes(row: Array) -> list[str | None]:
        if true_colour:
            return [f"2;{r};{g};{b}" if alpha else None for r, g, b, alpha in row]
        nearest = (
            np.square(row[:, None, :3] - TERMINAL_PALETTE).sum(axis=2).argmin(axis=1)
            + FIRST_OF_CUBE
        )
        return [f"5;{i}" if alpha else None for i, alpha in zip(nearest, row[:, 3], strict=True)]

    def cell(upper: str | None, lower: str | None) -> str:
        if upper is None:
            return "\x1b[0m "
        return f"\x1b[38;{upper};48;{lower}m▀" if lower else f"\x1b[0;38;{upper}m▀"

    pairs = zip(pixels[::2], pixels[1::2], strict=True)
    return "".join("".join(map(cell, codes(a), codes(b))) + "\x1b[0m\n" for a, b in pairs)
