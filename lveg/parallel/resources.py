"""Tell how many cores and how much memory this process may use."""

import os
from contextlib import suppress
from pathlib import Path

# The files that hold a container's quota and period, in the two versions of cgroups.
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])
_MEMORY_FILES = ("memory.max", "memory/memory.limit_in_bytes")


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Count the cores that this process may use, under its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        try:
            text = " ".join((cgroup / name).read_text() for name in names)
            quota, period = map(int, text.split())
        except (OSError, ValueError):  # no such controller, or the quota is "max"
            continue
        if quota > 0:
            cores = min(cores, max(1, quota // period))
    return cores


def usable_memory(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Return the bytes of this machine's memory, or its container's limit. With no way to tell, assume a laptop's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8 * 2**30]
    for name in _MEMORY_FILES:
        with suppress(OSError, ValueError):  # no such controller, or the limit is "max"
            limits.append(int((cgroup / name).read_text()))
    return min(limits)
