"""Seeded damage to every kind of file that ungrain parses: it is read, or refused in its own words.

For a longer run, set UNGRAIN_FUZZ_ROUNDS and pass --timeout=0.
"""

import contextlib
import io
import os
import random
import struct
import warnings
import zlib
from pathlib import Path

import by_hand
import pytest
import tifffile
from PIL import Image
from support import convert, random_image

import ungrain
from ungrain.specs import saved

ROUNDS = int(os.environ.get("UNGRAIN_FUZZ_ROUNDS", 60))
MOST_PIXELS = 10_000
PIXELS = random_image(6, 8, 3)
TAGS = {271: b"Pinhole\0", 274: (3, [6]), 282: (5, [72, 1]), 283: (5, [72, 1])}
TAGS |= {34665: {40962: (3, [8]), 37500: (7, b"a maker's note"), 40965: {1: b"R98\0"}}}
EXIF = by_hand.exif(TAGS, thumbnail=b"small")
AWKWARD = [
    b"",
    b"\0",
    b"\1",
    b"\xff",
    b"\xff" * 4,
    bytes(4),
    b"\x7f\xff",
    b"9" * 12,
    b"-",
    b"#",
    b"\n",
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, piece = rng.randrange(len(data)), rng.choice([*AWKWARD, *[rng.randbytes(1)] * 8])
        # Most changes keep the length, so that offsets still lead somewhere.
        data[at : at + (len(piece) if rng.random() < 0.8 else rng.randrange(4))] = piece
    return bytes(data)


def with_sound_checksums(data):
    at, data = 8, bytearray(data)
    while at + 12 <= len(data) and (end := at + 8 + int.from_bytes(data[at : at + 4])) < len(data):
        data[end : end + 4], at = zlib.crc32(data[at + 4 : end]).to_bytes(4), end + 4
    return bytes(data)


def tiff(pixels, **options):
    tifffile.imwrite(file := io.BytesIO(), pixels, **options)
    return file.getvalue()


def own(extension):
    """Through ungrain's writer, which is the only one at hand that adds every kind of metadata."""
    Path("seed.png").write_bytes(by_hand.encoded(PIXELS, "PNG", **animation(), exif=EXIF))
    convert("seed.png", f"seed.{extension}")
    return Path(f"seed.{extension}").read_bytes()


def animation():
    return {"save_all": True, "append_images": [Image.fromarray(PIXELS[::-1])], "duration": 20}


def seeds(kind):
    grey, frame = PIXELS[:, :, 0], random_image(3, 3, 4)
    segments = [(0xE1, b"Exif\0\0" + EXIF), (0xE2, b"ICC_PROFILE\0\1\1icc"), (0xFE, b"A comment")]
    segments += [(0xED, b"Photoshop 3.0\x008BIM\4\4\0\0\0\0\0\2ok")]
    segments += [(0xE2, b"MPF\0" + by_hand.exif({0xB002: (7, bytes(32))}))]
    chunks = [(b"eXIf", EXIF), (b"pHYs", struct.pack(">IIB", 9, 9, 1)), (b"bKGD", b"\0\1")]
    chunks += [(b"zTXt", b"Title\0\0" + zlib.compress(b"Owl")), (b"iTXt", b"Note\0\0\0\0\0owl")]
    ycbcr = {258: (3, [8] * 3), 262: (3, [6]), 277: (3, [3]), 532: (5, [0, 1, 255, 1] * 3)}
    ranges = {"Ranges": (0.0, 9.0), "Info": "x"}
    return {
        "pnm": lambda: [
            b"P2 # note\n2 2 9 1 2 3 4\nP1 2 1 01",
            b"P4 9 1\n\xff\0P6 1 1 999\n\0\1\0\2\0\3Pf 1 1 -1.0\n\0\0\0\0",
            b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 9\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\1\2",
        ],
        "png": lambda: [
            by_hand.png(8, 6, 8, 0, *chunks, (b"IDAT", by_hand.deflated(grey))),
            by_hand.apng([(frame, 0, 0, 2, 0), (frame[:1], 0, 1, 1, 1)], still=frame),
        ],
        "jpg": lambda: [
            by_hand.jpeg(grey, *segments, optimize=True) + b"\xff\xd8\xff more",
            by_hand.jpeg(PIXELS, progressive=True, restart_marker_blocks=1),
        ],
        "tif": lambda: [
            by_hand.tiff(8, 6, grey.tobytes(), TAGS | {42113: b"7\0", 42112: b"<Item/>\0"}),
            by_hand.tiff(2, 2, bytes(6), ycbcr, ">"),
            tiff(PIXELS.T, imagej=True, metadata=ranges),
            tiff(PIXELS.T, photometric="minisblack", truncate=True, bigtiff=True),
            tiff(
                random_image(5, 5, 5),
                photometric="rgb",
                extrasamples=[0, 2],
                compression="lzw",
                tile=(16, 16),
            ),
        ],
        "exif": lambda: [EXIF, by_hand.exif(TAGS, ">")],
        "bmp": lambda: [by_hand.bmp(grey.astype("u2"), (0xF00, 0xF0, 15, 0), b"icc"), own("bmp")],
    }.get(kind, lambda: [own(kind)])()


@pytest.mark.parametrize(
    "kind",
    ["pnm", "png", "jpg", "tif", "exif", "bmp", "webp", "gif", "avif", "jxl", "jp2", "fits", "npy"],
)
def test_a_damaged_file_is_read_or_refused(kind):
    rng, extension = random.Random(kind), "png" if kind == "exif" else kind
    for seed in seeds(kind):
        for _ in range(ROUNDS):
            data = damaged(seed, rng)
            if kind == "exif":
                data = by_hand.encoded(PIXELS, "PNG", exif=b"Exif\0\0" + data)
            Path("a").write_bytes(with_sound_checksums(data) if kind == "png" else data)
            # Odd EXIF is no reason to refuse a picture.
            refusals = () if kind == "exif" else (ungrain.UngrainError,)
            with contextlib.suppress(*refusals), warnings.catch_warnings(action="ignore"):
                image = ungrain.read("a", max_pixels=MOST_PIXELS)
                ungrain.write(f"b.{rng.choice([extension, 'tif', 'jpg', 'png'])}", image)


def test_a_damaged_spec_or_saved_filter_is_read_or_refused():
    rng = random.Random(0)
    trained = (Path(__file__).parents[1] / "data" / "filter-v1.json").read_bytes()
    for _ in range(3 * ROUNDS):
        with contextlib.suppress(ungrain.UngrainError):
            saved.loads(damaged(trained, rng), "saved.json")
        with contextlib.suppress(ungrain.UngrainError):
            spec = damaged(b"median:size=3/5,passes=2+rational:k=0.001..1e-1+nlm", rng)
            saved.parse_filters(spec.decode("latin-1"), searchable=True)
