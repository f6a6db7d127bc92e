"""The pool on Ray: which actor gets which work, and how each is kept up to date."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lveg.parallel.actors import ActorGroup
from lveg.parallel.host import Host, Reply
from lveg.parallel.pool import Item, Job, Pool, Question, Replica, Result
from lveg.parallel.routes import Call, Route, ThroughRay, best_route
from lveg.parallel.shares import split


class _SentShare(NamedTuple):
    cost: float
    call: Call


@dataclass
class _Submitted:
    job: Job
    in_flight: int
    shares: list[_SentShare] = field(default_factory=list)


class RayPool(Pool):
    _replica: Replica
    # By place, least lately used first: what goes along with the actor's next share.
    _news: dict[int, list[Any]]

    def __init__(self, workers: int | None, gpu: bool = False) -> None:
        self.actors = ActorGroup(workers, gpu)
        self.size = self.actors.places
        self._route: Route = ThroughRay(self.actors)
        self._function: Callable[..., Any] | None = None
        self._submitted: deque[_Submitted] = deque()
        self._question: Question | None = None
        self._answers: list[Call] = []

    def close(self) -> None:
        self._route.close()
        self.actors.close()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        self._route.close()
        if function is not self._function:
            self._function = function
            self.actors.keep(Host.keep_function, function)
        yield from self.actors.stream(Host.apply, items)

    def replicate(self, replica: Replica) -> None:
        self._route.close()
        self._replica = replica
        self.actors.keep(Host.keep_replica, self._for_actors(replica))
        self.actors.retrying(self._start_anew)
        self._submitted.clear()
        self._question = None
        self._answers = []

    def submit(self, job: Job, in_flight: int) -> None:
        self._submitted.append(_Submitted(job=job, in_flight=in_flight))
        self._send(self._submitted[-1])

    def collect(self) -> Any:
        oldest = self._submitted[0]
        if oldest.job.changes is not None:
            self._replica.apply(oldest.job.changes)
        began = time.perf_counter()
        replies = self._replies(lambda: [share.call for share in oldest.shares])
        self.waited += time.perf_counter() - began
        self._submitted.popleft()
        for share, reply in zip(oldest.shares, replies, strict=True):
            if reply.has_built:
                self._publish(share.call.built, known_to=share.call.place)
        sums = [reply.value for reply in replies]
        return sums[0] if len(sums) == 1 else self._replica.combine(sums)

    def ask(self, question: Question) -> None:
        self._question = question
        posted = self._route.post(question)
        living = list(self.actors.living)
        self._answers = []
        for share in range(self.size):
            place = share if share in living else living[share % len(living)]
            self._answers.append(self._route.answer(place, posted, share, self.size))

    def has_answers(self) -> bool:
        return all(self._route.are_finished(self._answers))

    def answers(self) -> list[Any]:
        replies = self._replies(lambda: self._answers)
        self._question = None
        self._answers = []
        return [reply.value for reply in replies]

    def _for_actors(self, replica: Replica) -> Any:
        """A simulation gives them a stand-in."""
        return replica

    def _replies(self, calls: Callable[[], list[Call]]) -> list[Reply]:
        def attempt() -> list[Reply]:
            try:
                return self._route.replies(calls())
            except Exception:
                self._route.close()
                raise

        replies = self.actors.retrying(attempt, after_mending=self._send_again)
        self.busy += sum(reply.seconds for reply in replies)
        return replies

    def _start_anew(self) -> None:
        """Each actor has ended its earlier calls when this returns."""
        self._route = best_route(self.actors)
        self._news = {place: [] for place in self.actors.living}

    def _send_again(self) -> None:
        """After a failure, take every actor back to where the original is, and repeat all that was under way."""
        self._start_anew()
        self._publish(self._route.post(self._replica.snapshot()))
        if self._question is not None:
            self.ask(self._question)
        for submitted in self._submitted:
            submitted.shares = []
        for submitted in self._submitted:
            self._send(submitted)

    def _send(self, submitted: _Submitted) -> None:
        """Give each share to the actor with the least left to do."""
        job = submitted.job
        if job.changes is not None:
            self._publish(self._route.post(job.changes))
        loads = self._loads()
        for tasks, cost in split(job, self._replica, len(loads), submitted.in_flight):
            place = min(loads, key=loads.__getitem__)
            del loads[place]
            news = self._news.pop(place)
            self._news[place] = []
            submitted.shares.append(_SentShare(cost=cost, call=self._route.compute(place, tasks, news)))

    def _publish(self, new: Any, known_to: int | None = None) -> None:
        for place, news in self._news.items():
            if place != known_to:
                news.append(new)

    def _loads(self) -> dict[int, float]:
        """In the order of `_news`, the cost of each actor's unfinished shares."""
        shares = [share for submitted in self._submitted for share in submitted.shares]
        loads = dict.fromkeys(self._news, 0.0)
        for share, is_finished in zip(shares, self._route.are_finished([own.call for own in shares]), strict=True):
            if not is_finished:
                loads[share.call.place] += share.cost
        return loads
