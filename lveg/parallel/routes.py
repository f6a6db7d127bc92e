"""The two ways in which changes go to the actors and sums come back."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import ray

from lveg.parallel.actors import ActorGroup
from lveg.parallel.host import Host, Reply
from lveg.parallel.mailboxes import Mailbox, Mailboxes


class Call(NamedTuple):
    """Of `Host.compute`. It holds all that the actor reads or writes."""

    reply: Any  # a reference
    built: Any  # news for the others, if the reply says so
    news: list[Any]
    value: Mailbox | None = None


class Route(ABC):
    @abstractmethod
    def post(self, changes: Any) -> Any:
        """Return them as news."""

    @abstractmethod
    def call(self, actor: Any, request: Any, items: Sequence[int], news: list[Any]) -> Call: ...

    def value(self, call: Call, reply: Reply) -> Any:
        return reply.value


class ThroughTheStore(Route):
    def post(self, changes: Any) -> Any:
        return ray.put(changes)

    def call(self, actor: Any, request: Any, items: Sequence[int], news: list[Any]) -> Call:
        reply, built = actor.call_for_two.remote(Host.compute, request, items, *news)
        return Call(reply=reply, built=built, news=news)


class ByMail(Route):
    def __init__(self) -> None:
        self._for_changes = Mailboxes()
        self._for_values = Mailboxes()
        self._for_built = Mailboxes()

    def post(self, changes: Any) -> Mailbox:
        mailbox = self._for_changes.new()
        mailbox.address.write(changes)
        return mailbox

    def call(self, actor: Any, request: Any, items: Sequence[int], news: list[Mailbox]) -> Call:
        value = self._for_values.new()
        built = self._for_built.new()
        addresses = [mailbox.address for mailbox in news]
        reply = actor.call.remote(Host.compute_by_mail, request, items, addresses, value.address, built.address)
        return Call(reply=reply, built=built, news=news, value=value)

    def value(self, call: Call, reply: Reply) -> Any:
        assert call.value
        return call.value.address.read()


def best_route(actors: ActorGroup) -> Route:
    """By mail if all the actors are on this machine."""
    if not hasattr(os, "memfd_create"):
        return ThroughTheStore()
    probe = Mailboxes().new()
    reached = ray.get([actor.call.remote(Host.reaches, probe.address) for actor in actors.living.values()])
    return ByMail() if all(reached) else ThroughTheStore()
