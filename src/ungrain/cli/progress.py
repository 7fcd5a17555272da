"""A line on the terminal that says how far a long run has come, and how long it has left."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time

PATIENCE_SECONDS, REDRAW_SECONDS = 1.5, 0.2
"""The delay before a bar is first drawn, and the interval at which it is redrawn."""
BAR_CELLS = 24


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        if minutes >= 60
        else f"{minutes}:{seconds:02}"
    )


class Bar:
    """A progress bar that counts finished items, and the fraction done of the current one.

    A thread draws it, since decoding reports nothing for seconds. That thread takes no lock, so
    that a worker may be forked at any moment.
    """

    def __init__(self, what: str, total: int | None) -> None:
        self.what, self.total = what, total
        self._done, self._share, self._drawn = 0, 0.0, 0
        self._start = self._moved = time.monotonic()
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def advance(self) -> None:
        """Count one more item as finished."""
        self._done += 1
        self.reach(0)

    def reach(self, share: float) -> None:
        """Set the fraction of the current item that is done, from 0 to 1."""
        self._share, self._moved = share, time.monotonic()

    def line(self, now: float) -> str:
        """Return the bar's text at the `time.monotonic()` reading `now`."""
        if not self.total:
            return f"{self.what}: {self._done} in {_clock(now - self._start)}"
        share = min((self._done + self._share) / self.total, 1)
        count = f" {self._done}/{self.total}" * (self.total > 1)
        bar = ("#" * round(share * BAR_CELLS)).ljust(BAR_CELLS, ".")
        left = (self._moved - self._start) / share - (now - self._start) if share else -1
        times = f"{_clock(left)} left" if left > 0 else f"{_clock(now - self._start)} so far"
        return f"{self.what}{count} [{bar}] {share:.0%}, {times}"

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._finished.set()
        self._thread.join()
        self.wipe()

    def wipe(self) -> None:
        if self._drawn:
            self._draw("")

    def _draw(self, line: str) -> None:
        # A terminal that has gone away is no reason to lose the work.
        with contextlib.suppress(OSError):
            line = line[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
            os.write(sys.stderr.fileno(), f"\r{line.ljust(self._drawn)}\r".encode())
            self._drawn = len(line)

    def _keep_drawing(self) -> None:
        wait = PATIENCE_SECONDS
        while not self._finished.wait(wait):
            self._draw(self.line(time.monotonic()))
            wait = REDRAW_SECONDS
