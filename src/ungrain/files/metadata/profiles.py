"""Makes ICC profiles and CICP codes for linear light, as OpenEXR holds it, and for sRGB."""

from __future__ import annotations

import numpy as np

from ungrain.files.base import codecs

Chromaticities = tuple[float, ...]
"""Eight numbers: the CIE x and y of red, green, blue and white, in that order."""
BT709: Chromaticities = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
NUMBERED_PRIMARIES = {
    1: BT709,
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329),
    12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329),
}
"""The primaries of BT.709, BT.2020 and Display P3, by their numbers in ITU-T H.273."""
LINEAR_TRANSFER = 8
"""The number of the linear transfer curve in ITU-T H.273."""


def linear_cicp(primaries: Chromaticities) -> tuple[int, int] | None:
    """Return the H.273 numbers (primaries, transfer) for linear light in these primaries.

    Returns None if the primaries are not among `NUMBERED_PRIMARIES`.
    """
    known = (n for n, each in NUMBERED_PRIMARIES.items() if np.allclose(primaries, each, atol=1e-3))
    return next(((number, LINEAR_TRANSFER) for number in known), None)


def linear_icc(primaries: Chromaticities, grey: bool) -> bytes:
    space = {} if grey else {"whitepoint": primaries[6:], "primaries": primaries[:6]}
    return _undated(codecs().cms_profile("gray" if grey else "rgb", gamma=1.0, **space))


def srgb_icc() -> bytes:
    return _undated(codecs().cms_profile("srgb"))


def _undated(profile: bytes) -> bytes:
    """The profile with a fixed date of creation, so that the same input gives the same bytes."""
    return profile[:24] + np.array([2000, 1, 1, 0, 0, 0], ">u2").tobytes() + profile[36:]
