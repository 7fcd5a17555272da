"""Blind `auto` against peers that are tuned on the truth; and `estimate` and blind `tune`.

python -m benchmarks.quality IMAGES [PART…]

IMAGES holds the folders that docs/benchmarks.md lists. The peers take most of an hour, so their
scores are kept in build/peers.json. `benchmarks.panel` is quicker.
"""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage

import ungrain
from benchmarks.panel import REAL_SETS, SET12_NOISES, Case, climb, sets
from benchmarks.peers import PEERS, STACK_PEERS, Peer
from benchmarks.tables import ROOT, Rows, load, main, psnr
from ungrain.image.raster import Array

TUNED = ("rational", "fuels", "mrhf3", "nlm", "median")
"""The filters on which tuning without a reference is compared with tuning on the truth."""
CACHE = ROOT / "build" / "peers.json"
CROP = 128
"""The side, in pixels, of the central crop on which BM3D is tuned."""
Pair = tuple[Array, Array]
"""A clean picture and its noisy version, in that order."""
Conditions = Iterator[tuple[str, list[Pair]]]


def corrupted(images: Sequence[Array], noise: str) -> list[Pair]:
    """Pair each picture with a copy that has this noise, seeded by its place in the list."""
    return [(clean, ungrain.add_noise(clean, noise, seed)) for seed, clean in enumerate(images)]


def synthetic_pairs(images: Path) -> Conditions:
    for noise in SET12_NOISES:
        yield f"Set12, {noise}", corrupted(load(images / "set12"), noise)
    yield "Kodak, gaussian:sigma=25", corrupted(load(images / "kodak"), "gaussian:sigma=25")


