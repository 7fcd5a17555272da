"""Composites an animated PNG's frames (PNG 3, fcTL), so that each is a whole picture."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ungrain.files.base import CutShort
from ungrain.files.png.chunks import Chunk
from ungrain.image.depth import BYTE
from ungrain.image.page import Page
from ungrain.image.raster import Array

CLEAR, RESTORE = 1, 2
LONGEST_DELAY = 65535


def delay(milliseconds: float) -> tuple[int, int]:
    """Convert a frame's duration to APNG's 16-bit numerator and denominator, in seconds."""
    from fractions import Fraction

    seconds = Fraction(min(milliseconds / 1000, LONGEST_DELAY))
    near = seconds.limit_denominator(max(int(LONGEST_DELAY / (seconds + 1)), 1))
    return near.numerator, near.denominator


def pages(found: list[Chunk], still: Page, decode: Callable[[int, int, bytes], Page]) -> list[Page]:
    """Composite an animated PNG's frames from its chunks, `found`; [] if it is not animated.

    The default image, `still`, comes first even if it is not part of the animation. `decode` makes
    a page from a width, a height and compressed image data.
    """
    kinds = [kind for kind, _ in found]
    if b"acTL" not in kinds[: kinds.index(b"IDAT")]:
        return []
    count, loops = struct.unpack(">II", found[kinds.index(b"acTL")][1])
    frames: list[tuple[bytes, list[bytes]]] = []
    for kind, body in found:
        if kind == b"fcTL":
            frames.append((body, []))
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body[4:] if kind == b"fdAT" else body)
    if len(frames) < count:
        raise CutShort
    shown, times = [], []
    canvas = np.zeros_like(_with_alpha(still))
    for control, stream in frames:
        width, height, left, top, ticks, rate, dispose, blend = struct.unpack(">4x4I2H2B", control)
        area = canvas[top : top + height, left : left + width]
        if area.shape[:2] != (height, width):
            raise ValueError("a frame lies outside the picture")
        before, new = area.copy(), _with_alpha(decode(width, height, b"".join(stream)))
        area[:] = _over(new, before, still) if blend else new
        shown.append(canvas.copy())
        times.append(1000 * ticks / (rate or 100))
        if dispose in (CLEAR, RESTORE):
            area[:] = before if dispose == RESTORE else 0
    apart = b"fcTL" not in kinds[: kinds.index(b"IDAT")]
    if apart:
        shown, times = [_with_alpha(still), *shown], [0, *times]
    opaque = not still.alpha and all(pixels[:, :, -1].all() for pixels in shown)

    def page(index: int) -> Page:
        layout = still.metadata.layout | {"still": apart and not index}
        metadata = replace(still.metadata, timing=(times[index], loops), layout=layout)
        made = Page.of(shown[index][:, :, : -1 if opaque else None], maxval=still.maxval)
        # Grey of fewer than 8 bits cannot have alpha.
        made = made.at_depth(BYTE, made.depth.scale) if made.alpha and made.maxval else made
        return replace(made, metadata=metadata)

    return [page(index) for index in range(len(shown))]


def _with_alpha(page: Page) -> Array:
    """Return the page's pixels, with an opaque alpha channel added if it has none."""
    pixels = page.raster.whole()
    if page.alpha:
        return pixels
    return np.dstack([pixels, np.full(pixels.shape[:2], page.depth.limits[1], pixels.dtype)])


def _over(new: Array, old: Array, like: Page) -> Array:
    """Composite `new` over `old`, both with straight alpha, at the depth of the page `like`."""
    white = like.depth.limits[1]
    front = new[:, :, -1:] / white
    behind = old[:, :, -1:] / white * (1 - front)
    cover = front + behind
    colour = (new[:, :, :-1] * front + old[:, :, :-1] * behind) / np.where(cover, cover, 1)
    return like.depth.quantise(np.dstack([colour, cover * white]))
