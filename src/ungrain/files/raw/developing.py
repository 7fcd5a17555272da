"""A quick development of a sensor's samples, to show them in previews and on sheets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ungrain.files.raw.sensor import Sensor
from ungrain.image import mosaic
from ungrain.image.depth import WORD
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import ALL, Array, Raster

UNCLIPPED_SHARE = 0.99
"""The share of samples that automatic brightening leaves below white, as in LibRaw."""


def developed(sensor: Sensor, white: float | None = None) -> Page:
    """Develop a sensor into a 16-bit sRGB page, which is computed as it is read.

    The page carries the sensor in its metadata. `white` is the value of `Sensor.light` that shows
    as white. By default it is chosen from the picture, by `UNCLIPPED_SHARE`.
    """
    if white is None:
        light = np.concatenate([sensor.light(rows) for rows in sensor.sampled_strips()])
        white = float(np.clip(np.quantile(light, UNCLIPPED_SHARE), 1 / sensor.span, 1))
    layout = {"sensor": sensor, "light of white": white}
    metadata = Metadata(orientation=sensor.orientation, layout=layout)
    return Page.of(_Developed(sensor, white), metadata=metadata)


def with_samples(page: Page, samples: Raster) -> Page:
    """Develop a page from `developed` again with new sensor samples, at the same brightness."""
    layout = page.metadata.layout
    return developed(replace(layout["sensor"], samples=samples), layout["light of white"])


def reduced(page: Page, longest_side: int) -> Array:
    """Make an 8-bit sRGB preview of a page from `developed`, at most `longest_side` pixels a side.

    The orientation is not applied. Each pixel has the mean colours of a block of photosites, which
    is far quicker than demosaicing.
    """
    sensor, white = page.metadata.layout["sensor"], page.metadata.layout["light of white"]
    rows, columns = sensor.samples.bounds(*sensor.shown)
    height, width = rows.stop - rows.start, columns.stop - columns.start
    period = len(sensor.pattern) if sensor.pattern else 1
    block = period * -(-max(height, width) // (period * longest_side))
    columns = slice(columns.start, columns.start + max(width // block, 1) * block)
    lines = []
    for top in range(rows.start, rows.start + max(height // block, 1) * block, block):
        place = sensor.samples.bounds(slice(top, top + block), columns)
        light = sensor.light(*place)
        blocks = light.reshape(len(light), max(width // block, 1), -1, light.shape[2])
        if sensor.pattern:
            sites = mosaic.repeated(np.array(sensor.pattern), *place)
            is_colour = sites.reshape(blocks.shape) == np.arange(3)
            lines.append((blocks * is_colour).sum((0, 2)) / is_colour.sum((0, 2)))
        else:
            lines.append(blocks.mean((0, 2)))
    return np.rint(255 * _in_srgb(np.array(lines), sensor, white)).astype(np.uint8)


class _Developed(Raster):
    """The shown area of a sensor, demosaiced and in sRGB."""

    def __init__(self, sensor: Sensor, white: float) -> None:
        self.sensor, self.white = sensor, white
        rows, columns = sensor.samples.bounds(*sensor.shown)
        self.top, self.left = rows.start, columns.start
        shape = rows.stop - rows.start, columns.stop - columns.start, len(sensor.balance)
        super().__init__(shape, WORD.dtype)

    def read(self, rows: slice, columns: slice = ALL) -> Array:
        rows, columns = self.bounds(rows, columns)
        light = self.sensor.colours(
            slice(self.top + rows.start, self.top + rows.stop),
            slice(self.left + columns.start, self.left + columns.stop),
        )
        return WORD.quantise(65535 * _in_srgb(light, self.sensor, self.white))


def _in_srgb(light: Array, sensor: Sensor, white: float) -> Array:
    """Convert white-balanced camera colours to sRGB values from 0 to 1, scaling `white` to 1."""
    # Green saturates at 1 and the others later, so cutting all at 1 keeps blown areas white.
    linear = np.clip(np.minimum(light, 1) @ np.float32(sensor.to_srgb.T / white), 0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
