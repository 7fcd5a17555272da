"""Turns a second picture of a scene into a training target: aligned, as bright, and masked."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ungrain.blind.optical_flow import Aligner, shift, warp
from ungrain.blind.temporal import ALIKE
from ungrain.image.depth import LEVELS
from ungrain.image.frozen import frozen
from ungrain.image.raster import Array
from ungrain.specs.survey import LazyPlanes, Survey, Tile, central, in_units

REGISTERED_SIDE = 768
"""The side, in pixels, of the central square on which the whole-pixel shift is measured."""
FINE_BLUR, WIDE_BLUR = 2, 10
"""The sigmas, in pixels, of a blur that calms the noise and of one too wide for noise to sway."""
LEAST_SHIFT, LEAST_GAIN = 0.2, 0.02
"""The smallest sub-pixel shift, in pixels, and difference of gain from 1 that are corrected.

Interpolating would cost more than a smaller shift does, and a smaller gain may be chance.
"""
CHANGED = 3
"""The threshold for a change of scene, as a multiple of the median ratio in `_agrees`.

That is the ratio of coarse to fine power in the difference of the two pictures.
"""
CLIPPED_SHARE = 0.02
"""The local fraction of black or white samples above which a noisy target counts as clipped."""


@frozen
class Teacher:
    """Training targets for some tiles of a page, made from another picture of the same scene.

    The arrays are tiles × channels × rows × columns.
    """

    target: Array
    usable: Array
    """A mask of the pixels at which the target can be trusted."""
    corrections: list[str]
    """Descriptions, for the user, of the shift, gain and offset that were corrected."""


def _blurred(x: Array, sigma: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(x.astype(np.float32), sigma, truncate=3, axes=(-2, -1))


def read_tiles(planes: LazyPlanes, places: Sequence[Tile], margin: int = 0) -> Array:
    """Read tiles, each with a `margin`, as float32: tiles × channels × rows × columns."""
    return np.stack([planes.padded(*place, margin) for place in places]).astype(np.float32)


def _valid(survey: Survey, places: Sequence[Tile]) -> Array:
    """Return a mask of where the tiles show the picture: no hole, padding or mirror image."""
    _, height, width = survey.picture.shape
    grids = (np.ogrid[place] for place in places)
    inside = np.stack([(y >= 0) & (y < height) & (x >= 0) & (x < width) for y, x in grids])[:, None]
    return inside & (read_tiles(survey.valid, places) > 0) if survey.valid else inside


def teacher_for(
    page: Survey, pilot: Array, other: Survey, places: Sequence[Tile], moving: bool
) -> Teacher | None:
    """Make training targets for the tiles `places` of `page`, by aligning `other` with it.

    Returns None if `other` shows another scene. `pilot` is those tiles of the page, denoised. A
    `moving` scene is aligned by optical flow, and a still one by a single shift.
    """
    middle = central(page.picture, REGISTERED_SIDE)
    dy, dx = shift(*(read_tiles(x.picture, [middle])[0].mean(axis=0) for x in (page, other)))
    moved = [
        (slice(y.start + dy, y.stop + dy), slice(x.start + dx, x.stop + dx)) for y, x in places
    ]
    noisy, target = read_tiles(page.picture, places), read_tiles(other.picture, moved)
    usable = _valid(page, places) & _valid(other, moved)
    if max(_likeness(noisy, target, usable, side) for side in (4, 16)) < ALIKE:
        return None
    # A second shot that was clipped is too bright in the darks, and must not teach that.
    ends = ((target == 0) | (target == LEVELS)).mean(axis=1, keepdims=True)
    clipped = (_blurred(ends, 2 * FINE_BLUR) > CLIPPED_SHARE) & (other.sigma > page.sigma / 2)
    if target.shape[1] != noisy.shape[1]:
        target = target.mean(axis=1, keepdims=True).repeat(noisy.shape[1], axis=1)
    gain, offset = _gain_and_offset(pilot, target, usable)
    target = gain * target + offset
    rest = np.zeros(2) if moving else _subpixel_shift(pilot, target, usable)
    for index in range(len(target)) if moving or rest.any() else ():
        flow = _flow(noisy[index], target[index]) if moving else rest[:, None, None]
        target[index] = warp(target[index], np.broadcast_to(flow, (2, *target.shape[2:])))

    down, across, level = dy + rest[0], dx + rest[1], float(offset.mean())
    corrections = {
        f"a shift of {across:.1f} across and {down:.1f} down": bool(down or across),
        f"a gain of {gain:.3g}": gain != 1,
        f"an offset of {in_units(level, page.noise.level)}": abs(level) > page.sigma / 4,
    }
    agrees = _agrees(noisy - target, usable)
    # Counts of a few photons are 0 nearly everywhere, and their zeros are true.
    clipped &= clipped.mean() < 0.5
    return Teacher(target, usable & agrees & ~clipped, [k for k, v in corrections.items() if v])


def _block_means(x: Array, side: int) -> Array:
    tiles, channels, height, _ = x.shape
    return x.reshape(tiles, channels, height // side, side, -1, side).mean(axis=(3, 5))


def _likeness(a: Array, b: Array, usable: Array, side: int) -> float:
    """Return how alike two sets of tiles are: the correlation of their gradients, from -1 to 1.

    The gradients are taken between the means of `side` × `side` blocks.
    """
    whole = np.where(_block_means(usable, side) == 1, 0, np.nan)
    means = (_block_means(x.mean(axis=1, keepdims=True), side) + whole for x in (a, b))
    u, v = (np.nan_to_num([np.diff(x)[..., 1:, :], np.diff(x, axis=2)[..., 1:]]) for x in means)
    return float(np.sum(u * v) / (np.sqrt(np.sum(u * u) * np.sum(v * v)) + 1e-30))


def _gain_and_offset(pilot: Array, target: Array, usable: Array) -> tuple[float, Array]:
    """Fit `pilot` ≈ gain × `target` + offset, and return the gain and each channel's offset.

    Both pictures have errors, so the gain lies between those of the two regressions. It is 1 unless
    both clearly differ from 1.
    """
    whole = _block_means(usable, 8)[:, 0] == 1
    y, x = (np.moveaxis(_block_means(each, 8), 1, -1)[whole] for each in (pilot, target))
    (yy, xy), (_, xx) = np.cov(*((each - each.mean(axis=0)).ravel() for each in (y, x)))
    same = xy <= 0 or xy / xx - LEAST_GAIN < 1 < yy / xy + LEAST_GAIN
    gain = 1 if same else float(np.sqrt(yy / xx))
    return gain, np.mean(y - gain * x, axis=0)[:, None, None]


def _subpixel_shift(pilot: Array, target: Array, usable: Array) -> Array:
    """Estimate the shift (down, across), of up to a pixel, that aligns `target` with `pilot`.

    It is one Lucas-Kanade step over all the tiles. A component below `LEAST_SHIFT` becomes 0.
    """
    a, b = (_blurred(x.mean(axis=1, keepdims=True), FINE_BLUR) for x in (pilot, target))
    slopes = np.stack([each[usable] for each in np.gradient((a + b) / 2, axis=(2, 3))], axis=1)
    rest = np.linalg.lstsq(slopes, (a - b)[usable])[0].clip(-1, 1)
    return rest * (np.abs(rest) > LEAST_SHIFT)


def _flow(noisy: Array, target: Array) -> Array:
    """Return the smoothed optical flow from one noisy tile to its target: 2 × rows × columns.

    Unsmoothed, it would line the two pictures' noise up, and teach the network to keep it.
    """
    a, b = (_blurred(x.mean(axis=0), FINE_BLUR / 2) for x in (noisy, target))
    return _blurred(Aligner(a, float(np.median(np.square(a - b)))).flow_to(b), WIDE_BLUR / 2)


def _agrees(gap: Array, usable: Array) -> Array:
    """Return a mask of where `gap`, the difference of two pictures, looks like noise alone.

    Noise has the same share of coarse power however strong it is. A change of scene has more.
    """
    coarse, total = (
        _blurred(np.square(x).mean(axis=1, keepdims=True), WIDE_BLUR)
        for x in (_blurred(gap, FINE_BLUR), gap)
    )
    ratio = coarse / np.maximum(total - coarse, 1e-12)
    return ratio <= CHANGED * np.median(ratio[usable])
