"""When there are more workers than jobs in flight, they share each job: by its tasks first, and then by their items."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from lveg.parallel.pool import Job, Replica, Task

_SHARES_PER_WORKER = 1.5  # to have in flight, so that a worker that ends one seldom waits for the next
_LEAST_OVERLAP = 0.1  # of a task and a share, against their greatest, that repays one more sum


class Share(NamedTuple):
    tasks: dict[str, Task]  # with some of their items, in order
    cost: float


def split(job: Job, replica: Replica, workers: int, in_flight: int) -> list[Share]:
    """Into shares of like cost, and of about 1 or more. No clock has a say, so a run rounds alike each time."""
    costs = {name: replica.costs(name, task.items) for name, task in job.tasks.items()}
    total = float(sum(own.sum() for own in costs.values()))
    count = min(math.ceil(_SHARES_PER_WORKER * workers / in_flight), workers, int(total))
    if count <= 1:
        return [Share(tasks=dict(job.tasks), cost=total)]
    if job.builds:
        (share_of,) = _deal([np.sum(list(costs.values()), axis=0)], count)
        shares_of = [share_of] * len(costs)
    else:
        shares_of = _deal(list(costs.values()), count)

    shares = []
    for share in range(count):
        tasks = {}
        cost = 0.0
        for (name, task), share_of in zip(job.tasks.items(), shares_of, strict=True):
            is_own = share_of == share
            if is_own.any():
                tasks[name] = task._replace(items=list(compress(task.items, is_own)))
                cost += float(costs[name][is_own].sum())
        if tasks:
            shares.append(Share(tasks=tasks, cost=cost))
    return shares


def _deal(costs: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """For each task, [items] the share of each. Lay the tasks end to end, and cut that line into equal shares."""
    cuts = np.linspace(0, sum(own.sum() for own in costs), count + 1)
    start = 0.0
    shares_of = []
    for own in costs:
        end = start + own.sum()
        room = np.diff(np.clip(cuts, start, end))
        room[room < _LEAST_OVERLAP * room.max()] = -np.inf
        share_of = np.empty(len(own), np.int64)
        for item in np.argsort(-own, kind="stable").tolist():
            share_of[item] = room.argmax()
            room[share_of[item]] -= own[item]
        shares_of.append(share_of)
        start = end
    return shares_of
