"""Ridge regression within groups of like patches, learned on a first estimate of the image.

After the second step of S. Herbreteau and C. Kervrann, "Towards a Unified View of Unsupervised
Non-Local Methods for Image Denoising: the NL-Ridge Approach", 2022. Groups lie along the last axis
of each array, so that the core can repeat the arithmetic in the same order.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ungrain import core
from ungrain.image.raster import Array
from ungrain.windows import inner, total

PATCH, STEP, RADIUS, GROUP = 7, 5, 8, 16
"""A patch's side, the step between reference patches and the search radius, all in pixels; and the
number of patches in a group.
"""
SEARCH = 2 * RADIUS + 1
RIDGE_MARGIN = 2 * RADIUS + PATCH - 1
INDEX_BITS = 9
"""The low bits of a sort key that hold a candidate's index in the search window."""
PENALTY = 0.7
"""The ridge penalty, as a share of the noise's variance."""


def correction(noisy: Array, pilot: Array, penalty: Array | float, flat: float = 0) -> Array:
    """Return the non-local ridge correction to add to `pilot`, a first denoising of `noisy`.

    Both are channels × rows × columns, and the result is `RIDGE_MARGIN` smaller on each side.
    Patches are matched on the first channel alone. `penalty` is a variance, or a plane of them that
    each group reads at its reference patch's centre. A patch whose squared range is below `flat`
    times that stays as it is, and needs no search.
    """
    damping = np.broadcast_to(np.float32(penalty * PATCH**2), (1, *pilot.shape[1:]))
    both = np.concatenate([noisy, pilot, damping], dtype=np.float32)
    fast = core.run(both, 2 * RIDGE_MARGIN, "ridge", flat / PATCH**2, planes=len(noisy))
    if fast is not None:
        return fast
    noisy, pilot = np.split(both[:-1], 2)
    within = np.add.outer(np.arange(PATCH) * both.shape[2], np.arange(PATCH)).reshape(-1, 1, 1)
    sums, weights = np.zeros((2, len(noisy), noisy[0].size), np.float32)
    for top in range(0, both.shape[1] - RIDGE_MARGIN, STEP):
        places = within + _matches(pilot[0], top)
        penalties = both[-1].take(places[PATCH**2 // 2, 0])
        in_order = places.T.ravel()
        is_flat = np.ptp(pilot[0].take(places[:, 0]), axis=0) ** 2 < flat / PATCH**2 * penalties
        for plane, (x, guide) in enumerate(zip(noisy, pilot, strict=True)):
            change, weight = _regress(x.take(places), guide.take(places), penalties)
            change[..., is_flat], weight[:, is_flat], weight[0, is_flat] = 0, 0, GROUP
            for into, terms in ((sums, change * weight), (weights, weight + 0 * change)):
                np.add.at(into[plane], in_order, terms.T.ravel())
    sums, weights = (inner(each.reshape(noisy.shape), RIDGE_MARGIN) for each in (sums, weights))
    return sums / weights


def _matches(plane: Array, top: int) -> Array:
    """Find the `GROUP` most similar patches to each reference patch in one row, itself first.

    The result is `GROUP` × references: the flat index in `plane` of each match's top left corner.
    """
    width = plane.shape[1]
    lefts = np.arange(0, width - RIDGE_MARGIN, STEP)
    areas = sliding_window_view(plane[top : top + RIDGE_MARGIN + 1], RIDGE_MARGIN + 1, axis=1)[
        :, ::STEP
    ]
    areas = np.ascontiguousarray(areas.transpose(0, 2, 1))
    distances = total(
        (areas[y : y + SEARCH, x : x + SEARCH] - areas[y + RADIUS, x + RADIUS]) ** 2
        for y, x in np.ndindex(PATCH, PATCH)
    )
    # A float's bits sort as it does. With the index in the lowest of them, no two keys tie.
    keys = (distances.view(np.uint32) >> INDEX_BITS) + 1
    keys[RADIUS, RADIUS] = 0
    keys = keys.reshape(SEARCH**2, -1).T << INDEX_BITS | np.arange(SEARCH**2, dtype=np.uint32)
    down, across = np.divmod(np.sort(keys)[:, :GROUP].T % 2**INDEX_BITS, SEARCH)
    return (top + down.astype(np.intp)) * width + lefts + across


def _regress(noisy: Array, pilot: Array, penalty: Array) -> tuple[Array, Array]:
    """Denoise each patch as the mix of its group's noisy patches that would best rebuild its pilot.

    The patches are pixels × `GROUP` × groups. Returns each one's change from the pilot, and its
    weight in the average of overlapping patches.
    """
    mean = total(pilot) / PATCH**2
    noisy, pilot = noisy - mean, pilot - mean
    gram = total(pixel[:, None] * pixel for pixel in pilot)
    identity = np.eye(GROUP, dtype=np.float32)[:, :, None]
    # The second term keeps float32 enough where the noise is tiny beside the contrast.
    damping = penalty + 1e-5 * gram[0, 0]
    mix = identity - damping * _inverse(gram + damping * identity)
    estimate = total(noisy[:, j, None] * mix[j] for j in range(GROUP))
    return estimate - pilot, 1 / np.maximum(total(mix * mix), 1 / GROUP)


def _inverse(matrix: Array) -> Array:
    """Invert `GROUP` × `GROUP` matrices, stacked on the last axis, in place by Gauss-Jordan.

    They are positive definite, and so need no pivoting.
    """
    for k in range(GROUP):
        pivot, column = 1 / matrix[k, k], matrix[:, k].copy()
        matrix[:, k] = 0
        row = matrix[k] * pivot
        row[k] = pivot
        matrix -= column[:, None] * row
        matrix[k] = row
    return matrix
