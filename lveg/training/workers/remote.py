"""A pool of Ray actors that outlives any of them."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import ray
from ray.exceptions import RayError, RayTaskError

import lveg
from lveg.errors import InputError, RunError
from lveg.models.model import Model
from lveg.training.workers.actor import Share, Update, add_answers
from lveg.training.workers.cluster import ONE_THREAD
from lveg.training.workers.pool import Pool
from lveg.training.workers.sums import Demand, Sums
from lveg.training.workers.worker import Examples, Worker

# The driver talks to at most this many actors in a step, and so does each of them: gradients are added on the way up.
FAN_OUT = 4
_START_SECONDS = 40
_RESTART_SECONDS = 20
_ATTEMPTS = 5

_log = logging.getLogger("lveg")


def _actor_class() -> Any:
    """A local class travels by value, so it can report on a machine that has another lveg, or none."""
    variables = dict(ONE_THREAD)

    class LvegWorker:
        def version(self) -> str:
            import os

            os.environ.update(variables)
            try:
                import lveg as own
            except ImportError:
                return "none"
            return own.__version__

        def call(self, method: str, *arguments: Any) -> Any:
            if not hasattr(self, "replica"):
                from lveg.training.workers.actor import Replica

                self.replica = Replica()
            return getattr(self.replica, method)(*arguments)

    return ray.remote(LvegWorker)


class RayPool(Pool):
    def __init__(self, workers: int | None, gpu: bool = False) -> None:
        self._class = _actor_class().options(num_cpus=1, num_gpus=int(gpu))
        resource = "GPU" if gpu else "CPU"
        wanted = workers or max(1, int(ray.available_resources().get(resource, 0)))
        self._actors = dict(enumerate(self._start(wanted, _START_SECONDS)))  # by place, which a replacement takes over
        self._places = self.size = wanted
        if len(self._actors) < wanted:
            had, has = len(self._actors), int(ray.cluster_resources().get(resource, 0))
            self.close()
            raise InputError(
                f"the cluster gave {had} of the {wanted} workers within {_START_SECONDS} seconds;"
                f" it has {has} {resource}s in all"
            )
        self._training: Worker | None = None  # the driver's own view, which adds the answers
        self._servant: Any = None
        self._changed: dict[tuple[str, str], np.ndarray] = {}
        self._stale = False
        self.traffic = (0, 0)  # bytes in the last step: of the update, and of the largest answer

    def prepare(self, model: Model, examples: Examples, chunks: Sequence[Sequence[int]]) -> Iterator[np.ndarray]:
        """Each forest is built by one actor and copied to the next, so that a step has a choice of two for it."""
        self._training, self._changed, self._stale = Worker(model, examples), {}, False
        self._examples = ray.put(examples)
        self._home, self._cost = np.zeros((2, len(examples.derivations)), np.int64)
        self._insist(lambda: self._tell(self._actors.values(), "begin", model, self._examples))

        def build(number: int, chunk: Sequence[int]) -> list[Any]:
            builder, *copies = (self._actors[place] for place in self._keepers(number))
            forests, figures = builder.call.options(num_returns=2).remote("build", chunk)
            return [figures, *(actor.call.remote("adopt", chunk, forests) for actor in copies)]

        for number, figures in enumerate(self._stream(chunks, build)):
            self._home[chunks[number]], self._cost[chunks[number]] = number, figures[:, 0]
            yield figures

    def replaced(self, model: Model) -> None:
        assert self._training, "prepare comes first"
        self._training.model, self._stale, self._changed = model, True, {}

    def changed(self, member: str, part: str, rows: np.ndarray) -> None:
        if not self._stale:
            earlier = self._changed.get((member, part))
            self._changed[member, part] = rows if earlier is None else np.union1d(earlier, rows)

    def sums(self, demands: dict[str, Demand], sentences: Sequence[int]) -> dict[str, Sums]:
        training, began = self._training, time.perf_counter()
        assert training, "prepare comes first"
        update = Update(
            {key: training.model.members[key[0]].tables[key[1]].take(rows) for key, rows in self._changed.items()}
        )

        def attempt() -> list[Any]:
            if self._stale:
                self._tell(self._actors.values(), "install", training.model)
            shares = _tree([(self._actors[place], own) for place, own in self._deal(sentences).items()])
            sent = ray.put(update)
            return ray.get([actor.call.remote("sums", sent, demands, share) for actor, share in shares])

        answers = self._insist(attempt)
        self._stale, self._changed = False, {}
        answer = add_answers(answers, training)
        gradients = ([rows for sums in one.sums.values() for rows in sums.gradient.values()] for one in answers)
        self.traffic = _bytes(update.rows.values()), max(map(_bytes, gradients))
        self.waited = time.perf_counter() - began - answer.seconds
        return answer.sums

    def map(self, servant: Any, method: str, batches: Iterable[tuple | None]) -> Iterator[Any]:
        if servant is not self._servant:
            self._servant = servant
            self._insist(lambda: self._tell(self._actors.values(), "load", servant))
        yield from self._stream(
            batches, lambda n, batch: [self._actors[self._keepers(n)[0]].call.remote("run", method, batch)]
        )

    def close(self) -> None:
        for actor in self._actors.values():
            ray.kill(actor)
        self._actors = {}

    def _start(self, count: int, seconds: float) -> list[Any]:
        """Return those of `count` new actors that come up in time."""
        actors = {actor.version.remote(): actor for actor in (self._class.remote() for _ in range(count))}
        ready, _ = ray.wait(list(actors), num_returns=count, timeout=seconds)
        versions = {reply: _answer(reply) for reply in ready}
        other = {version for version in versions.values() if version not in (None, lveg.__version__)}
        for reply, actor in actors.items():
            if other or not versions.get(reply):
                ray.kill(actor)
        if other:
            found = "no lveg" if other == {"none"} else f"lveg {', '.join(sorted(other))}"
            raise InputError(
                f"a worker has {found} and this process has lveg {lveg.__version__}: install one version on every node"
            )
        return [actor for reply, actor in actors.items() if versions.get(reply)]

    def _tell(self, actors: Iterable[Any], method: str, content: Any, *more: Any) -> None:
        shared = ray.put(content)
        ray.get([actor.call.remote(method, shared, *more) for actor in actors])

    def _keepers(self, home: int) -> list[int]:
        """The places that keep a chunk. One that is new to it builds each forest when it first needs it."""
        places = (place % self._places for place in range(home, home + self._places))
        living = (place for place in places if place in self._actors)
        return [place for place, _ in zip(living, range(2), strict=False)]

    def _deal(self, sentences: Sequence[int]) -> dict[int, list[int]]:
        """Largest forest first, give each sentence to its keeper that has less to do."""
        shares: dict[int, list[int]] = {place: [] for place in self._actors}
        loads = dict.fromkeys(shares, 0)
        for cost, home, sentence in sorted(
            zip(self._cost[sentences].tolist(), self._home[sentences].tolist(), sentences, strict=True)
        )[::-1]:
            place = min(self._keepers(home), key=loads.__getitem__)
            shares[place].append(sentence)
            loads[place] += cost
        return shares

    def _stream(self, items: Iterable[Any], submit: Callable[[int, Any], list[Any]]) -> Iterator[Any]:
        """Keep a few items under way for each actor, and yield each one's first result in order. None drains them."""
        pending: deque[list[Any]] = deque()  # of a number, an item and its replies

        def oldest() -> Any:
            def resubmit() -> None:
                for entry in pending:
                    entry[2] = submit(*entry[:2])

            result = self._insist(lambda: ray.get(pending[0][2])[0], resubmit)
            pending.popleft()
            return result

        number = 0
        try:
            for item in items:
                if item is not None:
                    pending.append([number, item, submit(number, item)])
                    number += 1
                while len(pending) > (0 if item is None else 4 * len(self._actors)):
                    yield oldest()
        except InputError:  # a bad line does not cost the answers to those before it
            while pending:
                yield oldest()
            raise
        while pending:
            yield oldest()

    def _insist(self, attempt: Callable[[], Any], after_mending: Callable[[], None] = lambda: None) -> Any:
        for tries in range(_ATTEMPTS):
            try:
                if tries:
                    self._mend()
                    after_mending()
                return attempt()
            except RayError as error:
                cause: BaseException = error
                while isinstance(cause, RayTaskError):
                    cause = cause.cause
                if isinstance(cause, InputError | OSError):
                    raise cause from None
                if not isinstance(cause, RayError):
                    raise
        raise RunError(f"workers failed {_ATTEMPTS} times in a row: {str(cause).splitlines()[0]}", resumable=True)

    def _mend(self) -> None:
        """Replace the dead actors where the cluster has room, and bring the new ones up to date."""
        replies = {place: actor.version.remote() for place, actor in self._actors.items()}
        dead = [place for place, reply in replies.items() if _answer(reply) is None]
        for place in dead:
            ray.kill(self._actors.pop(place))
        fresh = dict(zip(dead, self._start(len(dead), _RESTART_SECONDS) if dead else [], strict=False))
        if dead:
            _log.warning(
                "lost %d workers and restarted %d; %d go on", len(dead), len(fresh), len(self._actors) + len(fresh)
            )
        if not self._actors and not fresh:
            raise RunError("every worker is gone, and the cluster gives no more", resumable=True)
        self._actors |= fresh
        self.size = len(self._actors)
        if self._training:
            self._tell(fresh.values(), "begin", self._training.model, self._examples)
        if self._servant is not None:
            self._tell(fresh.values(), "load", self._servant)


def _answer(reply: Any) -> Any:
    try:
        return ray.get(reply)
    except RayError:
        return None


def _tree(shares: list[tuple[Any, list[int]]]) -> list[tuple[Any, Share]]:
    groups = [shares[i::FAN_OUT] for i in range(min(FAN_OUT, len(shares)))]
    return [(actor, Share(sentences, _tree(others))) for (actor, sentences), *others in groups]


def _bytes(tables: Iterable[Any]) -> int:
    return sum(rows.number.nbytes + rows.values.nbytes for rows in tables)
