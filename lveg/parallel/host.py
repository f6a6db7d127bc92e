"""What runs inside a Ray actor. Every call can be repeated with the same result."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import ray

from lveg.parallel.pool import BuildReport, Replica


class Share(NamedTuple):
    """An actor's items, and the actors whose sums it adds to its own before it answers."""

    actor: Any
    items: list[int]
    others: list["Share"]


class TimedSum(NamedTuple):
    value: Any
    seconds: float  # the longest that one actor spent on its own items


def combine(replica: Replica, sums: Sequence[TimedSum]) -> TimedSum:
    return TimedSum(value=replica.combine([one.value for one in sums]), seconds=max(one.seconds for one in sums))


class Host:
    """Holds a replica, and the latest function that the pool maps."""

    _replica: Replica
    _function: Callable[..., Any]

    def keep_replica(self, replica: Replica) -> None:
        self._replica = replica

    def keep_function(self, function: Callable[..., Any]) -> None:
        self._function = function

    def apply(self, item: Any) -> Any:
        return self._function(item)

    def apply_to_replica(self, item: Any) -> Any:
        return self._function(self._replica, item)

    def build(self, items: Sequence[int]) -> tuple[Any, BuildReport]:
        return self._replica.build(items)

    def adopt(self, items: Sequence[int], built: Any) -> None:
        self._replica.adopt(items, built)

    def sum(self, changes: Any, request: Any, items: list[int], others: list[Share]) -> TimedSum:
        pending = ask_for_sums(changes, request, others)
        self._replica.apply_changes(changes)
        began = time.perf_counter()
        value = self._replica.compute(request, items)
        own = TimedSum(value=value, seconds=time.perf_counter() - began)
        return combine(self._replica, [own, *ray.get(pending)]) if pending else own


def ask_for_sums(changes: Any, request: Any, shares: list[Share]) -> list[Any]:
    """Return a reference to each share's `TimedSum`."""
    if not shares:
        return []
    stored = ray.put(changes)
    return [share.actor.call.remote(Host.sum, stored, request, share.items, share.others) for share in shares]