def tuned_psnr(peer: Peer, clean: Array, noisy: Array) -> float:
    """Return the peer's PSNR on this picture, at the setting that scores best against the truth.

    BM3D is slow, so its setting is chosen on the central crop.
    """

    @functools.cache
    def score(rung: int, whole: bool = peer.name != "BM3D") -> float:
        rows, columns = (slice((n - CROP) // 2, (n + CROP) // 2) for n in clean.shape[:2])
        part = ... if whole else (rows, columns)
        result = peer.run(np.ascontiguousarray(noisy[part]), peer.ladder[rung])
        return Case("", clean[part], noisy[part]).psnr(result)

    wanted = peer.start(float(np.std(noisy.astype(float) - clean)))
    start = int(np.argmin(np.abs(np.subtract(peer.ladder, wanted))))
    return score(climb(score, start, len(peer.ladder)), True)


def cached_psnr(peer: Peer, clean: Array, noisy: Array) -> float:
    """Return `tuned_psnr`, cached on disk under the peer's name and a hash of the pictures."""
    known = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    key = f"{peer.name} {hashlib.sha256(clean.tobytes() + noisy.tobytes()).hexdigest()[:16]}"
    if key not in known:
        known[key] = tuned_psnr(peer, clean, noisy)
        CACHE.parent.mkdir(exist_ok=True)
        CACHE.write_text(json.dumps(known))
    return known[key]


def suits(peer: Peer, condition: str) -> bool:
    """Return whether this peer is to be run on the noise that `condition` names.

    Inpainting needs to know the bad pixels, and so runs only on salt and pepper. BM3D is slow and
    is not made for impulses, and so skips them.
    """
    if peer.name == "inpainting":
        return "salt" in condition
    return peer.name != "BM3D" or "amount" not in condition


def cleaned(pairs: Sequence[Pair], spec: str = "auto") -> list[float]:
    """Denoise each pair's noisy picture with `spec`, and return the PSNRs of the results."""
    return [psnr(clean, ungrain.denoise(noisy, spec)) for clean, noisy in pairs]


def against_peers(conditions: Conditions, peers: Sequence[Peer]) -> Rows:
    """Tabulate the mean PSNR of each tuned peer and of `auto`, and `auto`'s lead over the best."""
    yield ["mean PSNR (dB)", "noisy", *(peer.name for peer in peers), "auto", "lead"]
    for name, pairs in conditions:
        able = [peer for peer in peers if suits(peer, name)]
        theirs = {p.name: fmean(cached_psnr(p, *pair) for pair in pairs) for p in able}
        ours, noisy = fmean(cleaned(pairs)), fmean(psnr(*pair) for pair in pairs)
        cells = (f"{theirs[p.name]:.2f}" if p in able else "" for p in peers)
        yield [name, f"{noisy:.2f}", *cells, f"{ours:.2f}", f"{ours - max(theirs.values()):+.2f}"]


def _for_peers(case: Case) -> Pair:
    """Return a case's clean and noisy pictures on the 0–255 scale that the peers expect.

    Deep data becomes floats on which its peak is 255, which keeps the PSNR the same.
    """
    if case.noisy.dtype == np.uint8:
        return case.clean, case.noisy
    return case.clean * (255 / case.peak), case.noisy * (255 / case.peak)


def real(images: Path) -> Rows:
    """Tabulate the tuned peers' mean PSNR on each set of real noise, and `auto`'s lead."""
    peers = [peer for peer in PEERS if peer.name in ("NLM", "TV", "BM3D")]
    yield ["real noise, mean PSNR (dB)", *(peer.name for peer in peers), "auto's lead"]
    for name in REAL_SETS:
        cases = list(sets(images)[name]())
        able = [peer for peer in peers if peer.name != "NLM" or cases[0].noisy.dtype == np.uint8]
        theirs = {p.name: fmean(cached_psnr(p, *_for_peers(x)) for x in cases) for p in able}
        ours = fmean(case.psnr(ungrain.denoise(case.noisy)) for case in cases)
        cells = (f"{theirs[p.name]:.2f}" if p in able else "" for p in peers)
        yield [name, *cells, f"{ours - max(theirs.values()):+.2f}"]


def synthetic(images: Path) -> Rows:
    """Tabulate `auto` against the tuned peers on Set12 and Kodak with simulated noise."""
    return against_peers(synthetic_pairs(images), PEERS)


def stacks(images: Path) -> Rows:
    """Tabulate the PSNR on noisy stacks of multi-frame peers, and of `auto` with `neighbours`."""
    specs = "auto", "auto:neighbours=1", "auto:neighbours=4"
    yield ["PSNR (dB), σ = 25", "noisy", *STACK_PEERS, *specs]
    cleans = {n: load(images / "stacks", f"{n}.tif")[0] for n in ("foliage", "calendar")}
    cleans["nine copies of one picture"] = np.array(load(images / "set12")[:1] * 9)
    for name, clean in cleans.items():
        pair = clean, ungrain.add_noise(clean, "gaussian:sigma=25")
        theirs = (psnr(clean, run(pair[1], 25)) for run in STACK_PEERS.values())
        scores = psnr(*pair), *theirs, *(cleaned([pair], spec)[0] for spec in specs)
        yield [name, *(f"{score:.2f}" for score in scores)]


def patterns(images: Path) -> Rows:
    """Tabulate `auto`'s PSNR on stripes and periodic noise, with and without `patterns=keep`."""
    yield [
        "mean PSNR (dB), with gaussian:sigma=4",
        "noisy",
        "auto:patterns=keep",
        "auto",
        "least gain",
    ]
    for noise in "stripes", "stripes:direction=rows", "periodic":
        pairs = corrupted(load(images / "stripes", "clean-*"), f"{noise}+gaussian:sigma=4")
        scores = (
            [psnr(*pair) for pair in pairs],
            cleaned(pairs, "auto:patterns=keep"),
            cleaned(pairs),
        )
        gain = np.subtract(scores[2], scores[0]).min()
        yield [noise, *(f"{fmean(each):.2f}" for each in scores), f"{gain:+.2f}"]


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
    parts = real, synthetic, harm, stacks, patterns, flux, estimates, blind_tuning
    main(__doc__, parts, with_images=True)
