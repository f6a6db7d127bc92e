"""The tokenizer and the expander make each decision by a logistic regression on hashed features.

P(yes) = sigmoid(sum over the decision's keys k and features f of weight[hash(k, f)])
"""

from typing import NamedTuple

import numpy as np

from lveg.native.stored import require
from lveg.native.table import Gradient, Table
from lveg.weights.hashed import joined, visit_events

_FEWEST_BITS = 12
_MOST_BITS = 19
_NEGLIGIBLE = 2e-3  # most decisions are soon right to within this, and then touch no weight
_NOT_BACKWARD = np.zeros(0, bool)


class Decisions(NamedTuple):
    """Each decision has a class, and each feature has one weight for that class and one for all classes."""

    keys: np.ndarray  # [decisions, 2]
    features: np.ndarray  # [decisions, features]

    @classmethod
    def of(cls, classes: np.ndarray, features: np.ndarray, group: int = 0) -> "Decisions":
        """Decisions of different groups share a table, but no weights."""
        keys = np.full((len(classes), 2), group << 40)
        keys[:, 1] = joined(keys[:, 0].copy(), classes)
        return cls(keys=keys, features=features)

    def logits(self, weights: Table) -> np.ndarray:
        logits = np.zeros(len(self.keys), np.float32)
        visit_events(self.keys, self.features, weights.used, _NOT_BACKWARD, logits)
        return logits

    def loss(self, weights: Table, truths: np.ndarray, gradient: Gradient) -> float:
        """Return the summed negative log probability of the true answers, and add its gradient."""
        logits = self.logits(weights)
        slopes = (np.exp(-np.logaddexp(0, -logits)) - truths).astype(np.float32)
        slopes[np.abs(slopes) < _NEGLIGIBLE] = 0
        visit_events(self.keys, self.features, gradient.table.used, gradient.touched, slopes)
        return float(np.sum(np.logaddexp(0, logits) - logits * truths, dtype=np.float64))


def bits_for(features: int) -> int:
    """Return the size, in bits, of a table for about this many distinct features."""
    return min(max(features.bit_length(), _FEWEST_BITS), _MOST_BITS)


def blank_weights(bits: int) -> Table:
    require(type(bits) is int and _FEWEST_BITS <= bits <= _MOST_BITS, "the size of a table of hashed features")
    return Table.zeros(np.ones(2**bits, np.int64))
