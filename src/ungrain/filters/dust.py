"""Detection and inpainting of dust, hairs and scratches: for scans of film and of photographs."""

import functools
from typing import Annotated, Literal

import numpy as np

from ungrain.blind.features import RIM
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE, Network, networks_in, shipped, shipped_arrays
from ungrain.scans import features
from ungrain.scans.features import FILL_GRID
from ungrain.specs.registry import Param, image_filter
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.windows import blur, inner, window_range, window_sum

SHADES = "light", "dark"
"""The detector's outputs."""
SURE_LOGIT, LOGIT_RANGE = 3.0, 8.0
"""On a clean scan a mark needs one pixel of this logit. Sensitivity moves it over that range."""
CLEAN_DENSITY, DUSTY_DENSITY, DUSTY_LOGIT = 15, 80, 0.5
"""Sure marks a megapixel. Among many, a doubtful one is likely dust too, so it needs less."""
FRINGE_LOGIT, GROWTH = -1.0, 12
"""A mark grows from there over pixels of this logit, by up to so many."""
THICK, THICK_LOGIT = 7, 1.5
"""A mark this many pixels thick needs so much more: taking a highlight for it ruins more."""
EDGE_BAND = 2
"""No mark starts this near to the picture's edge, where a frame's line looks like a scratch."""
SUSPECT_SHARE = 0.03
TOO_MUCH_DUST = "dust filled so much that some may be picture; check --residual, and lower size"
DONORS = (-13, -5), (-5, 13), (13, 5), (5, -13)
"""Where grain may be copied from: askew, so that not all lie along one scratch."""


@functools.cache
def _networks() -> dict[str, Network]:
    return networks_in(shipped_arrays("dust"))


@image_filter(composes=True, models=shipped("dust"), needs_rgb=True, pass_search=())
def dust(
    survey: Survey,
    sensitivity: Annotated[
        float, Param("Higher finds fainter dust, and takes more highlights for it.", (0, 1))
    ] = 0.5,
    size: Annotated[
        int, Param("The widest mark to fill, in pixels. A hair may have any length.", (1, 32))
    ] = 24,
    shade: Annotated[
        Literal["both", "light", "dark"],
        Param("Dust is light on a scan of a negative, and dark on a slide."),
    ] = "both",
) -> LazyPlanes:
    """Finds dust, hairs and thin scratches on a photograph, and fills only those pixels.

    One network finds them and another fills them, with grain copied from nearby. Wide tears and
    stains stay. It cannot tell a star from a speck, so auto never runs it.
    """
    picture, gain = survey.picture, features.full_range_gain(survey)
    shape, counts = picture.shape[1:], dict[tuple[int, int], tuple[int, int]]()
    detect = functools.partial(_logits, picture, gain)
    logits = survey.planes.computed(detect, (len(SHADES), *shape), NETWORK_TILE)
    density = (_density(survey, logits) - CLEAN_DENSITY) / (DUSTY_DENSITY - CLEAN_DENSITY)
    sure = SURE_LOGIT + (DUSTY_LOGIT - SURE_LOGIT) * density.clip(0, 1)
    sure += LOGIT_RANGE * (0.5 - sensitivity)
    sure[[shade not in (each, "both") for each in SHADES]] = np.inf

    def read_holes(rows: slice, columns: slice) -> Array:
        holes = _holes(logits, rows, columns, sure, size)
        counts[rows.start, columns.start] = _euler_number(holes), inner(holes, 1).sum()
        if sum(pixels for _, pixels in list(counts.values())) > SUSPECT_SHARE * np.prod(shape):
            survey.report.doubts.append(TOO_MUCH_DUST)
        return inner(holes, 1)

    def finding() -> str:
        marks, pixels = np.sum([(0, 0), *counts.values()], axis=0)
        share = f"{100 * pixels / np.prod(shape):.2g}% of the pixels"
        return (
            f"dust in {max(marks, 1)} place{'s' * int(marks > 1)}, {share}" if pixels else "no dust"
        )

    survey.report.findings.append(finding)
    holes = survey.planes.computed(read_holes, (1, *shape), NETWORK_TILE)
    margin = _networks()["inpainter"].design.margin + RIM + FILL_GRID
    margin += -margin % FILL_GRID
    on_tile = functools.partial(_filled, gain, margin)
    return survey.planes.filtered(on_tile, [picture, holes], margin, FILL_GRID, NETWORK_TILE)


def _dilated(marks: Array, size: int) -> Array:
    return window_range(marks, size)[1]


