"""Adam (Kingma and Ba 2014) on the conditional likelihood (equation 11), for the rows that a batch touched."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.grammar.grammar import Derivation
from lveg.models.member import Member
from lveg.native.compile import kernel
from lveg.native.lanes import LANES, add_to, first, load, sqrt
from lveg.registry import ESTIMATORS
from lveg.training.estimators.estimator import Estimator
from lveg.weights.anchor import AdamSettings
from lveg.weights.family import Weights
from lveg.weights.table import Rows, Table

_BETA1 = 0.9


class _Moments(NamedTuple):
    """Adam's state for a table, and a running average of the table that is brought up to date row by row.

    A checkpoint stores these fields by name.
    """

    mean: np.ndarray
    square: np.ndarray
    average: np.ndarray
    updates: np.ndarray  # [rows] how often each was touched
    stamp: np.ndarray  # [rows] the clock's log decay when the row's average was last brought up to date

    @classmethod
    def of(cls, table: Table) -> "_Moments":
        return cls(
            mean=np.zeros(len(table.values), np.float32),
            square=np.zeros(len(table.values), np.float32),
            average=table.values.copy(),
            updates=np.zeros(table.row_count, np.int32),
            stamp=np.zeros(table.row_count),
        )


@ESTIMATORS.register("adam")
class Adam(Estimator):
    conditional = True
    trains_anchors = True
    usual_ranges = ("train.learning_rate=0.005:0.1:log", "train.margin=0:2", "model.spread=0.1:1")

    def __init__(self, member: Member, derivations: Sequence[Derivation], steps_per_pass: int) -> None:
        super().__init__(member, derivations, steps_per_pass)
        self._moments = {name: _Moments.of(table) for name, table in member.tables.items()}
        # The steps taken, and the log decay: the log of what is left in the average of the first parameters.
        self._clock = np.zeros(2)

    @classmethod
    def can_estimate(cls, family: type[Weights]) -> bool:
        return family.unconstrained

    def can_use(self, gradient: dict[str, Rows]) -> bool:
        """Its square must be finite too, or the second moment would never be so again."""
        return math.isfinite(_norm(gradient))

    def step(self, gradient: dict[str, Rows]) -> dict[str, np.ndarray]:
        train = self.settings.train
        steps_taken, log_decay = self._clock
        for name, rows in gradient.items():
            adam = self._settings_of(name)
            padded = Rows(
                numbers=rows.numbers.copy(), values=np.concatenate([rows.values, np.zeros(LANES, np.float32)])
            )
            _update(self.member.tables[name], padded, self._moments[name], adam, log_decay)
            if name == "weights":
                self.member.weights.keep_in_bounds(padded.numbers)
        shown = self._settings_of("anchor" if self.member.anchor else "weights")
        self.figures = {"learning_rate": shown.learning_rate, "gradient_norm": _norm(gradient)}

        # The average looks back `average` epochs, or over the last quarter of the steps if that is less.
        horizon = min(train.average * train.passes * self.steps_per_pass, steps_taken / 4)
        self._clock[:] = steps_taken + 1, log_decay - 1 / max(horizon, 0.02)
        return {name: rows.numbers for name, rows in gradient.items()}

    def result(self) -> Member:
        """The running average."""
        _, log_decay = self._clock
        averages = {}
        for name, table in self.member.tables.items():
            moments = self._moments[name]
            old_share = table.repeat(np.exp(log_decay - moments.stamp).astype(np.float32))
            old_average = moments.average[: len(old_share)]
            averages[name] = table.used + old_share * (old_average - table.used)
        return self.member.with_values(averages)

    def state(self) -> dict[str, np.ndarray]:
        arrays = {"clock": self._clock}
        for name, moments in self._moments.items():
            arrays |= {f"{name}/{key}": array for key, array in moments._asdict().items()}
        return arrays

    def reshape(self, weights: Weights, places: np.ndarray) -> None:
        """Go on with weights that came from these `places` of the old table. Their average starts anew."""
        _, log_decay = self._clock
        old = self._moments["weights"]
        new = _Moments.of(weights.table)
        new.mean[: len(places)] = old.mean[places]
        new.square[: len(places)] = old.square[places]
        new.updates[:] = old.updates
        new.stamp[:] = log_decay
        self._moments["weights"] = new
        self.member = Member(self.settings, weights, self.member.anchor)

    def _settings_of(self, table: str) -> AdamSettings:
        """At this step: from `train.decay_from` on, the rate falls linearly to 0."""
        train = self.settings.train
        if table == "anchor" and self.member.anchor:
            adam = self.member.anchor.adam
        else:
            adam = AdamSettings(learning_rate=train.learning_rate, epsilon=train.epsilon)
        steps_taken, _ = self._clock
        remaining = 1 - steps_taken / (train.epochs * train.passes * self.steps_per_pass)
        scale = min(1.0, remaining / max(1 - train.decay_from, 1e-9))
        return adam._replace(learning_rate=float(adam.learning_rate * scale))


def _norm(gradient: dict[str, Rows]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(sum(float(rows.values @ rows.values) for rows in gradient.values()))


@kernel
def _update(table: Table, gradient: Rows, moments: _Moments, adam: AdamSettings, log_decay: float) -> None:
    """Each row keeps its own count of updates, so that a rare rule's first step is no larger than a common one's."""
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
            slope = load(gradient.values, at + i)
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
