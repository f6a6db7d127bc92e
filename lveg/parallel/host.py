"""What runs inside a Ray actor."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from lveg.parallel.mailboxes import Address, MappedFile
from lveg.parallel.pool import Question, Replica, Task


class Built(NamedTuple):
    """What one replica has built, on its way to the others."""

    content: Any


class Reply(NamedTuple):
    value: Any
    seconds: float
    has_built: bool = False


class Host:
    """Holds a replica, and the latest function that the pool maps."""

    _replica: Replica
    _function: Callable[..., Any]

    def keep_replica(self, replica: Replica) -> None:
        self._replica = replica

    def keep_function(self, function: Callable[..., Any]) -> None:
        self._function = function

    def reaches(self, address: Address) -> bool:
        return address.is_reached()

    def open_pipes(self, calls: str, replies: str) -> None:
        self._calls = Connection(os.open(calls, os.O_RDONLY), writable=False)
        self._replies = Connection(os.open(replies, os.O_WRONLY), readable=False)
        self._mailbox = cache(MappedFile)

    def serve(self) -> None:
        """Answer the calls that come through the pipes, until the driver closes them."""
        with self._calls, self._replies, suppress(EOFError, BrokenPipeError):
            while True:
                method, arguments = self._calls.recv()
                self._replies.send(method(self, *arguments))

    def apply(self, item: Any) -> Any:
        return self._function(item)

    def compute(self, tasks: Mapping[str, Task], *news: Any) -> tuple[Reply, Built]:
        """`news` is all the changes, and all that others have built, since this host last computed."""
        began = time.perf_counter()
        for new in news:
            if isinstance(new, Built):
                self._replica.adopt(new.content)
            else:
                self._replica.apply(new)
        value, built = self._replica.compute(tasks)
        return Reply(value=value, seconds=time.perf_counter() - began, has_built=built is not None), Built(built)

    def compute_by_mail(
        self, tasks: Mapping[str, Task], news: list[Address], for_value: Address, for_built: Address
    ) -> Reply:
        reply, built = self.compute(tasks, *(self._mailbox(address).read() for address in news))
        self._mailbox(for_value).write(reply.value)
        if reply.has_built:
            self._mailbox(for_built).write(built)
        return reply._replace(value=None)

    def answer(self, question: Question, share: int, shares: int) -> Reply:
        began = time.perf_counter()
        value = question(self._replica, share, shares)
        return Reply(value=value, seconds=time.perf_counter() - began)

    def answer_by_mail(self, question: Address, share: int, shares: int, for_value: Address) -> Reply:
        reply = self.answer(self._mailbox(question).read(), share, shares)
        self._mailbox(for_value).write(reply.value)
        return reply._replace(value=None)
