from types import SimpleNamespace

import numpy as np
import pytest

from lveg.parallel.pool import Job, Task
from lveg.parallel.shares import split

COSTS = np.random.default_rng(0).integers(1, 50, 32)


def shares_of(scales, workers, in_flight, builds=False):
    """Of a job with a task for each scale. Every item of every task must be in one of them."""
    job = Job({name: Task(name.upper(), range(32)) for name in scales}, builds=builds)
    replica = SimpleNamespace(costs=lambda name, items: scales[name] * COSTS[list(items)])
    shares = split(job, replica, workers, in_flight)
    for name in scales:
        tasks = [share.tasks[name] for share in shares if name in share.tasks]
        assert sorted(item for task in tasks for item in task.items) == list(range(32))
        assert all(request == name.upper() and list(items) == sorted(items) for request, items in tasks)
    for tasks, cost in shares:
        assert cost == pytest.approx(sum(replica.costs(name, task.items).sum() for name, task in tasks.items()))
    return shares


@pytest.mark.parametrize(
    ("workers", "in_flight", "scale", "count"),
    [(2, 3, 1, 1), (2, 1, 1, 2), (8, 3, 1, 4), (64, 1, 1, 32), (64, 1, 0.004, 3), (2, 1, 1e-6, 1)],
)
def test_shares_are_as_many_as_repay_it_and_cost_alike(workers, in_flight, scale, count):
    shares = shares_of({"a": scale}, workers, in_flight)
    assert len(shares) == count and np.ptp([share.cost for share in shares]) < scale * COSTS.max()


@pytest.mark.parametrize(
    ("scales", "workers", "expected"),
    [
        ({"a": 1, "b": 1, "c": 1}, 3, ["a", "b", "c"]),
        ({"a": 1, "b": 1, "c": 1}, 2, ["ab", "bc"]),
        ({"a": 6, "b": 1, "c": 1}, 4, ["a", "a", "a", "bc"]),
    ],
)
def test_tasks_go_to_workers_of_their_own_as_far_as_their_costs_allow(scales, workers, expected):
    shares = shares_of(scales, workers, 1)
    assert ["".join(share.tasks) for share in shares] == expected
    assert np.ptp([share.cost for share in shares]) < COSTS.max()


def test_what_must_be_built_for_an_item_is_built_by_one_worker():
    shares = shares_of({"a": 1, "b": 3}, 4, 1, builds=True)
    assert len(shares) == 4 and all(tasks["a"].items == tasks["b"].items for tasks, _ in shares)
