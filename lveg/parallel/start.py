"""Open the pool that a number of workers and an address ask for."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, closing, contextmanager

from lveg.errors import InputError
from lveg.limits import MAX_WORKERS
from lveg.native.devices import count_of
from lveg.parallel.pool import LocalPool, Mapper, Pool, Result
from lveg.parallel.resources import usable_cores

_TURN_SECONDS = 2e-5


def check_workers(workers: int | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers must be at least 1 and at most {MAX_WORKERS:,}, not {workers}")


def is_local(workers: int | None, address: str | None) -> bool:
    """Say whether the pool is just this process."""
    return address is None and workers in (1, None)


def in_background(work: Callable[[], Result]) -> "Future[Result]":
    """Run `work` in a thread while the caller starts Ray. Ctrl-C does not wait for the work.

    Ray itself cannot start in the background, because its processes would end with the thread that started them.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            with _quick_turns():
                result = work()
            future.set_result(result)
        except BaseException as error:  # whoever asks for the result gets it
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


@contextmanager
def _quick_turns() -> Iterator[None]:
    """Switch threads more often. Ray's start waits for a busy thread after each of its thousands of system calls."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


@contextmanager
def open_pool(
    workers: int | None, address: str | None = None, device: str = "cpu", in_transit: int = 0
) -> Iterator[Pool]:
    """Open a pool in this process or on Ray. With an address, `workers=None` takes every free core of the cluster.

    A Ray that is started here gets room for so many more bytes `in_transit` than a model with no encoder needs.
    """
    check_workers(workers)
    if is_local(workers, address):
        yield LocalPool()
        return
    _check_gpus(workers, address, device)
    from lveg.parallel.cluster import connect

    with connect(workers, address, in_transit):
        from lveg.parallel.ray_pool import RayPool

        with closing(RayPool(workers, gpu=device.startswith("cuda"))) as pool:
            yield pool


def _check_gpus(workers: int | None, address: str | None, device: str) -> None:
    """Refuse a request for GPUs that Ray cannot meet. Ray gives each worker one GPU, and shows it that one alone."""
    if device.startswith("cuda:") and device != "cuda:0":
        cause = f"a worker sees only its own GPU, so {device} means nothing to it"
        raise InputError(f"{cause}: set chart.device=cuda, and choose the GPUs with CUDA_VISIBLE_DEVICES")
    if device.startswith("cuda") and address is None and workers and workers > count_of("cuda"):
        raise InputError(f"each of {workers} workers needs a GPU, and this machine has {count_of('cuda')}")


def usable_workers(device: str) -> int:
    return usable_cores() if device == "cpu" else min(count_of(device), usable_cores())


def can_fork(device: str) -> bool:
    return sys.platform == "linux" and device == "cpu"


def open_mapper(workers: int | None, address: str | None, device: str) -> AbstractContextManager[Mapper]:
    """Open workers for a command that only maps. They are forks where possible, and otherwise as in `open_pool`."""
    check_workers(workers)
    if address is None and workers not in (1, None) and can_fork(device):
        from lveg.parallel.forks import Forks

        return closing(Forks(workers))
    return open_pool(workers, address, device)
