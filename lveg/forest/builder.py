"""A forest builder makes a model's forests. It is a pruner in a parser, and the tag lattice in a tagger."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from lveg.forest.forests import Forests
from lveg.forest.query import Query
from lveg.grammar.grammar import Derivation, Grammar
from lveg.settings.sections import Part, Settings

Item = TypeVar("Item")

_WORDS_OF_TREES = 100_000  # in the answers to a full batch


class Widening(NamedTuple):
    """A widening says how much less to prune than the settings ask."""

    scale: float = 1.0  # of the thresholds; at 0, nothing is pruned
    every_tag: bool = False  # let any word take any tag


AS_SET = Widening()


class EdgeScores(NamedTuple):
    """These are a pruner's own scores for the edges that it kept. With them, it is an expert beside the members."""

    weight: float  # of the pruner among the experts
    log_weight: np.ndarray  # [edges]
    posterior: np.ndarray  # [edges]


class BuiltForests(NamedTuple):
    forests: Forests
    scores: EdgeScores | None = None
    gold_constituents: int = 0
    gold_kept: int = 0  # how many of them pruning would have kept by itself

    def one(self, sentence: int) -> "BuiltForests":
        """Return one sentence's forest with its scores, as a batch by itself."""
        edges = slice(*self.forests.first_edge[sentence : sentence + 2])
        scores = self.scores
        if scores:
            scores = scores._replace(log_weight=scores.log_weight[edges], posterior=scores.posterior[edges])
        return BuiltForests(forests=self.forests.part(sentence, sentence + 1), scores=scores)

    @classmethod
    def join(cls, parts: Sequence["BuiltForests"]) -> "BuiltForests":
        scores = [part.scores for part in parts if part.scores]
        joined_scores = None
        if scores:
            joined_scores = EdgeScores(
                weight=scores[0].weight,
                log_weight=np.concatenate([own.log_weight for own in scores]),
                posterior=np.concatenate([own.posterior for own in scores]),
            )
        return cls(
            forests=Forests.join([part.forests.one(i) for part in parts for i in range(part.forests.size)]),
            scores=joined_scores,
            gold_constituents=sum(part.gold_constituents for part in parts),
            gold_kept=sum(part.gold_kept for part in parts),
        )


class ForestBuilder(Part, ABC):
    words_worth_ray = 300_000  # an input of this many words repays Ray's start

    def __init__(self, grammar: Grammar, settings: Settings) -> None:
        self.grammar = grammar
        self.settings = settings

    @abstractmethod
    def forests(
        self, queries: Sequence[Query], widening: Widening = AS_SET, gold: Sequence[Derivation] | None = None
    ) -> BuiltForests:
        """Build a forest of the likely trees that obey each query. The edges of a `gold` tree are added and marked."""

    @abstractmethod
    def training_forests(self, derivations: Sequence[Derivation]) -> BuiltForests:
        """Build forests for sentences that the grammar was counted on, with their gold edges added and marked."""

    @abstractmethod
    def batch_fraction(self, length: int) -> float:
        """Return the fraction of a full batch that a sentence of this length takes."""

    def batches(self, items: Iterable[Item], length_of: Callable[[Item], int], trees: int = 1) -> Iterator[list[Item]]:
        """Cut the items into batches of about equal work. `trees` is the number of trees that each item will get.

        Memory then does not grow with the input, and a long sentence ends its batch.
        """
        batch: list[Item] = []
        filled = 0.0
        for item in items:
            batch.append(item)
            length = length_of(item)
            filled += max(self.batch_fraction(length), trees * length / _WORDS_OF_TREES)
            if filled >= 1:
                yield batch
                batch = []
                filled = 0.0
        if batch:
            yield batch
