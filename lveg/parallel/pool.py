"""What training, parsing and tuning ask of workers, and the pool that is just this process."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from lveg.errors import InputError

ATTEMPTS = 5  # at work whose worker dies
_ITEMS_PER_WORKER = 4  # under way, in a map

Item = TypeVar("Item")
Result = TypeVar("Result")

# Takes a replica, the number of a share, and how many shares there are.
Question = Callable[[Any, int, int], Any]


class Task(NamedTuple):
    """A sum over some items."""

    request: Any
    items: Sequence[int]


class Replica(Protocol):
    """The state behind many sums over numbered items. The driver has the original, and each worker a copy.

    The arrays that a copy is given, in changes or in a question, are on loan until the call returns.
    """

    def apply(self, changes: Any) -> None: ...

    def snapshot(self) -> Any:
        """The changes that make any copy like this one."""

    def costs(self, task: str, items: Sequence[int]) -> np.ndarray:
        """[items] about how much work each is, where 1 is worth sending to a worker by itself."""

    def compute(self, tasks: Mapping[str, Task]) -> tuple[Any, Any]:
        """The sum of these tasks, and whatever had to be built for them and is worth passing on, or None."""

    def adopt(self, built: Any) -> None: ...

    def combine(self, sums: Sequence[Any]) -> Any: ...


class Job(NamedTuple):
    """One sum, of tasks that do not depend on each other."""

    tasks: Mapping[str, Task]  # they have the same items
    changes: Any = None  # to the replica, after the job before and before this one
    builds: bool = False  # whether an item's tasks need something built first, and so had better stay together


def in_order(
    items: Iterable[Item], submit: Callable[[Item], None], oldest_result: Callable[[], Result], workers: int
) -> Iterator[Result]:
    """Keep a few items under way for each worker, and read no further ahead than that."""
    under_way = 0
    try:
        for item in items:
            submit(item)
            under_way += 1
            if under_way > _ITEMS_PER_WORKER * workers:
                yield oldest_result()
                under_way -= 1
    except InputError:  # a bad line does not cost the answers to those before it
        for _ in range(under_way):
            yield oldest_result()
        raise
    for _ in range(under_way):
        yield oldest_result()


class Mapper(ABC):
    size: int  # workers

    @abstractmethod
    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in order. The function travels to the workers once, however often it is mapped."""


class Pool(Mapper):
    busy = 0.0  # the seconds that the workers have spent on the sums and answers taken so far
    waited = 0.0  # the seconds that this process has waited for others to finish those sums

    @abstractmethod
    def replicate(self, replica: Replica) -> None:
        """Begin the work that the methods below belong to."""

    @abstractmethod
    def submit(self, job: Job, in_flight: int) -> None:
        """The caller means to keep so many jobs `in_flight`. If that is too few for the workers, they share each."""

    @abstractmethod
    def collect(self) -> Any:
        """The sum of the oldest job, whose changes the original replica has from now on."""

    @abstractmethod
    def ask(self, question: Question) -> None:
        """Have it answered in `size` shares, beside the jobs. A share goes to the same replica each time."""

    @abstractmethod
    def has_answers(self) -> bool:
        """Whether `answers` would have no other process to wait for."""

    @abstractmethod
    def answers(self) -> list[Any]:
        """To the last question, by share."""


class LocalPool(Pool):
    """Its replica is the original, and it does each piece of work when the result is wanted."""

    size = 1
    _replica: Replica
    _jobs: deque[Job]
    _question: Question

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(function, items)

    def replicate(self, replica: Replica) -> None:
        self._replica = replica
        self._jobs = deque()

    def submit(self, job: Job, in_flight: int) -> None:
        self._jobs.append(job)

    def collect(self) -> Any:
        began = time.perf_counter()
        job = self._jobs.popleft()
        if job.changes is not None:
            self._replica.apply(job.changes)
        value, _ = self._replica.compute(job.tasks)
        self.busy += time.perf_counter() - began
        return value

    def ask(self, question: Question) -> None:
        self._question = question

    def has_answers(self) -> bool:
        return True

    def answers(self) -> list[Any]:
        return [self._question(self._replica, 0, 1)]
