"""The papers' test images: finds or downloads the originals, and makes stand-ins for them."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ungrain import files
from ungrain.errors import FileError
from ungrain.image.depth import BYTE
from ungrain.image.raster import Array

PAPER_IMAGE_SIDE = 512
HASHES = {
    "Bridge": "5dcb11614ab9734cbe24263b7abadf879df0c54a7b3b950de7f046d905fc4fa5",
    "Airfield": "b38a08ec516c8b7de6a7c0d1490d03672f385c66ee98f6c442c0df7d60e7876f",
}
"""The SHA-256 of the 8-bit pixels of each original that has a known copy."""
PUBLIC_COPIES = (
    "https://raw.githubusercontent.com/LarsSebastian/EQ2330Project/"
    "f3a8039d1bb73df3cc7a08d03a6831d04c0b30be/Project%202/project_2/images"
)
LARGEST_FILE = 1 << 22
DOWNLOAD_TIMEOUT = 20


def cache_folder() -> Path:
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "~")}
    base = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform, "~/.cache")
    return Path(base).expanduser() / "ungrain"


def _identify(path: Path) -> dict[str, Array]:
    """Return {name: pixels} if the file's pixels are those of a known original; else {}."""
    with contextlib.suppress(FileError):
        page = files.load(str(path), max_pixels=PAPER_IMAGE_SIDE * PAPER_IMAGE_SIDE)[0]
        pixels = page.at_depth(BYTE, page.depth.scale).raster.whole()[:, :, 0]
        digest = hashlib.sha256(pixels.tobytes()).hexdigest()
        return {name: pixels for name, known in HASHES.items() if known == digest}
    return {}


def find_originals(folders: Sequence[Path]) -> dict[str, Array]:
    """Search these folders and those below for the originals, and return their pixels by name.

    An original is recognised by a hash of its pixels, whatever its file's name and format.
    """
    found: dict[str, Array] = {}
    for path in (path for folder in folders for path in sorted(folder.rglob("*"))):
        if len(found) < len(HASHES) and files.looks_like_image(str(path)):
            found |= _identify(path)
    return found


def download(name: str) -> Array:
    """Fetch an original into the cache. This is the only code that uses the network."""
    import http.client
    import tempfile
    import urllib.request

    file_name = f"{name.lower()}{PAPER_IMAGE_SIDE}x{PAPER_IMAGE_SIDE}.tif"
    url = f"{os.environ.get('UNGRAIN_ORIGINALS_URL', PUBLIC_COPIES).rstrip('/')}/{file_name}"
    try:
        with urllib.request.urlopen(url, timeout=DOWNLOAD_TIMEOUT) as response:
            data = response.read(LARGEST_FILE)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise FileError(
            f"cannot download {url} ({getattr(error, 'reason', error)})\n"
            "Check the connection, or put the file in a folder and give --images."
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, file_name).write_bytes(data)
        found = _identify(Path(folder, file_name))
    if name not in found:
        raise FileError(f"{url} is not {name}: its hash differs, so it was not kept; use --images")
    files.write_bytes(str(cache_folder() / file_name), data)
    return found[name]


def camera() -> Array:
    """Return the `camera` test image, 512 × 512 in 8-bit grey. It is by Lav Varshney, CC0."""
    return files.load(str(Path(__file__).with_name("camera.png")))[0].raster.whole()[:, :, 0]


def half_camera() -> Array:
    """Return the `camera` test image at 256 × 256, by the means of 2 × 2 blocks."""
    return BYTE.quantise(
        camera().reshape(PAPER_IMAGE_SIDE // 2, 2, PAPER_IMAGE_SIDE // 2, 2).mean(axis=(1, 3))
    )


def shapes() -> Array:
    """Draw a 512 × 512 8-bit stand-in for Seemann and Tischer's Shapes, from their description.

    It has planar regions with edges of varied contrast.
    """
    y, x = np.mgrid[:PAPER_IMAGE_SIDE, :PAPER_IMAGE_SIDE] / PAPER_IMAGE_SIDE

    def disk(cx: float, cy: float, radius: float) -> Array:
        return np.hypot(x - cx, y - cy) < radius

    def box(left: float, top: float, right: float, bottom: float) -> Array:
        return (left <= x) & (x < right) & (top <= y) & (y < bottom)

    regions = [
        (box(0.05, 0.05, 0.45, 0.4), 215 - 60 * y),
        (disk(0.25, 0.23, 0.11), 45),
        (box(0.2, 0.19, 0.3, 0.27), 190),
        (disk(0.73, 0.25, 0.2), 20 + 70 * y),
        (disk(0.73, 0.25, 0.12), 290 - 110 * x),
        (disk(0.73, 0.25, 0.05), 170),
        ((y < 0.93) & (y - 0.5 > 2 * abs(x - 0.27)), 120 + 110 * y),
        (abs(x - 0.27) + abs(y - 0.8) < 0.08, 70),
        (box(0.55, 0.52, 0.95, 0.72) & (np.floor(x * 32) % 2 == 0), 420 - 400 * x),
        (box(0.55, 0.77, 0.95, 0.95), 40),
        (
            box(0.57, 0.79, 0.93, 0.93) & ((np.floor(x * 24) + np.floor(y * 24)) % 2 == 0),
            330 * x - 90,
        ),
        (box(0.05, 0.445, 0.5, 0.45), 225),
        (box(0.05, 0.47, 0.5, 0.48), 30),
    ]
    image = 85 + 35 * x + 20 * y
    for inside, plane in regions:
        image = np.where(inside, plane, image)
    return BYTE.quantise(image)
