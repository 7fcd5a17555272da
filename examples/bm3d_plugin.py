"""BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007) as a row, through its authors' package.

    pip install bm3d
    ungrain compare set12/ -n gaussian:sigma=25 --plugin examples/bm3d_plugin.py -f bm3d:sigma=true

That package's licence allows non-commercial use only.
"""

from typing import Annotated

import bm3d as package
import numpy as np

from ungrain import Param, Span, image_filter

SIGMA = Param(
    "The noise's standard deviation; higher smooths more.",
    bounds=(0, 255),
    search=Span(1, 100),
    levels=True,
    estimate=lambda survey, _: survey.sigma,
)


# It matches blocks over the whole picture, and its library aborts if two threads call it at once.
@image_filter(whole=True, joint=True, pass_search=())
def bm3d(x, sigma: Annotated[float, SIGMA]):
    """Block matching and 3-D filtering; CBM3D for a colour picture."""
    if not sigma:
        return x
    profile = package.BM3DProfile()
    profile.num_threads = 1  # With more, its result varies from run to run.
    if len(x) == 3:
        picture = x.transpose(1, 2, 0) / 255
        return 255 * package.bm3d_rgb(picture, sigma / 255, profile).transpose(2, 0, 1)
    return 255 * np.stack([package.bm3d(plane / 255, sigma / 255, profile) for plane in x])
