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

import numpy as np
from PIL import Image

from ungrain.errors import UsageError
from ungrain.image.frozen import frozen
from ungrain.report import graphics
from ungrain.report.layout import wrapped
from ungrain.report.panels import Block, Column, Panel, balanced
from ungrain.report.table import printable

PROTOCOLS = ("kitty", "iterm2", "sixel", "blocks")
NARROWEST_CELLS, LABEL_CELLS, SHORTEST_PANEL = 20, 26, 4
"""A column's least and preferred widths, and a panel's least height, in character cells."""
USUAL_CELL_WIDTH = 8
TRUE_COLOUR = {"TMUX", "XTERM_VERSION", "VTE_VERSION", "WT_SESSION"}
"""Environment variables set by terminals that have 24-bit colour but may not set COLORTERM."""
ANSWER_SECONDS = 1.0
# Every terminal says what it can do, so that question goes last and its answer ends the wait.
ASK_CELL, ASK_SIXEL_LIMITS, ASK_ABILITIES = "\x1b[16t", "\x1b[?1;1;0S\x1b[?2;1;0S", "\x1b[c"
ABILITIES, SIXEL_ABILITY = r"\x1b\[\?([\d;]*)c", "4"


@frozen
class Screen:
    """A terminal that can draw pictures: its graphics protocol, and its size in character cells."""

    stream: TextIO
    protocol: str
    columns: int
    lines: int
    cell_width: int
    cell_height: int
    """The height of a character cell in picture pixels; `cell_width` is in the same unit."""
    colours: int

    def room_for(self, labels: Sequence[str], side: int) -> int:
        """Return the largest side, up to `side` pixels, at which a panel for each label fits."""
        columns = [Column(label, "", [Panel(np.zeros((side, side, 1)))]) for label in labels]
        return self._layout(Block("title", "legend", columns, side))[1]

    def _cells(self, across: int, side: int) -> int:
        """Return a column's width in character cells, for `across` panels of `side` pixels."""
        return min(max(-(-side // self.cell_width) + 1, LABEL_CELLS), self.columns // across)

    def _layout(self, block: Block) -> tuple[int, int]:
        """Return (columns in a row, a panel's side in pixels) for the largest layout that fits.

        If the whole block cannot fit without scrolling, at least each row of it does.
        """
        count, least = len(block.columns), min(block.side, SHORTEST_PANEL * self.cell_height)
        most = balanced(count, self.columns // NARROWEST_CELLS)
        for whole, side in itertools.product((True, False), range(block.side, least - 1, -1)):
            fitting = min(self.columns // (-(-side // self.cell_width) + 1), most)
            # Pictures are easier to compare side by side than one above another.
            if fitting < min(most, 3):
                continue
            across = balanced(count, fitting)
            parts = self._texts(block, across, side)
            heights = [
                len(labels) + len(block.columns[0].panels) * -(-side // self.cell_height)
                for labels in parts[1:-1]
            ]
            if (len(parts[0] + parts[-1]) + sum(heights) if whole else max(heights)) < self.lines:
                return across, side
        return most, min(least, max(self.columns // most - 1, 1) * self.cell_width)

    def _texts(self, block: Block, across: int, side: int) -> list[list[str]]:
        """Return lists of text lines: the block's heading, each row's labels, and its footer."""
        cells, first = self._cells(across, side), block.columns[0]
        cut = any(x.shrink == "cut" and max(x.pixels.shape[:2]) > side for x in first.panels)
        remarks = [f"Only the middle {side} pixels fit."] * cut
        remarks += ["The terminal has only 256 colours."] * (
            self.protocol == "blocks" and self.colours == 256
        )

        def lines(width: int, *texts: str) -> list[str]:
            return [line for text in texts if text for line in wrapped(printable(text), width)]

        def labels(columns: Sequence[Column]) -> list[str]:
            rows = itertools.zip_longest(
                *(lines(cells - 1, c.label, c.caption) for c in columns), fillvalue=""
            )
            return ["".join(text.ljust(cells) for text in row).rstrip() for row in rows]

        starts = range(0, len(block.columns), across)
        # A spec that was wrapped cannot be copied in one piece.
        long = [
            printable(c.label)
            for c in block.columns
            if len(c.label) >= cells and " " not in c.label
        ]
        heading = lines(self.columns, block.title, " ".join([block.legend, *remarks]))
        return [heading, *(labels(block.columns[i : i + across]) for i in starts), long]

    def draw(self, blocks: Sequence[Block]) -> None:
        for block in blocks:
            across, side = self._layout(block)
            heading, *labels, footing = (
                "".join(f"{x}\n" for x in each) for each in self._texts(block, across, side)
            )
            self.stream.write(heading)
            for row, text in enumerate(labels):
                self.stream.write(text)
                for panels in zip(
                    *(c.panels for c in block.columns[row * across :][:across]), strict=True
                ):
                    self.stream.write(self._strip(panels, self._cells(across, side), side))
            self.stream.write(footing)
        self.stream.flush()

    def _strip(self, panels: Sequence[Panel], cells: int, side: int) -> str:
        """Return the escape codes for one row of panels, each in a column `cells` cells wide."""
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
    """Detect the terminal on standard output, or else on standard error, and what it can draw.

    Returns None if there is no terminal, or if it can draw no pictures.
    """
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
            Screen(stream, protocol, columns, lines, 1, 2, 1 << 24 if exact else 256)
            if drawable
            else None
        )
    cell = (
        int(answer(r"\[6;\d+;(\d+)t") or 0) or _pixel_width(stream) // columns or USUAL_CELL_WIDTH
    )
    if protocol == "sixel" and (widest := int(answer(r"\[\?2;0;(\d+);") or 0)):
        columns = max(min(columns, widest // cell), 1)
    colours = min(int(answer(r"\[\?1;0;(\d+)S") or 0) or 256, 256)
    height = int(answer(r"\[6;(\d+);\d+t") or 0) or 2 * cell
    return Screen(stream, protocol, columns, lines, cell, height, colours)


def _named_protocol() -> str | None:
    """Return the graphics protocol that the environment variables imply, or None.

    A multiplexer gets half blocks: it hides the terminal, whose variables linger.
    """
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
    """Return the width of the terminal's window in pixels, or 0 if it is unknown."""
    if sys.platform == "win32":
        return 0
    import fcntl
    import termios

    return struct.unpack("4H", fcntl.ioctl(stream, termios.TIOCGWINSZ, bytes(8)))[2]


def _ask(stream: TextIO, questions: str) -> str:
    """Send escape-code queries to the terminal, and return its replies, or "" if there are none.

    It waits until `ASK_ABILITIES` is answered, for at most `ANSWER_SECONDS`.
    """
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
