"""A decoder gives each edge a score, and returns the tree with the largest sum of scores.

The scores come from the posteriors of one or more *experts*, as in a product of experts. Only max-rule-product
multiplies the experts, each raised to the power of its weight. Max-recall, the reported posteriors and `log_prob` all
take the weighted mean of the experts instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.decoders.best import best_trees
from lveg.decoders.kbest import best_k_trees
from lveg.forest.forests import Forests
from lveg.grammar.grammar import Grammar
from lveg.settings.sections import Part, Settings
from lveg.weights.forms import Form


class Expert(NamedTuple):
    """An expert holds one model's posteriors for a batch, and that model's weight among the others.

    Each member is an expert, except that members which are the factors of one model make a single expert together. If
    the pruner has scores, it is the last expert.
    """

    weight: float
    form: Form | None  # None for the pruner, and for members that are the factors of one model
    log_z: np.ndarray  # [sentences]
    posterior: np.ndarray  # [edges]
    log_conditional: np.ndarray | None = None  # [edges] for factors: the anchored PCFG that stands for their model


def mean_posterior(experts: Sequence[Expert]) -> np.ndarray:
    """Return the weighted mean of the experts' posteriors, as an array [edges]."""
    total = sum(expert.weight for expert in experts)
    return np.asarray(sum(expert.weight / total * expert.posterior for expert in experts), np.float32)


class Decoder(Part, ABC):
    def __init__(self, grammar: Grammar, settings: Settings) -> None:
        self.grammar = grammar
        self.settings = settings

    @abstractmethod
    def edge_scores(self, forests: Forests, experts: Sequence[Expert]) -> np.ndarray:
        """Return each edge's score, as a float32 array [edges]."""

    def best(self, forests: Forests, experts: Sequence[Expert], k: int = 1) -> list[list[np.ndarray]]:
        """Return up to `k` best trees for each sentence, each as an array of edges like those from `best_trees`.

        A sentence gets no tree if some expert gives its forest no weight.
        """
        score = self.edge_scores(forests, experts)
        has_weight = np.isfinite(sum(expert.log_z for expert in experts)).tolist()
        found = []
        for sentence, best in enumerate(best_trees(forests, score)):
            trees = [best] if has_weight[sentence] else []
            if trees and k > 1:
                first, last = forests.first_edge[sentence : sentence + 2]
                ranked = [first + edges for edges in best_k_trees(forests.one(sentence), score[first:last], k)]
                others = [edges for edges in ranked if not np.array_equal(edges, best)]
                trees += others[: k - 1]
            found.append(trees)
        return found
