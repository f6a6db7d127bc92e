"""Several batches in flight: the one of step t is computed with the parameters as they were at step t - lag.

Gradients are applied in order, so the result does not depend on who computes them. Each pass starts from the present
parameters, and ends with nothing in flight.
"""

import math
import time
from collections import deque
from collections.abc import Iterable
from itertools import count

import numpy as np

from lveg.native.stored import check_array, fill
from lveg.native.table import Rows
from lveg.parallel.pool import Job, Pool
from lveg.settings.sections import BY_THE_WORKERS
from lveg.training.replica import Changes, GradientSum, TableReplica

_WARM_UP_SHARE = 0.08  # of the steps, over which the lag grows from 1: parameters move fastest at the start


class InFlight:
    _pool: Pool

    def __init__(self, replica: TableReplica, lag: int, total_steps: int) -> None:
        self._replica = replica
        self._full_lag = 0 if lag == BY_THE_WORKERS else lag  # only a trainer in one process leaves it so
        self._warm_up_steps = _WARM_UP_SHARE * total_steps
        self._steps_taken = 0
        # For each batch in flight, oldest first, how its parameters differ from those of the batch before.
        self._changes: deque[Changes | None] = deque()
        self._batches: deque[Job] = deque()  # the rest of the pass
        self._submitted = 0  # how many of those

    @property
    def lag(self) -> int:
        """At present."""
        return math.ceil(self._full_lag * min((self._steps_taken + 1) / self._warm_up_steps, 1))

    def use(self, pool: Pool) -> None:
        self._pool = pool
        self._submitted = 0
        pool.replicate(self._replica)

    def restart_clock(self) -> None:
        """The next step's times count from now, and each later one's from the end of the step before."""
        self._meters = self._read_meters()

    def start(self, batches: Iterable[Job], parameters: Changes, steps_taken: int) -> None:
        """Begin a pass from these `parameters`, or go on with the batches that are left of one."""
        self._batches = deque(batches)
        self._steps_taken = steps_taken
        if not self._changes:
            self._changes.append(parameters)
        self._submit()

    def gradient(self) -> GradientSum:
        """Of the next batch."""
        return self._pool.collect()

    def advance(self, changes: Changes | None) -> dict[str, float]:
        """End the step that took that gradient and made these changes, and return its times."""
        task, *_ = self._batches.popleft().tasks.values()
        self._changes.popleft()
        self._changes.append(changes)
        self._submitted -= 1
        self._steps_taken += 1
        if self._batches:
            self._submit()
        else:
            self._changes.clear()
        before = self._meters
        self._meters = self._read_meters()
        return {"sentences": len(task.items)} | {name: now - before[name] for name, now in self._meters.items()}

    def state(self) -> dict[str, np.ndarray]:
        """For a checkpoint between steps: the parameters of the last batch, and the changes for those in flight."""
        if not self._full_lag or not self._changes:
            return {}
        arrays = {}
        for number, (name, table) in enumerate(self._replica.tables.items()):
            arrays[f"in_flight/{number}"] = table.used
            for place, changes in enumerate(self._changes):
                rows = changes.rows[name] if changes and name in changes.rows else table.take(np.zeros(0, np.int32))
                arrays |= {f"in_flight/{number}/{place}/{key}": array for key, array in rows._asdict().items()}
        return arrays

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        tables = self._replica.tables
        if "in_flight/0" not in arrays:
            return
        for number, table in enumerate(tables.values()):
            fill(table.used, arrays[f"in_flight/{number}"], f"in_flight/{number}")
        for place in count():
            if f"in_flight/0/{place}/numbers" not in arrays:
                break
            rows = {}
            for number, (name, table) in enumerate(tables.items()):
                prefix = f"in_flight/{number}/{place}"
                numbers, values = (arrays[f"{prefix}/{key}"] for key in Rows._fields)
                check_array(numbers, prefix, np.int32, (numbers.size,), 0, table.row_count - 1)
                check_array(values, prefix, table.values.dtype, (table.size_of(numbers),))
                rows[name] = Rows(numbers=numbers, values=values)
            self._changes.append(Changes(rows))

    def _submit(self) -> None:
        in_flight = self.lag + 1
        self._changes.extend([None] * (in_flight - len(self._changes)))
        while self._submitted < min(in_flight, len(self._batches)):
            job = self._batches[self._submitted]._replace(changes=self._changes[self._submitted])
            self._pool.submit(job, self._full_lag + 1)
            self._submitted += 1

    def _read_meters(self) -> dict[str, float]:
        pool = self._pool
        return {
            "seconds": time.perf_counter(),
            "busy_seconds": pool.busy / pool.size,
            "seconds_waiting_on_workers": pool.waited,
        }
