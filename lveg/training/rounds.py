"""With much data, replicas of a stage each take many steps on their own batches, and are averaged after each round.

This is local SGD (Stich 2019). A row of a table moves by the mean change of the replicas that touched it, so a row that
one replica alone has seen moves just as far as it did there. Momentum on that mean made the span model worse. A learner
may ask for more than the mean, by its `averaging_power`.

Replicas of an untrained network drift apart, so one of them takes the first steps alone (Lin and others 2020). Each
replica has an optimizer of its own, which stays on its worker and starts afresh if that is lost.
"""

import time
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lveg.models.stage import Stage
from lveg.native.devices import Array, on_host
from lveg.native.table import Gradient, Rows, Table
from lveg.parallel.pool import Pool
from lveg.training.learner import Learner, Minibatch
from lveg.training.optimizer import Optimizer, Position
from lveg.training.schedule import Batches, Schedule, Taken, is_usable
from lveg.training.shards import Shards
from lveg.training.worker import Changes, Worker

_MOST_LOCAL_STEPS = 64  # of a replica in a round
_FEWEST_LOCAL_STEPS = 4
_ROUNDS_WANTED = 64  # in the stage's whole training, which the two limits above overrule
_LARGEST_SHARE_ALONE = 0.1  # of the steps


class _Moved(NamedTuple):
    """This is what one replica did in a round."""

    changes: dict[str, Rows]  # by table, the rows that it touched, less their values at the start
    taken: Taken


class ReplicaWorker(Worker):
    """This worker runs any number of replicas, one after another."""

    def __init__(self, learner: Learner, dev: Sequence[Any], examples: Shards, steps_per_pass: int) -> None:
        """Of the `examples` it needs only the sizes, by which an optimizer plans its rates."""
        super().__init__(learner, dev)
        self._examples = examples
        self._steps_per_pass = steps_per_pass
        self._optimizers: dict[int, Optimizer] = {}  # by replica
        self._at_start: dict[str, Table] = {}  # of the round

    def __reduce__(self) -> tuple:
        return ReplicaWorker, (self.learner, self._dev, self._examples, self._steps_per_pass)

    def run_round(self, unseen: Changes, by_replica: dict[int, list[Minibatch]]) -> list[_Moved]:
        """Catch up with the driver's parameters, and run each replica from there."""
        stage = self.learner.stage
        stage.place()
        self._at_start = self._at_start or {
            name: table._replace(values=table.values + 0) for name, table in stage.tables.items()
        }
        for name, rows in unseen.rows.items():
            stage.tables[name].put(rows)
            self._at_start[name].put(rows)
        return [self._run(replica, batches) for replica, batches in by_replica.items()]

    def _run(self, replica: int, batches: list[Minibatch]) -> _Moved:
        """Take one replica's steps, and then put the parameters back."""
        began = time.perf_counter()
        stage = self.learner.stage
        if replica not in self._optimizers:
            self._optimizers[replica] = self.learner.optimizer(stage, self._examples, self._steps_per_pass)
        optimizer = self._optimizers[replica]
        is_touched = {name: np.zeros(table.row_count, bool) for name, table in stage.tables.items()}
        totals: Counter[str] = Counter()
        skipped = 0
        for batch in batches:
            gradient = self.gradient(batch, [])
            if is_usable(gradient, optimizer):
                optimizer.set_clock(batch.position.steps)
                for name, rows in optimizer.step(gradient.rows, batch.position, lag=0).items():
                    is_touched[name][rows.numbers] = True
            else:
                skipped += 1
            totals.update(gradient.totals)
        changes = {}
        for name, table in stage.tables.items():
            before = self._at_start[name].take(np.flatnonzero(is_touched[name]).astype(np.int32))
            changes[name] = before._replace(values=on_host(table.take(before.numbers).values - before.values))
            table.put(before)
        totals["busy_seconds"] = time.perf_counter() - began  # type: ignore[assignment]
        return _Moved(
            changes, Taken(steps=len(batches), skipped=skipped, totals=dict(totals), figures=optimizer.figures)
        )


