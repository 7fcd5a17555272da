"""What each network is shown. Training calls the same functions.

Each takes float32 channels × rows × columns on the 0–255 scale, and loses a rim of pixels.
Data that is `stretched` may reach beyond that scale.
"""

from __future__ import annotations

import numpy as np

from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.windows import block_sum, blur, decorrelate, halve, inner

RIM, FILL_RIM, LOOK_RIM = 1, 2, 4
# Below this many grey levels the input is amplified no further, or edges would swamp the layers.
TOLD_FLOOR, MAPPED_FLOOR = 8.0, 4.0
REPAIR_HINT = 10.0
SIGMA_OFFSET = 0.5
"""The first look gives log(sigma + this), so that no noise at all has a finite value."""


@frozen
class Shown:
    planes: dict[str, Array]
    """By the names of the network's inputs."""
    unit: Array | float = 1.0
    """One unit of a denoiser's result, in grey levels."""


@frozen
class Character:
    """What noise is like, whatever its strength."""

    gaussian: float = 0.0
    """The chance that it is plain Gaussian noise, which no pixels or channels share."""
    coarseness: float = 0.0
    """From 0 where neighbours share none of it, to about 1 where they share all."""
    spikes: float = 0.0
    """The chance that it holds impulses or hot pixels."""


def extremes(image: Array) -> Array:
    """1 at white and −1 at black, where noise may have been clipped."""
    return (image == 255).astype(np.float32) - (image == 0)


def fill(image: Array, good: Array) -> Array:
    """A first guess at each bad pixel: its nearest good neighbours, or all of them if none is."""
    total, weight = blur(image * good), blur(good)
    guess = inner(total, 1) + 0.02 * blur(total) + 1e-5 * inner(blur(image), 1)
    guess /= inner(weight, 1) + 0.02 * blur(weight) + 1e-5
    return np.where(inner(good, FILL_RIM) > 0, inner(image, FILL_RIM), guess)


def _brightness(image: Array, stretched: bool) -> Array:
    """From −1 to 1. A network takes an area near white where nothing clips to have no noise."""
    return np.clip(image / 128 - 1, -1, 0.4 if stretched else 1)


def _picture(
    image: Array, extreme: Array, gain: Array | float, stretched: bool = False
) -> dict[str, Array]:
    smooth = blur(image)
    return {
        "detail": decorrelate(np.clip(inner(image, RIM) - smooth, -255, 255)) * gain,
        "context": np.concatenate([_brightness(smooth, stretched), inner(extreme, RIM)]),
    }


def told(
    image: Array, sigma: float, gaussian: bool, boost: float = 1, extreme: Array | None = None
) -> Shown:
    """For a denoiser that is told one sigma. `boost` shows the detail that many times as strong."""
    sigma *= boost
    scale = (sigma**2 + TOLD_FLOOR**2) ** 0.5
    hints = np.array([np.log(scale / 25), 2 * sigma / scale - 1.5, gaussian - 0.5], np.float32)
    planes = _picture(image, extremes(image) if extreme is None else extreme, boost / scale)
    return Shown({**planes, "hints": hints[:, None, None]}, scale / boost)


def holed(image: Array) -> tuple[Array, Shown]:
    """For the network that fills in salt and pepper: a first guess, and that as it is shown."""
    extreme = extremes(image)
    filled = fill(image, 1 - np.abs(extreme))
    return inner(filled, RIM), told(filled, REPAIR_HINT, False, extreme=inner(extreme, FILL_RIM))


def _map_hints(sigma: Array, floor: float) -> tuple[Array, list[Array]]:
    """The unit of each pixel, and the two hints at half size that give its strength."""
    variance = np.square(sigma).mean(axis=0)
    scale = np.sqrt(variance + floor**2)
    strength, unit = np.sqrt(variance[::2, ::2]), scale[::2, ::2]
    return scale, [np.log(unit / 25), 2 * strength / unit - 1.5]


def told_by_place(image: Array, sigma: Array) -> Shown:
    """As `told` for Gaussian noise, with a map that varies slowly. It comes without the rim."""
    scale, hints = _map_hints(sigma, TOLD_FLOOR)
    planes = _picture(image, extremes(image), 1 / scale)
    return Shown({**planes, "hints": np.stack([*hints, np.full_like(hints[0], 0.5)])}, scale)


def mapped(image: Array, sigma: Array, character: Character, stretched: bool = False) -> Shown:
    """For a denoiser that is told each sample's sigma. The map comes without the rim."""
    scale, hints = _map_hints(sigma, MAPPED_FLOOR)
    gaussian, coarseness, spikes = (np.full_like(hints[0], x) for x in vars(character).values())
    hints += [gaussian - 0.5, 2 * coarseness, spikes]
    if len(image) > 1:
        each = sigma[:, ::2, ::2]
        hints += list(2 * (each - np.sqrt(np.square(each).mean(axis=0))) / scale[::2, ::2])
    planes = _picture(image, extremes(image), 1 / scale, stretched)
    return Shown({**planes, "hints": np.stack(hints)}, scale)


def first_look(image: Array, stretched: bool = False) -> Shown:
    """For the network that measures noise: the detail at three sizes. Grey is shown as colour."""
    image = image.astype(np.float32, copy=False)
    # Three equal channels have √3 times the brightness of one, and no colour.
    planes, grey = {}, len(image) == 1
    reduced = 3**0.5 * image if grey else decorrelate(image)
    for name, step in ("fine", 1), ("middle", 2), ("coarse", 4):
        reduced = reduced if step == 1 else halve(reduced)
        detail = inner(inner(reduced, 1) - blur(reduced), LOOK_RIM // step - 1)
        planes[name] = np.zeros((3, *detail.shape[1:]), np.float32)
        np.clip(detail, -512, 512, out=planes[name][: len(image)])
    image = inner(image, LOOK_RIM)
    ends = (block_sum((image == end).view(np.uint8), 4) / np.float32(8) for end in (0, 255))
    context = [block_sum(_brightness(image, stretched), 4) / 16, *ends]
    planes["context"] = np.concatenate(context).repeat(3 if grey else 1, axis=0)
    return Shown(planes)
