"""Each member has an estimator of its own, such as Adam or EM.

Together they are the optimizer of the members' stage.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from lveg.models.member import Member
from lveg.native.devices import Array
from lveg.native.table import Rows
from lveg.registry import ESTIMATORS
from lveg.stages.members.stage import Members
from lveg.training.estimators.estimator import Estimator
from lveg.training.optimizer import Optimizer, Position
from lveg.training.shards import Shards

Value = TypeVar("Value")


def is_training(member: Member, position: Position) -> bool:
    """Members may differ in their numbers of epochs and passes, so some finish before others."""
    train = member.settings.train
    return position.epoch < train.epochs and position.pass_number < train.passes


def randomness_of(member: Member, number: int, position: Position) -> tuple[int, np.random.Generator]:
    """Return the seed of this member's dropout in this pass, and a generator for its estimator."""
    random = np.random.default_rng([member.settings.train.seed, position.epoch, position.pass_number, 1 + number])
    return int(random.integers(2**62)), random


def own_part(name: str, member: Member, by_table: Mapping[str, Value]) -> dict[str, Value]:
    """Pick one member's entries from those for all the tables of the stage."""
    return {part: by_table[f"{name}/{part}"] for part in member.tables}


class Estimators(Optimizer):
    def __init__(self, stage: Members, derivations: Shards, steps_per_pass: int) -> None:
        super().__init__(stage, stage.settings.train.epochs)
        self.estimators: dict[str, Estimator] = {
            name: ESTIMATORS[member.settings.train.method](member, derivations, steps_per_pass)
            for name, member in stage.members.items()
        }

    def passes(self, epoch: int) -> int:
        schedules = [estimator.settings.train for estimator in self.estimators.values()]
        return max((train.passes for train in schedules if epoch < train.epochs), default=0)

    def begin_pass(self, position: Position) -> None:
        for number, estimator in enumerate(self.estimators.values()):
            if is_training(estimator.member, position):
                _, random = randomness_of(estimator.member, number, position)
                estimator.begin_pass(position.epoch, position.pass_number, random)
        self._take_up_new_members()

    def can_use(self, gradient: dict[str, Rows]) -> bool:
        return all(own.can_use(own_part(name, own.member, gradient)) for name, own in self.estimators.items())

    def step(self, gradient: dict[str, Rows], position: Position, lag: int) -> dict[str, Rows]:
        changed: dict[str, Rows] = {}
        self.figures = {}
        for name, estimator in self.estimators.items():
            if is_training(estimator.member, position):
                rows = estimator.step(own_part(name, estimator.member, gradient), lag)
                changed |= {f"{name}/{part}": own for part, own in rows.items()}
                suffix = f"/{name}" if len(self.estimators) > 1 else ""
                self.figures |= {key + suffix: value for key, value in estimator.figures.items()}
        return changed

    def end_pass(self, position: Position) -> None:
        for estimator in self.estimators.values():
            if is_training(estimator.member, position):
                estimator.end_pass()
        self._take_up_new_members()

    def set_clock(self, steps: int) -> None:
        for estimator in self.estimators.values():
            estimator.set_clock(steps)

    def take_up_parameters(self) -> None:
        for estimator in self.estimators.values():
            estimator.take_up_parameters()

    def result(self, position: Position) -> Members:
        members = {name: estimator.result() for name, estimator in self.estimators.items()}
        return Members(self.stage.grammar, self.stage.settings, members)

    def state(self) -> dict[str, Array]:
        return {f"{name}/{key}": array for name, own in self.estimators.items() for key, array in own.state().items()}

    def _take_up_new_members(self) -> None:
        """Between passes, an estimator may have put a new member in place of its old one."""
        members = {name: estimator.member for name, estimator in self.estimators.items()}
        self.stage = Members(self.stage.grammar, self.stage.settings, members)
