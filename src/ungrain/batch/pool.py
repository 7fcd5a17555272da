"""A process pool whose workers take one item at a time, so that a crash loses only that item.

The standard library's pools break as a whole, and cannot say which item was in hand. Running the
others again would filter twice a file that was already replaced in place.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any, TypeVar

from ungrain.files.streams import abandon_writes

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_AWAITED = 60
"""The most connections passed to one `wait` call. Windows takes at most 63 handles at once."""


def in_processes(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    count: int,
    lost: Callable[[Item], Result],
) -> Iterator[Result]:
    """Yield `work(item)` for each item, in order, computed by `count` worker processes.

    `lost(item)` is yielded instead for an item whose worker died, and the worker is replaced.
    """
    # A fork inherits what is imported, so a batch pays for one start-up.
    usual = "fork" if sys.platform == "linux" else "spawn"
    context: Any = multiprocessing.get_context(multiprocessing.get_start_method(True) or usual)
    waiting = list(reversed(range(len(items))))
    processes: list[Any] = []
    in_hand: dict[Any, int] = {}
    answers: dict[int, tuple[Any, Exception | None]] = {}

    def hand_out(line: Any = None) -> None:
        """Send the next item's index to the worker on the connection `line`, or to a new one."""
        if not waiting:
            return
        if line is None:
            line, far_end = context.Pipe()
            processes.append(context.Process(target=_serve, args=(work, items, far_end)))
            processes[-1].daemon = True
            processes[-1].start()
            far_end.close()
        try:
            line.send(waiting[-1])
        except OSError:
            hand_out()
        else:
            in_hand[line] = waiting.pop()

    def collect(line: Any) -> None:
        index = in_hand.pop(line)
        try:
            answers[index] = line.recv()
        except (EOFError, OSError):
            answers[index], line = (lost(items[index]), None), None
        hand_out(line)

    try:
        for _ in range(count):
            hand_out()
        for index in range(len(items)):
            while index not in answers:
                for line in _ready(list(in_hand)):
                    collect(line)
            result, error = answers.pop(index)
            if error:
                raise error
            yield result
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            process.join()


def _ready(lines: list[Any]) -> list[Any]:
    """Return the connections that have an answer to read.

    Blocks until there is one, unless they are too many for one `wait`. They are then polled in
    groups, and the list may be empty.
    """
    groups = [lines[i : i + MOST_AWAITED] for i in range(0, len(lines), MOST_AWAITED)]
    return [line for group in groups for line in wait(group, 0.01 if groups[1:] else None)]


def _serve(work: Callable[[Item], Result], items: Sequence[Item], line: Any) -> None:
    """Run a worker: read an item's index from `line`, send back (result, error), and repeat.

    The worker leaves Ctrl-C to its parent, and exits when the parent does.
    """

    def stop(*_: object) -> None:
        abandon_writes()
        os._exit(1)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            stop()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        while True:
            item = items[line.recv()]
            try:
                line.send((work(item), None))
            except Exception as error:
                line.send((None, error))
    finally:
        stop()
