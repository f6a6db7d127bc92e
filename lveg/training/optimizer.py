"""An optimizer turns the gradients of a stage's loss into that stage's parameters."""

import math
from typing import NamedTuple

import numpy as np

from lveg.models.stage import Stage
from lveg.native.adam import AdamSettings, Moments, gradient_norm, look_ahead, state_of, update
from lveg.native.devices import Array
from lveg.native.table import Rows

_WARM_UP_STEPS = 100  # or a tenth of them all, if that is less
_DECAY_FROM = 0.5  # from this fraction of the steps on, the rate falls linearly to 0
_AVERAGED_FRACTION = 0.1  # of the steps, in the result


class Position(NamedTuple):
    """An epoch is some passes over the examples, and a pass is some steps. Everything counts from 0."""

    epoch: int
    pass_number: int  # within the epoch
    steps: int  # taken by the stage in all


class Optimizer:
    """An optimizer owns its stage while that trains. This base class takes no steps."""

    def __init__(self, stage: Stage, epochs: int = 0, rate_key: str = "train.learning_rate") -> None:
        self.stage = stage  # with the present parameters; between passes, another may be put in its place
        self.epochs = epochs
        self.rate_key = rate_key  # the setting to lower if training diverges
        self.figures: dict[str, float] = {}  # of the last step, for TensorBoard

    def passes(self, epoch: int) -> int:
        """Return how many passes this epoch has, or 0 if training is over."""
        return int(epoch < self.epochs)

    def begin_pass(self, position: Position) -> None:
        pass

    def can_use(self, gradient: dict[str, Rows]) -> bool:
        """Say whether a step on this gradient would stay finite. If not, the trainer skips the step."""
        return math.isfinite(gradient_norm(gradient.values()))

    def step(self, gradient: dict[str, Rows], position: Position, lag: int) -> dict[str, Rows]:
        """Update the stage, and return the changed rows as a batch that comes `lag` steps late should see them."""
        return {}

    def end_pass(self, position: Position) -> None:
        pass

    def set_clock(self, steps: int) -> None:
        """Take note that the stage has had so many steps, of which the other replicas' optimizers took most."""

    def take_up_parameters(self) -> None:
        """Take the parameters that replicas were averaged into as the result so far, in place of a running average."""

    def result(self, position: Position) -> Stage:
        """Return the stage to score and to save, which later steps do not change."""
        return self.stage

    def state(self) -> dict[str, Array]:
        """Return all that a checkpoint needs besides the stage. Writing into these arrays restores it."""
        return {}


class ClippedAdam(Optimizer):
    """This is Adam as networks usually want it: with a warm-up, a falling rate, clipping and a running average."""

    def __init__(
        self, stage: Stage, by_table: dict[str, AdamSettings], epochs: int, steps_per_pass: int, rate_key: str
    ) -> None:
        super().__init__(stage, epochs, rate_key)
        self._by_table = by_table
        self._total_steps = epochs * steps_per_pass
        self._moments = {name: Moments.of(table) for name, table in stage.tables.items()}
        self._usual_norm = np.zeros(1)  # a running mean of the gradient's

    def step(self, gradient: dict[str, Rows], position: Position, lag: int) -> dict[str, Rows]:
        norm = gradient_norm(gradient.values())
        usual_norm = float(self._usual_norm[0])
        limit = 2 * usual_norm or norm
        self._usual_norm += (0.05 if usual_norm else 1) * (min(norm, limit) - usual_norm)
        warmed = (position.steps + 1) / min(_WARM_UP_STEPS, self._total_steps / 10)
        remaining = (1 - position.steps / self._total_steps) / (1 - _DECAY_FROM)
        scale = min(1.0, warmed, remaining)
        changed = {}
        for name, rows in gradient.items():
            if norm > limit:
                rows = rows._replace(values=rows.values * (limit / norm))
            table = self.stage.tables[name]
            adam = self._by_table[name]._replace(learning_rate=self._by_table[name].learning_rate * scale)
            update(table, rows, self._moments[name], adam, self._log_decay(position.steps))
            changed[name] = look_ahead(table, rows.numbers, self._moments[name], adam, lag, position.steps + 1)
        self.figures = {"gradient_norm": norm, "rate_scale": scale}
        return changed

    def take_up_parameters(self) -> None:
        for name, table in self.stage.tables.items():
            self._moments[name].average[:] = table.values

    def result(self, position: Position) -> Stage:
        log_decay = self._log_decay(position.steps)
        tables = self.stage.tables.items()
        return self.stage.with_values({name: self._moments[name].averaged(table, log_decay) for name, table in tables})

    def state(self) -> dict[str, Array]:
        return {"usual_norm": self._usual_norm} | state_of(self._moments)

    def _log_decay(self, steps: int) -> float:
        """Return the log of what is left of the first parameters in the running average."""
        return -steps / (_AVERAGED_FRACTION * self._total_steps)
