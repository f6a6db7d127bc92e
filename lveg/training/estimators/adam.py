"""Adam (Kingma and Ba 2014) maximizes the conditional likelihood, updating only the rows that a batch touched."""

import math

import numpy as np

from lveg.grammar.grammar import Derivation
from lveg.models.member import Member
from lveg.native.adam import AdamSettings, Moments, gradient_norm, look_ahead, state_of, update
from lveg.native.devices import Array
from lveg.native.table import Rows
from lveg.registry import ESTIMATORS
from lveg.training.estimators.estimator import Estimator
from lveg.training.shards import Shards
from lveg.weights.family import Weights


@ESTIMATORS.register("adam")
class Adam(Estimator):
    conditional = True
    trains_anchors = True
    can_be_averaged = True
    adapts_by = "adam"
    usual_ranges = ("train.learning_rate=0.005:0.1:log", "train.margin=0:2", "model.spread=0.1:1")

    def __init__(self, member: Member, derivations: Shards[Derivation], steps_per_pass: int) -> None:
        super().__init__(member, derivations, steps_per_pass)
        self._moments = {name: Moments.of(table) for name, table in member.tables.items()}
        # The clock has the steps taken and the log decay, the log of the first parameters' weight in the average.
        self._clock = np.zeros(2)

    @classmethod
    def can_estimate(cls, family: type[Weights]) -> bool:
        return family.unconstrained

    def can_use(self, gradient: dict[str, Rows]) -> bool:
        """Say whether the gradient's square is finite. If it were not, the second moment would never recover."""
        return math.isfinite(gradient_norm(gradient.values()))

    def step(self, gradient: dict[str, Rows], lag: int) -> dict[str, Rows]:
        train = self.settings.train
        steps_taken, log_decay = self._clock
        changed = {}
        for name, rows in gradient.items():
            adam = self._settings_of(name)
            table = self.member.tables[name]
            update(table, rows, self._moments[name], adam, log_decay)
            if name == "weights":
                self.member.weights.keep_in_bounds(rows.numbers.copy())
            changed[name] = look_ahead(table, rows.numbers, self._moments[name], adam, lag, int(steps_taken) + 1)
        shown = self._settings_of("anchor" if self.member.anchor else "weights")
        self.figures = {"learning_rate": shown.learning_rate, "gradient_norm": gradient_norm(gradient.values())}

        # The average looks back `average` epochs, or over the last quarter of the steps if that is less.
        horizon = min(train.average * train.passes * self.steps_per_pass, steps_taken / 4)
        self._clock[:] = steps_taken + 1, log_decay - 1 / max(horizon, 0.02)
        return changed

    def set_clock(self, steps: int) -> None:
        self._clock[0] = steps

    def take_up_parameters(self) -> None:
        weights = self.member.weights
        weights.keep_in_bounds(weights.table.all_rows().numbers)
        for name, table in self.member.tables.items():
            self._moments[name].average[:] = table.values

    def result(self) -> Member:
        """Return the member with the running average of its parameters."""
        _, log_decay = self._clock
        averages = {name: self._moments[name].averaged(table, log_decay) for name, table in self.member.tables.items()}
        return self.member.with_values(averages)

    def state(self) -> dict[str, Array]:
        return {"clock": self._clock} | state_of(self._moments)

    def reshape(self, weights: Weights, places: np.ndarray) -> None:
        """Go on with new weights, which were copied from these `places` of the old table. Their average restarts."""
        _, log_decay = self._clock
        old = self._moments["weights"]
        new = Moments.of(weights.table)
        new.mean[: len(places)] = old.mean[places]
        new.square[: len(places)] = old.square[places]
        new.updates[:] = old.updates
        new.stamp[:] = log_decay
        self._moments["weights"] = new
        self.member = Member(self.settings, weights, self.member.anchor)

    def _settings_of(self, table: str) -> AdamSettings:
        """Return a table's settings at this step. From `train.decay_from` on, the rate falls linearly to 0."""
        train = self.settings.train
        if table != "weights" and self.member.anchor:
            adam = self.member.anchor.adam[table]
        else:
            adam = AdamSettings(learning_rate=train.learning_rate, epsilon=train.epsilon)
        steps_taken, _ = self._clock
        remaining = 1 - steps_taken / (train.epochs * train.passes * self.steps_per_pass)
        warmed = (steps_taken + 1) / adam.warm_up_steps
        scale = min(1.0, warmed, remaining / max(1 - train.decay_from, 1e-9))
        return adam._replace(learning_rate=float(adam.learning_rate * scale))
