"""A schedule decides which worker computes each batch, from which parameters, and when the results are applied."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lveg.models.stage import Stage
from lveg.native.devices import Array
from lveg.parallel.pool import Pool
from lveg.training.learner import Minibatch
from lveg.training.optimizer import Optimizer, Position
from lveg.training.worker import Changes, GradientSum, Worker

Batches = Iterator[tuple[Minibatch, np.ndarray]]  # each with its examples' homes


class Taken(NamedTuple):
    """This is the report of one or more steps. A step whose loss or gradient is not finite is skipped."""

    steps: int
    skipped: int  # of those steps
    totals: dict[str, float]  # as in `GradientSum`, but the "loss" lacks that of the "examples_skipped"
    figures: dict[str, float]  # the optimizer's


class Schedule(ABC):
    def __init__(self, worker: Worker, pool: Pool) -> None:
        """The pool's workers get copies of this one. It does the work itself if the pool is just this process."""
        self._worker = worker
        self._pool = pool
        self._is_replicated = False

    @abstractmethod
    def start(self, stage: Stage, batches: Batches, steps_taken: int) -> None:
        """Begin a pass from the parameters of this stage, or go on with the batches that a checkpoint left of one."""

    @abstractmethod
    def take(self, optimizer: Optimizer, position: Position) -> Taken:
        """Take the optimizer's stage through the next steps of the pass. If workers fail, nothing has changed."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Return what a checkpoint needs."""

    @abstractmethod
    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Take up the arrays that `state` returned."""

    def comparisons(self, result: Stage) -> list[Any]:
        """Have the workers compare the answers of an epoch's result with dev, and return the comparisons in order."""
        self._replicate()
        replies: list[Any] = []

        def send() -> None:
            shared = self._pool.share(Changes.all_of(result))
            parts = list(enumerate(self._pool.places))
            replies[:] = [self._pool.submit(place, Worker.compare, shared, part, len(parts)) for part, place in parts]

        send()
        by_part = self._pool.results(lambda: replies, after_mending=send)
        in_order = [None] * sum(map(len, by_part))
        for part, own in enumerate(by_part):
            in_order[part :: len(by_part)] = own
        return in_order

    def _replicate(self) -> None:
        if not self._is_replicated:
            self._pool.replicate(self._worker)
            self._is_replicated = True


def is_usable(gradient: GradientSum, optimizer: Optimizer) -> bool:
    """Say whether a step on the gradient would stay finite. If not, its totals become those of a skipped step."""
    totals = gradient.totals
    if math.isfinite(totals["loss"]) and optimizer.can_use(gradient.rows):
        return True
    totals |= {"loss": 0.0, "examples_skipped": totals["examples"]}
    return False
