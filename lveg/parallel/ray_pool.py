"""This pool's workers are Ray actors. It outlives any of them.

Calls to the replicas go through Ray, or through channels if all the actors are on this machine.
"""

import logging
import operator
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from lveg.errors import InputError, RunError, first_line_of
from lveg.parallel.channel import Channel, Reply, are_on_this_machine
from lveg.parallel.pool import ATTEMPTS, Item, Pool, Result, in_order
from lveg.parallel.process import OBJECTS_BETWEEN_COLLECTIONS, ONE_THREAD
from lveg.parallel.shared_memory import Buffers
from lveg.version import VERSION

_START_SECONDS = 40
_RESTART_SECONDS = 20
_PATIENCE_SECONDS = 60  # with `ray.wait`; after that, `ray.get` waits, and raises whatever went wrong
_LONGEST_WAIT = 1800  # seconds, for a cluster that is growing

_log = logging.getLogger("lveg")


class _Submitted(NamedTuple):
    item: Any
    place: int
    reply: Any  # a reference


def _actor_class() -> Any:
    """A local class travels by value, so it can report on a machine that has another lveg, or none."""
    variables = dict(ONE_THREAD)

    class LvegWorker:
        def version(self) -> str:
            import gc
            import os

            os.environ.update(variables)
            gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
            try:
                return import_module("lveg").__version__
            except ImportError:
                return "none"

        def keep(self, name: str, pickled: bytes) -> None:
            vars(self).pop(name, None)  # so that the old and the new are not in memory together
            setattr(self, name, pickle.loads(pickled))

        def call(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
            return method(getattr(self, name), *arguments)

    return ray.remote(LvegWorker)


class RayPool(Pool):
    is_local = False

    def __init__(self, workers: int | None, gpu: bool = False) -> None:
        """With no number of `workers`, take every free core or GPU."""
        self._class = _actor_class().options(num_cpus=1, num_gpus=int(gpu), enable_task_events=False)
        self._kept: dict[str, Any] = {}  # what each actor has a copy of: a replica, and a function to map
        self._channels: dict[int, Channel] = {}  # by place, while they are open
        resource = "GPU" if gpu else "CPU"
        self.size = workers or max(1, int(ray.available_resources().get(resource, 0)))
        self.living = dict(enumerate(self._start(self.size, _START_SECONDS)))  # a replacement takes over a place
        started = len(self.living)
        if started < self.size:
            available = int(ray.cluster_resources().get(resource, 0))
            self.close()
            raise InputError(
                f"the cluster gave {started} of the {self.size} workers within {_START_SECONDS} seconds;"
                f" it has {available} {resource}s in all"
            )

    def close(self) -> None:
        self._close_channels()
        for actor in self.living.values():
            ray.kill(actor)
        self.living = {}

    @property
    def places(self) -> list[int]:
        return sorted(self.living)

    def replicate(self, original: Any) -> None:
        self._keep("replica", original)
        self._retrying(self._open_channels)

    def share(self, value: Any) -> Any:
        return self._for_sharing.holding(value) if self._channels else ray.put(value)

    def submit(self, place: int, method: Callable[..., Any], *arguments: Any) -> Any:
        if self._channels:
            return self._channels[place].submit(method, arguments)
        return self.living[place].call.remote("replica", method, *arguments)

    def results(self, replies: Callable[[], Sequence[Any]], after_mending: Callable[[], None]) -> list[Any]:
        def wait() -> list[Any]:
            return [own.channel.wait_for(own) if isinstance(own, Reply) else _fetch(own) for own in replies()]

        def submit_again() -> None:
            self._open_channels()
            after_mending()

        return self._retrying(wait, submit_again)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        self._close_channels()
        if function is not self._kept.get("function"):
            self._keep("function", function)
        pending: deque[_Submitted] = deque()

        def submit(item: Any) -> None:
            """Give the item to the actor that has the fewest left."""
            place_of = {other.reply: other.place for other in pending}
            loads = Counter(place_of[reply] for reply in _unfinished(list(place_of)))
            place = min(self.living, key=loads.__getitem__)
            reply = self.living[place].call.remote("function", operator.call, item)
            pending.append(_Submitted(item=item, place=place, reply=reply))

        def resubmit() -> None:
            waiting = [submitted.item for submitted in pending]
            pending.clear()
            for item in waiting:
                submit(item)

        def oldest_result() -> Any:
            result = self._retrying(lambda: _fetch(pending[0].reply), after_mending=resubmit)
            pending.popleft()
            return result

        return in_order(items, submit, oldest_result, self.size)

    def _keep(self, name: str, content: Any) -> None:
        self._close_channels()
        self._kept[name] = content
        self._retrying(lambda: _broadcast(self.living.values(), name, content))

    def _open_channels(self) -> None:
        if are_on_this_machine(list(self.living.values())):
            self._for_sharing = Buffers()
            for place, actor in self.living.items():
                self._channels[place] = Channel(actor)

    def _close_channels(self) -> None:
        """Drop the calls that are under way in them, so that the actors are free for Ray's own."""
        while self._channels:
            self._channels.popitem()[1].close()

    def _retrying(self, attempt: Callable[[], Result], after_mending: Callable[[], None] = lambda: None) -> Result:
        """Repeat the attempt if an actor dies. An error of the work itself is raised."""
        for failures in range(ATTEMPTS):
            try:
                if failures:
                    self._mend()
                    after_mending()
                return attempt()
            except RayError as error:
                self._close_channels()
                cause: BaseException = error
                while isinstance(cause, RayTaskError):
                    cause = cause.cause
                if isinstance(cause, InputError | OSError):
                    raise cause from None
                if not isinstance(cause, RayError):
                    raise
        raise RunError(f"workers failed {ATTEMPTS} times in a row: {first_line_of(cause)}", resumable=True)

    def _start(self, count: int, seconds: float) -> list[Any]:
        """Return those of `count` new actors that come up in time."""
        actors = [self._class.remote() for _ in range(count)]
        replies = [actor.version.remote() for actor in actors]
        ready = _wait(replies, seconds)
        versions = [_answer(reply) if reply in ready else None for reply in replies]
        other_versions = {version for version in versions if version and version != VERSION}
        started = []
        for actor, version in zip(actors, versions, strict=True):
            if version and not other_versions:
                started.append(actor)
            else:
                ray.kill(actor)
        if other_versions:
            found = "no lveg" if other_versions == {"none"} else f"lveg {', '.join(sorted(other_versions))}"
            raise InputError(
                f"a worker has {found} and this process has lveg {VERSION}: install one version on every node"
            )
        return started

    def _mend(self) -> None:
        """Replace the dead actors where the cluster has room, and bring the new ones up to date."""
        replies = {place: actor.version.remote() for place, actor in self.living.items()}
        dead = [place for place, reply in replies.items() if _answer(reply) is None]
        if not dead:
            return
        for place in dead:
            ray.kill(self.living.pop(place))
        fresh = self._start(len(dead), _RESTART_SECONDS)
        self.living.update(zip(dead, fresh, strict=False))
        _log.warning("lost %d workers and restarted %d; %d go on", len(dead), len(fresh), len(self.living))
        if not self.living:
            raise RunError("every worker is gone, and the cluster gives no more", resumable=True)
        for name, content in self._kept.items():
            _broadcast(fresh, name, content)


def _wait(replies: list[Any], seconds: float) -> list[Any]:
    """Return the replies that come within so long of the start, or of the last time that the cluster was growing."""
    deadline = time.monotonic() + _LONGEST_WAIT
    was_growing = False
    while True:
        ready, _ = ray.wait(replies, num_returns=len(replies), timeout=seconds)
        is_growing = len(ready) < len(replies) and _is_growing()
        if len(ready) == len(replies) or not (is_growing or was_growing) or time.monotonic() > deadline:
            return ready
        _log.info("%d of %d workers have come, and the cluster is starting more nodes", len(ready), len(replies))
        was_growing = is_growing


def _is_growing() -> bool:
    """Say whether the cluster's autoscaler is starting nodes."""
    try:
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=5)
    except Exception:  # Ray promises neither this function nor a class for its errors
        return False
    return bool(status.pending_launches or status.pending_nodes)


def _fetch(reply: Any) -> Any:
    """Return a call's result.

    Without the wait, `ray.get` often stalls for a second on a large result that lies on another node.
    """
    ray.wait([reply], timeout=_PATIENCE_SECONDS)
    return ray.get(reply)


def _unfinished(references: list[Any]) -> list[Any]:
    if not references:
        return []
    _, left = ray.wait(references, num_returns=len(references), timeout=0, fetch_local=False)
    return left


def _broadcast(actors: Iterable[Any], name: str, content: Any) -> None:
    """Give each actor a copy. It travels as bytes, because Ray would hand over the content's arrays read-only."""
    stored = ray.put(ray.cloudpickle.dumps(content))
    ray.get([actor.keep.remote(name, stored) for actor in actors])


def _answer(reply: Any) -> Any:
    """Wait for a reply, and return None if its actor has died."""
    try:
        return ray.get(reply)
    except RayError:
        return None
