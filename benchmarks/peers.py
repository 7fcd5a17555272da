"""Other denoisers, each with the ladder of settings that it is tuned over."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage
from skimage import restoration

import ungrain
from benchmarks.sets import Case
from ungrain.image.raster import Array
from ungrain.windows import decorrelate

STRENGTHS = tuple(1.12**step for step in range(48))
"""The strengths that a peer is tuned over, in grey levels: from 1 to about 200, 12% apart."""


def _climb(score: Callable[[int], float], start: int, count: int) -> int:
    """Hill-climb from the index `start`, and return an index below `count` where `score` peaks.

    It looks two rungs ahead, since the score of an iterative method is not smooth. `score` is
    called more than once for an index, so it should be cached.
    """
    while (best := max(range(max(start - 2, 0), min(start + 3, count)), key=score)) != start:
        start = best
    return start


@dataclass(frozen=True)
class Peer:
    """Another denoiser, with one setting to tune."""

    name: str
    run: Callable[[Array, float], Array]
    """A function from a noisy picture and a setting to the denoised picture."""
    ladder: Sequence[float]
    """The values of the setting to search, in rising order."""
    start: Callable[[float], float]
    """A function from the noise's true RMS to the setting at which the search starts."""
    tuning_side: int | None = None
    """For a slow peer, the side in pixels of the central crop on which its setting is chosen."""

    def tuned_psnr(self, case: Case) -> float:
        """Return the PSNR on this case, at the setting that scores best against the truth."""
        return case.cached(self.name, functools.partial(self._tune, case))

    def _tune(self, case: Case) -> float:
        clean, noisy = case.clean, case.noisy
        if noisy.dtype != np.uint8:  # Deep data becomes floats whose peak is 255.
            clean, noisy = clean * (255 / case.peak), noisy * (255 / case.peak)

        @functools.cache
        def score(rung: int, side: int | None) -> float:
            part = tuple(slice((n - side) // 2, (n + side) // 2) for n in clean.shape[:2] if side)
            result = self.run(np.ascontiguousarray(noisy[part]), self.ladder[rung])
            return Case("", clean[part], noisy[part]).psnr(result)

        wanted = self.start(float(np.std(noisy.astype(float) - clean)))
        start = int(np.argmin(np.abs(np.subtract(self.ladder, wanted))))
        best = _climb(lambda rung: score(rung, self.tuning_side), start, len(self.ladder))
        return score(best, None)


def _to_grey_levels(unit: Array, like: Array) -> Array:
    """Scale a picture from 0–1 to 0–255, and round it to 8 bits unless `like` is floating-point."""
    if like.dtype.kind == "f":
        return 255 * unit
    return np.clip(np.rint(255 * unit), 0, 255).astype(np.uint8)


def _channel_axis(x: Array) -> int | None:
    return -1 if x.ndim == 3 else None


def _nlm(x: Array, h: float) -> Array:
    if x.ndim == 2:
        return cv2.fastNlMeansDenoising(x, None, h, 7, 21)
    bgr = np.ascontiguousarray(x[:, :, ::-1])
    return cv2.fastNlMeansDenoisingColored(bgr, None, h, h, 7, 21)[:, :, ::-1]


def _blur(x: Array, width: float) -> Array:
    return _to_grey_levels(ndimage.gaussian_filter(x / 255, width, axes=(0, 1)), x)


def _tv(x: Array, weight: float) -> Array:
    return _to_grey_levels(
        restoration.denoise_tv_chambolle(x / 255, weight / 255, channel_axis=_channel_axis(x)), x
    )


def _inpaint(x: Array, _: float) -> Array:
    """Fill in every black or white sample by biharmonic inpainting."""
    if x.ndim == 3:
        return np.dstack([_inpaint(x[:, :, i], 0) for i in range(3)])
    return _to_grey_levels(restoration.inpaint_biharmonic(x, (x == 0) | (x == 255)), x)


def _bm3d(x: Array, sigma: float) -> Array:
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return _to_grey_levels(
        (bm3d.bm3d_rgb if x.ndim == 3 else bm3d.bm3d)(x / 255, sigma / 255, profile), x
    )


def _adaptive_median(x: Array, size: float) -> Array:
    return ungrain.denoise(x, f"adaptive-median:size={size}")


BLUR = Peer("blur", _blur, [width / 8 for width in STRENGTHS], lambda _: 0.8)
TV = Peer(
    "TV", _tv, [weight / 8 for weight in STRENGTHS[:18]] + [*STRENGTHS], lambda rms: 0.8 * rms
)
PEERS = (
    Peer("median", lambda x, size: cv2.medianBlur(x, int(size)), range(3, 17, 2), lambda _: 3),
    Peer("adaptive median", _adaptive_median, range(3, 17, 2), lambda _: 7),
    Peer("NLM", _nlm, STRENGTHS, lambda rms: rms),
    TV,
    Peer("inpainting", _inpaint, (0,), lambda _: 0),
    Peer("BM3D", _bm3d, STRENGTHS, lambda rms: rms, tuning_side=128),
)


def _multi_frame_nlm(stack: Array, sigma: float) -> Array:
    """Denoise each frame by OpenCV's non-local means over five frames, mirrored at the ends."""
    frames = list(np.pad(stack, [(2, 2)] + [(0, 0)] * (stack.ndim - 1), "reflect"))
    results = (
        cv2.fastNlMeansDenoisingMulti(frames, 2 + index, 5, None, 0.75 * sigma, 7, 21)
        for index in range(len(stack))
    )
    return np.array(list(results))


def _bm4d(stack: Array, sigma: float) -> Array:
    """Denoise a stack by BM4D. Colour is three volumes: brightness and two differences."""
    import bm4d

    volumes = decorrelate(np.moveaxis(stack.reshape(*stack.shape[:3], -1), 3, 0) / 255)
    clean = decorrelate(np.array([bm4d.bm4d(x, sigma / 255) for x in volumes]), inverse=True)
    return _to_grey_levels(np.moveaxis(clean, 0, 3).reshape(stack.shape), stack)


STACK_PEERS = {"OpenCV multi-frame NLM": _multi_frame_nlm, "BM4D": _bm4d}
