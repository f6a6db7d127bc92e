"""A PCFG over subtypes that can be read off a tree, such as a phrase's parent (Klein and Manning 2003)."""

from functools import cached_property
from typing import Self

import numpy as np

from lveg.grammar.grammar import Grammar
from lveg.settings import ModelSettings
from lveg.weights.family import Annotated, Weights


class MarkovWeights(Weights):
    """`sizes` lists the combinations in order of rule, as rows of the rule and its three subtypes."""

    @classmethod
    def row_sizes(cls, grammar: Grammar, settings: ModelSettings, sizes: np.ndarray) -> np.ndarray:
        return np.bincount(sizes[:, 0], minlength=len(grammar.rules.symbols))

    @classmethod
    def initial(cls, grammar: Grammar, settings: ModelSettings, random: np.random.Generator) -> Self:
        """The treebank grammar."""
        weights = cls.blank(grammar, settings, np.arange(len(grammar.rules.symbols))[:, None] * [1, 0, 0, 0])
        weights.table.used[:] = grammar.rules.probability
        return weights

    @cached_property
    def _subtypes(self) -> np.ndarray:
        subtypes = np.ones(len(self.grammar.symbols), np.int32)
        np.maximum.at(subtypes, self.grammar.rules.symbols[self.sizes[:, 0], 0], self.sizes[:, 1] + 1)
        return subtypes

    def form(self) -> Annotated:
        return Annotated(*self.table, self._subtypes, np.ascontiguousarray(self.sizes[:, 1:]))

    def describe(self) -> dict[str, np.ndarray]:
        return {"log_weights": np.log(self.table.used)}

    def positions(self) -> np.ndarray:
        """Each rule's share of weight by its parent's subtype, of which the commonest 16 are told apart."""
        positions = np.zeros((len(self.grammar.rules.symbols), 17))
        np.add.at(positions, (self.sizes[:, 0], np.minimum(self.sizes[:, 1], 16)), self.table.used)
        return positions / positions.sum(1, keepdims=True)
