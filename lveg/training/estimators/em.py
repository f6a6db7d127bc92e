"""Expectation maximization of the joint likelihood of words and trees, over discrete subtypes."""

from collections.abc import Sequence

import numpy as np

from lveg.grammar.grammar import UNSEEN_TRANSITION, Derivation
from lveg.models.member import Member
from lveg.native.compile import kernel
from lveg.training.estimators.estimator import Estimator
from lveg.weights.subtypes import SubtypeWeights
from lveg.weights.table import Gradient, Rows, Table

# No weight becomes zero, from which EM could never raise it.
_LEAST = 1e-12


class ExpectationMaximization(Estimator):
    """An expected count is a weight times the derivative of log Z(gold tree) by it."""

    def __init__(self, member: Member, examples: Sequence[Derivation], steps_per_pass: int) -> None:
        super().__init__(member, examples, steps_per_pass)
        self._sum = Gradient.of(member.weights.table)

    def begin_pass(self, epoch: int, number: int, random: np.random.Generator) -> None:
        if epoch == number == 0:  # the first weights are noisy, and not yet probabilities
            table = self.member.weights.table
            rows = np.add.reduceat(table.used, table.offsets[:-1])
            self.adopt(table.used * np.repeat(self.member.weights.grammar.rules.count / rows, np.diff(table.offsets)))

    def step(self, gradient: dict[str, Rows]) -> dict[str, np.ndarray]:
        self._sum.add(gradient["weights"])
        return {}

    def end_pass(self) -> None:
        self.adopt(self.counts())

    def counts(self) -> np.ndarray:
        used = self.member.weights.table.used
        return -self._sum.values[: len(used)] * used

    def state(self) -> dict[str, np.ndarray]:
        return {"sum": self._sum.values}

    def adopt(self, counts: np.ndarray, subtypes: np.ndarray | None = None) -> None:
        """Replace the member by the one that best explains these counts, with new `subtypes` if they are given."""
        old, train = self.member.weights, self.settings.train
        weights = SubtypeWeights.blank(old.grammar, old.settings, old.sizes if subtypes is None else subtypes)
        weights.table.used[:] = counts
        maximize(weights, train.smoothing, train.lexical_smoothing)
        self.member, self._sum = Member(self.settings, weights), Gradient.of(weights.table)


def maximize(weights: SubtypeWeights, smoothing: float, lexical_smoothing: float) -> None:
    """Turn the counts in the table into weights.

    Each subtype's probabilities move `smoothing` of the way to the mean over its symbol's subtypes (Petrov et al.
    2006, section 2.3). Each lexical rule gains `lexical_smoothing` tokens that are spread as its tag's are.
    """
    grammar = weights.grammar
    unseen = UNSEEN_TRANSITION if grammar.linear and smoothing else 0.0
    parents = np.ascontiguousarray(grammar.rules.symbols[:, 0])
    _normalize(weights.table, parents, weights.sizes, len(grammar.productions), smoothing, lexical_smoothing, unseen)


@kernel
def _normalize(
    table: Table,
    parents: np.ndarray,
    subtypes: np.ndarray,
    lexical: int,
    smoothing: float,
    tokens: float,
    unseen: float,
) -> None:
    totals = np.zeros((len(subtypes), subtypes.max()))
    for rule in range(len(parents)):
        row = table.values[table.offsets[rule] : table.offsets[rule + 1]].reshape(
            (np.int64(subtypes[parents[rule]]), -1)
        )
        extra = np.float32(unseen / row.size if rule < lexical else 0)
        for x in range(len(row)):
            summed = 1e-20
            for i in range(row.shape[1]):
                row[x, i] += extra
                summed += row[x, i]
            totals[parents[rule], x] += summed
    for rule in range(len(parents)):
        row = table.values[table.offsets[rule] : table.offsets[rule + 1]].reshape(
            (np.int64(subtypes[parents[rule]]), -1)
        )
        total = totals[parents[rule]]
        if rule >= lexical:  # P(subtype | rule) / P(subtype | tag)
            seen, everything = row.sum() + tokens + 1e-10, total.sum()
            for x in range(len(row)):
                ratio = (row[x, 0] * everything / total[x] + tokens + 1e-10) / seen
                row[x, 0] = max(ratio, _LEAST)
            continue
        mean = np.zeros(row.shape[1], np.float32)
        for x in range(len(row)):
            own, shared = np.float32(1 / total[x]), np.float32(smoothing / len(row))
            for i in range(row.shape[1]):
                row[x, i] *= own
                mean[i] += shared * row[x, i]
        for x in range(len(row)):
            for i in range(row.shape[1]):
                row[x, i] = max(np.float32(1 - smoothing) * row[x, i] + mean[i], np.float32(_LEAST))
