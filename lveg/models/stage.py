"""A model is a list of stages. Each stage reads some fields of a batch and writes another.

`docs/architecture.md` shows a whole small stage, with the learner that trains it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from lveg.corpus.outline import Outline
from lveg.corpus.written import Written
from lveg.decoders.decoder import Expert
from lveg.decoders.labels import LabelPosteriors
from lveg.forest.builder import AS_SET, BuiltForests, Widening
from lveg.forest.query import Query
from lveg.formats.tokenizer import Split, Stretch
from lveg.grammar.grammar import Grammar
from lveg.models.options import ParseOptions
from lveg.native.devices import Array
from lveg.native.table import Table
from lveg.registry import STAGES
from lveg.settings.sections import Settings

# The fields of the search for a tree or for tags. A parser repeats it for a sentence whose forest had no tree.
SEARCH = ("forests", "experts", "derivations", "labels")
# A model's stages are in the order of the fields that they write.
FIELDS = ("tokens", "words", "queries", *SEARCH, "answers", "outlines")


@dataclass
class Batch:
    """Some sentences are on their way through a model. Each field holds what is known of all of them."""

    queries: Sequence[Query]  # the words, and whatever the caller demands of each tree
    options: ParseOptions = field(default_factory=ParseOptions)
    widening: Widening = AS_SET
    # Raw text passes through these three fields in batches of its own, a stretch at a time, before any query is made.
    text: Stretch = field(init=False)
    tokens: Split = field(init=False)
    words: list[Written] = field(init=False)  # by sentence, the tokens with the words of any multiword tokens
    forests: BuiltForests = field(init=False)
    experts: list[Expert] = field(init=False)  # the distributions over the forests' trees
    derivations: list[list[np.ndarray]] = field(init=False)  # by sentence, the edges of its best trees
    labels: LabelPosteriors = field(init=False)  # with their posteriors if `options.constituents` asks for those
    answers: list[Any] = field(init=False)  # by sentence, a parser's list of `Parse` or a tagger's `Tagging`
    # Finished trees pass through this field in batches of their own, if the caller asks for full trees.
    outlines: list[Outline] = field(init=False)

    @property
    def sentences(self) -> list[Sequence[str]]:
        return [query.words for query in self.queries]


class Stage(ABC):
    """The model file stores a stage's `metadata`, `constants` and `tables` under its name."""

    name: ClassVar[str]
    writes: ClassVar[str]  # one of FIELDS

    def __init__(self, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> None:
        """Keep what does not learn. A subclass checks that, and lays out its tables with zeros in them."""
        self.grammar = grammar
        self.settings = settings
        self.metadata = metadata  # data for JSON
        self.constants = constants
        self.tables: dict[str, Table] = {}  # the parameters

    @classmethod
    @abstractmethod
    def is_wanted(cls, settings: Settings) -> bool:
        """Say whether a model with these settings has the stage, unless its learner finds nothing to learn from.

        The settings of older models must not want a new one.
        """

    @abstractmethod
    def apply(self, batch: Batch) -> None:
        """Write the stage's field of the batch."""

    @classmethod
    def blank(cls, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> Self:
        """Make the stage from what the model file stores, but for the values of its tables."""
        return cls(grammar, settings, metadata, constants)

    @property
    def structure(self) -> dict[str, np.ndarray]:
        """These are the constants that training may change between passes, and with them the shape of the tables."""
        return {}

    def with_values(self, values: Mapping[str, Array], structure: Mapping[str, np.ndarray] | None = None) -> Self:
        """Return a copy on the CPU with these values in its tables."""
        stage = self.blank(self.grammar, self.settings, self.metadata, {**self.constants, **(structure or {})})
        for name, table in stage.tables.items():
            table.assign(values[name])
        return stage

    def copy(self) -> Self:
        return self.with_values({name: table.used for name, table in self.tables.items()})

    def place(self) -> None:  # noqa: B027
        """Move the tables of any network to its device, where they then stay while it trains."""


StageClass = TypeVar("StageClass", bound=type[Stage])


def register_stage(name: str, *, writes: str) -> Callable[[StageClass], StageClass]:
    """Register a stage that writes this field of a batch. Stages that write the same field run in order of name."""
    if writes not in FIELDS:
        raise ValueError(f"a stage writes one of {', '.join(FIELDS)}, not {writes!r}")

    def register(stage: StageClass) -> StageClass:
        stage.name = name
        stage.writes = writes
        return STAGES.register(name)(stage)

    return register


def wanted_stages(settings: Settings) -> list[type[Stage]]:
    """Return the stages of a model with these settings, in order."""
    wanted = [stage for stage in STAGES.values() if stage.is_wanted(settings)]
    return sorted(wanted, key=lambda stage: FIELDS.index(stage.writes))
