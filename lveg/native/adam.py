"""One step of Adam (Kingma and Ba 2014) on the rows of a table that a batch touched, with a running average."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lveg.native.compile import kernel
from lveg.native.lanes import LANES, add_to, first, load, sqrt, store
from lveg.native.table import Rows, Table

_BETA1 = 0.9
_LAGS_AHEAD = 1.5  # looking further than the lag damps the swings that it causes


class Moments(NamedTuple):
    """Adam's state for a table, and a running average of the table that is brought up to date row by row.

    A checkpoint stores these fields by name.
    """

    mean: np.ndarray
    square: np.ndarray
    average: np.ndarray
    updates: np.ndarray  # [rows] how often each was touched
    stamp: np.ndarray  # [rows] the clock's log decay when the row's average was last brought up to date

    @classmethod
    def of(cls, table: Table) -> "Moments":
        return cls(
            mean=np.zeros(len(table.values), np.float32),
            square=np.zeros(len(table.values), np.float32),
            average=table.values.copy(),
            updates=np.zeros(table.row_count, np.int32),
            stamp=np.zeros(table.row_count),
        )

    def averaged(self, table: Table, log_decay: float) -> np.ndarray:
        """The running average as of now, in the shape of `table.used`."""
        old_share = table.repeat(np.exp(log_decay - self.stamp).astype(np.float32))
        old_average = self.average[: len(old_share)]
        return table.used + old_share * (old_average - table.used)


class AdamSettings(NamedTuple):
    """For one table."""

    learning_rate: float
    epsilon: float
    beta2: float = 0.999
    warm_up_steps: int = 1  # over which the caller raises the rate


def update(table: Table, gradient: Rows, moments: Moments, adam: AdamSettings, log_decay: float) -> None:
    """`log_decay` is the log of what is left in the average of the first parameters. It only ever falls."""
    values = np.ascontiguousarray(gradient.values).view()
    values.flags.writeable = False  # as those from Ray are, so that one compiled kernel serves all
    tail = np.concatenate([values[-LANES:], np.zeros(LANES, np.float32)])
    _update(table, Rows(numbers=gradient.numbers.copy(), values=values), tail, moments, adam, log_decay)


def look_ahead(table: Table, numbers: np.ndarray, moments: Moments, adam: AdamSettings, lag: int, steps: int) -> Rows:
    """Where these rows are heading, for a gradient that will be applied `lag` steps late (Hakimi et al. 2019).

    A row is expected to repeat its last update, as often as it has been touched in the `steps` so far. With no lag
    they are used before the next update, and so may share the table's memory.
    """
    if not lag and len(numbers) == table.row_count:
        return Rows(numbers=numbers, values=table.used)
    if not lag:
        return table.take(numbers)
    size = table.size_of(numbers)
    ahead = Rows(numbers=numbers.copy(), values=np.empty(size + LANES, np.float32))
    _look_ahead(table, moments, adam, _LAGS_AHEAD * lag / steps, ahead)
    return ahead._replace(values=ahead.values[:size])


def gradient_norm(gradient: Iterable[Rows]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(sum(float(rows.values @ rows.values) for rows in gradient))


@kernel
def _update(
    table: Table, gradient: Rows, tail: np.ndarray, moments: Moments, adam: AdamSettings, log_decay: float
) -> None:
    """Each row keeps its own count of updates, so that a rare rule's first step is no larger than a common one's.

    The `tail` has the gradient's last values and then zeros, so that no lanes are read past its end.
    """
    tail_start = max(len(gradient.values) - LANES, 0)
    at = 0
    for row in gradient.numbers:
        start = table.offsets[row]
        size = table.offsets[row + 1] - start
        moments.updates[row] += 1
        rate = adam.learning_rate / (1 - _BETA1 ** moments.updates[row])
        square_correction = 1 / (1 - adam.beta2 ** moments.updates[row])
        catch_up = 1 - np.exp(log_decay - moments.stamp[row])  # the row has stood still since its stamp
        moments.stamp[row] = log_decay
        for i in range(0, size, LANES):
            place = start + i
            count = size - i
            slope = load(gradient.values, at + i) if at + i < tail_start else load(tail, at + i - tail_start)
            mean = load(moments.mean, place)
            square = load(moments.square, place)
            mean_change = (slope - mean) * (1 - _BETA1)
            square_change = (slope * slope - square) * (1 - adam.beta2)
            deviation = sqrt((square + square_change) * square_correction)
            change = (mean + mean_change) * -rate / (deviation + adam.epsilon)
            average_change = (load(table.values, place) - load(moments.average, place)) * catch_up
            add_to(moments.average, place, first(average_change, count))
            add_to(moments.mean, place, first(mean_change, count))
            add_to(moments.square, place, first(square_change, count))
            add_to(table.values, place, first(change, count))
        at += size


@kernel
def _look_ahead(table: Table, moments: Moments, adam: AdamSettings, share_ahead: float, ahead: Rows) -> None:
    """`share_ahead` is the steps to come over the steps so far."""
    at = 0
    for row in ahead.numbers:
        start = table.offsets[row]
        size = table.offsets[row + 1] - start
        updates = moments.updates[row]
        rate = share_ahead * updates * adam.learning_rate / (1 - _BETA1**updates)
        square_correction = 1 / (1 - adam.beta2**updates)
        for i in range(0, size, LANES):  # what this writes past the row's end, the next row writes over
            deviation = sqrt(load(moments.square, start + i) * square_correction)
            change = load(moments.mean, start + i) * -rate / (deviation + adam.epsilon)
            store(ahead.values, at + i, load(table.values, start + i) + change)
        at += size
