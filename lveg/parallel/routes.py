"""The two ways in which work goes to the actors and its results come back."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import ray

from lveg.parallel.actors import ActorGroup, unfinished
from lveg.parallel.host import Host, Reply
from lveg.parallel.mailboxes import Mailbox, Mailboxes
from lveg.parallel.pipes import Pipes
from lveg.parallel.pool import Task


class Call(NamedTuple):
    """It holds all that the actor reads or writes."""

    place: int
    reply: Any  # to come
    posted: list[Any]
    built: Any = None  # news for the others, if the reply says so
    value: Mailbox | None = None


class Route(ABC):
    @abstractmethod
    def close(self) -> None:
        """Drop what is under way, so that the actors are free for other calls."""

    @abstractmethod
    def post(self, content: Any) -> Any:
        """Return it in the form in which any number of calls can take it."""

    @abstractmethod
    def compute(self, place: int, tasks: Mapping[str, Task], news: list[Any]) -> Call: ...

    @abstractmethod
    def answer(self, place: int, question: Any, share: int, shares: int) -> Call: ...

    @abstractmethod
    def are_finished(self, calls: Sequence[Call]) -> list[bool]: ...

    @abstractmethod
    def replies(self, calls: Sequence[Call]) -> list[Reply]: ...


class ThroughRay(Route):
    def __init__(self, actors: ActorGroup) -> None:
        self._actors = actors.living

    def close(self) -> None:
        """Ray queues other calls behind these."""

    def post(self, content: Any) -> Any:
        return ray.put(content)

    def compute(self, place: int, tasks: Mapping[str, Task], news: list[Any]) -> Call:
        reply, built = self._actors[place].call_for_two.remote(Host.compute, tasks, *news)
        return Call(place=place, reply=reply, posted=news, built=built)

    def answer(self, place: int, question: Any, share: int, shares: int) -> Call:
        reply = self._actors[place].call.remote(Host.answer, question, share, shares)
        return Call(place=place, reply=reply, posted=[question])

    def are_finished(self, calls: Sequence[Call]) -> list[bool]:
        left = set(unfinished([call.reply for call in calls]))
        return [call.reply not in left for call in calls]

    def replies(self, calls: Sequence[Call]) -> list[Reply]:
        return ray.get([call.reply for call in calls])


class ByMail(Route):
    """Arrays go through mailboxes, and the calls that name them through pipes."""

    def __init__(self, actors: ActorGroup) -> None:
        with ExitStack() as opened:
            self._pipes = {place: opened.enter_context(closing(Pipes(own))) for place, own in actors.living.items()}
            self._opened = opened.pop_all()
        self._for_posts = Mailboxes()
        self._for_values = Mailboxes()
        self._for_built = Mailboxes()

    def close(self) -> None:
        self._opened.close()

    def post(self, content: Any) -> Mailbox:
        mailbox = self._for_posts.new()
        mailbox.write(content)
        return mailbox

    def compute(self, place: int, tasks: Mapping[str, Task], news: list[Mailbox]) -> Call:
        value = self._for_values.new()
        built = self._for_built.new()
        addresses = [mailbox.address for mailbox in news]
        reply = self._pipes[place].call(Host.compute_by_mail, tasks, addresses, value.address, built.address)
        return Call(place=place, reply=reply, posted=news, built=built, value=value)

    def answer(self, place: int, question: Mailbox, share: int, shares: int) -> Call:
        value = self._for_values.new()
        reply = self._pipes[place].call(Host.answer_by_mail, question.address, share, shares, value.address)
        return Call(place=place, reply=reply, posted=[question], value=value)

    def are_finished(self, calls: Sequence[Call]) -> list[bool]:
        for place in {call.place for call in calls}:
            self._pipes[place].take_replies()
        return [call.reply.reply is not None for call in calls]

    def replies(self, calls: Sequence[Call]) -> list[Reply]:
        replies = []
        for call in calls:
            reply = self._pipes[call.place].wait_for(call.reply)
            assert call.value
            replies.append(reply._replace(value=call.value.read()))
        return replies


def best_route(actors: ActorGroup) -> Route:
    """By mail if all the actors are on this machine."""
    if not hasattr(os, "memfd_create"):
        return ThroughRay(actors)
    probe = Mailboxes().new()
    reached = ray.get([actor.call.remote(Host.reaches, probe.address) for actor in actors.living.values()])
    return ByMail(actors) if all(reached) else ThroughRay(actors)
