"""How many cores this process may use: those it may run on, within any container's quota."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath

OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cgroup_quota(OWN_CGROUPS, CGROUP_ROOT)))


@functools.cache
def cgroup_quota(memberships: Path, root: Path) -> float:
    """The least quota, in cores, of this process's cgroup and those above it; infinite if none.

    `memberships` lists its cgroups, as /proc/self/cgroup does, and `root` is their mount point.
    """
    paths = {"/"}  # A container often has its own cgroup mounted as the root.
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, path in (x.split(":", 2) for x in memberships.read_text().splitlines()):
            if not controllers or "cpu" in controllers.split(","):
                paths |= {path, *map(str, PurePosixPath(path).parents)}
    mounts = root, root / "cpu", root / "cpu,cpuacct"
    return min(_quota_in(mount / path.lstrip("/")) for mount in mounts for path in paths)


def _quota_in(folder: Path) -> float:
    """The CPU quota, in cores, of the cgroup in `folder`; infinite if it has none.

    Version 2 gives the quota and its period in one file, and version 1 in two.
    """
    for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
        # With no limit, the first number is "max" or −1.
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / x).read_text() for x in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
