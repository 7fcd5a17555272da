"""Runs one function over many items: in this process, in a pool of them, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn, TypeVar

from ungrain.engine.cores import available_cores
from ungrain.errors import UngrainError

Item = TypeVar("Item")
Result = TypeVar("Result")


def threads_each(items: int, jobs: int | None, cluster: str | None = None) -> int:
    """Return the number of threads for each of `items` run at once on `jobs` cores; at least 1.

    With the address of a Dask `cluster` it is 1, since each of its workers has one core.
    """
    return 1 if cluster else max(1, (jobs or available_cores()) // max(items, 1))


def _give_up(_: object) -> NoReturn:
    raise UngrainError(
        "a worker was lost, perhaps for want of memory; run it again with fewer --jobs"
    )


def run(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    jobs: int | None,
    cluster: str | None = None,
    lost: Callable[[Item], Result] = _give_up,
) -> Iterator[Result]:
    """Return an iterator of `work(item)` in the items' order, run on `jobs` processes or a cluster.

    `lost(item)` gives the result for an item whose worker died; by default it raises.
    """
    if cluster:
        from ungrain.batch.cluster import on_cluster

        return on_cluster(work, items, cluster, lost)
    if (count := min(jobs or available_cores(), len(items))) > 1:
        from ungrain.batch.pool import in_processes

        return in_processes(work, items, count, lost)
    return map(work, items)
