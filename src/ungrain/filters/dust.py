"""Detection and inpainting of dust, hairs and scratches: for scans of film and of photographs."""

import functools
from typing import Annotated, Literal

import numpy as np

from ungrain.blind.features import FEATURE_MARGIN
from ungrain.image.raster import Array
from ungrain.network.runtime import NETWORK_TILE, shipped
from ungrain.scans import features
from ungrain.scans.dust_marks import dilated, euler_number, mark_finder, networks
from ungrain.scans.features import FILL_GRID, Stretch
from ungrain.specs.declarations import Param
from ungrain.specs.registry import composed_filter
from ungrain.specs.survey import LazyPlanes, Survey
from ungrain.windows import blur, inner, window_sum

SUSPECT_SHARE = 0.03
"""The share of the pixels filled above which the user is warned that some may be picture."""
TOO_MUCH_DUST = "dust filled so much that some may be picture; check --residual, and lower size"
DONORS = (-13, -5), (-5, 13), (13, 5), (5, -13)
"""The offsets (down, across) from which grain may be copied into a hole.

They are askew, so that not all lie along one scratch.
"""


@composed_filter(models=shipped("dust"), needs_rgb=True)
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
    picture, stretch = survey.picture, features.stretch_for(survey, is_print=False)
    shape, counts = picture.shape[1:], dict[tuple[int, int], tuple[int, int]]()
    find_marks = mark_finder(survey, stretch, sensitivity, size, shade)

    def read_holes(rows: slice, columns: slice) -> Array:
        holes = find_marks(rows, columns)
        counts[rows.start, columns.start] = euler_number(holes), inner(holes, 1).sum()
        filled = sum(pixels for _, pixels in list(counts.values()))
        if filled > SUSPECT_SHARE * np.prod(shape) and TOO_MUCH_DUST not in survey.report.doubts:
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
    margin = networks()["inpainter"].design.margin + FEATURE_MARGIN + FILL_GRID
    margin += -margin % FILL_GRID
    on_tile = functools.partial(_filled, stretch, margin)
    return survey.planes.filtered(on_tile, [picture, holes], margin, FILL_GRID, NETWORK_TILE)


def _filled(stretch: Stretch, margin: int, x: Array, holes: Array) -> Array:
    """Inpaint the `holes` of a padded tile `x`, add grain there, and return it without `margin`."""
    network, holes, result = networks()["inpainter"], holes > 0, inner(x, margin).copy()
    if not (wanted := inner(holes[0], margin)).any():
        return result
    spare, fills = margin - network.design.margin - FEATURE_MARGIN, []
    for group in features.channel_groups(stretch.applied(x)):
        guess, inputs = features.inpainting_inputs(group, holes)
        fills.append(inner(features.refined_by(network, group, guess, inputs), spare)[:, wanted])
    result[:, wanted] = stretch.undone(np.vstack(fills), x) + _grain(x, holes[0], margin)
    return result


def _grain(x: Array, holes: Array, margin: int) -> Array:
    """The grain to add to the pixels in `holes`, as channels × pixels.

    Each gets the fine detail of whichever of its `DONORS` has least, so that no edge is copied. It
    gets none if all of them are near holes.
    """
    detail = inner(x, 2) - blur(blur(x))
    energy = np.where(dilated(holes, 5), 1e12, np.square(detail).sum(axis=0))
    rows, columns = np.nonzero(inner(holes, margin))
    down, across = np.array(DONORS).T[:, :, None] + np.array([rows, columns])[:, None] + margin - 2
    energies = window_sum(energy, 5)[down - 2, across - 2]
    best = energies.argmin(axis=0), np.arange(len(rows))
    return detail[:, down[best], across[best]] * (energies[best] < 1e12)
