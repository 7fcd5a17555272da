"""The neighbouring region of least variance: for flat areas and hard edges, or a painted look."""

import functools
from typing import Annotated

import numpy as np

from ungrain.image.raster import Array
from ungrain.specs.declarations import Param
from ungrain.specs.parameters import LEVEL_BOUNDS, WIDEST_WINDOW, diameter, radius, window_size
from ungrain.specs.registry import image_filter
from ungrain.windows import inner, offsets, total, weighted_mean, window, window_sum


def _mean_of_calmest(estimates: list[Array], unrest: list[Array], tolerance: float = 0) -> Array:
    """At each pixel, average the `estimates` whose `unrest` is within `tolerance` of the least."""
    limit = functools.reduce(np.minimum, unrest) + tolerance
    chosen = [value <= limit for value in unrest]
    picked = total(flag * estimate for flag, estimate in zip(chosen, estimates, strict=True))
    return picked / np.sum(chosen, axis=0, dtype=np.uint8)


@image_filter(margin=radius, joint=True, domain=lambda p: "levels" if p.tolerance else "samples")
def kuwahara(
    x: Array,
    size: Annotated[int, window_size((3, 5, 7, 9), WIDEST_WINDOW)] = 5,
    tolerance: Annotated[
        float,
        Param(
            "Quadrants this near the least standard deviation are averaged.",
            LEVEL_BOUNDS,
            (0, 2, 5, 10),
            levels=True,
        ),
    ] = 0.0,
) -> Array:
    """The mean of the quadrant that varies least.

    It sharpens edges and turns texture into blocky strokes. In colour, one choice serves all
    channels. M. Kuwahara and others, "Processing of RI-Angiocardiographic Images", 1976.
    """
    reach = size // 2

    def quadrants(plane: Array) -> list[Array]:
        ends = (slice(None, -reach), slice(reach, None))
        return [plane[..., rows, columns] for rows in ends for columns in ends]

    x, count = x.astype(np.float64), (reach + 1) ** 2
    sums = window_sum(x, reach + 1)
    # Dividing last keeps exact ties exact.
    scatter = np.maximum(count * window_sum(total(x * x), reach + 1) - total(sums * sums), 0)
    deviation = np.sqrt(scatter / len(x)) / count
    return _mean_of_calmest(quadrants(sums), quadrants(deviation), tolerance) / count


@image_filter(margin=radius, joint=True, pass_search=(1, 2))
def generalized_kuwahara(
    x: Array,
    size: Annotated[int, window_size((5, 7, 9), 31)] = 7,
    sectors: Annotated[int, Param("How many sectors the disk has.", (2, 32))] = 8,
    q: Annotated[
        float, Param("How strongly calm sectors win; higher is sharper.", (0, 64), (2, 4, 8))
    ] = 8.0,
) -> Array:
    """Blends the means of a disk's sectors, favouring those that vary least.

    Sectors overlap as raised cosines under a Gaussian, and count by (standard deviation)^−q. It
    paints without Kuwahara's blocks. G. Papari, N. Petkov and P. Campisi, "Artistic Edge and
    Corner Enhancing Smoothing", 2007.
    """
    c, disk = inner(x, size // 2), window(x, size, "disk")
    down, across = np.array(offsets(size, "disk")).T
    bell = np.exp(-(down**2 + across**2) / (2 * (size / 4) ** 2))
    means, variances = [], []
    for sector in range(sectors):
        turn = (np.arctan2(down, across) / (2 * np.pi) * sectors - sector + 1) % sectors - 1
        wedge = np.where(np.abs(turn) < 1, np.cos(np.pi / 2 * turn) ** 2, 0)
        shares = bell * np.where(down | across, wedge, 1 / sectors)
        parts = [
            (float(s), v) for s, v in zip(shares / shares.sum(), disk, strict=True) if s > 1e-9
        ]
        shift = total(share * (v - c) for share, v in parts)
        means.append(c + shift)
        scatter = total(share * (v - c) ** 2 for share, v in parts) - shift**2
        variances.append(np.maximum(total(scatter), 1e-8))
    least = functools.reduce(np.minimum, variances)
    return weighted_mean(
        c, ((m, (least / v) ** (q / 2)) for m, v in zip(means, variances, strict=True))
    )


@image_filter(margin=diameter, domain="samples")
def facet(x: Array, size: Annotated[int, window_size((3, 5), 15)] = 3) -> Array:
    """Fits a plane to each block that holds the pixel, and follows the one that fits best.

    Slopes and edges stay; noise turns into small tilted tiles. Equally good blocks are averaged.
    R. M. Haralick and L. Watson, "A Facet Model for Image Data", 1981.
    """
    x, places = x.astype(np.float64), offsets(size)
    count, inertia = size * size, sum(down**2 for down, _ in places)
    sums = window_sum(x, size)
    tilt_down, tilt_across = (
        total(place[axis] * v for place, v in zip(places, window(x, size), strict=True))
        for axis in (0, 1)
    )
    # Multiplied through by count·inertia, so that exact ties stay exact.
    explained = inertia * sums**2 + count * (tilt_down**2 + tilt_across**2)
    residual = count * inertia * window_sum(x * x, size) - explained
    planes = zip(
        places, *(window(plane, size) for plane in (sums, tilt_down, tilt_across)), strict=True
    )
    fitted = [s / count - (down * a + across * b) / inertia for (down, across), s, a, b in planes]
    return _mean_of_calmest(fitted, window(residual, size))
