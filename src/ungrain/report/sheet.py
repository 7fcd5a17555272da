"""Draws blocks of labelled pictures as one image, a contact sheet."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ungrain.image.raster import Array
from ungrain.report.layout import wrapped
from ungrain.report.panels import Block, balanced
from ungrain.report.table import printable

GAP, LINE, FONT_SIZE = 12, 19, 14
NARROWEST_COLUMN, NARROWEST_SHEET, WIDEST_SHEET = 160, 540, 1400
SHEET_COLOUR, INK, FAINT_INK = "#ffffff", "#111111", "#555555"


def _as_ascii(text: str) -> str:
    """Transliterate text to ASCII, since Pillow's built-in font has little else."""

    def spelled(sign: str) -> str:
        name = unicodedata.name(sign, "").lower().replace("lamda", "lambda")
        if name.startswith("greek"):
            return name.split()[-1]
        return "" if unicodedata.combining(sign) else {"×": "x", "−": "-"}.get(sign, sign)

    signs = unicodedata.normalize("NFKD", printable(text))
    return "".join(map(spelled, signs)).encode("ascii", "replace").decode()


class _SheetLayout:
    """The positions of a sheet's labels and pictures, to be drawn once its height is known."""

    def __init__(self) -> None:
        self.font = ImageFont.load_default(FONT_SIZE)
        self.labels: list[tuple[tuple[int, int], str, str]] = []
        self.pictures: list[tuple[Image.Image, tuple[int, int]]] = []

    def write(self, x: int, y: int, room: int, heading: str, remark: str) -> int:
        """Place a heading and a remark at (x, y), `room` pixels wide, and return the y below them.

        The text is wrapped and not cut to fit, since a label is a spec to copy.
        """
        for text, ink in ((heading, INK), (remark, FAINT_INK)):
            text = _as_ascii(textwrap.shorten(text, 400))
            tries = (wrapped(text, count) for count in range(len(text), 0, -1))
            fits = (lines for lines in tries if max(map(self.font.getlength, lines)) <= room)
            for line in next(fits, []):
                self.labels.append(((x, y), line, ink))
                y += LINE
        return y

    def drawn(self, width: int, height: int) -> Array:
        sheet = Image.new("RGB", (width, height), SHEET_COLOUR)
        for picture, place in self.pictures:
            sheet.paste(picture, place)
        for place, text, ink in self.labels:
            ImageDraw.Draw(sheet).text(place, text, ink, self.font)
        return np.asarray(sheet)


def sheet(blocks: Sequence[Block]) -> Array:
    """Draw the blocks one above another, and return the image: uint8, rows × columns × RGB."""
    pictures = [
        [[panel.fitted(block.side) for panel in column.panels] for column in block.columns]
        for block in blocks
    ]
    room = max(NARROWEST_COLUMN, *(p.width for block in pictures for each in block for p in each))
    across = balanced(max(map(len, pictures)), max(3, WIDEST_SHEET // (room + GAP)))
    width = max(across * (room + GAP) + GAP, NARROWEST_SHEET)
    layout, y = _SheetLayout(), GAP
    for block, its_pictures in zip(blocks, pictures, strict=True):
        y = layout.write(GAP, y, width - 2 * GAP, block.title, block.legend)
        for first in range(0, len(block.columns), across):
            row = list(
                zip(range(GAP, width, room + GAP), block.columns[first:][:across], strict=False)
            )
            top = max(layout.write(x, y + GAP, room, each.label, each.caption) for x, each in row)
            for index, (x, _) in enumerate(row):
                y = top
                for picture in its_pictures[first + index]:
                    layout.pictures.append((picture, (x, y)))
                    y += picture.height + GAP // 3
        y += 2 * GAP
    return layout.drawn(width, y - GAP)
