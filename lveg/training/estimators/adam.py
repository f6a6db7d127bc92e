"""Adam (Kingma and Ba 2014) on the conditional likelihood (equation 11), for the rows that a batch touched."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.grammar.grammar import Derivation
from lveg.models.member import Member
from lveg.native.compile import kernel
from lveg.native.lanes import LANES, add_to, first, load, sqrt
from lveg.training.estimators.estimator import Estimator
from lveg.weights.family import Pace
from lveg.weights.table import Rows, Table

_MOMENTUM = 0.9


class _Moments(NamedTuple):
    """Adam's state for a table, and a running average of the table that is brought up to date row by row."""

    mean: np.ndarray
    square: np.ndarray
    average: np.ndarray
    updates: np.ndarray  # [rows] how often each was touched
    stamp: np.ndarray  # [rows] the clock's `faded` when the row's average was last brought up to date

    @classmethod
    def of(cls, table: Table) -> "_Moments":
        rows = len(table.offsets) - 1
        mean, square = np.zeros((2, len(table.values)), np.float32)
        return cls(mean, square, table.values.copy(), np.zeros(rows, np.int32), np.zeros(rows))


class Adam(Estimator):
    conditional = True

    def __init__(self, member: Member, examples: Sequence[Derivation], steps_per_pass: int) -> None:
        super().__init__(member, examples, steps_per_pass)
        self._moments = {name: _Moments.of(table) for name, table in member.tables.items()}
        self._clock = np.zeros(2)  # steps taken, and the log of what is left in the average of the first parameters

    def step(self, gradient: dict[str, Rows]) -> dict[str, np.ndarray]:
        train, (taken, faded) = self.settings.train, self._clock
        remaining = 1 - taken / (train.epochs * train.passes * self.steps_per_pass)
        scale = min(1.0, remaining / max(1 - train.decay_from, 1e-9))
        paces = {"weights": Pace(train.learning_rate, train.epsilon)}
        if self.member.anchor:
            paces["anchor"] = self.member.anchor.pace
        square = 0.0
        for name, rows in gradient.items():
            pace = paces[name]._replace(learning_rate=paces[name].learning_rate * scale)
            padded = Rows(rows.number.copy(), np.concatenate([rows.values, np.zeros(LANES, np.float32)]))
            _update(self.member.tables[name], padded, self._moments[name], pace, faded)
            square += float(rows.values @ rows.values)
        # The average looks back `average` epochs, or over the last quarter of the steps if that is less.
        horizon = min(train.average * train.passes * self.steps_per_pass, taken / 4)
        self._clock += (1, -1 / max(horizon, 0.02))
        self.figures = {
            "learning_rate": [*paces.values()][-1].learning_rate * scale,
            "gradient_norm": math.sqrt(square),
        }
        return {name: rows.number for name, rows in gradient.items()}

    def reshape(self, member: Member, places: np.ndarray) -> None:
        """Go on with a member whose weights came from these `places` of the old table. Their average starts anew."""
        old, new = self._moments["weights"], _Moments.of(member.weights.table)
        new.mean[: len(places)], new.square[: len(places)], new.updates[:] = (
            old.mean[places],
            old.square[places],
            old.updates,
        )
        new.stamp[:] = self._clock[1]
        self.member, self._moments["weights"] = member, new

    def result(self) -> Member:
        averages = {}
        for name, table in self.member.tables.items():
            moments = self._moments[name]
            left = np.repeat(np.exp(self._clock[1] - moments.stamp).astype(np.float32), np.diff(table.offsets))
            averages[name] = table.used + left * (moments.average[: len(left)] - table.used)
        return self.member.with_values(averages)

    def state(self) -> dict[str, np.ndarray]:
        arrays = {
            f"{name}/{key}": array
            for name, moments in self._moments.items()
            for key, array in moments._asdict().items()
        }
        return arrays | {"clock": self._clock}


@kernel
def _update(table: Table, gradient: Rows, moments: _Moments, pace: Pace, faded: float) -> None:
    """Each row keeps its own count of updates, so that a rare rule's first step is no larger than a common one's."""
    at = 0
    for row in gradient.number:
        start, size = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
        moments.updates[row] += 1
        rate = pace.learning_rate / (1 - _MOMENTUM ** moments.updates[row])
        unbias = 1 / (1 - pace.memory ** moments.updates[row])
        catch_up, moments.stamp[row] = 1 - np.exp(faded - moments.stamp[row]), faded
        for i in range(0, size, LANES):
            slope, place, count = load(gradient.values, at + i), start + i, size - i
            mean, square = load(moments.mean, place), load(moments.square, place)
            mean_change, square_change = (slope - mean) * (1 - _MOMENTUM), (slope * slope - square) * (1 - pace.memory)
            change = (mean + mean_change) * -rate / (sqrt((square + square_change) * unbias) + pace.epsilon)
            add_to(
                moments.average,
                place,
                first((load(table.values, place) - load(moments.average, place)) * catch_up, count),
            )
            add_to(moments.mean, place, first(mean_change, count))
            add_to(moments.square, place, first(square_change, count))
            add_to(table.values, place, first(change, count))
        at += size
