"""Calls the libjxl that imagecodecs brings, whose own wrapper passes no profile and no timing."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib
from collections.abc import Callable, Iterator
from ctypes import byref, c_double, c_float, c_int, c_size_t, c_uint32, c_void_p
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ungrain.files.base import CutShort, Unfit
from ungrain.image.raster import Array

# The decoder's status codes and events.
DONE, FAILED, NEEDS_INPUT, NEEDS_ROOM = 0, 1, 2, 5
BASIC_INFO, COLOUR_ENCODING, FRAME, FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
NEEDS_OUTPUT = 2
AS_DECLARED, AS_DECODED = 0, 1
JXL_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
EFFORT_OPTION, EFFORT = 0, 3
"""The ID of the encoder's effort setting, and the effort used, out of 10. In lossless coding,
greater efforts take several times as long and save a few percent."""
OUTPUT_BYTES = 1 << 20
OLDEST_VERSION, NEXT_ABI = (0, 9), (1, 0)
"""The versions of libjxl whose structs and calls match this module: from the first, up to but not
including the second. With any other, a call could crash."""


def _numbers(names: str, kind: Any = c_uint32) -> list[tuple[str, Any]]:
    """Make ctypes fields of one type from names that are separated by spaces."""
    return [(name, kind) for name in names.split()]


class Info(ctypes.Structure):
    """libjxl's JxlBasicInfo struct: a picture's size, depth, channels and animation settings."""

    _fields_ = (
        *_numbers("container width height bits exponent_bits"),
        *_numbers("intensity_target min_nits", c_float),
        *_numbers("relative_to_max_display linear_below original_profile preview animation"),
        *_numbers("orientation colours extras alpha_bits alpha_exponent_bits premultiplied"),
        *_numbers("preview_width preview_height ticks seconds loops timecodes"),
        *_numbers("intrinsic_width intrinsic_height"),
        ("padding", ctypes.c_uint8 * 100),
    )


class Colour(ctypes.Structure):
    """libjxl's JxlColorEncoding struct: a colour space described without an ICC profile."""

    _fields_ = (
        *_numbers("space white_point"),
        ("white_xy", c_double * 2),
        ("primaries", c_uint32),
        ("primaries_xy", c_double * 6),
        ("transfer", c_uint32),
        ("gamma", c_double),
        ("intent", c_uint32),
    )


class _PixelFormat(ctypes.Structure):
    """libjxl's JxlPixelFormat struct: the layout of a buffer of pixels."""

    _fields_ = (*_numbers("channels type endianness"), ("align", c_size_t))


class _Cms(ctypes.Structure):
    """libjxl's JxlCmsInterface struct, passed on unread. It has 8 pointers, and 9 from 0.13."""

    _fields_ = (("pointers", c_void_p * 9),)


def _record(*first: int) -> Any:
    """Allocate 128 bytes for a small libjxl struct, starting with these 32-bit values.

    Only the first field of such structs is used here.
    """
    return (c_uint32 * 32)(*first)


AT_DECLARED_DEPTH = _record(1)
"""A JxlBitDepth that keeps integer samples at the file's own bit depth, without rescaling."""


@dataclass
class JxlPicture:
    """A decoded JPEG XL image: its header, colour space, frames, and their durations in ticks."""

    info: Info
    colour: Colour | None = None
    """The colour space; None if only the ICC profile can describe it."""
    icc: bytes = b""
    frames: list[Array] = field(default_factory=list)
    durations: list[int] = field(default_factory=list)
    extras: list[int] = field(default_factory=list)
    """The type of each extra channel, such as alpha, as libjxl numbers them."""


def is_reachable() -> bool:
    """Whether there is a libjxl whose functions can be called."""
    return _found() is not None


@functools.cache
def _found() -> ctypes.CDLL | None:
    """Load libjxl from imagecodecs or else from the system; None if neither has it."""
    import ctypes.util

    # Symbols are also looked for in the libraries that a module was linked to. The module is
    # private to imagecodecs and may move, so the system's own libjxl comes next.
    library = None
    with contextlib.suppress(ImportError, OSError):
        library = ctypes.CDLL(importlib.import_module("imagecodecs._jpegxl").__file__)
    if library is None or not hasattr(library, "JxlDecoderVersion"):
        library = ctypes.CDLL(name) if (name := ctypes.util.find_library("jxl")) else None
    return library


