"""The number of cores that this process may keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def count_cores() -> int:
    """Return the number of cores on which this process may run, within a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, quota_cores()))


@cache
def quota_cores(root: Path = Path("/")) -> float:
    """Return the least quota of the process's control groups and their parents, or infinity."""
    least = math.inf
    for folder in _groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # Version 2 says "max" where there is no quota.
                quota, period = (int(x) for y in names for x in (folder / y).read_text().split())
                least = min(least, quota / period) if quota > 0 else least
    return least


def _groups(root: Path) -> Iterator[Path]:
    """A container may see its own group at the top, under the name that it has on the host."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                yield from (
                    root / "sys/fs/cgroup" / controllers / x for x in (group, *group.parents)
                )
