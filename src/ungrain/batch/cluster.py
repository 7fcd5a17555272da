"""Runs work on a Dask cluster, and fails rather than hangs if the cluster is gone."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from ungrain.errors import UngrainError, missing_extra

Item = TypeVar("Item")
Result = TypeVar("Result")

SCHEDULER_SECONDS = 10
"""How long a scheduler may take to answer."""
WORKER_SECONDS = 30
"""How long a cluster may be without workers: long enough for a nanny to restart one."""
POLL_SECONDS = 1


def on_cluster(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    address: str,
    lost: Callable[[Item], Result],
) -> Iterator[Result]:
    """Yield `work(item)` for each item, in order, computed by the Dask cluster at `address`.

    `lost(item)` is yielded instead for an item whose worker was killed.
    """
    with _connected(address) as client:
        from distributed import KilledWorker

        futures = [client.submit(_call, work, item, pure=False) for item in items]
        for item, future in zip(items, futures, strict=True):
            try:
                yield _awaited(future, client, address)
            except KilledWorker:
                yield lost(item)


def _call(work: Callable[[Item], Result], item: Item) -> Result:
    return work(item)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a Dask client for `address`, and turn failures of the cluster into `UngrainError`."""
    try:
        from distributed import Client
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise missing_extra("--cluster", "Dask", "cluster") from None
    # Dask logs tracebacks for the failures that are reported here in one line.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=SCHEDULER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UngrainError(
            f"cannot reach a Dask scheduler at {address}; "
            "check the address, and that `dask scheduler` runs there"
        ) from error
    try:
        yield client
    except (OSError, CancelledError, ImportError) as error:
        # A call to the scheduler can fail before the client has noticed that it is gone.
        cut = isinstance(error, TimeoutError | CancelledError | CommClosedError | ConnectionError)
        if cut or client.status != "running":
            raise UngrainError(
                f"the scheduler at {address} was lost; start it again, and add --skip-existing "
                "to keep the files that are done"
            ) from error
        raise UngrainError(
            f"the cluster at {address} failed ({error!r}); check its workers' logs"
        ) from error
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=POLL_SECONDS)


def _awaited(future: Any, client: Any, address: str) -> Any:
    """Wait for a future and return its result.

    Raises if the scheduler is lost or has no workers, where Dask itself would wait for ever.
    """
    last_had_workers = time.monotonic()
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=POLL_SECONDS)
            break
        if client.status != "running":
            raise ConnectionError
        if client.sync(client.scheduler.ncores, callback_timeout=SCHEDULER_SECONDS):
            last_had_workers = time.monotonic()
        elif time.monotonic() > last_had_workers + WORKER_SECONDS:
            raise UngrainError(
                f"the scheduler at {address} has no workers; start `dask worker {address}`"
            )
    return future.result(timeout=WORKER_SECONDS)
