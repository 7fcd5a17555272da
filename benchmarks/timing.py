"""Measures the time of functions, and the time and peak memory of shell commands."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.tables import THREADS

UNGRAIN = f"{Path(sys.executable).with_name('ungrain')} denoise --quiet"
# A child's peak memory starts at its parent's, so a small process does the launching.
PEAK_MEMORY = """import os, resource, sys
os.system(sys.argv[1])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def best_times(*runs: Callable[[], object], budget: float = 1.5, turns: int = 2) -> list[float]:
    """Call the functions in turn, repeatedly, and return the shortest time of each in seconds.

    Each is called at least `turns` times, and until `budget` seconds have been spent in all.
    """
    times: list[list[float]] = [[] for _ in runs]
    while len(times[0]) < turns or sum(map(sum, times)) < budget:
        for run, taken in zip(runs, times, strict=True):
            start = time.perf_counter()
            run()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def shell(command: str) -> Callable[[], object]:
    """Return a function that runs a shell command, with vips and ImageMagick held to `THREADS`."""
    limits = {"VIPS_CONCURRENCY": str(THREADS), "MAGICK_THREAD_LIMIT": str(THREADS)}
    return functools.partial(
        subprocess.run, command, shell=True, check=True, env=os.environ | limits
    )


def peak_megabytes(command: str) -> float:
    """Run a shell command, and return the peak resident memory of its largest process in MB."""
    return int(subprocess.check_output([sys.executable, "-S", "-c", PEAK_MEMORY, command])) / 1000
