"""What training, parsing and tuning ask of workers, and the pool that is just this process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")


class BuildReport(Protocol):
    @property
    def costs(self) -> np.ndarray:
        """[items] about how much work each is in a sum."""


class Replica(Protocol):
    """The state of a job of many sums over numbered items. The driver has the original, and each worker a copy.

    A call may be repeated after a failure, and must then give the same result.
    """

    def build(self, items: Sequence[int]) -> tuple[Any, BuildReport]:
        """Make and keep what these items need. Return that, for another copy to `adopt`, and a report."""

    def adopt(self, items: Sequence[int], built: Any) -> None: ...

    def take_changes(self) -> Any:
        """In the original: what has changed since this was last asked."""

    def apply_changes(self, changes: Any) -> None: ...

    def compute(self, request: Any, items: Sequence[int]) -> Any:
        """The sum over these items, which builds any that this copy lacks."""

    def combine(self, sums: Sequence[Any]) -> Any: ...


class Pool(ABC):
    size: int
    waited = 0.0  # seconds of the last `sum` in which no worker that we waited for was computing

    @abstractmethod
    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in order. The function travels to the workers once, however often it is mapped."""

    @abstractmethod
    def replicate(self, replica: Replica) -> None:
        """Begin the job that the methods below belong to."""

    @abstractmethod
    def build(self, chunks: Sequence[Sequence[int]]) -> Iterator[Any]:
        """Have all the items built, and yield each chunk's report in turn."""

    @abstractmethod
    def sum(self, request: Any, items: Sequence[int]) -> Any:
        """What the original's `compute` would give, up to rounding."""

    @abstractmethod
    def map_on_replicas(self, function: Callable[[Any, Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """As `map`, with the worker's replica as the first argument. The n-th item always goes to the same one."""


class LocalPool(Pool):
    """Its replica is the original."""

    size = 1
    _replica: Replica

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(function, items)

    def replicate(self, replica: Replica) -> None:
        self._replica = replica

    def build(self, chunks: Sequence[Sequence[int]]) -> Iterator[Any]:
        for chunk in chunks:
            _, report = self._replica.build(chunk)
            yield report

    def sum(self, request: Any, items: Sequence[int]) -> Any:
        return self._replica.compute(request, items)

    def map_on_replicas(self, function: Callable[[Any, Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return (function(self._replica, item) for item in items)
