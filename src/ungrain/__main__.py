"""The `ungrain` command, and `python -m ungrain`."""

import atexit
import contextlib
import ctypes
import gc
import os
import sys

from ungrain.cli import stopping

TRIM_THRESHOLD, TOP_PAD, MMAP_THRESHOLD = -1, -2, -3  # The options of glibc's mallopt.


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse.

    By default it would hand each tile's arrays back to the system, and pay to get them again.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, megabytes in (TRIM_THRESHOLD, 128), (TOP_PAD, 64), (MMAP_THRESHOLD, 32):
            mallopt(option, megabytes << 20)


def main() -> None:
    """Set up the process, run the command line, and exit with its code. Never returns."""
    stopping.install()
    keep_freed_memory()
    # The engine runs its own threads, and BLAS's would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; collecting among them is a tenth of the start-up.
    gc.disable()
    from ungrain.cli.app import run

    gc.freeze()
    gc.enable()
    code = run()
    # Taking the interpreter apart object by object would add a tenth to a short run.
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)


if __name__ == "__main__":
    main()