class Rounds(Schedule):
    def __init__(self, worker: ReplicaWorker, pool: Pool, replicas: int, total_steps: int) -> None:
        super().__init__(worker, pool)
        self._replicas = replicas
        self._averaging_power = worker.learner.averaging_power
        local_steps = min(max(total_steps // (replicas * _ROUNDS_WANTED), _FEWEST_LOCAL_STEPS), _MOST_LOCAL_STEPS)
        self._steps_per_round = replicas * local_steps
        tables = worker.learner.stage.tables
        self._sums = {name: Gradient.of(Table.zeros(np.diff(table.offsets))) for name, table in tables.items()}
        self._steps_alone = min(worker.learner.first_steps_alone, int(_LARGEST_SHARE_ALONE * total_steps))

    def start(self, stage: Stage, batches: Batches, steps_taken: int) -> None:
        self._replicate()
        self._unseen = Changes.all_of(stage)
        self._waiting = batches
        self._steps_dealt = steps_taken
        self._next_round = self._deal()

    def take(self, optimizer: Optimizer, position: Position) -> Taken:
        by_replica = self._next_round
        replies = self._send(by_replica)
        self._next_round = self._deal()  # while the workers are busy

        def send_again() -> None:
            self._unseen = Changes.all_of(optimizer.stage)
            replies[:] = self._send(by_replica)

        began = time.perf_counter()
        moved = [own for reply in self._pool.results(lambda: replies, after_mending=send_again) for own in reply]
        totals: Counter[str] = Counter()
        for own in moved:
            totals.update(own.taken.totals)
        waited = 0.0 if self._pool.is_local else time.perf_counter() - began
        steps = sum(own.taken.steps for own in moved)

        tables = optimizer.stage.tables
        changed = {name: self._average(name, table, moved) for name, table in tables.items()}
        optimizer.take_up_parameters()
        self._unseen = Changes({name: tables[name].take(numbers) for name, numbers in changed.items()})
        return Taken(
            steps=steps,
            skipped=sum(own.taken.skipped for own in moved),
            totals=dict(totals) | {"seconds_waiting_on_workers": waited},
            figures=moved[0].taken.figures,
        )

    def state(self) -> dict[str, Array]:
        return {}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Between rounds, the parameters are all that there is."""

    def _deal(self) -> dict[int, list[Minibatch]]:
        """Give each batch of the next round to the replica whose lane it is in, or at the start to the first."""
        by_replica: dict[int, list[Minibatch]] = {}
        alone = min(self._steps_alone - self._steps_dealt, _MOST_LOCAL_STEPS)
        for batch, homes in islice(self._waiting, alone if alone > 0 else self._steps_per_round):
            by_replica.setdefault(0 if alone > 0 else int(homes[0] * self._replicas), []).append(batch)
            self._steps_dealt += 1
        return dict(sorted(by_replica.items()))

    def _send(self, by_replica: dict[int, list[Minibatch]]) -> list[Any]:
        """Share out the replicas in their order. A worker that has none this round still follows the parameters."""
        places = self._pool.places[: self._replicas]
        unseen = self._pool.share(self._unseen)
        by_worker: list[dict[int, list[Minibatch]]] = [{} for _ in places]
        for replica, batches in by_replica.items():
            by_worker[replica * len(places) // self._replicas][replica] = batches
        work = zip(places, by_worker, strict=True)
        return [self._pool.submit(place, ReplicaWorker.run_round, unseen, own) for place, own in work]

    def _average(self, name: str, table: Table, moved: list[_Moved]) -> np.ndarray:
        """Move each row of a table by its replicas' changes, and return the numbers of the rows that changed."""
        replicas_of_row = np.zeros(table.row_count, np.float32)
        for own in moved:
            self._sums[name].add(own.changes[name])
            replicas_of_row[own.changes[name].numbers] += 1
        numbers, summed = self._sums[name].drain()
        divisors = replicas_of_row[numbers] ** self._averaging_power(name)
        change = summed * np.repeat(1 / divisors, np.diff(table.offsets)[numbers])
        table.put(Rows(numbers=numbers, values=on_host(table.take(numbers).values) + change))
        return numbers
