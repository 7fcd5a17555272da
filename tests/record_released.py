"""Stores each named filter's and noise's pixels as a release gives them, for test_compatibility.

git worktree add ../released 1dae166
PYTHONPATH=../released/src python tests/record_released.py tests/data/released-1dae166.npz

Further arguments are the specs of filters that a later release added.
"""

import sys
from pathlib import Path

import numpy as np

import ungrain

SAMPLES = Path(__file__).resolve().parent.parent / "sample_images"
# An estimated default may improve, so every value that has one is given.
NETWORK = "sigma=15,black=0,white=255"
FILTERS = f"""
    none box box:size=5 gaussian gaussian:size=5 gaussian:sigma=1.5 median median:size=9
    median:size=5,shape=disk weighted-median weighted-median:weight=4 acwm:sigma=15 alpha-trimmed
    adaptive-median switching-median sigma:threshold=30 knn gradient-inverse iingr facet
    msamf:sigma=15 kuwahara generalized-kuwahara rational rational-1d mrhf1 mrhf2 mrhf3 mrhf-1d
    vector-mrhf fuels:sigma=15 bilateral:threshold=40 mean-shift:threshold=40
    learned:{NETWORK},noise=any learned:{NETWORK},noise=gaussian nl-ridge:{NETWORK}
    repair:amount=0.02 wiener:sigma=15 guided:threshold=30 wavelet:threshold=30 tv:weight=15
    nlm:h=12,sigma=15 diffusion
""".split()
TRAINED = ("polynomial", "fitted-rational", "stack", "romf")
NOISES = ("gaussian", "laplacian", "uniform", "contaminated", "multiplicative", "speckle")
NOISES += ("poisson", "salt-pepper", "impulse")


def main(path, *later_specs):
    grey = np.asarray(ungrain.read(SAMPLES / "camera.pgm"))[100:132, 200:240]
    colour = np.asarray(ungrain.read(SAMPLES / "chelsea.png"))[100:120, 150:174]
    cleans = {"grey": grey, "colour": colour, "deep": grey[:20] * np.uint16(257)}
    mixed = "gaussian:sigma=15+salt-pepper:amount=0.02"
    noisy = {name: ungrain.add_noise(clean, mixed) for name, clean in cleans.items()}
    trained = [ungrain.tune(noisy["grey"], f"{name}:passes=1", grey).spec for name in TRAINED]
    specs = [*FILTERS, *later_specs, *trained]
    stored = {f"input {name}": image for name, image in noisy.items()}
    for name, image in noisy.items():
        stored |= {f"filter {name} {x}": ungrain.denoise(image, x) for x in specs}
        stored |= {f"noise {name} {x}": ungrain.add_noise(image, x, 7) for x in NOISES}
    np.savez_compressed(path, **stored)


if __name__ == "__main__":
    main(*sys.argv[1:])
