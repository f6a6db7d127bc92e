"""Calls to an actor on this machine through two pipes, which spare both ends the millisecond that Ray spends on one.

One long call of Ray's, `Host.serve`, answers them all. The actor takes no other until the pipes are closed.
"""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from typing import Any

import ray
from ray.exceptions import RayError

from lveg.parallel.host import Host, Reply


@dataclass(eq=False)
class Awaited:
    reply: Reply | None = None


class Pipes:
    """The driver's ends."""

    def __init__(self, actor: Any) -> None:
        far_calls, self._calls = Pipe(duplex=False)
        self._replies, far_replies = Pipe(duplex=False)
        with far_calls, far_replies:  # once the actor alone has them open, its death closes them
            paths = [f"/proc/{os.getpid()}/fd/{end.fileno()}" for end in (far_calls, far_replies)]
            ray.get(actor.call.remote(Host.open_pipes, *paths))
        self._serving = actor.call.remote(Host.serve)
        self._awaited: deque[Awaited] = deque()

    def close(self) -> None:
        self._calls.close()
        self._replies.close()

    def call(self, method: Callable[..., Reply], *arguments: Any) -> Awaited:
        """`method` is one of `Host`. Its reply must be shorter than the call, or both pipes could fill up."""
        self.take_replies()
        with suppress(BrokenPipeError):  # waiting for the reply will tell
            self._calls.send((method, arguments))
        self._awaited.append(Awaited())
        return self._awaited[-1]

    def take_replies(self) -> None:
        """Those that have come."""
        with suppress(EOFError):
            while self._awaited and self._replies.poll():
                self._take_reply()

    def wait_for(self, awaited: Awaited) -> Reply:
        """If the actor has died or its work has failed, raise what a call of Ray's would."""
        try:
            while awaited.reply is None:
                self._take_reply()
        except EOFError:
            ray.get(self._serving)
            raise RayError("a worker stopped answering") from None
        return awaited.reply

    def _take_reply(self) -> None:
        reply = self._replies.recv()
        self._awaited.popleft().reply = reply
