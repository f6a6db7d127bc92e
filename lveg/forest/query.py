"""A query is a sentence to parse, with whatever its tree must or must not have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lveg.corpus.labels import OPEN
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.grammar.grammar import Grammar


class Bracket(NamedTuple):
    """A bracket makes the words from `start` up to `end` a phrase with this label, or with any label if it is None."""

    start: int
    end: int
    label: str | None = None


@dataclass(frozen=True)
class Query:
    words: Sequence[str]
    tags: Sequence[str | None] | None = None  # to keep; None leaves a word's tag open
    require: Sequence[Bracket] = ()
    forbid: Sequence[Bracket] = ()
    listed_trees: Sequence[Tree] = ()  # another parser's best trees: only their constituents are allowed
    shape: Tree | None = None  # under a root: the tree must be this one, but for its labels and tags
    is_partial: bool = False  # whether the required brackets are a user's, which a fallback is to complete as it can

    @classmethod
    def completing(cls, partial: Tree) -> "Query":
        """Require every bracket and every tag of a partly bracketed sentence. The label `?` is left open."""
        tags = [None if tag == OPEN else tag for tag in partial.tags()]
        require = [Bracket(start, end, None if label == OPEN else label) for label, start, end in partial.spans()[1:]]
        return cls(partial.words(), tags=tags if any(tags) else None, require=require, is_partial=True)

    @property
    def constrains_spans(self) -> bool:
        return bool(self.require or self.forbid or self.listed_trees or self.shape)

    @property
    def given_tags(self) -> Sequence[str | None]:
        """The given tags are one for each word, with None where the tag is left open."""
        return self.tags or [None] * len(self.words)

    def check(self, grammar: Grammar) -> None:
        """Raise an `InputError` if the query is malformed, or if no tree at all could obey it."""
        length = len(self.words)
        if not length:
            raise InputError("a sentence with no words has no tree")
        if self.tags is not None and len(self.tags) != length:
            raise InputError(f"{length} words came with {len(self.tags)} tags")
        for start, end, label in (*self.require, *self.forbid):
            if not 0 <= start < end <= length:
                raise InputError(f"the bracket ({start}, {end}) does not lie within the {length} words")
            if label is not None and label not in grammar.phrase_labels:
                raise InputError(f"the grammar has no phrase label {label!r}")
        for bracket in self.require:
            start, end, _ = bracket
            if any(start < other.start < end < other.end for other in self.require):
                raise InputError(f"the required bracket ({start}, {end}) crosses another")
            if bracket in self.forbid or Bracket(start, end) in self.forbid:
                raise InputError(f"the bracket ({start}, {end}) is both required and forbidden")
