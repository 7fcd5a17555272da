"""Decodes and encodes 8-bit pixels with Pillow, which is not relied on for any metadata."""

from __future__ import annotations

import importlib
import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ungrain.image.page import Metadata, Page

if TYPE_CHECKING:
    from PIL.Image import Image


def open_picture(data: bytes, plugin: str) -> Image:
    """Open a file's bytes with one Pillow plug-in, such as "Jpeg".

    Calling the plug-in directly avoids Pillow's limit on pixels, so that only ungrain's applies.
    """
    module = importlib.import_module(f"PIL.{plugin}ImagePlugin")
    with warnings.catch_warnings(action="ignore"):
        return getattr(module, f"{plugin}ImageFile")(io.BytesIO(data))


def page_of(picture: Image, metadata: Metadata) -> Page:
    """Decode a Pillow image into a page, with a palette as RGB and a clear colour as alpha."""
    picture.load()
    if picture.mode == "1":
        return Page.of(np.asarray(picture.convert("L")) // 255, maxval=1, metadata=metadata)
    if picture.mode == "CMYK":
        return Page.of(np.asarray(picture), model="cmyk", alpha=False, metadata=metadata)
    if picture.mode not in ("L", "LA", "RGB", "RGBA") or "transparency" in picture.info:
        picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
    return Page.of(np.asarray(picture), metadata=metadata)


def encoded(page: Page, format: str, **options: Any) -> bytes:
    """Encode an 8-bit page with Pillow and return the file's bytes. `options` go to `save`."""
    from PIL import Image

    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[page.model] + "A" * page.alpha
    size, file = (page.raster.width, page.raster.height), io.BytesIO()
    Image.frombytes(mode, size, page.raster.whole().tobytes()).save(file, format, **options)
    return file.getvalue()
