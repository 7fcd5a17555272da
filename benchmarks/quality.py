"""Blind `auto` against peers that are tuned on the truth; and `estimate` and blind `tune`.

python -m benchmarks.quality IMAGES [PART…]

IMAGES holds the folders that docs/benchmarks.md lists. The peers take most of an hour, so their
scores are kept in build/scores. `benchmarks.panel` is quicker.
"""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from scipy import ndimage

import ungrain
from benchmarks.peers import PEERS, STACK_PEERS, Peer
from benchmarks.sets import REAL_SETS, SET12_NOISES, sets
from benchmarks.tables import ROOT, Rows, load, main, psnr
from ungrain.image.raster import Array

TUNED = ("rational", "fuels", "mrhf3", "nlm", "median")
"""The filters on which tuning without a reference is compared with tuning on the truth."""
Pair = tuple[Array, Array]
"""A clean picture and its noisy version, in that order."""


def corrupted(images: Sequence[Array], noise: str) -> list[Pair]:
    """Pair each picture with a copy that has this noise, seeded by its place in the list."""
    return [(clean, ungrain.add_noise(clean, noise, seed)) for seed, clean in enumerate(images)]


def compared(*arguments: object) -> list[dict[str, Any]]:
    """Run `ungrain compare` with these arguments, and return the rows of its JSON."""
    command = sys.executable, "-m", "ungrain", "compare", *map(str, arguments), "--format", "json"
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["rows"]


def suits(peer: Peer, condition: str) -> bool:
    """Return whether this peer is to be run on the noise that `condition` names.

    Inpainting needs to know the bad pixels, and so runs only on salt and pepper. BM3D is slow and
    is not made for impulses, and so skips them. OpenCV's NLM takes only 8 bits, which CT exceeds.
    """
    if peer.name == "NLM":
        return condition != "real/ct"
    if peer.name == "inpainting":
        return "salt" in condition
    return peer.name != "BM3D" or "amount" not in condition


def cleaned(pairs: Sequence[Pair], spec: str = "auto") -> list[float]:
    """Denoise each pair's noisy picture with `spec`, and return the PSNRs of the results."""
    return [psnr(clean, ungrain.denoise(noisy, spec)) for clean, noisy in pairs]


def _against_peers(images: Path, names: Sequence[str], peers: Sequence[Peer]) -> Rows:
    """Tabulate each tuned peer's and `auto`'s mean PSNR on these sets, and `auto`'s lead."""
    yield ["mean PSNR (dB)", *(peer.name for peer in peers), "auto", "lead"]
    for name in names:
        cases = list(sets(images)[name]())
        able = [peer for peer in peers if suits(peer, name)]
        theirs = {peer.name: fmean(map(peer.tuned_psnr, cases)) for peer in able}
        ours = fmean(case.psnr(ungrain.denoise(case.noisy)) for case in cases)
        cells = (f"{theirs[peer.name]:.2f}" if peer in able else "" for peer in peers)
        yield [name, *cells, f"{ours:.2f}", f"{ours - max(theirs.values()):+.2f}"]


def real(images: Path) -> Rows:
    """Tabulate `auto` against the tuned peers on each set of real noise."""
    peers = [peer for peer in PEERS if peer.name in ("NLM", "TV", "BM3D")]
    return _against_peers(images, REAL_SETS, peers)


def synthetic(images: Path) -> Rows:
    """Tabulate `auto` against the tuned peers on Set12 and Kodak with simulated noise."""
    names = *(f"set12, {noise}" for noise in SET12_NOISES), "kodak, gaussian:sigma=25"
    return _against_peers(images, names, PEERS)


def learned_rival(images: Path) -> Rows:
    """Tabulate `auto` against DnCNN and BM3D, with the literature's noise and with 8-bit noise.

    The DnCNN is the published one for a sigma of 25, in the folder `models` beside `images`.
    """
    methods = {
        "BM3D, told sigma": "bm3d:sigma=true",
        "DnCNN for σ = 25": f"@{images.parent / 'models' / 'dncnn-25.onnx'}",
        "auto": "auto",
    }
    yield ["mean PSNR (dB)", *methods]
    options = [word for spec in methods.values() for word in ("-f", spec)]
    options += ["--layout", "mean", "--plugin", str(ROOT / "examples" / "bm3d_plugin.py")]
    for folder, sigma, protocol in (
        *(("set12", sigma, "--unclipped") for sigma in (15, 25, 50)),
        ("classic5", 25, "--unclipped"),
        ("set12", 25, ""),
    ):
        rows = compared(
            images / folder, "-n", f"gaussian:sigma={sigma}", *options, *protocol.split()
        )
        name = f"{folder}, σ = {sigma}, {'unclipped' if protocol else 'in 8 bits'}"
        yield [name, *(f"{row['psnr']:.2f}" for row in rows[-len(methods) :])]


def stacks(images: Path) -> Rows:
    """Tabulate the PSNR on noisy stacks of multi-frame peers, and of `auto` with `neighbours`."""
    specs = "auto", *(f"auto:neighbours={count}" for count in (1, 4, "auto"))
    yield ["PSNR (dB), σ = 25", "noisy", *STACK_PEERS, *specs]
    cleans = {n: load(images / "stacks", f"{n}.tif")[0] for n in ("foliage", "calendar", "city")}
    cleans["nine copies of one picture"] = np.array(load(images / "set12")[:1] * 9)
    for name, clean in cleans.items():
        pair = clean, ungrain.add_noise(clean, "gaussian:sigma=25")
        theirs = (psnr(clean, run(pair[1], 25)) for run in STACK_PEERS.values())
        scores = psnr(*pair), *theirs, *(cleaned([pair], spec)[0] for spec in specs)
        yield [name, *(f"{score:.2f}" for score in scores)]


