"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cores() -> int:
    """The cores that it may run on, or fewer under a CPU quota such as `docker run --cpus` sets."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [math.ceil(quota) for folder in _cgroup_folders() if (quota := _quota(folder))]
    return min([visible, *quotas])


def _cgroup_folders() -> Iterator[Path]:
    """Of Linux's control groups that hold this process, and of their parents. Other systems have none."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):  # version 2 names no controller
            path = PurePosixPath(group.lstrip("/"))
            for level in (path, *path.parents):
                yield _CGROUPS / controllers / level


def _quota(folder: Path) -> float | None:
    """A control group's limit in cores, if it has one."""
    try:
        if (folder / "cpu.max").exists():
            quota, period = (folder / "cpu.max").read_text().split()
        else:
            quota, period = (folder / "cpu.cfs_quota_us").read_text(), (folder / "cpu.cfs_period_us").read_text()
    except OSError:
        return None
    if quota.strip() in ("max", "-1"):
        return None
    return int(quota) / int(period)
