"""What a model asks of whatever makes its forests: a pruner for a parser, or the tag lattice."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from lveg.forest.forests import Forests
from lveg.forest.query import Query
from lveg.grammar.grammar import Derivation, Grammar
from lveg.settings.sections import Part, Settings

Item = TypeVar("Item")


class Widening(NamedTuple):
    """How much less to prune than the settings say."""

    scale: float = 1.0  # of the thresholds; at 0, nothing is pruned
    every_tag: bool = False  # let any word take any tag


AS_SET = Widening()


class TrainingForests(NamedTuple):
    forests: Forests  # with the gold edges added and marked
    gold_constituents: np.ndarray  # [sentences]
    gold_kept: np.ndarray  # [sentences] how many of them pruning would have kept by itself


class ForestBuilder(Part, ABC):
    def __init__(self, grammar: Grammar, settings: Settings) -> None:
        self.grammar = grammar
        self.settings = settings

    @abstractmethod
    def forests(
        self, queries: Sequence[Query], widening: Widening = AS_SET, gold: Sequence[Derivation] | None = None
    ) -> Forests:
        """The likely trees that obey each query. The edges of a `gold` tree are added and marked."""

    @abstractmethod
    def training_forests(self, derivations: Sequence[Derivation]) -> TrainingForests:
        """Forests for sentences that the grammar was counted on."""

    @abstractmethod
    def batch_share(self, length: int) -> float:
        """The share of a full batch that a sentence of this length takes."""

    def batches(self, items: Iterable[Item], length_of: Callable[[Item], int]) -> Iterator[list[Item]]:
        """Cut by work, so that memory does not grow with the input and a long sentence travels alone."""
        batch: list[Item] = []
        filled = 0.0
        for item in items:
            batch.append(item)
            filled += self.batch_share(length_of(item))
            if filled >= 1:
                yield batch
                batch = []
                filled = 0.0
        if batch:
            yield batch
