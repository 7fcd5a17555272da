"""Edge-directed demosaicing, which turns a sensor's noise into a maze of short lines.

Most raw converters interpolate along edges. In a flat, noisy area they follow edges that only the
noise has drawn, and the result looks much like woven cloth.
"""

from __future__ import annotations

import cv2
import numpy as np

from training.simulation.sampling import Pixels, blur
from ungrain.noise.photographic import demosaic

GREEN_TAPS = np.float32([[-1, 2, 2, 2, -1]]) / 4
"""Estimates green at a red or blue site from one row: Hamilton and Adams, US patent 5,629,734."""


def _along_rows(mosaic: Pixels, sites: Pixels) -> Pixels:
    """Demosaic with green interpolated along the rows, and red and blue as differences from it."""
    between = cv2.filter2D(mosaic, -1, GREEN_TAPS, borderType=cv2.BORDER_REFLECT_101)
    green = np.where(sites[:, :, 1] > 0, mosaic, between)
    return green[:, :, None] + demosaic(mosaic - green, sites, sharpness=0)


def _candidates(mosaic: Pixels, sites: Pixels) -> tuple[Pixels, Pixels]:
    """Return the mosaic demosaiced along its rows, and along its columns."""
    turned = _along_rows(np.ascontiguousarray(mosaic.T), sites.swapaxes(0, 1))
    return _along_rows(mosaic, sites), turned.swapaxes(0, 1)


def edge_directed(
    error: Pixels, sites: Pixels, mosaic: Pixels, reach: float, smoothing: float
) -> Pixels:
    """Demosaic a sensor's `error` in the directions that its whole noisy `mosaic` suggests.

    Each pixel takes the candidate that varies less along its own direction, averaged over a blur of
    `reach` pixels. That is the idea of K. Hirakawa and T. Parks, "Adaptive Homogeneity-Directed
    Demosaicing Algorithm", 2005. `sites` is rows × columns × 3, with 1 for each pixel's own colour.

    Some converters also smooth along the direction they chose. `smoothing` is the sigma of that
    blur, in pixels.
    """

    def variation(candidate: Pixels, axis: int) -> Pixels:
        steps = sum(np.abs(candidate - np.roll(candidate, by, axis)) for by in (-1, 1))
        return blur(np.sum(steps, axis=2, keepdims=True), reach)

    across, down = _candidates(mosaic, sites)
    follows_rows = variation(across, 1) < variation(down, 0)
    smoothed = (
        cv2.GaussianBlur(candidate, size, smoothing)
        for candidate, size in zip(_candidates(error, sites), ((9, 1), (1, 9)), strict=True)
    )
    return np.where(follows_rows, *smoothed)
