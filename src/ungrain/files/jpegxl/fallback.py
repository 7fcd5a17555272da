"""JPEG XL through imagecodecs' own functions, where libjxl cannot be called directly.

That is so on Windows, whose wheel hides the library inside a module. These functions pass no colour
profile and no timing, so they serve only still pictures.
"""

from __future__ import annotations

from ungrain.files.base import Unfit, WriteOptions, check_size, codecs
from ungrain.image.depth import Depth
from ungrain.image.page import Metadata, Page

NEEDS_LIBJXL = "on this system, {} JPEG XL needs the library libjxl; install it"
ASPECT_RATIOS = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)


class _HeaderBits:
    """Reads a codestream's first fields, which are packed from the lowest bit up (ISO 18181-1)."""

    def __init__(self, codestream: bytes) -> None:
        self._bits = int.from_bytes(codestream[2:64], "little")

    def take(self, count: int) -> int:
        self._bits, value = divmod(self._bits, 1 << count)
        return value

    def size(self) -> tuple[int, int]:
        """Read a size header, and return the width and the height."""
        is_small = self.take(1)

        def side() -> int:
            return (
                8 * (self.take(5) + 1) if is_small else self.take((9, 13, 18, 30)[self.take(2)]) + 1
            )

        height, ratio = side(), self.take(3)
        across, down = ASPECT_RATIOS[ratio - 1]
        return height * across // down if ratio else side(), height

    def bits_a_sample(self) -> int:
        """Read the bit depth of integer samples. Call `size` first, to pass over the size."""
        if self.take(1):  # Every field has its default.
            return 8
        if self.take(1):  # An orientation, a second size, a preview and an animation may follow.
            self.take(3)
            if self.take(1):
                self.size()
            if self.take(2):
                raise Unfit(NEEDS_LIBJXL.format("an animation or a preview in"))
        self.take(1)
        choice = self.take(2)
        return (8, 10, 12)[choice] if choice < 3 else self.take(6) + 1


def read(data: bytes, codestream: bytes, metadata: Metadata, max_pixels: int) -> Page:
    """Decode the still picture in the file `data`. `codestream` is the start of its codestream."""
    header = _HeaderBits(codestream)
    check_size(*header.size(), max_pixels)
    bits, pixels = header.bits_a_sample(), codecs().jpegxl_decode(data)
    if pixels.ndim > 3 or (pixels.ndim == 3 and pixels.shape[2] > 4):
        raise Unfit(NEEDS_LIBJXL.format("further channels in"))
    maxval = Depth.unsigned(2**bits - 1).maxval if pixels.dtype.kind == "u" else None
    page = Page.of(pixels, maxval=maxval, metadata=metadata)
    return page.noting(
        "any colour profile (installing libjxl would keep it)", bits=bits, turned=True
    )


def encoded(page: Page, options: WriteOptions, effort: int) -> bytes:
    """Encode an upright page with straight alpha as a JPEG XL file that is labelled sRGB."""
    is_lossless, pixels = options.quality in (None, 100), page.raster.whole()
    return bytes(
        codecs().jpegxl_encode(
            pixels[:, :, 0] if page.raster.channels == 1 else pixels,
            level=None if is_lossless else options.quality,
            lossless=is_lossless,
            effort=effort,
            bitspersample=None if page.depth.is_float else page.depth.bits,
        )
    )
