"""A sensor's own samples, and the calibration that turns them into light."""

from __future__ import annotations

import numpy as np

from ungrain.files.metadata.ifd import Directory
from ungrain.image import mosaic
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import ALL, Array, Raster

SAMPLED_STRIPS, STRIP_ROWS = 24, 48
"""The most strips of rows that statistics are taken on, and their height, which is a multiple of
every colour filter pattern's."""


@frozen
class BlackLevel:
    """The sample that means no light, at each place in the visible area."""

    tile: Array
    """Rows × columns × channels of levels, which repeat over the area."""
    of_rows: Array
    """An offset for each row, which is added to the tile's level."""
    of_columns: Array
    """An offset for each column, which is added too."""

    def at(self, rows: slice, columns: slice) -> Array:
        """Return the black level of each sample in a rectangle, as rows × columns × channels."""
        levels = mosaic.repeated(self.tile, rows, columns)
        return levels + self.of_rows[rows, None, None] + self.of_columns[columns, None]


@frozen
class DngContents:
    """All that a DNG of the sensor holds besides the visible samples and the preview."""

    frame: Array
    """The source's samples with their masked margins, as rows × columns × channels."""
    visible: tuple[slice, slice]
    """The rows and columns of the frame that see light."""
    main_tags: Directory
    """The tags for the first directory, which describe the camera and the shot."""
    sensor_tags: Directory
    """The tags for the samples' directory. Levels are in the source's units."""
    lost: tuple[str, ...]
    """The names of the source's parts that a DNG will not have."""


@frozen
class Sensor:
    """An undeveloped raw picture: the sensor's samples, with the calibration to develop them."""

    samples: Raster
    """The samples of the visible area, in the file's own units, with one channel or three."""
    pattern: mosaic.Pattern | None
    """The colour filter array. None if each pixel has all its colours, or the sensor is
    monochrome."""
    black: BlackLevel
    white: float
    balance: Array
    """The white-balance gain of each colour. The least of them is 1."""
    to_srgb: Array
    """The matrix from balanced colours to linear sRGB."""
    shown: tuple[slice, slice]
    """The rows and columns of the visible area that make the finished picture."""
    orientation: int
    """The EXIF orientation, from 1 to 8, in which the picture is to be shown."""
    dng: DngContents

    @property
    def span(self) -> float:
        """How far white lies above black, in the file's units."""
        return max(self.white - float(self.black.tile.max()), 1)

    def gains(self, rows: slice, columns: slice) -> Array:
        """Return the white-balance gain of each sample in a rectangle, divided by `span`."""
        tile = self.balance[None, None]
        if self.pattern:
            tile = self.balance[np.array(self.pattern)][:, :, None]
        return mosaic.repeated((tile / self.span).astype(np.float32), rows, columns)

    def light(self, rows: slice, columns: slice = ALL) -> Array:
        """Read a rectangle as linear, white-balanced light: 0 is black, and 1 saturates green."""
        rows, columns = self.samples.bounds(rows, columns)
        above_black = self.samples.read(rows, columns) - self.black.at(rows, columns)
        return above_black * self.gains(rows, columns)

    def colours(self, rows: slice, columns: slice = ALL) -> Array:
        """Read a rectangle of linear, white-balanced light, demosaiced if there is a mosaic."""
        if not self.pattern:
            return self.light(rows, columns)
        rows, columns = self.samples.bounds(rows, columns)
        ys = self._with_margin(rows, self.samples.height)
        xs = self._with_margin(columns, self.samples.width)
        around = self.light(slice(ys.min(), ys.max() + 1), slice(xs.min(), xs.max() + 1))
        padded = around[ys - ys.min()][:, xs - xs.min(), 0]
        return mosaic.demosaic(padded, self.pattern, rows.start, columns.start)

    def _with_margin(self, part: slice, length: int) -> Array:
        """Return the indices that demosaicing reads for `part` of an axis of this `length`.

        An index past an edge is moved inwards by one period, to a photosite of the same colour.
        """
        period = len(self.pattern or ())
        places = np.arange(part.start - mosaic.DEMOSAIC_REACH, part.stop + mosaic.DEMOSAIC_REACH)
        return places + period * (places < 0) - period * (places >= length)

    def sampled_strips(self) -> list[slice]:
        """Strips of rows from all over the sensor, each starting where the pattern does."""
        height = self.samples.height
        tops = range(0, max(height - STRIP_ROWS, 0) + 1, STRIP_ROWS)
        step = -(-len(tops) // SAMPLED_STRIPS)
        return [slice(top, min(top + STRIP_ROWS, height)) for top in tops[::step]]


def sensor_of(page: Page) -> Sensor:
    """The sensor that an undeveloped page carries."""
    return page.metadata.layout["sensor"]