@functools.cache
def _library() -> ctypes.CDLL:
    """Return libjxl ready to call, or raise `Unfit` if its version is not supported."""
    library = _found()
    assert library
    version = divmod(library.JxlDecoderVersion() // 1000, 1000)
    if not OLDEST_VERSION <= version < NEXT_ABI:
        raise Unfit(
            "JPEG XL needs libjxl 0.9 or a later 0.x, and this is {}.{}; ".format(*version)
            + "upgrade ungrain and imagecodecs"
        )
    for name in ("JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
        getattr(library, name).restype = c_void_p
    return library


@contextlib.contextmanager
def _coder(kind: str) -> Iterator[tuple[Callable[..., int], Callable[..., None]]]:
    """Create a libjxl "Decoder" or "Encoder", and yield two functions that call it by name.

    The first, `ask`, returns the call's result. The second, `do`, raises `RuntimeError` on failure.
    """
    library = _library()
    handle = c_void_p(getattr(library, f"Jxl{kind}Create")(None))

    def ask(name: str, *arguments: Any, on: c_void_p = handle) -> int:
        return getattr(library, f"Jxl{kind}{name}")(on, *arguments)

    def do(name: str, *arguments: Any, on: c_void_p = handle) -> None:
        if ask(name, *arguments, on=on):
            raise RuntimeError(f"libjxl refused {name}")

    try:
        yield ask, do
    finally:
        ask("Destroy")


def _described(pixels: Array) -> tuple[Any, ...]:
    """Return the arguments that pass an array to libjxl: pixel format, address and byte count."""
    layout = _PixelFormat(pixels.shape[2], JXL_TYPES[pixels.dtype.name])
    return byref(layout), c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)


def decode(data: bytes, check: Callable[[int, int], None], convert: bool = True) -> JxlPicture:
    """Decode a JPEG XL file into upright, fully composited frames.

    `check` is called with the width and height before any pixel is decoded. If `convert` is true, a
    lossy picture with an ICC profile is converted to that profile's colour space.
    """
    picture = JxlPicture(info := Info())
    with _coder("Decoder") as (ask, do):
        do("SubscribeEvents", BASIC_INFO | COLOUR_ENCODING | FRAME | FULL_IMAGE)
        do("SetInput", data, c_size_t(len(data)))
        while (event := ask("ProcessInput")) != DONE:
            record = _record()
            if event == BASIC_INFO:
                do("GetBasicInfo", byref(info))
                check(info.width, info.height)
                for index in range(info.extras):
                    do("GetExtraChannelInfo", c_size_t(index), record)
                    picture.extras.append(record[0])
            elif event == COLOUR_ENCODING:
                _read_colour(picture, ask, do, convert)
            elif event == FRAME:
                do("GetFrameHeader", record)
                picture.durations.append(record[0])
            elif event == NEEDS_ROOM:
                channels = info.colours + bool(info.alpha_bits)
                picture.frames.append(np.empty((info.height, info.width, channels), _dtype(info)))
                do("SetImageOutBuffer", *_described(picture.frames[-1]))
                if picture.frames[-1].dtype.kind == "u":
                    do("SetImageOutBitDepth", AT_DECLARED_DEPTH)
            elif event == NEEDS_INPUT:
                raise CutShort
            elif event == FAILED and convert:
                # libjxl 0.13 fails to convert to some profiles. Its own then describes the pixels.
                return decode(data, check, convert=False)
            elif event == FAILED:
                raise ValueError("libjxl cannot decode it")
    return picture


def _dtype(info: Info) -> str:
    if info.exponent_bits or info.bits > 16:
        return "f2" if info.bits <= 16 else "f4"
    return "u1" if info.bits <= 8 else "u2"


def _read_colour(
    picture: JxlPicture, ask: Callable[..., int], do: Callable[..., None], convert: bool
) -> None:
    """Set the picture's `icc` and `colour` to describe the pixels that the decoder will return.

    If `convert` is true, a lossy colour picture is first requested in its declared ICC profile.
    """

    def profile(target: int) -> bytes:
        size = c_size_t()
        do("GetICCProfileSize", target, byref(size))
        do("GetColorAsICCProfile", target, room := ctypes.create_string_buffer(size.value), size)
        return room.raw

    colour, info = Colour(), picture.info
    profiled = ask("GetColorAsEncodedProfile", AS_DECLARED, byref(colour))
    if convert and profiled and not info.original_profile and info.colours > 1:
        # Left alone, libjxl gives such a lossy picture in linear sRGB, which clips wider colours.
        with contextlib.suppress(AttributeError, RuntimeError):
            default = _library().JxlGetDefaultCms
            default.restype, declared = ctypes.POINTER(_Cms), profile(AS_DECLARED)
            do("SetCms", default().contents)
            do("SetOutputColorProfile", None, declared, c_size_t(len(declared)))
    picture.icc = profile(AS_DECODED)
    picture.colour = None if ask("GetColorAsEncodedProfile", AS_DECODED, byref(colour)) else colour


def srgb(grey: bool) -> Colour:
    _library().JxlColorEncodingSetToSRGB(byref(colour := Colour()), c_int(grey))
    return colour


def encode(picture: JxlPicture, quality: int | None) -> bytes:
    """Encode a picture as a JPEG XL file, without loss if `quality` is None."""
    with _coder("Encoder") as (ask, do):
        do("SetBasicInfo", byref(picture.info))
        if picture.colour:
            do("SetColorEncoding", byref(picture.colour))
        else:
            do("SetICCProfile", picture.icc, c_size_t(len(picture.icc)))
        settings = c_void_p(ask("FrameSettingsCreate", None))
        do("FrameSettingsSetOption", EFFORT_OPTION, ctypes.c_int64(EFFORT), on=settings)
        if quality:
            distance = _library().JxlEncoderDistanceFromQuality
            distance.restype = c_float
            do("SetFrameDistance", c_float(distance(c_float(quality))), on=settings)
        else:
            do("SetFrameLossless", 1, on=settings)
        for pixels, duration in zip(picture.frames, picture.durations, strict=True):
            _library().JxlEncoderInitFrameHeader(header := _record())
            header[0] = duration
            do("SetFrameHeader", header, on=settings)
            if pixels.dtype.kind == "u":
                do("SetFrameBitDepth", AT_DECLARED_DEPTH, on=settings)
            do("AddImageFrame", *_described(pixels := np.ascontiguousarray(pixels)), on=settings)
        ask("CloseInput")
        parts, answer, room = [], NEEDS_OUTPUT, ctypes.create_string_buffer(OUTPUT_BYTES)
        while answer == NEEDS_OUTPUT:
            left = c_size_t(OUTPUT_BYTES)
            answer = ask("ProcessOutput", byref(c_void_p(ctypes.addressof(room))), byref(left))
            parts.append(room.raw[: OUTPUT_BYTES - left.value])
    if answer:
        raise Unfit("libjxl cannot encode this picture; write TIFF or OpenEXR")
    return b"".join(parts)
