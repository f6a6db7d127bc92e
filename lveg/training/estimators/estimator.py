"""`Estimator` is the contract between the trainer and a method of estimation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import ClassVar

import numpy as np

from lveg.errors import InputError
from lveg.forest.forests import Forests
from lveg.forest.gold import gold_forests
from lveg.grammar.grammar import Derivation
from lveg.models.member import Member
from lveg.native.devices import Array
from lveg.native.table import Rows
from lveg.registry import FAMILIES
from lveg.settings.sections import Part, Settings
from lveg.training.shards import Shards
from lveg.weights.family import Weights


class Estimator(Part, ABC):
    """An estimator owns one member while that member trains.

    An epoch is some passes over the sentences, a pass is some steps, and a step hands the estimator the summed
    gradient of a batch's loss. An estimator may change its member's tables in `step`, and must then say which rows.
    At other times it puts a new `member` in place.
    """

    conditional: ClassVar[bool] = False  # whether the loss is log Z(forest) - log Z(gold tree), or only the second term
    needs_gradient: ClassVar[bool] = True
    trains_anchors: ClassVar[bool] = False
    trains_taggers: ClassVar[bool] = True
    can_be_averaged: ClassVar[bool] = False  # whether replicas can each take steps, and then be averaged
    adapts_by: ClassVar[str | None] = None  # the method that can go on from its result with other data
    usual_ranges: ClassVar[Sequence[str]] = ()  # what `lveg tune` varies if it is given no --range

    def __init__(self, member: Member, derivations: Shards[Derivation], steps_per_pass: int) -> None:
        self.member = member
        self.settings = member.settings
        self.grammar = member.weights.grammar
        self.derivations = derivations
        self.steps_per_pass = steps_per_pass
        self.figures: dict[str, float] = {}  # of the last step, for TensorBoard

    @classmethod
    @abstractmethod
    def can_estimate(cls, family: type[Weights]) -> bool: ...

    @classmethod
    def check(cls, settings: Settings) -> None:
        method = settings.train.method
        if not cls.can_estimate(FAMILIES[settings.model.family]):
            families = " or ".join(name for name, family in FAMILIES.items() if cls.can_estimate(family))
            raise InputError(f"train.method {method!r} needs model.family {families}, not {settings.model.family!r}")
        if settings.model.anchor != "none" and not cls.trains_anchors:
            raise InputError(f"model.anchor {settings.model.anchor!r} needs train.method 'adam'")
        if settings.task == "tag" and not cls.trains_taggers:
            raise InputError(f"train.method {method!r} trains parsers only")

    def begin_pass(self, epoch: int, pass_number: int, random: np.random.Generator) -> None:
        """Prepare for a pass over the sentences. Epochs and passes count from 0."""

    def can_use(self, gradient: dict[str, Rows]) -> bool:
        """Say whether the gradient is finite. If it is not, the trainer skips the step."""
        return all(np.isfinite(rows.values).all() for rows in gradient.values())

    def step(self, gradient: dict[str, Rows], lag: int) -> dict[str, Rows]:
        """Return the changed rows of each table, as the batch that comes `lag` steps after the next should see them."""
        return {}

    def end_pass(self) -> None:
        pass

    def set_clock(self, steps: int) -> None:
        """If the estimator `can_be_averaged`, this does what `Optimizer.set_clock` says."""

    def take_up_parameters(self) -> None:
        """If the estimator `can_be_averaged`, this does what `Optimizer.take_up_parameters` says."""

    def result(self) -> Member:
        """Return the member that is to be scored and saved."""
        return self.member

    def state(self) -> dict[str, Array]:
        """Return the arrays that a checkpoint needs besides the member. Writing into them restores the estimator."""
        return {}

    def gold_batches(self, size: int = 512) -> Iterator[Forests]:
        """Yield the training trees in batches, each tree as a forest."""
        derivations = iter(self.derivations)
        while batch := list(islice(derivations, size)):
            yield gold_forests(self.grammar, batch)


class OneShot(Estimator):
    """A one-shot estimator reads its weights off the trees at once. The pass that follows only measures the loss."""

    needs_gradient = False
    trains_taggers = False

    def begin_pass(self, epoch: int, pass_number: int, random: np.random.Generator) -> None:
        if epoch == 0 and pass_number == 0:
            self.member = Member(self.settings, self.estimate(random))

    @abstractmethod
    def estimate(self, random: np.random.Generator) -> Weights: ...
