"""Applies a chain of noises to a page, solving for the strength of any given as an SNR."""

from __future__ import annotations

import functools
import hashlib
import inspect
import math
import os
from collections.abc import Callable, Sequence

import numpy as np

from ungrain.errors import UsageError
from ungrain.image.depth import Depth, Scale
from ungrain.image.page import Page
from ungrain.image.raster import ALL, Array, Raster
from ungrain.image.stack import Stack
from ungrain.noise.models import Band
from ungrain.specs.declarations import Noise
from ungrain.specs.spec import NoiseChain, Step

WEAKEST = 1e-9
"""The least strength tried in solving for an SNR. The search is on its logarithm."""
SNR_TOLERANCE_DB = 0.25


class Corrupted(Raster):
    """A page's samples with a chain of noises added, computed as they are read.

    Each band of rows has a random stream of its own, so that a large file can be streamed.
    """

    def __init__(
        self, page: Page, chain: NoiseChain, scale: Scale, depth: Depth, seed: Sequence[int]
    ) -> None:
        super().__init__(page.raster.shape, depth.dtype)
        self.page, self.chain, self.scale, self.depth, self.seed = page, chain, scale, depth, seed

    def band_rows(self) -> list[slice]:
        is_whole = any(step.entry.whole for step in self.chain)
        return [slice(0, self.height)] if is_whole else super().band_rows()

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        top, bottom, _ = rows.indices(self.height)
        bands = [band for band in self.band_rows() if band.stop > top and band.start < bottom]
        pixels = np.concatenate([self._band(band) for band in bands])
        return pixels[top - bands[0].start : bottom - bands[0].start, columns]

    def _band(self, rows: slice) -> Array:
        page, black, level = self.page, self.scale.black, self.scale.level
        pixels = page.raster.read(rows)
        clean = pixels[:, :, : page.colours]
        missing = page.missing(pixels)
        start = x = (np.where(missing, 0, clean).astype(np.float64) - black) / level
        for index, step in enumerate(self.chain):
            rng = np.random.default_rng([*self.seed, index, rows.start])
            arguments = {name: value for name, value in vars(step.values).items() if name != "snr"}
            if "band" in inspect.signature(step.entry.function).parameters:
                arguments["band"] = Band(
                    rows.start, np.random.default_rng([*self.seed, index, 0, 1])
                )
            x = step.entry.function(x, rng, **arguments)
        noisy = np.where((x == start) | missing, clean, x * level + black)
        if not self.depth.is_float:
            # A peak below the type's own is where the sensor saturates.
            noisy = np.minimum(noisy, np.maximum(clean, np.float64(black + self.scale.peak)))
        return page.assemble(noisy, pixels, self.depth, self.scale)


def seed_for(seed: int, name: str | None = None) -> tuple[int, int]:
    """Derive one file's seed from the user's seed and, in a batch, from the file's name.

    So the order of the files cannot matter.
    """
    return seed, int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:8]) if name else 0


def corrupt(
    page: Page, chain: NoiseChain, scale: Scale, seed: Sequence[int], depth: Depth | None = None
) -> Page:
    """Return the page with a chain of noises added, solving for any strength given as an SNR.

    Its pixels are drawn as they are read, the same every time.
    """
    depth = depth or page.depth

    def noisy(steps: NoiseChain) -> Raster:
        return Corrupted(page, steps, scale, depth, seed)

    solved: NoiseChain = ()
    for step in chain:
        if step["snr"] is not None:
            step = _solve(
                solved, step, lambda steps: _snr(page.at_depth(depth, scale), noisy(steps))
            )
        solved = (*solved, step)
    return page.with_raster(noisy(solved), depth)


def corrupted(
    stack: Stack,
    chain: NoiseChain,
    seed: Sequence[int],
    depth_for: Callable[[int], Depth] | None = None,
) -> Stack:
    """Return the stack with a chain of noises added, drawn independently for each page.

    `depth_for` gives the output's depth for a page's index. By default each page keeps its own.
    """

    def noisy(index: int) -> Page:
        page, depth = stack[index], depth_for(index) if depth_for else None
        return corrupt(page, chain, stack.scale_for(page), (*seed, index), depth)

    return stack.with_each(noisy)


def _snr(clean: Page, noisy: Raster) -> float:
    """Return the SNR in dB, 10·log10(variance / MSE), kept finite for the root finder."""
    count, sums, squares, errors, origin = 0, 0.0, 0.0, 0.0, None
    for rows in noisy.band_rows():
        pixels = clean.raster.read(rows)
        known = ~clean.missing(pixels)
        x = pixels[:, :, : clean.colours][known].astype(np.float64)
        errors += np.square(noisy.read(rows)[:, :, : clean.colours][known] - x).sum()
        if origin is None and x.size:
            origin = x[0]
        x -= origin or 0
        count, sums, squares = count + x.size, sums + x.sum(), squares + np.square(x).sum()
    scatter = squares - sums**2 / max(count, 1)
    if scatter <= 0:
        raise UsageError("a flat image has no variance to set an snr by; give the strength itself")
    return 10 * math.log10(scatter / max(errors, scatter * 1e-30))


def _solve(
    before: NoiseChain, step: Step[Noise], snr_of: Callable[[NoiseChain], float]
) -> Step[Noise]:
    """Return `step` with the strength at which it reaches its `snr`, after the noises `before` it.

    Raises `UsageError` if no strength comes within `SNR_TOLERANCE_DB`.
    """
    from scipy.optimize import brentq

    key, wanted = step.entry.strength, step["snr"]
    low, high = step.entry.parameters[key].about.bounds

    def at(log_strength: float) -> Step[Noise]:
        return step.updated(**{key: min(math.exp(log_strength), high)})

    @functools.cache
    def excess(log_strength: float) -> float:
        return snr_of((*before, at(log_strength))) - wanted

    ends = math.log(max(low, WEAKEST)), math.log(high)
    if excess(ends[0]) * excess(ends[1]) < 0:
        best = brentq(excess, *ends, xtol=1e-5)
    else:
        best = min(ends, key=lambda end: abs(excess(end)))
    if abs(excess(best)) > SNR_TOLERANCE_DB:
        raise UsageError(
            f"{step.entry.name} noise cannot reach snr={wanted:g} on this image once it is rounded "
            f"and clipped; the nearest is {excess(best) + wanted:.1f} dB"
        )
    return at(best)
