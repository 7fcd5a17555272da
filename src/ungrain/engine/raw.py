"""Lets any filter clean a raw file, and gives back samples for the same sensor.

Filters do best on a picture in colour whose noise is even. So the mosaic is demosaiced and put
through a square root. The filtered picture goes back through the inverse, and is sampled at the
sensor's sites again.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ungrain.engine import tiles
from ungrain.engine.cores import available_cores
from ungrain.engine.pipeline import Pipeline, Settings
from ungrain.files.raw import developing
from ungrain.files.raw.sensor import Sensor, sensor_of
from ungrain.image import mosaic
from ungrain.image.depth import WORD
from ungrain.image.frozen import frozen
from ungrain.image.lazy import Lazy
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import ALL, Array, Raster
from ungrain.image.stack import Stack
from ungrain.noise.analysis.photon_transfer import SensorNoise, fit_sensor_noise
from ungrain.specs.spec import Chain

TOP_CODE = 65535
AMPLE_ELECTRONS = 2000
"""The count of electrons from which a sample needs no cleaning: its 2% of noise hardly shows."""
RARE_SHARE = 0.001
"""The share of the darkest and of the brightest samples that is ignored in fitting the curve."""
BLOWN = 0.98
"""Samples above this share of the saturation level count as blown, since that level varies."""
LOWEST_SATURATION = 0.75
"""Many sensors saturate below their stated white, but not below this share of the range."""
DEFECT_DROP = 0.5
"""A lone blown sample is a hot pixel if the filter leaves less than this share of its light."""
MEAN_WINDOW = 24
"""Local means are restored over a box of this side, applied twice. Every pattern divides it."""
OUTLIER_SIGMAS = 6
"""What a filter removes beyond this is a defect and not noise, so it is not added to any mean."""
DEMOSAIC_TILE = 384


@frozen
class RootCurve:
    """Maps light to 16-bit codes in which photon noise has the same strength at any brightness."""

    floor: float
    """The light of code 0. It lies below black, so that noise in the shadows is not cut off."""
    ceiling: float
    """The light of the greatest code."""

    @classmethod
    def fitted(cls, sensor: Sensor, noise: SensorNoise) -> RootCurve:
        """Fit a curve that spreads this picture over all the codes, however dim its exposure."""
        light = np.concatenate([sensor.light(rows) for rows in sensor.sampled_strips()])
        darkest, bright = np.quantile(light, (RARE_SHARE, 1 - RARE_SHARE)).tolist()
        electron, read_sigma = noise.gain / sensor.span, noise.read_variance**0.5 / sensor.span
        floor = min(darkest, -3 * read_sigma) - 2 * electron
        # A few lamps must not leave all the rest dim. Above `AMPLE_ELECTRONS` they may be clipped.
        ceiling = max(1.5 * bright, AMPLE_ELECTRONS * electron)
        brightest = max(float(sensor.light(rows).max()) for rows in sensor.samples.band_rows())
        return cls(floor, max(min(ceiling, 1.05 * brightest), -floor))

    def codes(self, light: Array) -> Array:
        shares = np.clip((light - self.floor) / (self.ceiling - self.floor), 0, 1)
        return np.rint(TOP_CODE * np.sqrt(shares)).astype(WORD.dtype)

    def light(self, codes: Array) -> Array:
        return np.square(codes / np.float32(TOP_CODE)) * (self.ceiling - self.floor) + self.floor


def sensor_noise(sensor: Sensor) -> SensorNoise:
    """Estimate the sensor's gain and read noise from the picture itself."""
    width = slice(0, sensor.samples.width)
    parts = (sensor.samples.read(x) - sensor.black.at(x, width) for x in sensor.sampled_strips())
    return fit_sensor_noise(parts, len(sensor.pattern) if sensor.pattern else 1, sensor.span)


def filtered(
    stack: Stack, chain: Chain, settings: Settings, mask_for: Callable[[Page], Raster | None]
) -> tuple[Stack, list[Pipeline]]:
    """Apply `chain` to a stack of raw pages, and return it with a list of the one pipeline used.

    The result's pages are still undeveloped. The pipeline holds the record of what ran.
    """
    jobs = settings.jobs or available_cores()
    first = RawDomain(stack[0], jobs)
    domains = Lazy(len(stack), lambda i: RawDomain(stack[i], jobs, first.curve) if i else first)
    # The samples keep their fractions, so there is nothing to dither.
    stabilised = Stack(Lazy(len(stack), lambda i: domains[i].stabilised()))
    pipeline = Pipeline(stabilised, replace(settings, dither=False))
    results = pipeline.filtered(chain)

    def page(index: int) -> Page:
        return domains[index].restored(results[index], mask_for(stack[index]))

    return stack.with_each(page), [pipeline]


