"""All of a parser's pruners decide in the same way which tags the words may take, and how hard to prune."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lveg.forest.builder import AS_SET, BuiltForests, ForestBuilder, Widening
from lveg.forest.query import Query
from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, tags_of
from lveg.settings.sections import Settings


class Thresholds(NamedTuple):
    """The thresholds are the least posteriors at which a symbol on a span, and an edge, are kept."""

    node: float
    edge: float

    def tightened(self) -> "Thresholds":
        """Return higher thresholds, for a forest that would otherwise be too large."""
        edge = max(10 * self.edge, 1e-9)
        return Thresholds(node=max(self.node, edge), edge=edge)


class Pruner(ForestBuilder):
    """A pruner builds a parser's forests. A pruner that learns, such as the span model, is made by its own stage."""

    has_own_stage: ClassVar[bool] = False

    @classmethod
    def faster(cls, settings: Settings) -> dict[str, Any]:
        """Return the changes that `lveg parse --fast` makes to the settings."""
        return {"forest.p_min": 3e-3, "forest.edge_min": 3e-4, "chart.component_pruning": "hard", "chart.k_hard": 16}

    @abstractmethod
    def prune(
        self,
        queries: Sequence[Query],
        candidates: Candidates,
        thresholds: Thresholds,
        gold: Sequence[Derivation] | None,
        *,
        training: bool = False,
    ) -> BuiltForests:
        """Build each forest over the candidate tags and within its query's spans, and add and mark any gold tree.

        At thresholds of 0, a forest has every such tree. `training` says that the grammar was counted on these trees.
        """

    def forests(
        self, queries: Sequence[Query], widening: Widening = AS_SET, gold: Sequence[Derivation] | None = None
    ) -> BuiltForests:
        if any(query.listed_trees for query in queries):  # the listed trees already limit the forest
            widening = Widening(scale=0.0, every_tag=True)
        forest = self.settings.forest
        thresholds = Thresholds(
            node=forest.p_min * widening.scale,
            edge=min(forest.edge_min, forest.p_min) * widening.scale,
        )
        candidates = self._candidates(queries, widening.every_tag, gold)
        return self.prune(queries, candidates, thresholds, gold)

    def training_forests(self, derivations: Sequence[Derivation]) -> BuiltForests:
        sentences = [derivation.words for derivation in derivations]
        candidates = self.grammar.lexicon.candidates(sentences, tags_of(derivations), leave_out=True)
        forest = self.settings.forest
        thresholds = Thresholds(node=forest.train_p_min, edge=forest.train_edge_min)
        queries = [
            Query(own.words, shape=self.grammar.tree_of(own) if forest.keep_brackets else None) for own in derivations
        ]
        return self.prune(queries, candidates, thresholds, derivations, training=True)

    def batch_fraction(self, length: int) -> float:
        return (length * length + 100) / 40_000

    def _likely_tags(self, sentences: Sequence[Sequence[str]]) -> Candidates:
        return self.grammar.lexicon.candidates(sentences)

    def _candidates(self, queries: Sequence[Query], every_tag: bool, gold: Sequence[Derivation] | None) -> Candidates:
        lexicon = self.grammar.lexicon
        sentences = [query.words for query in queries]
        if gold:
            return lexicon.candidates(sentences, tags_of(gold), every_tag=every_tag)
        if all(query.tags is None for query in queries):
            return lexicon.candidates(sentences, every_tag=True) if every_tag else self._likely_tags(sentences)
        given = np.array([self.grammar.tag_number(tag) for query in queries for tag in query.given_tags])
        candidates = lexicon.candidates(sentences, given, every_tag=every_tag)
        is_given = given[:, None] >= 0
        is_another_tag = given[:, None] != np.arange(len(self.grammar.tags))
        candidates.weight[is_given & is_another_tag] = 0
        return candidates
