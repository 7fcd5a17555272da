"""A decoder for pydicom, over imagecodecs, for the JPEG family that Pillow cannot read in full.

pydicom finds `is_available`, `DECODER_DEPENDENCIES` and `decode_frame` by their names.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from ungrain.files.base import codecs

PLUGIN_NAME = "imagecodecs"
_JPEG = "1.2.840.10008.1.2.4."
_DECODERS = {
    **dict.fromkeys((f"{_JPEG}{n}" for n in (51, 57, 70)), "jpeg8_decode"),
    **dict.fromkeys((f"{_JPEG}{n}" for n in (80, 81)), "jpegls_decode"),
    **dict.fromkeys((f"{_JPEG}{n}" for n in (90, 91, 201, 202, 203)), "jpeg2k_decode"),
}
"""imagecodecs' function for each transfer syntax (DICOM PS3.6, annex A)."""
DECODER_DEPENDENCIES = dict.fromkeys(_DECODERS, ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in _DECODERS


def plugin_for(decoder: Any) -> str:
    """Register this module with a pydicom decoder, and return the plug-in's name.

    Returns "" if this module cannot decode that decoder's transfer syntax.
    """
    if not is_available(decoder.UID):
        return ""
    with contextlib.suppress(ValueError):  # It has been added before.
        decoder.add_plugin(PLUGIN_NAME, (__name__, decode_frame.__name__))
    return PLUGIN_NAME


def decode_frame(data: bytes, runner: Any) -> bytes:
    """Decode one frame to interleaved, little-endian samples.

    Updates pydicom's `runner` with the colour space and the layout of the result.
    """
    name, options = _DECODERS[runner.transfer_syntax], {}
    if name == "jpeg8_decode" and runner.samples_per_pixel == 3:
        # The dataset says what the components are, so libjpeg must not guess and convert them.
        options = {"colorspace": "RGB", "outcolorspace": "RGB"}
    if name != "jpeg2k_decode" and not data.rstrip(b"\0\xff").endswith(b"\xff\xd9"):
        raise ValueError("a frame has no end")  # libjpeg would fill in what is missing.
    samples = getattr(codecs(), name)(data, **options)
    if runner.samples_per_pixel == 3:
        samples = samples if samples.shape[-1] == 3 else np.moveaxis(samples, 0, -1)
        runner.set_option("planar_configuration", 0)
    if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
        runner.set_option("photometric_interpretation", "RGB")
    return samples.astype(f"<{samples.dtype.kind}{runner.bits_allocated // 8}").tobytes()
