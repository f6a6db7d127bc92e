"""The pool on Ray: which actor gets which items, and how their sums come back."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import ray

from lveg.parallel.actors import ActorGroup
from lveg.parallel.host import Host, Share, TimedSum, ask_for_sums, combine
from lveg.parallel.pool import Item, Pool, Replica, Result

# The driver talks to at most this many actors in a sum, and so does each of them: sums are added on the way up.
FAN_OUT = 4
_COPIES = 2  # of each built item, so that a sum has a choice of actors for it


class RayPool(Pool):
    _replica: Replica

    def __init__(self, workers: int | None, gpu: bool = False) -> None:
        self.actors = ActorGroup(workers, gpu)
        self.size = self.actors.places
        self._function: Callable[..., Any] | None = None

    def close(self) -> None:
        self.actors.close()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return self._map(Host.apply, function, items)

    def map_on_replicas(self, function: Callable[[Any, Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return self._map(Host.apply_to_replica, function, items)

    def replicate(self, replica: Replica) -> None:
        self._replica = replica
        self.actors.keep(Host.keep_replica, replica)

    def build(self, chunks: Sequence[Sequence[int]]) -> Iterator[Any]:
        """Each chunk is built by one actor and copied to the next."""
        items = sum(map(len, chunks))
        self._chunk_of = np.zeros(items, np.int64)
        self._cost = np.zeros(items, np.int64)

        def submit(number: int, chunk: Sequence[int]) -> list[Any]:
            builder, *others = (self.actors.living[place] for place in self._keepers(number))
            built, report = builder.call.options(num_returns=2).remote(Host.build, chunk)
            return [report, *(actor.call.remote(Host.adopt, chunk, built) for actor in others)]

        for number, report in enumerate(self.actors.stream(chunks, submit)):
            self._chunk_of[chunks[number]] = number
            self._cost[chunks[number]] = report.costs
            yield report

    def sum(self, request: Any, items: Sequence[int]) -> Any:
        began = time.perf_counter()
        changes = self._replica.take_changes()

        def attempt() -> list[TimedSum]:
            return ray.get(ask_for_sums(changes, request, _tree(self._deal(items))))

        total = combine(self._replica, self.actors.retrying(attempt))
        self.waited = time.perf_counter() - began - total.seconds
        return total.value

    def _map(self, method: Callable[..., Any], function: Callable[..., Any], items: Iterable[Any]) -> Iterator[Any]:
        if function is not self._function:
            self._function = function
            self.actors.keep(Host.keep_function, function)

        def submit(number: int, item: Any) -> list[Any]:
            actor = self.actors.living[self._keepers(number)[0]]
            return [actor.call.remote(method, item)]

        yield from self.actors.stream(items, submit)

    def _keepers(self, chunk: int) -> list[int]:
        """The places that keep a chunk. An actor that is new to it builds each item when it first needs it."""
        places = ((chunk + step) % self.actors.places for step in range(self.actors.places))
        living = (place for place in places if place in self.actors.living)
        return list(islice(living, _COPIES))

    def _deal(self, items: Sequence[int]) -> list[Share]:
        """Costliest first, give each item to its keeper that has less to do."""
        shares = {place: Share(actor=actor, items=[], others=[]) for place, actor in self.actors.living.items()}
        loads = dict.fromkeys(shares, 0)
        described = zip(self._cost[items].tolist(), self._chunk_of[items].tolist(), items, strict=True)
        for cost, chunk, item in sorted(described, reverse=True):
            place = min(self._keepers(chunk), key=loads.__getitem__)
            shares[place].items.append(item)
            loads[place] += cost
        return list(shares.values())


def _tree(shares: list[Share]) -> list[Share]:
    """Keep at most `FAN_OUT` shares at the top, and hang the rest below them."""
    groups = [shares[i::FAN_OUT] for i in range(min(FAN_OUT, len(shares)))]
    return [first._replace(others=_tree(rest)) for first, *rest in groups]
