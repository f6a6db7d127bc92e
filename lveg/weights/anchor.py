"""An anchor reads the sentence and gives each edge a log weight, which applies to all the subtypes of its rule."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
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
    """Edge weights are an anchor's output for one batch."""

    log_weight: np.ndarray  # [edges]
    refined: Subforests | None = None  # from an anchor that `refines`: the forests whose edges those are

    @abstractmethod
    def backward(self, by_log_weight: np.ndarray, gradients: dict[str, Gradient]) -> None:
        """Given the gradient by `log_weight`, add the gradient by each of the anchor's tables to `gradients`."""


class Anchor(Part, ABC):
    """An anchor is the part of a member that reads the sentence.

    The model file stores its `metadata`, `constants` and `tables`.
    """

    can_be_extended: ClassVar[bool] = False
    reads_features: ClassVar[bool] = False  # whether it makes use of the columns of `data.features`
    can_guide: ClassVar[bool] = False  # whether it has `guide`
    refines: ClassVar[bool] = False  # whether it splits the nodes, as by head word, and weighs the copies of the edges

    table: Table
    adam: dict[str, AdamSettings]  # by table
    least_margin = 0.0  # that a member with this anchor trains with, whatever `train.margin` is
    words_at_once = math.inf  # about the most that `weigh` should be given in training, for its memory

    def __init__(
        self, grammar: Grammar, settings: Settings, metadata: dict[str, Any], constants: dict[str, np.ndarray]
    ) -> None:
        """Keep what the model file stores. `metadata` must suit JSON. A subclass also lays out a table of zeros."""
        self.grammar = grammar
        self.metadata = metadata
        self.constants = constants

    @property
    def tables(self) -> dict[str, Table]:
        return {"anchor": self.table}

    def place(self) -> None:
        """Move the tables of any network to its device. The tables of other anchors stay on the CPU."""

    @classmethod
    def is_wanted(cls, grammar: Grammar, settings: Settings) -> bool:
        """Say whether a member whose settings name no anchor is to have this one."""
        return False

    @classmethod
    @abstractmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> Self:
        """Make an untrained anchor for the training `sentences`, which can be read more than once."""

    def extended(
        self, origins: Origins, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> Self:
        """Carry the anchor over to a grammar that extends its own, and to the words of more training `sentences`."""
        raise NotImplementedError

    @abstractmethod
    def weigh(
        self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None
    ) -> EdgeWeights:
        """Weigh each edge by its rule and place. Training gives each sentence a seed for its dropout."""

    def guide(self, sentences: Sequence[Sequence[str]], weight: np.ndarray) -> np.ndarray:
        """Return the lexicon's `weight` [tokens, tags] times the anchor's, for a tagger's first pass to prune by."""
        raise NotImplementedError

    def log_weights(self, sentences: Sequence[Sequence[str]], forests: Forests) -> np.ndarray:
        """Return the log weights [edges] for parsing, which needs no gradient.

        An anchor that `refines` the forests is called through `weigh` instead.
        """
        return self.weigh(sentences, forests).log_weight
