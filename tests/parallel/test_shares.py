import numpy as np
import pytest

from lveg.parallel.shares import split


@pytest.mark.parametrize(
    ("workers", "in_flight", "scale", "count"),
    [(2, 3, 1, 1), (2, 1, 1, 2), (8, 3, 1, 4), (64, 1, 1, 32), (64, 1, 0.004, 3), (2, 1, 1e-6, 1)],
)
def test_shares_are_as_many_as_repay_it_and_cost_alike(workers, in_flight, scale, count):
    costs = np.random.default_rng(0).integers(1, 50, 32) * scale
    shares = split(range(32), costs, workers, in_flight)
    assert sorted(item for share in shares for item in share.items) == list(range(32))
    assert all(items == sorted(items) and cost == costs[items].sum() for items, cost in shares)
    assert len(shares) == count and np.ptp([share.cost for share in shares]) < costs.max()
