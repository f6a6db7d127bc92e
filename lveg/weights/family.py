"""What a family of weights gives the chart and the trainer.

The chart knows three *forms* of weight, and a family presents its parameters as one of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from lveg.forest.forests import Forests
from lveg.grammar.grammar import Grammar
from lveg.settings import ModelSettings, Settings
from lveg.weights.table import Gradient, Table


class Mixtures(NamedTuple):
    """Each rule is a mixture of Gaussians over the subtypes of its parent and its children (equation 4).

    A rule's row is a run of fields with one value for each component: the log weight, and then for the parent and
    each child in turn, the means and the log variances. The weight is that of equation 4 divided by (4 pi)^(d/2) for
    each child, and the chart multiplies its overlaps by as much, so that numbers stay near 1 in any dimension.
    """

    values: np.ndarray
    offsets: np.ndarray  # [rules + 1]
    components: np.ndarray  # [rules]
    # Only the lengths of these count. A tuple's length is part of its type, so kernels unroll their loops over them.
    means: tuple[int, ...]  # d
    variances: tuple[int, ...]  # 1 if spherical, d if diagonal


class Tensors(NamedTuple):
    """Each rule is an array [parent, left, right] over discrete subtypes, of any sign. A missing child has one."""

    values: np.ndarray
    offsets: np.ndarray  # [rules + 1]
    subtypes: np.ndarray  # [symbols]
    symbols: np.ndarray  # [rules, 3]
    tied: np.ndarray  # [rules] the left child has its parent's subtype, as in an HMM, and the array is [parent, right]


class Annotated(NamedTuple):
    """Each rule lists the combinations of observed subtypes that it was seen with, and a weight for each."""

    values: np.ndarray  # [combinations]
    offsets: np.ndarray  # [rules + 1]
    subtypes: np.ndarray  # [symbols]
    combinations: np.ndarray  # [combinations, 3] parent, left and right subtype; 0 for a missing child


Form = Mixtures | Tensors | Annotated


class Weights(ABC):
    """A weight for each rule of a grammar, with one row of `table` a rule."""

    def __init__(self, grammar: Grammar, settings: ModelSettings, sizes: np.ndarray, table: Table) -> None:
        self.grammar, self.settings, self.table = grammar, settings, table
        self.sizes = sizes  # the family's structure, such as components by rule or subtypes by symbol

    @classmethod
    def blank(cls, grammar: Grammar, settings: ModelSettings, sizes: np.ndarray) -> Self:
        sizes = sizes.astype(np.int32)
        return cls(grammar, settings, sizes, Table.zeros(cls.row_sizes(grammar, settings, sizes)))

    @classmethod
    @abstractmethod
    def row_sizes(cls, grammar: Grammar, settings: ModelSettings, sizes: np.ndarray) -> np.ndarray:
        """[rules] how many parameters each rule has."""

    @classmethod
    @abstractmethod
    def initial(cls, grammar: Grammar, settings: ModelSettings, random: np.random.Generator) -> Self:
        """Weights near the treebank grammar, with enough noise for the subtypes to part."""

    @abstractmethod
    def form(self) -> Form:
        """The present parameters as the chart reads them, in rows of the same sizes."""

    def pull_back(self, form: Form, gradient: Gradient) -> None:  # noqa: B027
        """Turn, in place, a gradient by the values of `form` into one by the parameters."""

    @abstractmethod
    def describe(self) -> dict[str, np.ndarray]:
        """The parameters by kind, for histograms."""

    @abstractmethod
    def positions(self) -> np.ndarray:
        """[rules, dimensions] where each rule puts its parent in that symbol's space of subtypes."""


class Reading(ABC):
    """An anchor's weights for one batch."""

    log_weight: np.ndarray  # [edges]

    @abstractmethod
    def backward(self, by_log_weight: np.ndarray, gradient: Gradient) -> None:
        """Add the gradient by the anchor's parameters, given the one by `log_weight`."""


class Pace(NamedTuple):
    """Adam's settings for one table."""

    learning_rate: float
    epsilon: float
    memory: float = 0.999  # beta 2


class Anchor(ABC):
    """Weights that read the sentence: a log weight for each edge, which multiplies all of its rule's subtypes."""

    table: Table
    pace: Pace

    @abstractmethod
    def __init__(self, grammar: Grammar, settings: Settings, facts: dict, constants: dict[str, np.ndarray]) -> None:
        """Lay out a table of zeros. `facts`, which is data for JSON, and `constants` are all else that it knows."""
        self.facts, self.constants = facts, constants

    @classmethod
    @abstractmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> Self:
        """Make an untrained anchor for the training `sentences`."""

    @abstractmethod
    def read(self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None) -> Reading:
        """Weigh each edge, by its rule and place alone. Training gives each sentence a seed for its dropout."""
