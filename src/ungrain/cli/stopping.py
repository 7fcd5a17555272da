"""Ends the command at once when it is signalled, and leaves no partial file.

Nothing unwinds: an exception raised at an arbitrary moment can be swallowed, or leave a lock held.
Nor does the end wait for Python's handler, which runs only when the main thread is back from a
compiled call. A thread hears of the signal through a pipe. Workers end when their parent does.
"""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator

LAST_ACTS = (("ungrain.files.streams", "abandon_writes"), ("ungrain.cli.console", "wipe_progress"))
"""The (module, function) pairs to call just before exiting on a signal.

They are looked up, not imported: the signal may come in the middle of those very imports.
"""
LONGEST_GOODBYE = 10
"""The most seconds that a stopped command waits for each report of what was finished."""
_reports: list[Callable[[], None]] = []


@contextlib.contextmanager
def on_stop(report: Callable[[], None]) -> Iterator[None]:
    """If a signal ends the command during this block, first call `report`, on another thread."""
    _reports.append(report)
    try:
        yield
    finally:
        _reports.remove(report)


def install() -> None:
    """Install the handlers that end the process at once on SIGINT or SIGTERM."""
    # A shell starts a background job deaf to Ctrl-C, and it must stay so.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    for number in numbers:
        signal.signal(number, _handle)
    if os.name != "posix":
        return
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))

    def listen() -> None:
        while (number := os.read(read_end, 1)[0]) not in numbers:
            pass
        _stop(number)

    threading.Thread(target=listen, name="signals", daemon=True).start()


def _handle(number: int, _: object) -> None:
    """Handle a signal on the main thread: exit at once, unless there are reports to write first.

    Another thread writes those. This one may hold a lock that a report needs, so it must go on.
    """
    if not _reports:
        _stop(number)
    elif os.name != "posix":
        threading.Thread(target=_stop, args=(number,)).start()


def _stop(number: int) -> None:
    """Report what was finished, remove unfinished files, and exit with 128 plus the signal."""
    try:
        for report in list(_reports):
            (reporter := threading.Thread(target=report, daemon=True)).start()
            reporter.join(LONGEST_GOODBYE)
        for module, name in LAST_ACTS:
            getattr(sys.modules.get(module), name, lambda: None)()
    finally:
        os._exit(128 + number)