def _logits(picture: LazyPlanes, gain: float, rows: slice, columns: slice) -> Array:
    detector = _networks()["detector"]
    down, across = (slice(s.start // RIM * RIM, -(-s.stop // RIM) * RIM) for s in (rows, columns))
    x = gain * picture.padded(down, across, detector.design.margin + RIM).astype(np.float32)
    logits = detector(features.detail_inputs(x if len(x) == 3 else x.mean(axis=0, keepdims=True)))
    logits = logits[:, rows.start % RIM :, columns.start % RIM :]
    return logits[:, : rows.stop - rows.start, : columns.stop - columns.start]


def _density(survey: Survey, logits: LazyPlanes) -> Array:
    """Sure marks a megapixel, for each shade, in a sample of the picture."""
    tiles = survey.sampler.each(
        lambda y, x: logits.padded(y, x, 0), survey.sampler.places(4, NETWORK_TILE, RIM)
    )
    marks = [[_euler_number(plane[None] > SURE_LOGIT) for plane in tile] for tile in tiles]
    return 1e6 * np.sum(marks, axis=0) / sum(tile[0].size for tile in tiles)


def _holes(logits: LazyPlanes, rows: slice, columns: slice, sure: Array, size: int) -> Array:
    """The pixels to fill in this rectangle, and in a margin of 1: hysteresis thresholding."""
    from scipy.ndimage import binary_dilation

    x = logits.padded(rows, columns, reach := GROWTH + max(size, THICK) + 2)
    y, across = np.ogrid[tuple(slice(s.start - reach, s.stop + reach) for s in (rows, columns))]
    _, height, width = logits.shape
    clear = (
        (y >= EDGE_BAND)
        & (y < height - EDGE_BAND)
        & (across >= EDGE_BAND)
        & (across < width - EDGE_BAND)
    )
    thick = _dilated(
        window_range(np.pad(x > 0, [(0, 0), *[(THICK,) * 2] * 2]), THICK)[0], THICK + 2
    )
    if not (seeds := (x - THICK_LOGIT * thick > sure[:, None, None]) & clear).any():
        return np.zeros_like(inner(seeds[:1], reach - 1))
    fringe = x > np.minimum(sure, FRINGE_LOGIT)[:, None, None]
    marks = binary_dilation(seeds, np.ones((1, 3, 3)), GROWTH, fringe).any(axis=0, keepdims=True)
    # A mark is too wide where a square of more than `size` fits into it, and next to that.
    likely = inner(x, max(THICK - size, 0)).max(axis=0, keepdims=True) > 0
    wide = _dilated(window_range(likely, size + 1)[0], size + 1 + 2 * GROWTH)
    # One pixel more takes in a mark's faint edge.
    return _dilated(inner(marks, reach - 2) & ~wide, 3)


def _euler_number(holes: Array) -> int:
    """The count of marks, less that of their loops. Unlike labelling, it adds up over tiles."""
    here, above, left, corner = (
        inner(holes, 1, *at) for at in ((0, 0), (-1, 0), (0, -1), (-1, -1))
    )
    return int(np.sum(here & ~above & ~left)) - int(np.sum(here & above & left & ~corner))


def _filled(gain: float, margin: int, x: Array, holes: Array) -> Array:
    network, holes, result = _networks()["inpainter"], holes > 0, inner(x, margin).copy()
    if not (wanted := inner(holes[0], margin)).any():
        return result
    spare, fills = margin - network.design.margin - RIM, []
    for seen in features.channel_groups(gain * x.astype(np.float32)):
        guess, inputs = features.inpainting_inputs(seen, holes)
        fills.append(inner(features.refined_by(network, seen, guess, inputs), spare)[:, wanted])
    result[:, wanted] = np.vstack(fills) / gain + _grain(x, holes[0], margin)
    return result


def _grain(x: Array, holes: Array, margin: int) -> Array:
    """For each pixel of a hole, the fine detail of its calmest donor: grain, and no edge."""
    detail = inner(x, 2) - blur(blur(x))
    energy = np.where(_dilated(holes, 5), 1e12, np.square(detail).sum(axis=0))
    rows, columns = np.nonzero(inner(holes, margin))
    down, across = np.array(DONORS).T[:, :, None] + np.array([rows, columns])[:, None] + margin - 2
    energies = window_sum(energy, 5)[down - 2, across - 2]
    best = energies.argmin(axis=0), np.arange(len(rows))
    return detail[:, down[best], across[best]] * (energies[best] < 1e12)
