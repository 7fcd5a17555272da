"""Which channels `--channels LIST` means: numbers from 1, names, `alpha` and `all`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.raster import Array
from ungrain.image.stack import Stack

PARTS_OF_COLOUR = "rgb", "luma", "chroma"
"""The values of `--channels` that are not lists."""
COLOUR_NAMES = {
    "grey": ("grey",),
    "rgb": ("red", "green", "blue"),
    "cmyk": ("cyan", "magenta", "yellow", "black"),
}


class Selection(NamedTuple):
    """The channels of one page that are to change."""

    colours: Array
    """A boolean for each colour channel: whether it is to change."""
    alpha: bool


def select(text: str, stack: Stack, index: int) -> Selection:
    """Work out which channels of page `index` the value `text` of `--channels` selects.

    In a hyperstack each channel is a page, so a page's colours are selected all together or not at
    all.
    """
    page = stack[index]
    if text in PARTS_OF_COLOUR:
        return Selection(np.ones(page.colours, bool), False)
    own, count = page.metadata.channel_names, stack.axes.get("c", page.colours)
    usual = () if "c" in stack.axes else COLOUR_NAMES.get(page.model, ())
    names = [*(own if len(own) == count else usual or [""] * count), *["alpha"] * page.alpha]
    chosen = listed(text, names)
    colours = np.full(page.colours, chosen[stack.channel(index)]) if "c" in stack.axes else chosen
    return Selection(colours[: page.colours], page.alpha and bool(chosen[-1]))


def listed(text: str, names: Sequence[str]) -> Array:
    """Parse a comma-separated list of channels into a boolean for each of `names`.

    An item is a name, a number from 1, or "all". A channel with no name has "" in `names`.
    """
    folded, chosen = [name.casefold() for name in names], np.zeros(len(names), bool)
    # A name may itself hold a comma.
    words = [text] if text.casefold() in folded else [word.strip() for word in text.split(",")]
    for word in words:
        if word.isdecimal() and 1 <= int(word) <= len(names):
            chosen[int(word) - 1] = True
        elif word and word.casefold() in folded:
            chosen |= np.equal(folded, word.casefold())
        elif word.casefold() == "all":
            chosen[:] = True
        else:
            known = ", ".join(f"{n} ({x})" if x else str(n) for n, x in enumerate(names, 1))
            raise UsageError(
                f"it has no channel '{word}'; give --channels some of {known}; "
                "or one of rgb, luma, chroma and all"
            )
    return chosen
