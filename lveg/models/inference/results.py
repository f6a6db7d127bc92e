"""What a parser is asked for, and what a parser and a tagger answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lveg.corpus.tree import Tree


@dataclass(frozen=True)
class ParseOptions:
    kbest: int = 1
    confidence: bool = False  # whether to give each tree its log probability
    constituents: bool = False  # and its constituents' posteriors
    decoder: str | None = None  # None for the model's own
    root: str | None = None  # None for the treebank's own


class Constituent(NamedTuple):
    label: str
    start: int
    end: int
    posterior: float


@dataclass(frozen=True)
class Parse:
    tree: Tree
    fallback: str = ""  # why this is not a tree that the model chose, if it is not
    log_prob: float | None = None  # log P(tree | words)
    constituents: Sequence[Constituent] = ()  # the phrases below the root, parents first
    offsets: Sequence[tuple[int, int]] = ()  # from `parse_text`, each word's characters in the text

    @property
    def words(self) -> list[str]:
        return self.tree.words()


class Line(NamedTuple):
    """A sentence's answer as text, which is empty if it has no words."""

    text: str
    fallback: str = ""  # as in `Parse`


class Tagging(NamedTuple):
    tags: list[str]
    posteriors: list[float]


@dataclass(frozen=True)
class TaggedText:
    """A sentence of raw text."""

    words: list[str]
    tags: list[str]
    posteriors: list[float]
    offsets: Sequence[tuple[int, int]]  # each word's characters in the text
