"""The `ungrain` command, and `python -m ungrain`."""

import atexit
import contextlib
import gc
import os
import sys

from ungrain.cli import stopping


def main() -> None:
    stopping.install()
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
