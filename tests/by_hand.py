"""Files put together from their specifications, with none of ungrain's code."""

import io
import struct
import zlib

import numpy as np
from PIL import Image, ImageCms

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'


def directory(tags, at, order="<", following=0):
    """From {code: bytes, which are ASCII; or (type, numbers); or a further directory}."""
    table, values = struct.pack(f"{order}H", len(tags)), b""
    for code, value in sorted(tags.items()):
        here = at + 6 + 12 * len(tags) + len(values)
        if isinstance(value, dict):
            table += struct.pack(f"{order}HHII", code, 4, 1, here)
            values += directory(value, here, order)
            continue
        kind, numbers = (2, value) if isinstance(value, bytes) else value
        letter = {3: "H", 4: "I", 5: "I", 10: "i", 13: "I"}.get(kind, "B")
        data = struct.pack(f"{order}{len(numbers)}{letter}", *numbers)
        table += struct.pack(f"{order}HHI", code, kind, len(numbers) // (1 + (kind in (5, 10))))
        table += data.ljust(4, b"\0") if len(data) <= 4 else struct.pack(f"{order}I", here)
        values += data + bytes(len(data) % 2) if len(data) > 4 else b""
    return table + struct.pack(f"{order}I", following) + values


def _start(order, first):
    return (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, first)


def exif(tags, order="<", thumbnail=b""):
    if not thumbnail:
        return _start(order, 8) + directory(tags, 8, order)
    second = 8 + len(directory(tags, 8, order))
    place = {513: (4, [second + 30]), 514: (4, [len(thumbnail)])}
    tail = directory(place, second, order) + thumbnail
    return _start(order, 8) + directory(tags, 8, order, second) + tail


def tiff(width, height, samples, tags, order="<"):
    """One strip of 8-bit grey, unless `tags` say otherwise. A tag of None is left out."""
    usual = {
        256: width,
        257: height,
        258: 8,
        259: 1,
        262: 1,
        273: 8,
        278: height,
        279: len(samples),
    }
    tags = {code: (3, [value]) for code, value in usual.items()} | tags
    tags, samples = {c: v for c, v in tags.items() if v}, samples + bytes(len(samples) % 2)
    return _start(order, 8 + len(samples)) + samples + directory(tags, 8 + len(samples), order)


def encoded(pixels, format, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def jpeg(pixels, *segments, **options):
    data = encoded(pixels, "JPEG", **options)
    more = (struct.pack(">BBH", 255, marker, len(body) + 2) + body for marker, body in segments)
    return data[:20] + b"".join(more) + data[20:]


def png(width, height, bits, colour_type, *chunks):
    chunks = [(b"IHDR", struct.pack(">IIBB3x", width, height, bits, colour_type)), *chunks]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
        for kind, body in [*chunks, (b"IEND", b"")]
    )


def deflated(pixels):
    rows = pixels.astype(pixels.dtype.newbyteorder(">"))
    return zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))


def apng(frames, still=None):
    """Each frame is (RGBA pixels, left, top, disposal, blending), and lasts a thirtieth."""
    (height, width), numbers = frames[0][0].shape[:2], iter(range(99))
    chunks = [(b"acTL", struct.pack(">II", len(frames), 3))]
    chunks += [] if still is None else [(b"IDAT", deflated(still))]
    for index, (pixels, left, top, *ways) in enumerate(frames):
        place = (*pixels.shape[1::-1], left, top)
        chunks.append((b"fcTL", struct.pack(">5I2H2B", next(numbers), *place, 1, 30, *ways)))
        first, data = not index and still is None, deflated(pixels)
        chunks.append((b"IDAT", data) if first else (b"fdAT", next(numbers).to_bytes(4) + data))
    return png(width, height, 8 * frames[0][0].itemsize, 6, *chunks)


def bmp(words, masks, profile=b""):
    """With a version 5 header, from the top row down."""
    samples = np.pad(words, ((0, 0), (0, words.shape[1] % (4 // words.itemsize)))).tobytes()
    height, width = words.shape
    info = struct.pack("<IiiHHI20x4I", 124, width, -height, 1, 8 * words.itemsize, 3, *masks)
    space = b"DEBM" if profile else b"BGRs"
    info += struct.pack("<4s48x3I4x", space, 4, 124 + len(samples), len(profile))
    return struct.pack("<2sI4xI", b"BM", 138 + len(samples), 138) + info + samples + profile


def dng(mosaic, orientation=1, claimed=None, settings=()):
    """A 16-bit RGGB mosaic behind a thumbnail, from a camera whose white is (0.5, 1, 0.25)."""
    height, width = claimed or mosaic.shape
    samples, thumbnail = mosaic.astype("<u2").tobytes(), bytes(range(12))
    sensor = {254: 0, 256: width, 257: height, 258: 16, 259: 1, 262: 32803, 273: 20, 277: 1}
    sensor = {code: (4, [value]) for code, value in (sensor | {279: len(samples)}).items()}
    sensor |= {33421: (3, [2, 2]), 33422: (1, [0, 1, 1, 2]), 50717: (4, [65535])}
    first = {254: 1, 256: 2, 257: 2, 259: 1, 262: 2, 273: 8, 274: orientation, 277: 3, 279: 12}
    first = {code: (3, [value]) for code, value in first.items()} | {258: (3, [8] * 3)}
    first |= {
        271: b"Pinhole\0",
        272: b"One\0",
        50706: (1, [1, 4, 0, 0]),
        34665: {34855: (3, [800]), **dict(settings)},
    }
    first |= {50728: (5, [1, 2, 1, 1, 1, 4]), 330: (4, [20 + len(samples)])}
    inner = directory(sensor, 20 + len(samples))
    at = 20 + len(samples) + len(inner)
    return _start("<", at) + thumbnail + samples + inner + directory(first, at)
