"""A lane is a thread that answers requests in batches. Every request that waits has a share in the next batch."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

Answerer = Callable[[list[Any]], list[Any]]  # requests share a batch only if theirs are equal

_WORDS_IN_A_BATCH = 800


@dataclass
class _Work:
    answerer: Answerer
    items: Sequence[Any]
    sizes: Sequence[int]  # in words
    future: asyncio.Future
    answers: list[Any] = field(default_factory=list)

    def next_items(self, words: int) -> Sequence[Any]:
        """Return the next items that fit into so many words, and at least one."""
        end = start = len(self.answers)
        while end < len(self.items) and (end == start or self.sizes[end] <= words):
            words -= self.sizes[end]
            end += 1
        return self.items[start:end]


class Lane:
    def __init__(self) -> None:
        self._waiting: deque[_Work] = deque()
        self._has_work = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End the thread after its present batch."""
        with self._has_work:
            self._is_closed = True
            self._has_work.notify()
        self._thread.join()

    async def answer(self, answerer: Answerer, items: Sequence[Any], sizes: Sequence[int]) -> list[Any]:
        if not items:
            return []
        work = _Work(answerer=answerer, items=items, sizes=sizes, future=asyncio.get_running_loop().create_future())
        with self._has_work:
            self._waiting.append(work)
            self._has_work.notify()
        return await work.future

    def _run(self) -> None:
        while turn := self._next_turn():
            share = _WORDS_IN_A_BATCH // len(turn)
            self._answer([(work, work.next_items(share)) for work in turn])

    def _next_turn(self) -> list[_Work]:
        """Take the oldest request, and as many of those with the same answerer as fill a batch."""
        with self._has_work:
            self._has_work.wait_for(lambda: self._waiting or self._is_closed)
            turn: list[_Work] = []
            others: deque[_Work] = deque()
            words = 0
            for work in () if self._is_closed else self._waiting:
                if words < _WORDS_IN_A_BATCH and work.answerer == self._waiting[0].answerer:
                    turn.append(work)
                    words += work.sizes[len(work.answers)]
                else:
                    others.append(work)
            self._waiting = others
        return turn

    def _answer(self, parts: list[tuple[_Work, Sequence[Any]]]) -> None:
        first, _ = parts[0]
        loop = first.future.get_loop()
        try:
            answers = iter(first.answerer([item for _, items in parts for item in items]))
        except Exception as error:
            if len(parts) == 1:
                _tell(loop, [(first.future, error)])
            for part in parts if len(parts) > 1 else ():  # so that one bad request does not fail the others
                self._answer([part])
            return
        for work, items in parts:
            work.answers += [next(answers) for _ in items]
        unfinished = [work for work, _ in parts if len(work.answers) < len(work.items)]
        _tell(loop, [(work.future, work.answers) for work, _ in parts if len(work.answers) == len(work.items)])
        with self._has_work:
            self._waiting += [work for work in unfinished if not work.future.cancelled()]


def _tell(loop: asyncio.AbstractEventLoop, outcomes: list[tuple[asyncio.Future, Any]]) -> None:
    def settle() -> None:
        for future, outcome in outcomes:
            if not future.done():
                (future.set_exception if isinstance(outcome, Exception) else future.set_result)(outcome)

    if outcomes and not loop.is_closed():
        loop.call_soon_threadsafe(settle)
