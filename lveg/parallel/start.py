"""Open the pool that a number of workers and an address ask for."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from lveg.errors import InputError
from lveg.parallel.pool import LocalPool, Pool

# The files that hold a container's quota and period, in the two versions of cgroups.
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")


@contextmanager
def open_pool(workers: int | None, address: str | None = None, device: str = "cpu") -> Iterator[Pool]:
    """One worker and no address is this process. With an address, None means every free core of the cluster."""
    check_workers(workers)
    if address is None and workers in (1, None):
        yield LocalPool()
        return
    from lveg.parallel.cluster import connect

    with connect(workers, address):
        from lveg.parallel.ray_pool import RayPool

        with closing(RayPool(workers, gpu=device.startswith("cuda"))) as pool:
            yield pool


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may use, under its affinity and its container's quota."""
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
