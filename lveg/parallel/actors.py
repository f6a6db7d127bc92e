"""A group of Ray actors that outlives any of them."""

import logging
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from lveg.errors import InputError, RunError
from lveg.parallel.pool import ATTEMPTS, Result, in_order
from lveg.parallel.process import OBJECTS_BETWEEN_COLLECTIONS, ONE_THREAD
from lveg.version import VERSION

_START_SECONDS = 40
_RESTART_SECONDS = 20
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

        def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
            """`method` is one of `Host`."""
            if not hasattr(self, "host"):
                from lveg.parallel.host import Host

                self.host = Host()
            return method(self.host, *arguments)

        @ray.method(num_returns=2)
        def call_for_two(self, method: Callable[..., Any], *arguments: Any) -> Any:
            return self.call(method, *arguments)

        def keep(self, method: Callable[..., None], pickled: bytes) -> None:
            self.call(method, pickle.loads(pickled))

    return ray.remote(LvegWorker)


class ActorGroup:
    def __init__(self, workers: int | None, gpu: bool) -> None:
        """With no number of `workers`, take every free core or GPU."""
        self._class = _actor_class().options(num_cpus=1, num_gpus=int(gpu))
        self._kept: dict[Callable[..., None], Any] = {}
        resource = "GPU" if gpu else "CPU"
        self.places = workers or max(1, int(ray.available_resources().get(resource, 0)))
        self.living = dict(enumerate(self._start(self.places, _START_SECONDS)))  # a replacement takes over a place
        started = len(self.living)
        if started < self.places:
            available = int(ray.cluster_resources().get(resource, 0))
            self.close()
            raise InputError(
                f"the cluster gave {started} of the {self.places} workers within {_START_SECONDS} seconds;"
                f" it has {available} {resource}s in all"
            )

    def close(self) -> None:
        for actor in self.living.values():
            ray.kill(actor)
        self.living = {}

    def keep(self, method: Callable[..., None], content: Any) -> None:
        """Give `content` to this method of every actor's host, and of any later one's as it is by then."""
        self._kept[method] = content
        self.retrying(lambda: _broadcast(self.living.values(), method, content))

    def stream(self, method: Callable[..., Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield the items' results in order."""
        pending: deque[_Submitted] = deque()

        def submit(item: Any) -> None:
            """To the actor that has the fewest left."""
            place_of = {other.reply: other.place for other in pending}
            loads = Counter(place_of[reply] for reply in unfinished(list(place_of)))
            place = min(self.living, key=loads.__getitem__)
            pending.append(_Submitted(item=item, place=place, reply=self.living[place].call.remote(method, item)))

        def resubmit() -> None:
            waiting = [submitted.item for submitted in pending]
            pending.clear()
            for item in waiting:
                submit(item)

        def oldest_result() -> Any:
            result = self.retrying(lambda: ray.get(pending[0].reply), after_mending=resubmit)
            pending.popleft()
            return result

        return in_order(items, submit, oldest_result, self.places)

    def retrying(self, attempt: Callable[[], Result], after_mending: Callable[[], None] = lambda: None) -> Result:
        """Repeat the attempt if an actor dies. An error of the work itself is raised."""
        for failures in range(ATTEMPTS):
            try:
                if failures:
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
        raise RunError(f"workers failed {ATTEMPTS} times in a row: {str(cause).splitlines()[0]}", resumable=True)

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
        for method, content in self._kept.items():
            _broadcast(fresh, method, content)


def _wait(replies: list[Any], seconds: float) -> list[Any]:
    """Return those that come within so long, of the start or of the last time that the cluster was starting nodes."""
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
    """As far as the cluster's autoscaler says."""
    try:
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=5)
    except Exception:  # Ray promises neither this function nor a class for its errors
        return False
    return bool(status.pending_launches or status.pending_nodes)


def unfinished(references: list[Any]) -> list[Any]:
    if not references:
        return []
    _, left = ray.wait(references, num_returns=len(references), timeout=0, fetch_local=False)
    return left


def _broadcast(actors: Iterable[Any], method: Callable[..., None], content: Any) -> None:
    """As bytes, because Ray would hand over the content's arrays read-only."""
    stored = ray.put(ray.cloudpickle.dumps(content))
    ray.get([actor.keep.remote(method, stored) for actor in actors])


def _answer(reply: Any) -> Any:
    """None if the actor has died."""
    try:
        return ray.get(reply)
    except RayError:
        return None