class RawDomain:
    """Converts a raw page to the variance-stabilised picture that filters see, and back.

    The frames of a sequence must be comparable, so each is given the first one's `curve`.
    """

    def __init__(self, page: Page, jobs: int, curve: RootCurve | None = None) -> None:
        sensor = sensor_of(page)
        self.page, self.sensor, self.jobs = page, sensor, jobs
        self.noise = sensor_noise(sensor)
        self.curve = curve or RootCurve.fitted(sensor, self.noise)

    def stabilised(self) -> Page:
        """Demosaic the whole visible area into the picture to filter: 16 bits, with even noise."""
        height, width, _ = self.sensor.samples.shape
        pixels = np.empty((height, width, len(self.sensor.balance)), WORD.dtype)

        def fill(rows: slice, columns: slice) -> None:
            pixels[rows, columns] = self.curve.codes(self.sensor.colours(rows, columns))

        strips, columns = (tiles.cut(n, -(-n // DEMOSAIC_TILE)) for n in (height, width))
        tiles.run(fill, [(strip, part) for strip in strips for part in columns], self.jobs)
        return Page.of(pixels, metadata=Metadata(layout={"stand-in": True}))

    def restored(self, filtered: Page, mask: Raster | None, crop_only: bool = False) -> Page:
        """Convert the filtered picture back to sensor samples, and return the raw page with those.

        `mask` is each shown pixel's share of the change. With `crop_only`, only the part that is
        read gets filtered.
        """
        codes: Raster = _Remosaiced(filtered.raster, self.sensor.pattern)
        codes = codes if crop_only else codes.loaded()
        return developing.with_samples(self.page, _Restored(self, codes, mask))

    @functools.cached_property
    def saturation(self) -> float:
        """The sample value at which the sensor saturates, which may be below its stated white."""
        sensor, brightest = self.sensor, float(self.sensor.samples.whole().max())
        may_be_lower = brightest > sensor.white - (1 - LOWEST_SATURATION) * sensor.span
        return min(brightest, sensor.white) if may_be_lower else sensor.white


class _Remosaiced(Raster):
    """A colour raster reduced to the one colour that the sensor measures at each site."""

    def __init__(self, picture: Raster, pattern: mosaic.Pattern | None) -> None:
        super().__init__((*picture.shape[:2], 1 if pattern else picture.channels), picture.dtype)
        self.picture, self.pattern = picture, pattern

    def band_rows(self) -> list[slice]:
        return self.picture.band_rows()

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        rows, columns = self.bounds(rows, columns)
        pixels = self.picture.read(rows, columns)
        if not self.pattern:
            return pixels
        return mosaic.remosaic(pixels, self.pattern, rows.start, columns.start)[:, :, None]


class _Restored(Raster):
    """A raster of filtered sensor samples, as unrounded floats, converted from filtered codes."""

    def __init__(self, domain: RawDomain, codes: Raster, mask: Raster | None) -> None:
        super().__init__(codes.shape, np.dtype(np.float32))
        self.domain, self.sensor, self.codes, self.mask = domain, domain.sensor, codes, mask

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        rows, columns = self.bounds(rows, columns)
        around = self.bounds(
            *(slice(max(x.start - MEAN_WINDOW, 0), x.stop + MEAN_WINDOW) for x in (rows, columns))
        )
        top, left = rows.start - around[0].start, columns.start - around[1].start
        change = self._change(*around)[top:, left:]
        change = change[: rows.stop - rows.start, : columns.stop - columns.start]
        if self.mask:
            change = change * self._shares(self.mask, rows, columns)
        return (self.sensor.samples.read(rows, columns) + change).astype(self.dtype)

    def _change(self, rows: slice, columns: slice) -> Array:
        """The change that filtering makes to each sample of a rectangle, in the sensor's units."""
        from scipy import ndimage

        sensor, curve = self.sensor, self.domain.curve
        samples, gains = sensor.samples.read(rows, columns), sensor.gains(rows, columns)
        old, codes = samples - sensor.black.at(rows, columns), self.codes.read(rows, columns)
        old_codes = curve.codes(old * gains)
        new = np.where(codes == old_codes, old, curve.light(codes) / gains)

        # An editor rebuilds a highlight only where it is still saturated, so those samples stay.
        is_blown = samples >= self.domain.saturation - (1 - BLOWN) * sensor.span
        stays = is_blown | (old_codes == TOP_CODE)
        if (pulled_down := stays & (new < DEFECT_DROP * old)).any():
            share_staying = ndimage.uniform_filter(np.float32(stays), (5, 5, 1), mode="constant")
            stays &= ~(pulled_down & (share_staying < 1.5 / 25))

        # The inverse of a root is biased towards dark. Adding back the local mean of what was
        # removed mends that. It is taken in sigmas, or a bright area's noise would leak next door.
        sigma = self.domain.noise.sigma(new)
        removed = np.where(stays, 0, np.clip((old - new) / sigma, -OUTLIER_SIGMAS, OUTLIER_SIGMAS))
        new = new + sigma * self._local_means(removed, rows, columns)
        return np.where(stays, 0, new - old)

    def _local_means(self, values: Array, rows: slice, columns: slice) -> Array:
        """At each sample, the smoothed mean of `values` over the nearby samples of its colour."""
        from scipy import ndimage

        def smooth(x: Array) -> Array:
            window = MEAN_WINDOW, MEAN_WINDOW, 1
            # An even box is half a pixel off centre, so the second is off the other way.
            return ndimage.uniform_filter(
                ndimage.uniform_filter(x, window), window, origin=(-1, -1, 0)
            )

        if not self.sensor.pattern:
            return smooth(values)
        pattern, means = np.array(self.sensor.pattern)[:, :, None], np.zeros_like(values)
        for colour in range(3):
            sites = mosaic.repeated(pattern == colour, rows, columns)
            means += sites * smooth(values * sites) / np.float32(np.mean(pattern == colour))
        return means

    def _shares(self, mask: Raster, rows: slice, columns: slice) -> Array:
        """Read the mask over a rectangle of the sensor. Its edge repeats beyond the shown area."""
        top, left = (part.start for part in self.bounds(*self.sensor.shown))
        ys = np.clip(np.arange(rows.start, rows.stop) - top, 0, mask.height - 1)
        xs = np.clip(np.arange(columns.start, columns.stop) - left, 0, mask.width - 1)
        return mask.read(slice(ys[0], ys[-1] + 1))[ys - ys[0]][:, xs]
