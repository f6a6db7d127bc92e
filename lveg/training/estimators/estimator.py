"""What the trainer asks of a method of estimation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from lveg.forest.forests import Forests
from lveg.forest.gold import gold_forests
from lveg.grammar.grammar import Derivation
from lveg.models.member import Member
from lveg.weights.table import Rows


class Estimator:
    """Owns one member while it trains.

    An epoch is some passes over the sentences, a pass is some steps, and a step hands the estimator the summed
    gradient of a batch's loss. An estimator may change its member's tables in `step`, and must then say which rows.
    At other times it puts a new `member` in place.
    """

    # Whether the loss is log Z(forest) - log Z(gold tree), or only the second term.
    conditional: ClassVar[bool] = False
    # Whether `step` needs the gradient.
    iterative: ClassVar[bool] = True

    def __init__(self, member: Member, examples: Sequence[Derivation], steps_per_pass: int) -> None:
        self.member, self.examples, self.steps_per_pass = member, examples, steps_per_pass
        self.settings = member.settings
        self.figures: dict[str, float] = {}  # of the last step, for TensorBoard

    def begin_pass(self, epoch: int, number: int, random: np.random.Generator) -> None:
        """Epochs and passes count from 0."""

    def step(self, gradient: dict[str, Rows]) -> dict[str, np.ndarray]:
        """Return the changed rows of each table."""
        return {}

    def end_pass(self) -> None:
        pass

    def result(self) -> Member:
        """The member to score and to save."""
        return self.member

    def state(self) -> dict[str, np.ndarray]:
        """All that a checkpoint needs besides the member. Writing into these arrays restores it."""
        return {}

    def gold_batches(self, size: int = 512) -> Iterator[Forests]:
        """The training trees, each as a forest."""
        grammar = self.member.weights.grammar
        for start in range(0, len(self.examples), size):
            yield gold_forests(grammar, self.examples[start : start + size])


class OneShot(Estimator, ABC):
    """Estimates from the trees in one go. The pass that follows only measures the loss."""

    iterative = False

    def begin_pass(self, epoch: int, number: int, random: np.random.Generator) -> None:
        if epoch == number == 0:
            self.member = self.estimate(random)

    @abstractmethod
    def estimate(self, random: np.random.Generator) -> Member: ...