def patterns(images: Path) -> Rows:
    """Tabulate `auto`'s PSNR on stripes and periodic noise, with and without `patterns=keep`."""
    specs = "auto:patterns=keep", "auto"
    yield ["mean PSNR (dB), with gaussian:sigma=4", "noisy", *specs]
    for path in (images / "stripes").glob("clean-*"):
        Path(path.name).symlink_to(path)
    for noise in "stripes", "stripes:direction=rows", "periodic":
        options = "-n", f"{noise}+gaussian:sigma=4", "-f", specs[0], "-f", specs[1]
        yield [
            noise,
            *(f"{row['psnr']:.2f}" for row in compared(".", *options, "--layout", "mean")),
        ]


def harm(images: Path) -> Rows:
    """Tabulate how much `auto` changes clean pictures, and the mean of microscope frames."""
    yield ["through auto", "measure", "value"]
    for folder in ("set12", "kodak", "free"):
        scores = [psnr(clean, ungrain.denoise(clean)) for clean in load(images / folder)]
        yield [
            f"{folder}, clean",
            "least and mean PSNR",
            f"{min(scores):.1f}, {fmean(scores):.1f} dB",
        ]
    for path in sorted((images / "microscopy").glob("*.tif")):
        frame = ungrain.read(path)
        shift = ungrain.denoise(frame).mean() / frame.mean() - 1
        yield [path.name, "change of the mean", f"{shift:+.3%}"]


def flux(_: Path) -> Rows:
    """Tabulate the share of faint stars' light, and of the sky's noise, that `auto` leaves."""
    yield ["light kept, and sky noise left", "auto", "auto:flux=keep"]
    points = np.zeros((512, 512))
    points[20::40, 20::40] = 1
    distance = ndimage.distance_transform_edt(points == 0)
    for peak, width in (2.2, 1.5), (4.5, 1.5), (9, 1.5), (0.67, 4):
        light = ndimage.gaussian_filter(points, width) * 30 * peak * 2 * np.pi * width**2
        frame = np.uint16(np.random.default_rng(0).normal(500 + light, 30))
        near, sky = distance <= 3 * width, distance > 4.5 * width + 2
        before = frame[near].mean() - frame[sky].mean()
        results = (ungrain.denoise(frame, spec) for spec in ("auto", "auto:flux=keep"))
        cells = (
            f"{(x[near].mean() - x[sky].mean()) / before:.0%}, {x[sky].std() / 30:.0%}"
            for x in results
        )
        yield [f"peak of {peak:g} sigmas, spread of {width:g} pixels", *cells]


def estimates(images: Path) -> Rows:
    """Tabulate how often `estimate` names the right kind of noise, and its error in sigma."""
    yield ["noise", "kind named", "mean error of sigma"]
    cleans = load(images / "set12") + load(images / "kodak")
    for noise in (
        *SET12_NOISES,
        "laplacian:sigma=20",
        "uniform:sigma=20",
        "multiplicative:sigma=0.2",
    ):
        found = [ungrain.estimate(noisy) for _, noisy in corrupted(cleans, noise)]
        kind, error = "mixed" if "+" in noise else noise.partition(":")[0], ""
        if kind == "gaussian":
            error = f"{fmean(abs(f.sigma / float(noise.partition('=')[2]) - 1) for f in found):.1%}"
        yield [noise, f"{sum(f.kind == kind for f in found)} of {len(found)}", error]
    for name in "brick", "gravel", "grass":
        ((_, noisy),) = corrupted(load(images / "free", f"{name}.png"), "gaussian:sigma=10")
        one = ungrain.estimate(noisy)
        yield [f"gaussian:sigma=10 on {name}", one.kind, f"{abs(one.sigma / 10 - 1):.1%}"]


def blind_tuning(images: Path) -> Rows:
    """Tabulate the PSNR that each filter loses when `tune` has no clean reference."""
    yield ["dB lost by tuning blind: mean, worst", *TUNED]
    small = [image for image in load(images / "set12") if len(image) == 256][::3]
    for noise in SET12_NOISES:
        yield [noise, *_tuning_losses(corrupted(small, noise))]
    textures = [load(images / "free", f"{name}.png")[0] for name in ("grass", "gravel", "brick")]
    pairs = corrupted([x[:256, :256] for x in textures], "gaussian:sigma=25")
    yield ["gaussian:sigma=25 on grass, gravel and brick", *_tuning_losses(pairs)]


def _tuning_losses(pairs: Sequence[Pair]) -> Iterator[str]:
    """Yield a cell for each of `TUNED`: the mean and worst dB lost by tuning without the truth."""
    for name in TUNED:
        losses = [
            psnr(clean, ungrain.denoise(noisy, ungrain.tune(noisy, name, clean)))
            - psnr(clean, ungrain.denoise(noisy, ungrain.tune(noisy, name)))
            for clean, noisy in pairs
        ]
        yield f"{fmean(losses):.2f}, {max(losses):.2f}"


if __name__ == "__main__":
    parts = real, synthetic, learned_rival, harm, stacks, patterns, flux, estimates, blind_tuning
    main(__doc__, parts, with_images=True)
