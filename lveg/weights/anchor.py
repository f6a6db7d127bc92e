"""Anchored weights read the sentence: a log weight for each edge, which multiplies all of its rule's subtypes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from lveg.forest.forests import Forests
from lveg.forest.subforests import Subforests
from lveg.grammar.grammar import Grammar
from lveg.grammar.origins import Origins
from lveg.native.adam import AdamSettings
from lveg.native.table import Gradient, Table
from lveg.settings.sections import Part, Settings


class EdgeWeights(ABC):
    """An anchor's weights for one batch."""

    log_weight: np.ndarray  # [edges]
    refined: Subforests | None = None  # from an anchor that `refines`: the forests whose edges those are

    @abstractmethod
    def backward(self, by_log_weight: np.ndarray, gradients: dict[str, Gradient]) -> None:
        """Add the gradient by each of the anchor's tables, given the one by `log_weight`."""


class Anchor(Part, ABC):
    """The model file stores `metadata`, `constants` and `tables`."""

    can_be_extended: ClassVar[bool] = False
    refines: ClassVar[bool] = False  # whether it splits the nodes, as by head word, and weighs the copies of the edges

    table: Table
    adam: dict[str, AdamSettings]  # by table
    words_at_once = math.inf  # about the most that `weigh` should be given in training, for its memory

    def __init__(
        self, grammar: Grammar, settings: Settings, metadata: dict[str, Any], constants: dict[str, np.ndarray]
    ) -> None:
        """A subclass lays out a table of zeros. `metadata` must be data for JSON."""
        self.grammar = grammar
        self.metadata = metadata
        self.constants = constants

    @property
    def tables(self) -> dict[str, Table]:
        return {"anchor": self.table}

    @classmethod
    @abstractmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> Self:
        """Make an untrained anchor for the training `sentences`."""

    def extended(
        self, origins: Origins, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> Self:
        """This anchor for a grammar that extends its own, and for the words of more training `sentences`."""
        raise NotImplementedError

    @abstractmethod
    def weigh(
        self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None
    ) -> EdgeWeights:
        """Weigh each edge by its rule and place. Training gives each sentence a seed for its dropout."""

    def log_weights(self, sentences: Sequence[Sequence[str]], forests: Forests) -> np.ndarray:
        """[edges] for parsing, which needs no gradient. One that `refines` is not asked."""
        return self.weigh(sentences, forests).log_weight
