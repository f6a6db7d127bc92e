"""What runs inside a Ray actor. Every call can be repeated with the same result."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ray

from lveg.forest.forests import Forests
from lveg.models.model import Model
from lveg.training.workers.sums import Demand, Sums
from lveg.training.workers.worker import Examples, Worker
from lveg.weights.table import Rows


class Update(NamedTuple):
    """The rows that changed since the step before, by member and table."""

    rows: dict[tuple[str, str], Rows]


class Share(NamedTuple):
    """An actor's sentences, and the actors whose sums it adds to its own before it answers."""

    sentences: list[int]
    others: list[tuple[Any, "Share"]]


class Answer(NamedTuple):
    sums: dict[str, Sums]
    seconds: float  # the longest that one actor spent on its own sentences


class Replica:
    """A copy of the model in training, and of the latest object that `Pool.map` calls."""

    _worker: Worker
    _servant: Any

    def __init__(self) -> None:
        self._remembered: dict[Any, Forests] = {}

    def begin(self, model: Model, examples: Examples) -> None:
        self._worker = Worker(model, examples)

    def install(self, model: Model) -> None:
        self._worker.model = model

    def build(self, sentences: Sequence[int]) -> tuple[Forests, np.ndarray]:
        return self._worker.build(sentences)

    def adopt(self, sentences: Sequence[int], forests: Forests) -> None:
        self._worker.shelf.put(sentences, forests)

    def sums(self, update: Update, demands: dict[str, Demand], share: Share) -> Answer:
        passed_on = ray.put(update) if share.others else None
        waiting = [actor.call.remote("sums", passed_on, demands, own) for actor, own in share.others]
        for (member, part), rows in update.rows.items():
            self._worker.model.members[member].tables[part].put(rows)
        began = time.perf_counter()
        own = Answer(self._worker.sums(demands, share.sentences), time.perf_counter() - began)
        return add_answers([own, *ray.get(waiting)], self._worker) if waiting else own

    def load(self, servant: Any) -> None:
        if isinstance(servant, Model) and servant.remembered is not None:
            servant.remembered = self._remembered
        self._servant = servant

    def run(self, method: str, batch: tuple) -> Any:
        return getattr(self._servant, method)(*batch)


def add_answers(answers: Sequence[Answer], worker: Worker) -> Answer:
    added = {}
    for name in answers[0].sums:
        parts, gradient = [answer.sums[name] for answer in answers], {}
        for part in parts[0].gradient:
            whole = worker.gradient(name, part, worker.model.members[name].tables[part])
            for sums in parts:
                whole.add(sums.gradient[part])
            gradient[part] = whole.drain()
        added[name] = Sums(sum(sums.loss for sums in parts), np.sum([sums.components for sums in parts], 0), gradient)
    return Answer(added, max(answer.seconds for answer in answers))
