"""When there are more workers than jobs in flight, they share each job."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

_SHARES_PER_WORKER = 1.5  # to have in flight, so that a worker that ends one seldom waits for the next


class Share(NamedTuple):
    items: list[int]  # in their order in the job
    cost: float


def split(items: Sequence[int], costs: np.ndarray, workers: int, in_flight: int) -> list[Share]:
    """Into shares of like cost, and of about 1 or more. No clock has a say, so a run rounds alike each time."""
    wanted = math.ceil(_SHARES_PER_WORKER * workers / in_flight)
    count = max(1, min(wanted, workers, len(items), int(costs.sum())))
    # From the costliest down, deal to the shares forth and back.
    rounds, seat = np.divmod(np.arange(len(items)), count)
    share_of = np.empty(len(items), np.int64)
    share_of[np.argsort(-costs, kind="stable")] = np.where(rounds % 2, count - 1 - seat, seat)
    masks = [share_of == share for share in range(count)]
    return [Share(items=list(compress(items, mask)), cost=float(costs[mask].sum())) for mask in masks]
