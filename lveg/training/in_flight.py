"""Several batches are in flight: the one of step t is computed with the parameters as they were at step t - lag.

Gradients are applied in order, so the result does not depend on who computes them. Each pass starts from the present
parameters, and ends with nothing in flight.
"""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from lveg.models.stage import Stage
from lveg.native.devices import Array
from lveg.native.stored import check_array, fill
from lveg.native.table import Rows
from lveg.parallel.pool import Pool
from lveg.training.learner import Minibatch
from lveg.training.optimizer import Optimizer, Position
from lveg.training.schedule import Batches, Schedule, Taken, is_usable
from lveg.training.worker import Changes, GradientSum, Worker

_WARM_UP_FRACTION = 0.08  # of the steps, over which the lag grows from 1: parameters move fastest at the start
_NO_CHANGES = Changes(rows={})


@dataclass
class _Sent:
    batch: Minibatch
    homes: np.ndarray
    replies: list[Any] = field(default_factory=list)  # to come, one for each part of the batch


class InFlight(Schedule):
    def __init__(self, worker: Worker, pool: Pool, lag: int, total_steps: int, most_workers: int) -> None:
        """This `worker` has the parameters of the oldest batch."""
        super().__init__(worker, pool)
        self._full_lag = lag
        self._warm_up_steps = _WARM_UP_FRACTION * total_steps
        self._most_workers = most_workers
        self._steps_taken = 0
        self._waiting: Batches = iter(())  # the rest of the pass
        self._sent: deque[_Sent] = deque()
        # For each batch that is in flight or will be, oldest first: how its parameters differ from the last batch's.
        self._changes: deque[Changes] = deque()
        self._unseen: dict[int, list[Changes]] = {}  # for each of the pool's workers that is in use

    @property
    def lag(self) -> int:
        """This is the lag at the current step. It grows from 1 to `train.lag` during warm-up."""
        return math.ceil(self._full_lag * min((self._steps_taken + 1) / self._warm_up_steps, 1))

    def start(self, stage: Stage, batches: Batches, steps_taken: int) -> None:
        if not self._changes:
            self._worker.apply(Changes.all_of(stage))
        self._replicate()
        self._steps_taken = steps_taken
        self._waiting = batches
        self._send_again()
        self._send_more()

    def take(self, optimizer: Optimizer, position: Position) -> Taken:
        gradient = self.gradient()
        is_used = is_usable(gradient, optimizer)
        self.advance(optimizer.step(gradient.rows, position, self.lag) if is_used else {})
        return Taken(steps=1, skipped=int(not is_used), totals=gradient.totals, figures=optimizer.figures)

    def gradient(self) -> GradientSum:
        """Wait for the oldest batch in flight, and return its summed gradient."""
        self._worker.apply(self._changes[0])
        began = time.perf_counter()
        parts = self._pool.results(lambda: self._sent[0].replies, after_mending=self._send_again)
        waited = 0.0 if self._pool.is_local else time.perf_counter() - began
        gradient = self._worker.add_up(parts)
        gradient.totals["seconds_waiting_on_workers"] = waited
        return gradient

    def advance(self, changed: dict[str, Rows]) -> None:
        """End the step that took that gradient and changed these rows, and send out the next batch."""
        self._sent.popleft()
        self._changes.popleft()
        self._changes.append(Changes(changed))
        self._steps_taken += 1
        self._send_more()
        if not self._sent:
            self._changes.clear()

    def state(self) -> dict[str, Array]:
        """Return what a checkpoint needs: the parameters of the last batch, and the changes for those in flight."""
        if not self._full_lag or not self._changes:
            return {}
        arrays = {}
        for number, (name, table) in enumerate(self._worker.learner.stage.tables.items()):
            arrays[f"{number}"] = table.used
            for place, changes in enumerate(self._changes):
                rows = changes.rows.get(name, Rows(numbers=np.zeros(0, np.int32), values=table.used[:0]))
                arrays |= {f"{number}/{place}/{key}": array for key, array in rows._asdict().items()}
        return arrays

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        if not arrays:
            return
        tables = self._worker.learner.stage.tables
        for number, table in enumerate(tables.values()):
            fill(table.used, arrays[f"{number}"], f"in_flight/{number}")
        for place in count():
            if f"0/{place}/numbers" not in arrays:
                break
            rows = {}
            for number, (name, table) in enumerate(tables.items()):
                numbers, values = (arrays[f"{number}/{place}/{key}"] for key in Rows._fields)
                check_array(numbers, f"in_flight/{number}/{place}", np.int32, (numbers.size,), 0, table.row_count - 1)
                check_array(values, f"in_flight/{number}/{place}", np.float32, (table.size_of(numbers),))
                rows[name] = Rows(numbers=numbers, values=values)
            self._changes.append(Changes(rows))

    def _send_more(self) -> None:
        self._changes.extend([_NO_CHANGES] * (self.lag + 1 - len(self._changes)))
        while len(self._sent) <= self.lag and (following := next(self._waiting, None)):
            self._sent.append(_Sent(*following))
            self._send(self._sent[-1], self._changes[len(self._sent) - 1])

    def _send_again(self) -> None:
        """Take every worker to the parameters of this process's own, and repeat all the batches in flight."""
        present = Changes.all_of(self._worker.learner.stage)
        self._unseen = {place: [present] for place in self._pool.places[: self._most_workers]}
        for sent, changes in zip(self._sent, self._changes, strict=False):
            self._send(sent, changes)

    def _send(self, sent: _Sent, changes: Changes) -> None:
        """Give each worker its part of the batch, with the changes that it has not yet seen."""
        places = list(self._unseen)
        if self._pool.is_local:  # its one worker gets the changes in `gradient`
            sent.replies = [self._pool.submit(places[0], Worker.gradient, sent.batch, [])]
            return
        for place in places:
            self._unseen[place] = [*_still_needed(self._unseen[place], changes, self._worker), changes]
        worker_of = (sent.homes * len(places)).astype(int)
        workers = np.unique(worker_of).tolist()
        shared: dict[int, Any] = {}  # workers that lack equally many changes lack the same ones
        sent.replies = []
        for worker in workers:
            unseen = self._unseen[places[worker]]
            self._unseen[places[worker]] = []
            if len(unseen) not in shared:
                shared[len(unseen)] = self._pool.share(unseen) if len(workers) > 1 else unseen
            part = sent.batch.part(worker_of == worker)
            sent.replies.append(self._pool.submit(places[worker], Worker.gradient, part, shared[len(unseen)]))


def _still_needed(earlier: list[Changes], later: Changes, worker: Worker) -> list[Changes]:
    """Drop from the earlier changes any table that the later ones replace whole, as they do a network's weights."""
    tables = worker.learner.stage.tables
    replaced = {name for name, rows in later.rows.items() if len(rows.numbers) == tables[name].row_count}
    return [
        own if own.structure is not None else Changes({name: own.rows[name] for name in own.rows.keys() - replaced})
        for own in earlier
    ]
