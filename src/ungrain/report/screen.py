"""Finds what a terminal can draw, and draws blocks of pictures on it with their labels as text."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import select
import struct
import sys
import time
from collections.abc import Sequence
from typing import TextIO

from PIL import Image

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.report import graphics
from ungrain.report.layout import wrapped
from ungrain.report.panels import Block, Column, Panel, balanced
from ungrain.report.table import printable

PROTOCOLS = ("kitty", "iterm2", "sixel", "blocks")
NARROWEST_CELLS, USUAL_ACROSS = 24, 3
USUAL_CELL_WIDTH = 8
TRUE_COLOUR = {"TMUX", "XTERM_VERSION", "VTE_VERSION", "WT_SESSION"}
"""Variables of terminals that take any colour, and may not say so in COLORTERM."""
ANSWER_SECONDS = 1.0
# Every terminal says what it can do, so that question goes last and its answer ends the wait.
ASK_CELL, ASK_SIXEL_LIMITS, ASK_ABILITIES = "\x1b[16t", "\x1b[?1;1;0S\x1b[?2;1;0S", "\x1b[c"
ABILITIES, SIXEL_ABILITY = r"\x1b\[\?([\d;]*)c", "4"


@frozen
class Screen:
    stream: TextIO
    protocol: str
    columns: int
    lines: int
    cell_width: int
    """In the pixels of a picture."""
    colours: int

    def across(self, count: int, side: int) -> tuple[int, int]:
        """How many of `count` panels go in a row, and the side that each can have."""
        least = min(USUAL_ACROSS, self.columns // NARROWEST_CELLS)
        cells = max(-(-side // self.cell_width) + 1, NARROWEST_CELLS)
        across = balanced(count, max(least, self.columns // cells))
        # One row of smaller panels is better than rows that scroll out of sight.
        height = -(-count // across) * (min(cells, self.columns // across) // 2 + 1)
        if height > self.lines and count * NARROWEST_CELLS <= self.columns:
            across = count
        return across, min(side, max(self.columns // across - 1, 1) * self.cell_width)

    def draw(self, blocks: Sequence[Block]) -> None:
        for block in blocks:
            across, side = self.across(len(block.columns), block.side)
            cells = min(max(-(-side // self.cell_width) + 1, NARROWEST_CELLS), self.columns)
            cut = any(
                panel.shrink == "cut" and max(panel.pixels.shape[:2]) > side
                for panel in block.columns[0].panels
            )
            remark = f"There is room for the middle {side} pixels of the crop." * cut
            for text in filter(None, (block.title, block.legend, remark)):
                print(*wrapped(printable(text), self.columns), sep="\n", file=self.stream)
            for first in range(0, len(block.columns), across):
                self._row(block.columns[first : first + across], cells, side)
            # A spec that was wrapped cannot be copied in one piece.
            for label in (each.label for each in block.columns if len(each.label) >= cells):
                print(printable(label), file=self.stream)
        if self.protocol == "blocks" and self.colours == 256:
            print("These are 256 coarse colours; a file shows the true ones.", file=self.stream)
        self.stream.flush()

    def _row(self, columns: Sequence[Column], cells: int, side: int) -> None:
        labels = [
            [
                line
                for text in (c.label, c.caption)
                if text
                for line in wrapped(printable(text), cells - 1)
            ]
            for c in columns
        ]
        for lines in itertools.zip_longest(*labels, fillvalue=""):
            print("".join(line.ljust(cells) for line in lines).rstrip(), file=self.stream)
        for panels in zip(*(column.panels for column in columns), strict=True):
            self.stream.write(self._strip(panels, cells, side))

    def _strip(self, panels: Sequence[Panel], cells: int, side: int) -> str:
        pictures, span = [panel.fitted(side) for panel in panels], len(panels) * cells - 1
        strip = Image.new("RGBA", (span * self.cell_width, pictures[0].height))
        for index, picture in enumerate(pictures):
            strip.paste(picture, (index * cells * self.cell_width, 0))
        if self.protocol == "kitty":
            return graphics.kitty(strip)
        if self.protocol == "iterm2":
            return graphics.iterm2(strip, span)
        if self.protocol == "sixel":
            return graphics.sixel(strip, self.colours)
        return graphics.half_blocks(strip, true_colour=self.colours > 256)


def find() -> Screen | None:
    """Standard output if it is a terminal, else standard error if that is, else nothing."""
    stream = next((each for each in (sys.stdout, sys.stderr) if each.isatty()), None)
    if stream is None or os.environ.get("TERM") == "dumb":
        return None
    protocol, size = _named_protocol(), os.get_terminal_size(stream.fileno())
    columns, lines = size.columns or 80, size.lines or 24
    questions = ASK_CELL + ASK_SIXEL_LIMITS * (protocol in (None, "sixel")) + ASK_ABILITIES
    answers = "" if protocol == "blocks" else _ask(stream, questions)

    def answer(pattern: str) -> str:
        return found[1] if (found := re.search(pattern, answers)) else ""

    protocol = protocol or ("sixel" if SIXEL_ABILITY in answer(ABILITIES).split(";") else "blocks")
    if protocol == "blocks":
        exact = os.environ.get("COLORTERM") in ("truecolor", "24bit") or TRUE_COLOUR & set(
            os.environ
        )
        drawable = "▀".encode(stream.encoding, "ignore")
        return (
            Screen(stream, protocol, columns, lines, 1, 1 << 24 if exact else 256)
            if drawable
            else None
        )
    cell = (
        int(answer(r"\[6;\d+;(\d+)t") or 0) or _pixel_width(stream) // columns or USUAL_CELL_WIDTH
    )
    if protocol == "sixel" and (widest := int(answer(r"\[\?2;0;(\d+);") or 0)):
        columns = max(min(columns, widest // cell), 1)
    colours = min(int(answer(r"\[\?1;0;(\d+)S") or 0) or 256, 256)
    return Screen(stream, protocol, columns, lines, cell, colours)


def _named_protocol() -> str | None:
    """What the environment tells. A multiplexer hides the terminal, whose variables linger."""
    env = os.environ.get
    if asked := env("UNGRAIN_GRAPHICS"):
        if asked not in PROTOCOLS:
            raise UsageError(
                f"UNGRAIN_GRAPHICS must be one of {', '.join(PROTOCOLS)}, not '{asked}'"
            )
        return asked
    if env("TMUX") or env("ZELLIJ") or env("TERM", "").startswith(("screen", "tmux")):
        return "blocks"
    if env("TERM") in ("xterm-kitty", "xterm-ghostty") or env("KITTY_WINDOW_ID"):
        return "kitty"
    if env("TERM_PROGRAM") in ("iTerm.app", "WezTerm", "mintty") or env("LC_TERMINAL") == "iTerm2":
        return "iterm2"
    return None


def _pixel_width(stream: TextIO) -> int:
    if sys.platform == "win32":
        return 0
    import fcntl
    import termios

    return struct.unpack("4H", fcntl.ioctl(stream, termios.TIOCGWINSZ, bytes(8)))[2]


def _ask(stream: TextIO, questions: str) -> str:
    if sys.platform == "win32":
        return ""
    import termios
    import tty

    answers = ""
    with contextlib.suppress(OSError, termios.error), contextlib.ExitStack() as stack:
        terminal = os.open(os.ttyname(stream.fileno()), os.O_RDWR | os.O_NOCTTY)
        stack.callback(os.close, terminal)
        with contextlib.suppress(OSError):
            # A job in the background would be stopped for reading.
            if os.tcgetpgrp(terminal) != os.getpgrp():
                return ""
        stack.callback(termios.tcsetattr, terminal, termios.TCSANOW, termios.tcgetattr(terminal))
        tty.setcbreak(terminal, termios.TCSANOW)
        os.write(terminal, questions.encode())
        deadline = time.monotonic() + ANSWER_SECONDS
        while not re.search(ABILITIES, answers) and (left := deadline - time.monotonic()) > 0:
            if select.select([terminal], [], [], left)[0]:
                answers += os.read(terminal, 256).decode("latin-1")
    return answers
