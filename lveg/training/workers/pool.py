"""What the trainer and the commands ask of workers, and the pool that is just this process."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lveg.errors import InputError
from lveg.models.model import Model
from lveg.training.workers.sums import Demand, Sums
from lveg.training.workers.worker import Examples, Worker


class Pool(ABC):
    size: int
    waited = 0.0  # seconds of the last `sums` in which no worker that we waited for was computing

    @abstractmethod
    def prepare(self, model: Model, examples: Examples, chunks: Sequence[Sequence[int]]) -> Iterator[np.ndarray]:
        """Build the training forests, and yield `Worker.build`'s figures for each chunk of sentences in turn."""

    @abstractmethod
    def replaced(self, model: Model) -> None:
        """Go on training a model with the same grammar and other members."""

    @abstractmethod
    def changed(self, member: str, part: str, rows: np.ndarray) -> None:
        """Note that these rows of the model in training have new values."""

    @abstractmethod
    def sums(self, demands: dict[str, Demand], sentences: Sequence[int]) -> dict[str, Sums]:
        """Sum over a batch of the training sentences."""

    @abstractmethod
    def map(self, servant: Any, method: str, batches: Iterable[tuple | None]) -> Iterator[Any]:
        """Yield `servant.method(*batch)` for each batch in order. At a None, answer all before reading further."""

    @abstractmethod
    def close(self) -> None: ...


class LocalPool(Pool):
    size = 1
    _worker: Worker | None = None

    def prepare(self, model: Model, examples: Examples, chunks: Sequence[Sequence[int]]) -> Iterator[np.ndarray]:
        self.close()
        worker = self._worker = Worker(model, examples)
        return (worker.build(chunk)[1] for chunk in chunks)

    def replaced(self, model: Model) -> None:
        assert self._worker, "prepare comes first"
        self._worker.model = model

    def changed(self, member: str, part: str, rows: np.ndarray) -> None:
        """The worker has the trainer's own model."""

    def sums(self, demands: dict[str, Demand], sentences: Sequence[int]) -> dict[str, Sums]:
        assert self._worker, "prepare comes first"
        return self._worker.sums(demands, sentences)

    def map(self, servant: Any, method: str, batches: Iterable[tuple | None]) -> Iterator[Any]:
        return (getattr(servant, method)(*batch) for batch in batches if batch is not None)

    def close(self) -> None:
        if self._worker:
            self._worker.shelf.close()


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")


@contextmanager
def open_pool(workers: int | None, address: str | None = None, device: str = "cpu") -> Iterator[Pool]:
    """One worker and no address is this process. With an address, None means every free core of the cluster."""
    check_workers(workers)
    if address is None and workers in (1, None):
        pool: Pool = LocalPool()
        try:
            yield pool
        finally:
            pool.close()
        return
    from lveg.training.workers.cluster import connect

    with connect(workers, address):
        from lveg.training.workers.remote import RayPool

        pool = RayPool(workers, gpu=device.startswith("cuda"))
        try:
            yield pool
        finally:
            pool.close()


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may use, under its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in files).split())
        except (OSError, ValueError):  # no such controller, or the quota is "max"
            continue
        if quota > 0:
            cores = min(cores, max(1, quota // period))
    return cores
