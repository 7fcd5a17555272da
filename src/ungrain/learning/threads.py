"""Borrows PyTorch for a while, and leaves its process-wide settings as the caller had them."""

from __future__ import annotations

import contextlib
import importlib
import os
from collections.abc import Iterator

WAIT_POLICY = "OMP_WAIT_POLICY"


@contextlib.contextmanager
def borrowing_torch(jobs: int) -> Iterator[None]:
    """A context in which PyTorch uses `jobs` threads and records gradients.

    Its random state and its count of threads are restored afterwards. If this is the first import
    of PyTorch, its idle threads are made to sleep. They would otherwise spin, and so make a run
    many times slower beside other work.
    """
    chosen_by_user = WAIT_POLICY in os.environ
    os.environ.setdefault(WAIT_POLICY, "PASSIVE")
    try:
        torch = importlib.import_module("torch")  # OpenMP reads the variable as it loads.
    finally:
        if not chosen_by_user:
            del os.environ[WAIT_POLICY]
    before = torch.get_num_threads()
    torch.set_num_threads(jobs)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)
